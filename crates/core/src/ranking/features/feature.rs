//! What a feature is.

use crate::index::ItemIndex;
use crate::ranking::evidence::Evidence;

/// One number that describes a candidate to the scorer.
pub struct Feature {
    /// Explanations and metrics show it, and the learned weights are stored under it, so it never changes.
    pub name: &'static str,
    pub group: Group,
    /// Its weight before any learning.
    pub start: f32,
    /// The same, for a history whose order says nothing.
    pub start_unordered: f32,
    /// Writes the feature of each candidate into a column of zeros, on a scale that means the same for every user.
    pub(in crate::ranking) fill: fn(&Evidence<'_>, &[ItemIndex], &mut [f32]),
}

/// Features that come from the same signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Group {
    Factors,
    Transitions,
    Neighbours,
    Trending,
}

/// Divides a column by its highest value, and raises negative values to 0.
pub(super) fn scale_to_highest(column: &mut [f32]) {
    let highest = column.iter().fold(
        1e-9,
        |highest, &value| if value > highest { value } else { highest },
    );
    let scale = f32::recip(highest);
    for value in column {
        *value = (*value * scale).max(0.0);
    }
}
