//! What the ALS model says of the candidate.

use super::feature::{Feature, Group, fill_with, rescale};
use crate::ranking::evidence::Evidence;
use crate::ranking::scaling::{log2, scale_to_highest};

/// The prediction from the user's whole history, as a share of the best candidate's.
pub const PLAIN: Feature = Feature::new("factors", Group::Factors, |evidence, _, column| {
    relative(evidence, 0, column)
})
.starting_at(0.5, 4.0);

/// The same, with extra confidence in the user's latest items.
pub const RECENT: Feature = Feature::new("recency", Group::Factors, |evidence, _, column| {
    relative(evidence, 1, column)
})
.starting_at(1.5, 0.0);

/// The logarithms of those two predictions themselves, which also tell how sure the model is.
pub const PLAIN_LOG: Feature = Feature::new("factors_log", Group::Factors, |evidence, _, column| {
    absolute(evidence, 0, column)
});
pub const RECENT_LOG: Feature = Feature::new("recency_log", Group::Factors, |evidence, _, column| {
    absolute(evidence, 1, column)
});

/// The cosine of its factors with those of the user's last item.
pub const LIKE_LAST: Feature = Feature::new("like_last", Group::Factors, |evidence, _, column| {
    cosine(evidence, 0, 1.0, column)
});

/// With those of their last few.
pub const LIKE_RECENT: Feature = Feature::new("like_recent", Group::Factors, |evidence, _, column| {
    cosine(evidence, 1, 2.0, column)
})
.starting_at(0.75, 0.0);

/// With those of the items that usually follow their last.
pub const LIKE_NEXT: Feature = Feature::new("like_next", Group::Factors, |evidence, _, column| {
    cosine(evidence, 2, 1.0, column)
});

fn relative(evidence: &Evidence<'_>, which: usize, column: &mut [f32]) {
    fill_with(column, &evidence.predictions, |predictions| predictions[which]);
    scale_to_highest(column, evidence.first_round);
}

fn absolute(evidence: &Evidence<'_>, which: usize, column: &mut [f32]) {
    fill_with(column, &evidence.predictions, |predictions| predictions[which]);
    rescale(column, |prediction| log2(1.0 + 100.0 * prediction.max(0.0)) / 3.0);
}

/// The scorer leans most on a feature with a wide scale. One item says less than several, so its cosines get a narrower.
fn cosine(evidence: &Evidence<'_>, which: usize, scale: f32, column: &mut [f32]) {
    fill_with(column, &evidence.cosines, |cosines| scale * cosines[which]);
}
