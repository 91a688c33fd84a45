//! How strongly the candidate is a neighbour of the user's items.

use super::feature::{Feature, Group, scale_to_highest};
use crate::index::ItemIndex;
use crate::ranking::evidence::Evidence;
use crate::ranking::tallies::Tally;

/// Of the user's last few items.
pub(in crate::ranking) const OF_RECENT: Feature = Feature {
    name: "recent_neighbours",
    group: Group::Neighbours,
    start: 0.5,
    start_unordered: 0.0,
    fill: |evidence, items, column| fill(evidence, Tally::Near, items, column),
};

/// Of many of the user's items, fading slowly with their age.
pub(in crate::ranking) const OF_MANY: Feature = Feature {
    name: "neighbours",
    group: Group::Neighbours,
    start: 1.0,
    start_unordered: 1.0,
    fill: |evidence, items, column| fill(evidence, Tally::Far, items, column),
};

fn fill(evidence: &Evidence<'_>, tally: Tally, items: &[ItemIndex], column: &mut [f32]) {
    let Some(personal) = evidence.personal else { return };
    for (value, &item) in column.iter_mut().zip(items) {
        // The neighbours date from the last retrain, and the item may have lost pairs since.
        *value = personal.tallies.of(item, tally) * personal.fold_in.share_left(item);
    }
    scale_to_highest(column);
}
