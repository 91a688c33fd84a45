use fastrand::Rng;

use super::*;
use crate::als::{Kernel, Matrix, Vector};
use crate::index::{ItemIndex, UserIndex};

const ANY: Filter<'_> = Filter { among: None, marked: None, excludes: None };

#[test]
fn the_fast_top_equals_a_full_sort_on_every_kernel() {
    for seed in 0..60 {
        let random = &mut Rng::with_seed(seed);
        let (rows, width, count) = (random.usize(0..700), random.usize(1..70), random.usize(0..40));
        // Small whole numbers make every score exact, and ties common.
        let mut matrix =
            Matrix::from_fn(rows, width, |row, _| random.i32(-2..3) as f32 * (1 + row % 9).pow(2) as f32);
        let query: Vec<f32> = (0..width).map(|_| random.i32(-3..4) as f32).collect();
        for kernel in Kernel::available() {
            let mut index = FactorIndex::new(&matrix, 0..rows as u32 / 2, kernel);
            for row in rows / 3..rows {
                matrix.row_mut(row)[0] = random.i32(-200..200) as f32;
                index.set(row as u32, matrix.row(row));
            }
            let score =
                |row: u32| matrix.row(row as usize).iter().zip(&query).map(|(a, b)| a * b).sum::<f32>() + 0.0;
            let mut sorted: Vec<_> = (0..rows as u32)
                .filter(|row| row % 7 != 0)
                .map(|index| Scored { index, score: score(index) })
                .collect();
            sorted.sort_by(|a, b| b.score.total_cmp(&a.score));
            sorted.truncate(count);
            let found = index.search(&matrix, (Vector::from_slice(&query), 0.0), count, |row| row % 7 != 0);
            assert_eq!(found, sorted, "seed {seed}, {kernel:?}");
        }
    }
}

#[test]
fn rows_that_one_byte_cannot_tell_apart_are_still_ranked_exactly_at_any_scale() {
    for seed in 0..90 {
        let random = &mut Rng::with_seed(seed);
        let (rows, width) = (random.usize(20..400), [1, 7, 64, 65, 513][random.usize(..5)]);
        let [size, query_size] = [(); 2].map(|()| [1e-15, 1e-3, 1.0, 1e12][random.usize(..4)]);
        let spread = [1e-3, 3e-2, 1.0][random.usize(..3)];
        let centre: Vec<f32> = (0..width).map(|_| random.f32() - 0.5).collect();
        let matrix =
            Matrix::from_fn(rows, width, |_, at| size * (centre[at] + spread * (random.f32() - 0.5)));
        let query: Vec<f32> = (0..width).map(|_| query_size * (random.f32() - 0.5)).collect();
        let query = Vector::from_slice(&query);
        for kernel in Kernel::available() {
            let score = |index: u32| kernel.dot(query.blocks(), matrix.row_blocks(index as usize));
            let mut sorted: Vec<_> =
                (0..rows as u32).map(|index| Scored { index, score: score(index) }).collect();
            sorted.sort_by(|a, b| b.score.total_cmp(&a.score));
            let index = FactorIndex::new(&matrix, 0..rows as u32, kernel);
            let found = index.search(&matrix, (query.clone(), 0.0), 10, |_| true);
            assert_eq!(found, sorted[..10], "seed {seed}, {kernel:?}");
        }
    }
}

#[test]
fn the_places_of_the_best_are_those_that_a_full_sort_finds() {
    for seed in 0..300 {
        let random = &mut Rng::with_seed(seed);
        let (length, count, levels) = (random.usize(0..500), random.usize(0..40), random.i32(1..200));
        let scores: Vec<f32> = (0..length).map(|_| random.i32(-3..levels) as f32).collect();
        let mut items: Vec<ItemIndex> = (0..length as u32).map(ItemIndex).collect();
        random.shuffle(&mut items);
        let mut expected: Vec<usize> = (0..length).filter(|&at| scores[at] > 0.0).collect();
        expected.sort_by(|&a, &b| scores[b].total_cmp(&scores[a]).then(items[a].cmp(&items[b])));
        expected.truncate(count);
        expected.sort_unstable();
        let mut found: Vec<usize> = top::places_of_best(&scores, &items, count).collect();
        found.sort_unstable();
        assert_eq!(found, expected, "seed {seed}");
    }
}

#[test]
fn an_item_is_said_to_be_in_the_trending_top_exactly_when_it_is() {
    let (mut trending, random) = (Trending::default(), &mut Rng::with_seed(2));
    let excludes = |item: ItemIndex| item.0 % 3 == 1;
    let filter = Filter::excluding(&excludes);
    for user in 0..3000 {
        trending.record(UserIndex(user), ItemIndex(((random.f32().powi(3) * 80.0) as u32 + user / 100) % 90));
        if user % 60 == 0 {
            let top: Vec<ItemIndex> = trending.top(5, 90, filter).iter().map(|top| top.index).collect();
            for item in (0..90).map(ItemIndex) {
                assert_eq!(trending.is_in_top(item, 5, 90, filter), top.contains(&item), "{user}, {item:?}");
            }
        }
    }
}

#[test]
fn the_leaders_are_the_hottest_items_at_each_half_life() {
    let (mut trending, random) = (Trending::default(), &mut Rng::with_seed(1));
    for user in 0..20_000 {
        trending.record(UserIndex(user), ItemIndex((random.f32().powi(3) * 900.0) as u32));
        // Pairs are taken back now and then, and at the end in such numbers that the leaders run out.
        if user % 10 == 0 || user > 19_600 {
            trending.scale(ItemIndex(random.u32(..500)), [0.0, 0.3, 0.9][random.usize(..3)]);
        }
    }
    let leaders: Vec<ItemIndex> = trending.leaders(50, ANY).collect();
    for (half_life, leaders) in leaders.chunks(50).enumerate() {
        let mut all: Vec<ItemIndex> = (0..900).map(ItemIndex).collect();
        all.sort_by(|&a, &b| trending.item(b).0[half_life].total_cmp(&trending.item(a).0[half_life]));
        assert_eq!(leaders, &all[..50]);
    }
}

#[test]
fn heat_halves_after_a_half_life() {
    let mut trending = Trending::default();
    for user in 0..=256 {
        trending.record(UserIndex(user), ItemIndex(user.min(1)));
    }
    assert_eq!(trending.log_heat(ItemIndex(0))[0], -1.0);
}

#[test]
fn a_riser_overtakes_an_old_favourite() {
    let mut trending = Trending::default();
    for user in 0..9000 {
        let favourite = if user < 8000 { 1 } else { 2 };
        trending.record(UserIndex(user), ItemIndex(if user % 5 == 0 { favourite } else { 3 + user % 500 }));
    }
    let top: Vec<u32> = trending.top(2, 503, ANY).iter().map(|scored| scored.index.0).collect();
    assert_eq!(top, [2, 1]);
}
