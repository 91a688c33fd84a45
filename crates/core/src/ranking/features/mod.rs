//! The named features that describe each candidate.
//!
//! To add one, define it in a file of this folder and add it to [`FEATURES`]. The scorer, explanations, metrics
//! and stored weights all follow that list, and the weights that were learned for the others are kept.

mod clock;
pub(super) mod factors;
mod feature;
mod habits;
mod neighbours;
mod repeats;
mod tallied;
mod text;
mod transitions;
mod trending;

pub use feature::{Feature, Group};

pub const FEATURES: &[Feature] = &[
    factors::PLAIN,
    factors::RECENT,
    factors::PLAIN_LOG,
    factors::RECENT_LOG,
    factors::LIKE_LAST,
    factors::LIKE_RECENT,
    factors::LIKE_NEXT,
    transitions::FROM_RECENT,
    transitions::FROM_LAST,
    transitions::FROM_LAST_LOG,
    transitions::TO_LAST,
    transitions::SUPPORT,
    neighbours::OF_RECENT,
    neighbours::OF_MANY,
    neighbours::OF_RECENT_LOG,
    neighbours::OF_MANY_LOG,
    trending::LATEST,
    trending::SHORTEST,
    trending::SHORT,
    trending::LONG,
    trending::LONGEST,
    trending::LONE,
    clock::MINUTES,
    clock::HOUR,
    clock::DAY,
    clock::WEEK,
    clock::AGE,
    clock::IDLE,
    clock::AWAY,
    clock::PACE,
    clock::VISIT,
    clock::NEW_TO_USER,
    habits::LENGTH,
    habits::POPULARITY,
    habits::POPULARITY_GAP,
    habits::USUAL_POPULARITY,
    habits::AGE_GAP,
    habits::LAST_WEIGHT,
    repeats::HAD,
    repeats::TIMES,
    repeats::LATELY,
    repeats::STEPS,
    repeats::LAST,
    repeats::AGO,
    repeats::DUE,
    repeats::STRONGEST,
    repeats::LATEST,
    repeats::ITEM_REPEATS,
    repeats::USER_REPEATS,
    text::LAST,
    text::RECENT,
    text::MANY,
];

/// A feature's place in [`FEATURES`].
pub(super) fn place_of(name: &str) -> Option<usize> {
    FEATURES.iter().position(|feature| feature.name == name)
}
