//! How often people went from the user's latest items to the candidate.

use super::feature::{Feature, Group, scale_to_highest};
use crate::index::ItemIndex;
use crate::ranking::evidence::Evidence;
use crate::ranking::tallies::Tally;

/// From the user's last few items.
pub(in crate::ranking) const FROM_RECENT: Feature = Feature {
    name: "followers",
    group: Group::Transitions,
    start: 0.75,
    start_unordered: 0.0,
    fill: |evidence, items, column| fill(evidence, Tally::Transitions, items, column),
};

/// From the very last item.
pub(in crate::ranking) const FROM_LAST: Feature = Feature {
    name: "next",
    group: Group::Transitions,
    start: 0.25,
    start_unordered: 0.0,
    fill: |evidence, items, column| fill(evidence, Tally::Next, items, column),
};

fn fill(evidence: &Evidence<'_>, tally: Tally, items: &[ItemIndex], column: &mut [f32]) {
    let Some(personal) = evidence.personal else { return };
    let trending = evidence.signals.trending();
    for (value, &item) in column.iter_mut().zip(items) {
        // Transitions may linger to an item whose pairs have all been taken back.
        *value = personal.tallies.of(item, tally) * f32::from(trending.is_counted(item));
    }
    scale_to_highest(column);
    // Counts are heavy-tailed.
    for value in column {
        *value = value.sqrt();
    }
}
