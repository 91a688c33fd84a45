//! The two scales on which a feature gives one of the tallies.

use super::feature::{fill_with, rescale};
use crate::ranking::evidence::Evidence;
use crate::ranking::scaling::{log2, scale_to_highest};
use crate::ranking::tallies::Tally;

/// As a share of the strongest candidate's.
pub(super) fn relative(evidence: &Evidence<'_>, tally: Tally, column: &mut [f32]) {
    fill_with(column, &evidence.tallies, |sums| sums[tally as usize]);
    scale_to_highest(column, evidence.first_round);
}

/// As a logarithm, which starts to rise at one over `scale`.
pub(super) fn absolute(evidence: &Evidence<'_>, tally: Tally, scale: f32, column: &mut [f32]) {
    fill_with(column, &evidence.tallies, |sums| sums[tally as usize]);
    rescale(column, |sum| log2(1.0 + scale * sum) / 3.0);
}
