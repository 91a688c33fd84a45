//! How much the candidate's text is like that of the user's items.

use super::feature::{Feature, Group, fill_with};
use crate::ranking::evidence::Evidence;

/// To the very last item.
pub const LAST: Feature = Feature::new("text_last", Group::Text, |evidence, _, column| {
    fill(evidence, 0, column)
})
.starting_at(0.25, 0.0);

/// To the last few.
pub const RECENT: Feature = Feature::new("text_recent", Group::Text, |evidence, _, column| {
    fill(evidence, 1, column)
})
.starting_at(0.25, 0.0);

/// To many, fading slowly with their age.
pub const MANY: Feature = Feature::new("text", Group::Text, |evidence, _, column| {
    fill(evidence, 2, column)
})
.starting_at(0.25, 0.5);

fn fill(evidence: &Evidence<'_>, which: usize, column: &mut [f32]) {
    fill_with(column, &evidence.likeness, |likeness| 3.0 * likeness[which]);
}
