//! How many people took the candidate up lately, at half-lives that are counted in interactions.

use super::feature::{Feature, Group, fill_with, rescale};
use crate::ranking::evidence::Evidence;
use crate::ranking::scaling::{count, exp2};

/// At a half-life of 32 interactions.
pub const LATEST: Feature = Feature::new("trending_32", Group::Trending, |evidence, _, column| {
    fill(evidence, 0, column)
})
.starting_at(0.25, 0.0);

/// At a half-life of 256 interactions.
pub const SHORTEST: Feature = Feature::new("trending_256", Group::Trending, |evidence, _, column| {
    fill(evidence, 1, column)
})
.starting_at(0.4, 0.0);

/// At a half-life of 2,048 interactions.
pub const SHORT: Feature = Feature::new("trending_2k", Group::Trending, |evidence, _, column| {
    fill(evidence, 2, column)
})
.starting_at(0.75, 0.0);

/// At a half-life of 16,384 interactions.
pub const LONG: Feature = Feature::new("trending_16k", Group::Trending, |evidence, _, column| {
    fill(evidence, 3, column)
})
.starting_at(0.4, 0.0);

/// At a half-life of 262,144 interactions.
pub const LONGEST: Feature = Feature::new("trending_256k", Group::Trending, |evidence, _, column| {
    fill(evidence, 4, column)
})
.starting_at(0.0, 0.25);

/// Whether just one user has it, and nothing ties it to this user's items. That counts against it, so that nobody can
/// put an item on everybody's lists, until lessons show that such items do get taken, as fresh news does.
pub const LONE: Feature = Feature::new("one_user", Group::Trending, |evidence, _, column| {
    for ((value, &users), sums) in column.iter_mut().zip(&evidence.users).zip(&evidence.tallies) {
        *value = 3.0 * f32::from(users == 1.0 && *sums == [0.0; _]);
    }
})
.starting_at(-1.0, -1.0);

fn fill(evidence: &Evidence<'_>, half_life: usize, column: &mut [f32]) {
    fill_with(column, &evidence.log_counts, |log_counts| log_counts[half_life]);
    rescale(column, |log_count| count(exp2(log_count)));
}
