//! How strongly the candidate is a neighbour of the user's items.

use super::feature::{Feature, Group};
use super::tallied::{absolute, relative};
use crate::ranking::tallies::Tally;

/// Of the user's last few items, beside the strongest candidate.
pub const OF_RECENT: Feature = Feature::new("recent_neighbours", Group::Neighbours, |evidence, _, column| {
    relative(evidence, Tally::Near, column);
})
.starting_at(0.5, 0.0);

/// Of many of the user's items, fading slowly with their age.
pub const OF_MANY: Feature = Feature::new("neighbours", Group::Neighbours, |evidence, _, column| {
    relative(evidence, Tally::Far, column);
})
.starting_at(1.0, 1.0);

/// The logarithms of those two sums themselves.
pub const OF_RECENT_LOG: Feature = Feature::new(
    "recent_neighbours_log",
    Group::Neighbours,
    |evidence, _, column| {
        absolute(evidence, Tally::Near, 200.0, column);
    },
);
pub const OF_MANY_LOG: Feature = Feature::new("neighbours_log", Group::Neighbours, |evidence, _, column| {
    absolute(evidence, Tally::Far, 100.0, column);
});
