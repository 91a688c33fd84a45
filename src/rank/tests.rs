use fastrand::Rng;

use super::*;
use crate::als::{Kernel, Matrix};
use crate::index::UserIndex;

const ANY: Filter<'_> = Filter { among: None, excludes: &|_| false };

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
            let mut top = Top::new(count);
            index.search(&query, &mut top, |row| row % 7 != 0);
            assert_eq!(top.into_sorted::<u32>(), sorted, "seed {seed}, {kernel:?}");
        }
    }
}

#[test]
fn the_leaders_are_the_hottest_items_at_each_half_life() {
    let (mut trending, random) = (Trending::default(), &mut Rng::with_seed(1));
    for user in 0..20_000 {
        trending.record(UserIndex(user), ItemIndex((random.f32().powi(3) * 900.0) as u32));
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
