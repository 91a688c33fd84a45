//! Training: solve every item, then every user, and repeat.

use nalgebra::{DMatrix, SymmetricEigen};
use rayon::prelude::*;

use super::kernel::RowSystem;
use super::{
    Block, Equations, Factors, Kernel, Matrix, ModelSettings, Objective, Ratings, Sparse, Vector, loss,
};

const ROWS_PER_TASK: usize = 32;
/// Up to these row widths, an exact solve costs little more than the conjugate-gradient steps that would
/// replace it.
const WIDEST_EXACT_IMPLICIT: usize = 16;
const WIDEST_EXACT_EXPLICIT: usize = 48;
/// Conjugate-gradient steps for each row. Explicit feedback gets more, because it has no `YᵀY` to keep the
/// system well conditioned.
const STEPS_IMPLICIT: usize = 2;
const STEPS_EXPLICIT: usize = 5;
/// The noise added to a warm start, as a share of a typical factor.
const WARM_NOISE: f32 = 0.05;

pub struct Trainer<'a> {
    pub settings: &'a ModelSettings,
    pub objective: &'a Objective,
    pub ratings: &'a Ratings,
    pub kernel: Kernel,
}

impl Trainer<'_> {
    /// Random user factors, from which a first model is trained.
    pub fn cold_start(&self) -> Factors {
        let width = self.objective.width();
        let mut users = Matrix::zeros(self.ratings.by_user.rows(), width);
        let length = if self.settings.unit_start || !self.objective.is_implicit() {
            1.0
        } else {
            0.1
        };
        self.add_noise(&mut users, length);
        let none = Matrix::zeros(0, width);
        let items = Matrix::zeros(self.ratings.by_item.rows(), width);
        Factors { users, items, user_gram: none.clone(), item_gram: none }
    }

    /// The given items, with every user folded in against them.
    pub fn fold_in_users(&self, mut items: Matrix) -> Factors {
        items.resize(self.ratings.by_item.rows());
        let item_gram = self.gram(&items);
        let mut users = Matrix::zeros(self.ratings.by_user.rows(), self.objective.width());
        self.solve_exactly(&mut users, &self.ratings.by_user, &items, &item_gram);
        Factors { user_gram: self.gram(&users), users, items, item_gram }
    }

    /// Adds noise to the user factors before a warm start. Rows that were folded in lie in the span of the
    /// old factors, and without noise ALS would never leave that span.
    pub fn add_warm_start_noise(&self, factors: &mut Factors) {
        let all = factors.users.blocks();
        let typical = (self.kernel.dot(all, all) / factors.users.rows().max(1) as f32).sqrt();
        self.add_noise(&mut factors.users, (WARM_NOISE * typical).max(1e-3));
    }

    /// Trains from `start`. It calls `should_continue` before each iteration, and returns `None` if that is
    /// false.
    pub fn train(&self, start: Factors, should_continue: &dyn Fn() -> bool) -> Option<Factors> {
        let Factors { mut users, mut items, .. } = start;
        for _ in 0..self.settings.iterations {
            if !should_continue() {
                return None;
            }
            self.half_step(&mut items, &self.ratings.by_item, &mut users);
            self.half_step(&mut users, &self.ratings.by_user, &mut items);
        }
        Some(Factors { user_gram: self.gram(&users), item_gram: self.gram(&items), users, items })
    }

    pub fn loss(&self, factors: &Factors) -> f64 {
        loss::loss(self.objective, self.ratings, factors, self.kernel)
    }

    /// Adds a random direction of the given length to the factors of each user who has pairs.
    fn add_noise(&self, users: &mut Matrix, length: f32) {
        let mut random = fastrand::Rng::with_seed(self.settings.seed);
        let mut noise = vec![0.0_f32; self.objective.rank];
        for user in (0..users.rows()).filter(|&user| !self.ratings.by_user.row(user).is_empty()) {
            // The sum of four uniform numbers is close enough to normal.
            noise.fill_with(|| {
                bytemuck::cast::<u64, [i16; 4]>(random.u64(..))
                    .map(f32::from)
                    .iter()
                    .sum()
            });
            let scale = length
                / noise
                    .iter()
                    .map(|value| value * value)
                    .sum::<f32>()
                    .sqrt()
                    .max(1.0);
            for (cell, value) in users.row_mut(user).iter_mut().zip(&noise) {
                *cell += scale
                    * if self.objective.nonnegative {
                        value.abs()
                    } else {
                        *value
                    };
            }
        }
    }

    fn gram(&self, rows: &Matrix) -> Matrix {
        if self.objective.is_implicit() {
            rows.gram(self.kernel)
        } else {
            Matrix::zeros(0, rows.width())
        }
    }

    fn half_step(&self, rows: &mut Matrix, pairs: &Sparse, opposite: &mut Matrix) {
        let objective = self.objective;
        let gram = self.gram(opposite);
        let widest_exact = if objective.is_implicit() {
            WIDEST_EXACT_IMPLICIT
        } else {
            WIDEST_EXACT_EXPLICIT
        };
        if objective.nonnegative || objective.width() <= widest_exact {
            self.solve_exactly(rows, pairs, opposite, &gram);
        } else if objective.is_implicit() {
            let (basis, diagonal) = diagonalise(&gram);
            rows.transform(&basis, self.kernel);
            opposite.transform(&basis, self.kernel);
            self.improve(rows, pairs, opposite, &[], &diagonal, STEPS_IMPLICIT);
        } else {
            // A row's own bias is multiplied by 1. The kernel reads whole opposite rows, so their biases are
            // replaced by ones during the steps, and then put back.
            let with_bias = if objective.biases { opposite.rows() } else { 0 };
            let biases: Vec<f32> = (0..with_bias)
                .map(|row| std::mem::replace(&mut opposite.row_mut(row)[objective.rank], 1.0))
                .collect();
            self.improve(
                rows,
                pairs,
                opposite,
                &biases,
                &Vector::zeros(objective.width()),
                STEPS_EXPLICIT,
            );
            for (row, bias) in biases.into_iter().enumerate() {
                opposite.row_mut(row)[objective.rank] = bias;
            }
        }
    }

    fn solve_exactly(&self, rows: &mut Matrix, pairs: &Sparse, opposite: &Matrix, gram: &Matrix) {
        let new_equations = || Equations::new(self.objective, self.kernel);
        for_each_row(rows, new_equations, |equations, index, row| {
            equations.start(gram);
            for entry in pairs.row_prefetching(index, opposite) {
                equations.add(opposite.row_blocks(entry.index as usize), entry.value);
            }
            equations.solve_into(row);
        });
    }

    fn improve(
        &self,
        rows: &mut Matrix,
        pairs: &Sparse,
        opposite: &Matrix,
        opposite_biases: &[f32],
        gram_diagonal: &Vector,
        steps: usize,
    ) {
        let objective = self.objective;
        let width = objective.width();
        // The diagonal is kept from row to row for as long as λ stays the same.
        let new_buffers = || {
            (
                Matrix::zeros(RowSystem::SCRATCH_ROWS, width),
                Vector::zeros(width),
                None,
            )
        };
        for_each_row(rows, new_buffers, |(scratch, diagonal, made_for), index, row| {
            let entries = pairs.row(index);
            if entries.is_empty() {
                return row.fill(Block::ZERO);
            }
            let counted =
                |entries: &[super::Entry]| entries.iter().filter(|e| objective.counts(e.value)).count();
            let n = if objective.reg == 0.0 { 0 } else { counted(entries) };
            if made_for.replace(n) != Some(n) {
                for (i, cell) in diagonal.iter_mut().enumerate() {
                    *cell = if i < width {
                        gram_diagonal[i] + objective.penalty(i, n)
                    } else {
                        1.0
                    };
                }
            }
            let (upcoming, diagonal) = (pairs.row_onwards(index), diagonal.blocks());
            let system = RowSystem { objective, entries, upcoming, opposite, opposite_biases, diagonal };
            if !self.kernel.improve(&system, row, steps, scratch.blocks_mut()) {
                row.fill(Block::ZERO);
            }
        });
    }
}

fn for_each_row<B>(
    rows: &mut Matrix,
    new_buffers: impl Fn() -> B + Sync + Send,
    solve: impl Fn(&mut B, usize, &mut [Block]) + Sync + Send,
) {
    let stride = rows.stride();
    let tasks = rows
        .blocks_mut()
        .par_chunks_mut(stride * ROWS_PER_TASK)
        .enumerate();
    tasks.for_each_init(new_buffers, |buffers, (task, blocks)| {
        for (offset, row) in blocks.chunks_exact_mut(stride).enumerate() {
            solve(buffers, task * ROWS_PER_TASK + offset, row);
        }
    });
}

/// The rotation that makes `gram` diagonal, and that diagonal. Rotating users and items alike changes no
/// score and no penalty.
fn diagonalise(gram: &Matrix) -> (Matrix, Vector) {
    let width = gram.width();
    // A small history leaves most dimensions all but zero, and the decomposition underflows on those. Shifting the
    // diagonal changes no eigenvector.
    let gram_64 = gram.to_f64();
    let shift = gram_64.trace() / width as f64;
    let shifted = gram_64 + DMatrix::identity(width, width) * shift;
    let eigen = gram
        .is_finite()
        .then(|| SymmetricEigen::try_new(shifted, 1e-12, 100 * width))
        .flatten();
    let Some(eigen) = eigen else {
        // Training has diverged. The check on its loss will refuse the result.
        return (Matrix::zeros(width, width), Vector::zeros(width));
    };
    let values: Vec<f32> = eigen
        .eigenvalues
        .iter()
        .map(|&value| (value - shift).max(0.0) as f32)
        .collect();
    (
        Matrix::from_fn(width, width, |row, column| {
            eigen.eigenvectors[(row, column)] as f32
        }),
        Vector::from_slice(&values),
    )
}
