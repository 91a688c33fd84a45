use fastrand::Rng;
use nalgebra::DVector;

use super::*;

fn random_matrix(random: &mut Rng, rows: usize, width: usize) -> Matrix {
    Matrix::from_fn(rows, width, |_, _| random.f32() - 0.5)
}

fn random_settings(random: &mut Rng) -> ModelSettings {
    let base = [
        ModelSettings::implicit,
        ModelSettings::explicit,
        ModelSettings::spark,
    ][random.usize(..3)]();
    ModelSettings {
        rank: [1, 2, 5, 15, 16, 17, 31, 50, 64, 65, 100][random.usize(..11)],
        confidence: [Confidence::Linear, Confidence::Log, Confidence::Binary][random.usize(..3)],
        nonnegative: random.u8(..4) == 0,
        reg: base.reg + random.f32() * 0.1,
        seed: random.u64(..),
        ..base
    }
}

fn random_ratings(random: &mut Rng, objective: &Objective, users: usize, items: u32) -> Ratings {
    let mut by_user = Sparse::default();
    for _ in 0..users {
        let mut row = Vec::new();
        for index in 0..items {
            if random.u8(..5) == 0 {
                row.push(Entry { index, value: objective.value(random.i32(-1..6) as f32, 1, 1) });
            }
        }
        by_user.push_row(row);
    }
    Ratings::new(by_user, items as usize)
}

fn fold_in(objective: &Objective, kernel: Kernel, gram: &Matrix, items: &Matrix, values: &[f32]) -> Vector {
    let mut equations = Equations::new(objective, kernel);
    equations.start(gram);
    // Both ways of adding pairs, one after the other.
    let mut pairs = values
        .iter()
        .enumerate()
        .map(|(item, &value)| (items.row_blocks(item), value));
    pairs
        .by_ref()
        .take(values.len() / 5)
        .for_each(|(row, value)| equations.add(row, value));
    equations.add_each(pairs.by_ref().take(values.len() * 3 / 4));
    pairs.for_each(|(row, value)| equations.add(row, value));
    equations.solve()
}

#[test]
fn a_fold_in_equals_the_reference_solve_on_every_kernel() {
    for seed in 0..150 {
        let random = &mut Rng::with_seed(seed);
        let objective = random_settings(random).objective(5000, 3.0);
        let items = random_matrix(random, 150, objective.width());
        let values: Vec<f32> = (0..random.usize(1..150))
            .map(|_| objective.value(random.i32(-2..9) as f32, 1, 1))
            .collect();
        let pairs: Vec<_> = values
            .iter()
            .enumerate()
            .map(|(item, &value)| (items.row(item), value))
            .collect();
        for kernel in Kernel::available() {
            let gram = if objective.is_implicit() {
                items.gram(kernel)
            } else {
                Matrix::zeros(0, 1)
            };
            let (left, right) = reference::system(&objective, &gram, &pairs);
            let expected = reference::solve_system(&objective, left, &right);
            let solved = fold_in(&objective, kernel, &gram, &items, &values);
            for (i, &value) in solved.iter().enumerate() {
                let error = (f64::from(value) - expected.get(i).unwrap_or(&0.0)).abs();
                assert!(
                    error < 1e-4 * (1.0 + expected.amax()),
                    "seed {seed}, {kernel:?}: off by {error}"
                );
            }
        }
    }
}

#[test]
fn the_quick_solve_alone_is_right_on_every_kernel() {
    // A failed Cholesky solve falls back to `f64`, which would hide a broken kernel from the test above.
    for (width, kernel) in [1, 7, 16, 21, 64, 70, 512]
        .into_iter()
        .flat_map(|w| Kernel::available().into_iter().map(move |k| (w, k)))
    {
        let random = &mut Rng::with_seed(1);
        let mut square = random_matrix(random, 3 * width, width).gram(kernel);
        let (exact, right) = (square.to_f64(), random_matrix(random, 1, width));
        let exact = exact + nalgebra::DMatrix::identity(width, width) * 0.5;
        square.resize(width.next_multiple_of(LANES));
        let mut factor = Matrix::zeros(square.rows() + 1, width);
        let share = kernel.factorise(square.blocks(), &vec![0.5; width], factor.blocks_mut());
        assert!(share > 0.1, "{width}, {kernel:?}");
        let mut solved = Vector::from_slice(right.row(0));
        kernel.substitute(factor.blocks(), solved.blocks_mut(), width);
        let residual =
            exact * DVector::from_fn(width, |i, _| f64::from(solved[i])) - right.to_f64().transpose();
        assert!(residual.amax() < 1e-4, "{width}, {kernel:?}: {}", residual.amax());
    }
}

#[test]
fn gram_and_transform_equal_plain_products_on_every_kernel() {
    for (rows, width) in [(1, 1), (9, 5), (4100, 20), (77, 64), (30, 130)] {
        let random = &mut Rng::with_seed(2);
        let (matrix, basis) = (
            random_matrix(random, rows, width),
            random_matrix(random, width, width),
        );
        for kernel in Kernel::available() {
            let gram_error = matrix.gram(kernel).to_f64() - matrix.to_f64().transpose() * matrix.to_f64();
            assert!(gram_error.amax() < 1e-3, "{kernel:?}");
            let mut turned = matrix.clone();
            turned.transform(&basis, kernel);
            assert!(
                (turned.to_f64() - matrix.to_f64() * basis.to_f64()).amax() < 1e-4,
                "{kernel:?}"
            );
        }
    }
}

#[test]
fn a_nonnegative_solve_meets_the_optimality_conditions() {
    for seed in 0..40 {
        let random = &mut Rng::with_seed(seed);
        let objective =
            ModelSettings { nonnegative: true, rank: 12, ..ModelSettings::spark() }.objective(1, 0.0);
        let items = random_matrix(random, 30, 12);
        let pairs: Vec<_> = (0..30)
            .map(|item| (items.row(item), random.f32() * 5.0))
            .collect();
        let (left, right) = reference::system(&objective, &items, &pairs);
        let x = reference::solve_system(&objective, left.clone(), &right);
        for (value, slope) in x.iter().zip(&(left * &x - right)) {
            assert!(
                *value >= 0.0 && *slope > -1e-9 && (value * slope).abs() < 1e-9,
                "seed {seed}"
            );
        }
    }
}

#[test]
fn training_never_raises_the_loss_and_every_kernel_agrees() {
    for seed in 0..24 {
        let random = &mut Rng::with_seed(seed);
        let mut settings = random_settings(random);
        let objective = settings.objective(500, 2.0);
        let ratings = random_ratings(random, &objective, 60, 45);
        let mut finals = Vec::new();
        for kernel in Kernel::available() {
            let mut previous = f64::INFINITY;
            for iterations in [1, 2, 3, 6] {
                settings.iterations = iterations;
                let trainer =
                    Trainer { settings: &settings, objective: &objective, ratings: &ratings, kernel };
                let loss = trainer.loss(&trainer.train(trainer.cold_start(), &|| true).unwrap());
                assert!(
                    loss <= previous * 1.00001,
                    "seed {seed}, {kernel:?}: {previous} rose to {loss}"
                );
                previous = loss;
            }
            finals.push(previous);
        }
        assert!(
            finals.iter().all(|loss| (loss / finals[0] - 1.0).abs() < 5e-3),
            "seed {seed}: {finals:?}"
        );
    }
}

#[test]
fn conjugate_gradient_steps_have_the_best_length_and_reach_the_reference_solve() {
    // The counts leave every remainder of a group of four, and one exceeds the distance of prefetching.
    for (rank, count) in [20, 40, 64, 100]
        .into_iter()
        .flat_map(|rank| [1, 2, 3, 4, 5, 6, 7, 70].map(|count| (rank, count)))
    {
        let random = &mut Rng::with_seed(5);
        let objective = ModelSettings { rank, ..ModelSettings::implicit() }.objective(500, 0.0);
        let (opposite, start) = (random_matrix(random, 70, rank), random_matrix(random, 1, rank));
        let entries: Vec<Entry> = (0..count)
            .map(|index| Entry { index, value: objective.value(random.i32(-2..9) as f32, 1, 1) })
            .collect();
        let pairs: Vec<_> = entries
            .iter()
            .map(|entry| (opposite.row(entry.index as usize), entry.value))
            .collect();
        let (left, right) = reference::system(&objective, &Matrix::zeros(rank, rank), &pairs);
        let mut diagonal = Vector::zeros(rank);
        diagonal.fill(1.0);
        diagonal[..rank].fill(objective.reg_flat);
        let system = kernel::RowSystem {
            objective: &objective,
            entries: &entries,
            upcoming: &entries,
            opposite: &opposite,
            opposite_biases: &[],
            diagonal: diagonal.blocks(),
        };
        for kernel in Kernel::available() {
            let after = |steps| {
                let (mut row, mut scratch) = (
                    start.clone(),
                    Matrix::zeros(kernel::RowSystem::SCRATCH_ROWS, rank),
                );
                assert!(kernel.improve(&system, row.blocks_mut(), steps, scratch.blocks_mut()));
                DVector::from_fn(rank, |i, _| f64::from(row.row(0)[i]))
            };
            let gradient = |row: &DVector<f64>| &left * row - &right;
            let case = format!("rank {rank}, {count} pairs, {kernel:?}");
            let first = after(0);
            for row in [after(1), after(2)] {
                // After steps of the best length, the loss is flat in the direction in which the row moved.
                let moved = &row - &first;
                let slope_left = gradient(&row).dot(&moved) / gradient(&first).dot(&moved);
                assert!(slope_left.abs() < 1e-4, "{case}: {slope_left}");
            }
            assert!(gradient(&after(40)).amax() < 1e-3, "{case}");
        }
    }
}

#[test]
fn training_gives_the_same_factors_with_any_number_of_threads() {
    for base in [ModelSettings::implicit(), ModelSettings::explicit()] {
        let settings = ModelSettings { iterations: 2, ..base };
        let objective = settings.objective(20_000, 2.0);
        // Enough users for several tasks in every parallel loop.
        let ratings = random_ratings(&mut Rng::with_seed(6), &objective, 4500, 40);
        let trainer = Trainer {
            settings: &settings,
            objective: &objective,
            ratings: &ratings,
            kernel: Kernel::fastest(),
        };
        let [alone, together] = [1, 3].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap();
            pool.install(|| {
                let factors = trainer.train(trainer.cold_start(), &|| true).unwrap();
                (trainer.loss(&factors), factors.users, factors.items)
            })
        });
        assert!(alone == together, "{}", settings.describe());
    }
}

#[test]
fn prefetching_leaves_every_row_as_it_is() {
    let objective = ModelSettings::implicit().objective(500, 0.0);
    let pairs = random_ratings(&mut Rng::with_seed(7), &objective, 30, 40).by_user;
    // Only the larger matrix is prefetched. The last two rows are past the end.
    for opposite in [Matrix::zeros(40, 64), Matrix::zeros(20_000, 64)] {
        for row in 0..pairs.rows() + 2 {
            assert!(
                pairs.row_prefetching(row, &opposite).eq(pairs.row(row)),
                "row {row}"
            );
        }
    }
}

#[test]
fn the_implicit_loss_equals_the_sum_over_all_cells() {
    let settings = ModelSettings { rank: 6, ..ModelSettings::implicit() };
    let objective = settings.objective(50, 0.0);
    let ratings = random_ratings(&mut Rng::with_seed(3), &objective, 20, 15);
    let trainer =
        Trainer { settings: &settings, objective: &objective, ratings: &ratings, kernel: Kernel::fastest() };
    let factors = trainer.train(trainer.cold_start(), &|| true).unwrap();
    let (users, items) = (factors.users.to_f64(), factors.items.to_f64());
    let mut expected = f64::from(objective.reg_flat) * (users.norm_squared() + items.norm_squared());
    let scores = users * items.transpose();
    for (user, item) in (0..20).flat_map(|user| (0..15).map(move |item| (user, item))) {
        let entry = ratings
            .by_user
            .row(user)
            .iter()
            .find(|entry| entry.index as usize == item);
        let value = f64::from(entry.map_or(0.0, |entry| entry.value));
        expected +=
            (1.0 + value.abs()) * (if value > 0.0 { 1.0 } else { 0.0 } - scores[(user, item)]).powi(2);
    }
    assert!((trainer.loss(&factors) / expected - 1.0).abs() < 1e-5);
}

#[test]
fn one_rating_and_no_regularisation_give_a_finite_row_that_fits_it() {
    let objective = ModelSettings { reg: 0.0, ..ModelSettings::spark() }.objective(1, 0.0);
    let items = random_matrix(&mut Rng::with_seed(4), 1, 10);
    let user = fold_in(
        &objective,
        Kernel::fastest(),
        &Matrix::zeros(0, 10),
        &items,
        &[4.0],
    );
    assert!((objective.predict(&user, items.row(0)) - 4.0).abs() < 1e-3);
}

#[test]
fn a_history_with_far_fewer_users_than_dimensions_trains_from_any_start() {
    for seed in 0..40 {
        let settings = ModelSettings { seed, ..ModelSettings::implicit() };
        let (objective, mut by_user) = (settings.objective(10, 0.0), Sparse::default());
        for _ in 0..2 {
            by_user.push_row((0..5).map(|index| Entry { index, value: objective.value(1.0, 1, 1) }));
        }
        let ratings = Ratings::new(by_user, 5);
        let trainer = Trainer {
            settings: &settings,
            objective: &objective,
            ratings: &ratings,
            kernel: Kernel::available()[0],
        };
        let cold = trainer.train(trainer.cold_start(), &|| true).unwrap();
        let mut start = trainer.fold_in_users(cold.items.clone());
        trainer.add_warm_start_noise(&mut start);
        let warm = trainer.train(start, &|| true).unwrap();
        // Factors of zero have a loss of 30.
        let losses = [&cold, &warm].map(|factors| trainer.loss(factors));
        assert!(
            losses.iter().all(|loss| (4.0..4.2).contains(loss)),
            "seed {seed}: {losses:?}"
        );
    }
}
