//! The loss that training minimises.

use rayon::prelude::*;

use super::{Factors, Kernel, Matrix, Objective, Ratings, Sparse};

const USERS_PER_TASK: usize = 1024;

/// `Σ confidence·(preference - prediction)²` over all cells, or the squared error over the rated
/// ones, plus every row's penalty.
pub(super) fn loss(objective: &Objective, ratings: &Ratings, factors: &Factors, kernel: Kernel) -> f64 {
    let users = ratings.by_user.rows();
    let by_task: Vec<f64> = (0..users.div_ceil(USERS_PER_TASK))
        .into_par_iter()
        .map(|task| {
            let own = task * USERS_PER_TASK..users.min((task + 1) * USERS_PER_TASK);
            own.map(|user| pairs_loss(objective, ratings, factors, user, kernel))
                .sum()
        })
        .collect();
    // The sum of every cell's squared prediction, without visiting the cells.
    let all_cells = factors.user_gram.to_f64().dot(&factors.item_gram.to_f64());
    by_task.iter().sum::<f64>()
        + all_cells
        + penalties(objective, &ratings.by_user, &factors.users, kernel)
        + penalties(objective, &ratings.by_item, &factors.items, kernel)
}

fn pairs_loss(
    objective: &Objective,
    ratings: &Ratings,
    factors: &Factors,
    user: usize,
    kernel: Kernel,
) -> f64 {
    let mut total = 0.0;
    for entry in ratings.by_user.row_prefetching(user, &factors.items) {
        let (item, value) = (entry.index as usize, f64::from(entry.value));
        total += if objective.is_implicit() {
            let score = f64::from(kernel.dot(factors.users.row_blocks(user), factors.items.row_blocks(item)));
            let preference = f64::from(u8::from(value > 0.0));
            (1.0 + value.abs()) * (preference - score).powi(2) - score.powi(2)
        } else {
            (value - f64::from(objective.predict(factors.users.row(user), factors.items.row(item)))).powi(2)
        };
    }
    total
}

fn penalties(objective: &Objective, pairs: &Sparse, rows: &Matrix, kernel: Kernel) -> f64 {
    let penalty = |row: usize| {
        let n = pairs
            .row(row)
            .iter()
            .filter(|entry| objective.counts(entry.value))
            .count();
        let (shared, on_bias) = (objective.penalty(0, n), objective.penalty(objective.rank, n));
        let squares = kernel.dot(rows.row_blocks(row), rows.row_blocks(row));
        f64::from(shared) * f64::from(squares)
            + f64::from(on_bias - shared) * f64::from(objective.bias(rows.row(row))).powi(2)
    };
    (0..rows.rows()).map(penalty).sum()
}
