//! Each item's strongest neighbours, from which items the same people have.
//!
//! [`strongest`] finds them by cosine. For the blend, [`for_blend`] then takes out of each weight
//! what the item's other neighbours already explain. That is the regression of EASE (Steck, 2019),
//! solved among one item's neighbours at a time, so its cost is linear in the items and not cubic.

use foldin_als::{Entry, Sparse, prefetch_all};
use rayon::prelude::*;

use crate::pool::Pool;
use crate::select::best_of;

/// How many neighbours an item keeps.
pub(crate) const KEPT: usize = 100;
const KEPT_PER_USER: usize = 8;
/// Two items count less the further apart they are in a user's sequence, and not at all past this.
const WINDOW: usize = 32;
/// Damps the cosine of items that few people have.
const SHRINK: f32 = 10.0;
/// The ridge penalty of the regression, in users.
const PENALTY: f32 = 30.0;
/// A sample of this many of a popular item's users is enough to find its neighbours.
const MOST_USERS: usize = 1024;
/// The regression compares each neighbour with this many others for each of the item's users.
/// A rare item's overlaps are too coarse for more to help.
const COMPARED_PER_USER: usize = 2;
const ITEMS_PER_TASK: usize = 64;
const TASKS_PER_ROUND: usize = 128;

pub struct Similarity {
    /// `None` compares every two items of a user.
    pub window: Option<usize>,
    pub shrink: f32,
    pub kept: usize,
    /// A rare item keeps fewer: this many for each of its users.
    pub kept_per_user: usize,
}

/// What [`strongest`] finds.
pub struct Overlaps {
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

/// The neighbours that the blend asks, heaviest first, from each user's liked items in order.
pub fn for_blend(sequences: Sparse, items: usize) -> Sparse {
    let Overlaps { shared, squares } = strongest(
        &sequences,
        items,
        &Similarity { window: Some(WINDOW), shrink: SHRINK, kept: KEPT, kept_per_user: KEPT_PER_USER },
    );
    drop(sequences);

    // One sweep of coordinate descent, strongest first, on ‖item - Σ weight × neighbour‖² plus the
    // penalty, with weights of at least zero. More sweeps fit better and recommend worse.
    row_by_row(
        items,
        shared.entries().len(),
        || vec![0.0_f32; items],
        |unexplained, item| {
            let own = shared.row(item);
            own.iter()
                .for_each(|neighbour| unexplained[neighbour.index as usize] = neighbour.value);
            let compared = COMPARED_PER_USER * squares[item] as usize;
            let others = |neighbour: &Entry| {
                let all = shared.row(neighbour.index as usize);
                &all[..all.len().min(compared)]
            };
            let rows: Vec<&[Entry]> = own.iter().map(others).collect();
            let weigh = |(at, &Entry { index, .. }): (usize, &Entry)| {
                if let Some(ahead) = rows.get(at + 3) {
                    prefetch_all(ahead);
                }
                let weight = unexplained[index as usize] / (squares[index as usize] + PENALTY);
                (weight > 0.0).then(|| {
                    rows[at]
                        .iter()
                        .for_each(|other| unexplained[other.index as usize] -= weight * other.value);
                    (index, weight)
                })
            };
            let weighed = best_of(own.iter().enumerate().filter_map(weigh), KEPT);
            weighed
                .map(|best| Entry { index: best.index, value: best.score })
                .collect()
        },
    )
}

pub fn strongest(by_user: &Sparse, items: usize, similarity: &Similarity) -> Overlaps {
    // For each item: its users, and where it stands in each one's row.
    let places = by_user.transpose_with(items, |place, _| place as f32);
    let mut squares = vec![0.0; items];
    by_user
        .entries()
        .iter()
        .for_each(|entry| squares[entry.index as usize] += entry.value * entry.value);
    let lengths: Vec<f32> = squares.iter().map(|square| square.sqrt()).collect();
    let (reach, fade) = similarity.window.map_or((usize::MAX / 2, 0.0), |window| {
        (window, 1.0 / (window + 1) as f32)
    });

    let most_kept = |item: usize| {
        similarity
            .kept
            .min(similarity.kept_per_user * places.row(item).len())
            .min(items)
    };
    let shared = row_by_row(
        items,
        (0..items).map(most_kept).sum(),
        || (vec![0.0_f32; items], Vec::new()),
        |(sums, overlaps), item| {
            let users = places.row(item);
            let every = if similarity.window.is_some() {
                users.len().div_ceil(MOST_USERS).max(1)
            } else {
                1
            };
            // Each user's items around this one, and where it stands among them.
            let around = |user: &Entry| {
                let (row, place) = (by_user.row(user.index as usize), user.value as usize);
                (
                    &row[place.saturating_sub(reach)..row.len().min(place + reach + 1)],
                    place.min(reach),
                )
            };
            let stretches: Vec<(&[Entry], usize)> = users.iter().step_by(every).map(around).collect();
            for (number, &(stretch, place)) in stretches.iter().enumerate() {
                if let Some(ahead) = stretches.get(number + 2) {
                    prefetch_all(ahead.0);
                }
                let (sums, own) = (&mut sums[..], stretch[place].value * every as f32);
                for (distance, other) in (-(place as i32)..).zip(stretch) {
                    sums[other.index as usize] += own * other.value * (1.0 - fade * distance.abs() as f32);
                }
            }
            sums[item] = 0.0;

            // Taking a sum leaves zero, so an item that comes again is passed over. That is done without
            // a branch, which would be mispredicted half the time.
            overlaps.resize(
                overlaps
                    .len()
                    .max(stretches.iter().map(|it| it.0.len()).sum::<usize>().min(items) + 1),
                (0, 0.0),
            );
            let (sums, slots, mut count) = (&mut sums[..], &mut overlaps[..], 0);
            for other in stretches.iter().flat_map(|it| it.0) {
                let sum = std::mem::take(&mut sums[other.index as usize]);
                slots[count] = (other.index, sum);
                count += usize::from(sum > 0.0);
            }
            let length = |other: u32| lengths[item] * lengths[other as usize] + similarity.shrink;
            let cosines = slots[..count]
                .iter()
                .map(|&(other, sum)| (other, sum / length(other)));
            best_of(cosines, most_kept(item))
                .map(|best| Entry { index: best.index, value: best.score * length(best.index) })
                .collect()
        },
    );
    Overlaps { shared, squares }
}

fn row_by_row<S: Send>(
    rows: usize,
    most_entries: usize,
    new_scratch: impl Fn() -> S + Sync,
    make: impl Fn(&mut S, usize) -> Vec<Entry> + Sync,
) -> Sparse {
    // Scratch space is as long as the catalogue, so tasks hand it on.
    let spare = Pool::default();
    let task = |first: usize| -> Vec<Vec<Entry>> {
        let own = first..rows.min(first + ITEMS_PER_TASK);
        spare.with(&new_scratch, |scratch| {
            own.map(|row| make(scratch, row)).collect()
        })
    };
    let (mut all, firsts) = (
        Sparse::with_capacity(most_entries),
        Vec::from_iter((0..rows).step_by(ITEMS_PER_TASK)),
    );
    // A round bounds the rows that are held twice.
    for round in firsts.chunks(TASKS_PER_ROUND) {
        let made: Vec<_> = round
            .par_iter()
            .with_max_len(1)
            .map(|&first| task(first))
            .collect();
        made.into_iter().flatten().for_each(|row| all.push_row(row));
    }
    all
}
