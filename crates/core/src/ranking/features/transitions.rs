//! How often people went from the user's latest items to the candidate.

use super::feature::{Feature, Group, rescale};
use super::tallied::{absolute, relative};
use crate::ranking::scaling::log2;
use crate::ranking::tallies::Tally;

/// From the user's last few items, beside the strongest candidate. Counts are heavy-tailed, hence the root.
pub const FROM_RECENT: Feature = Feature::new("followers", Group::Transitions, |evidence, _, column| {
    relative(evidence, Tally::Transitions, column);
    rescale(column, f32::sqrt);
})
.starting_at(0.75, 0.0);

/// The same, from the very last item.
pub const FROM_LAST: Feature = Feature::new("next", Group::Transitions, |evidence, _, column| {
    relative(evidence, Tally::Next, column);
    rescale(column, f32::sqrt);
})
.starting_at(0.25, 0.0);

/// The logarithm of that count itself.
pub const FROM_LAST_LOG: Feature = Feature::new("next_log", Group::Transitions, |evidence, _, column| {
    absolute(evidence, Tally::Next, 30.0, column);
});

/// How often people went the other way, from the candidate to the user's last item.
pub const TO_LAST: Feature = Feature::new("previous", Group::Transitions, |evidence, items, column| {
    let Some(&last) = evidence.profile.recent.last() else {
        return;
    };
    evidence.signals.transitions().weights_to(last, items, column);
    rescale(column, |weight| log2(1.0 + 4.0 * weight) / 3.0);
});

/// How many transitions the last item has had in all, and so how far they can be trusted.
pub const SUPPORT: Feature = Feature::new("next_support", Group::Transitions, |evidence, _, column| {
    let Some(&last) = evidence.profile.recent.last() else {
        return;
    };
    column.fill(log2(1.0 + evidence.signals.transitions().of(last).total) / 4.0 - 1.5);
});
