//! Each item's strongest neighbours, from which items the same people have.
//!
//! [`strongest`] finds them by cosine. For the blend, [`for_blend`] then takes out of each weight
//! what the item's other neighbours already explain. That is the regression of EASE (Steck, 2019),
//! solved among one item's neighbours at a time, so its cost is linear in the items and not cubic.

use rayon::prelude::*;

use super::Top;
use crate::als::{Entry, Sparse};

const KEPT: usize = 100;
/// Two items count less the further apart they are in a user's sequence, and not at all past this.
const WINDOW: usize = 64;
/// Damps the cosine of items that few people have.
const SHRINK: f32 = 10.0;
/// The ridge penalty of the regression, in users.
const PENALTY: f32 = 30.0;
/// A popular item's neighbours are clear from this many of its users.
const MOST_USERS: usize = 1024;
const ITEMS_PER_TASK: usize = 64;

pub(crate) struct Similarity {
    /// `None` compares every two items of a user.
    pub window: Option<usize>,
    pub shrink: f32,
    pub kept: usize,
}

/// What [`strongest`] finds.
pub(crate) struct Overlaps {
    /// For each item, strongest first: `Σ value × value` over the users that it shares with another.
    pub shared: Sparse,
    /// For each item, `Σ value²`.
    pub squares: Vec<f32>,
}

impl Overlaps {
    pub fn cosine(&self, item: usize, other: Entry) -> f32 {
        other.value / (self.squares[item] * self.squares[other.index as usize]).sqrt()
    }
}

/// The neighbours that the blend asks, from each user's liked items in order.
pub(crate) fn for_blend(sequences: &Sparse, items: usize) -> Sparse {
    let Overlaps { shared, squares } =
        strongest(sequences, items, &Similarity { window: Some(WINDOW), shrink: SHRINK, kept: KEPT });
    // One sweep of coordinate descent, strongest first, on ‖item - Σ weight × neighbour‖² plus the
    // penalty, with weights of at least zero. More sweeps fit better and recommend worse.
    row_by_row(
        items,
        || vec![0.0_f32; items],
        |unexplained, item| {
            shared
                .row(item)
                .iter()
                .for_each(|neighbour| unexplained[neighbour.index as usize] = neighbour.value);
            let weigh = |&Entry { index, .. }: &Entry| {
                let weight = unexplained[index as usize] / (squares[index as usize] + PENALTY);
                (weight > 0.0).then(|| {
                    shared
                        .row(index as usize)
                        .iter()
                        .for_each(|other| unexplained[other.index as usize] -= weight * other.value);
                    Entry { index, value: weight }
                })
            };
            shared.row(item).iter().filter_map(weigh).collect()
        },
    )
}

pub(crate) fn strongest(by_user: &Sparse, items: usize, similarity: &Similarity) -> Overlaps {
    // For each item: its users, and where it stands in each one's row.
    let places = by_user.transpose_with(items, |place, _| place as f32);
    let mut squares = vec![0.0; items];
    by_user.entries().iter().for_each(|entry| squares[entry.index as usize] += entry.value * entry.value);
    let lengths: Vec<f32> = squares.iter().map(|square| square.sqrt()).collect();
    let (reach, fade) =
        similarity.window.map_or((usize::MAX / 2, 0.0), |window| (window, 1.0 / (window + 1) as f32));

    let shared = row_by_row(
        items,
        || (vec![0.0_f32; items], vec![0_u32; items + 1]),
        |(sums, touched), item| {
            let users = places.row(item);
            let every = if similarity.window.is_some() { users.len().div_ceil(MOST_USERS).max(1) } else { 1 };
            let mut count = 0;
            for user in users.iter().step_by(every) {
                let (row, place) = (by_user.row(user.index as usize), user.value as usize);
                let (first, own) = (place.saturating_sub(reach), row[place].value * every as f32);
                for (at, other) in row[first..row.len().min(place + reach + 1)].iter().enumerate() {
                    let sum = &mut sums[other.index as usize];
                    // Noted without a branch, which would be mispredicted half the time.
                    touched[count] = other.index;
                    count = (count + usize::from(*sum == 0.0)).min(items);
                    *sum += own * other.value * (1.0 - fade * (first + at).abs_diff(place) as f32);
                }
            }
            sums[item] = 0.0;
            let mut top = Top::new(similarity.kept);
            let length = |other: u32| lengths[item] * lengths[other as usize] + similarity.shrink;
            for &other in &touched[..count] {
                let sum = std::mem::take(&mut sums[other as usize]);
                top.offer(other, sum / length(other), |_| sum > 0.0);
            }
            top.into_sorted::<u32>()
                .into_iter()
                .map(|best| Entry { index: best.index, value: best.score * length(best.index) })
                .collect()
        },
    );
    Overlaps { shared, squares }
}

fn row_by_row<S>(
    rows: usize,
    scratch: impl Fn() -> S + Sync + Send,
    make: impl Fn(&mut S, usize) -> Vec<Entry> + Sync + Send,
) -> Sparse {
    let mut all = Sparse::default();
    // A round bounds the rows that are held twice.
    for first in (0..rows).step_by(256 * ITEMS_PER_TASK) {
        let round = (first..rows.min(first + 256 * ITEMS_PER_TASK))
            .into_par_iter()
            .with_min_len(ITEMS_PER_TASK)
            .with_max_len(4 * ITEMS_PER_TASK);
        round.map_init(&scratch, &make).collect::<Vec<_>>().into_iter().for_each(|row| all.push_row(row));
    }
    all
}
