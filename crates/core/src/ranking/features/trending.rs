//! The logarithm of the candidate's decayed count, at each half-life.

use wide::f32x4;

use super::feature::{Feature, Group};
use crate::index::ItemIndex;
use crate::ranking::evidence::Evidence;

/// Added to a count before its logarithm, so that items with low counts differ little.
const FLOOR: f32 = 0.3;

/// At a half-life of 256 interactions.
pub(in crate::ranking) const SHORTEST: Feature = Feature {
    name: "trending_256",
    group: Group::Trending,
    start: 0.25,
    start_unordered: 0.0,
    fill: |evidence, items, column| fill(evidence, 0, items, column),
};

/// At a half-life of 2,048 interactions.
pub(in crate::ranking) const SHORT: Feature = Feature {
    name: "trending_2k",
    group: Group::Trending,
    start: 0.5,
    start_unordered: 0.0,
    fill: |evidence, items, column| fill(evidence, 1, items, column),
};

/// At a half-life of 16,384 interactions.
pub(in crate::ranking) const LONG: Feature = Feature {
    name: "trending_16k",
    group: Group::Trending,
    start: 0.25,
    start_unordered: 0.0,
    fill: |evidence, items, column| fill(evidence, 2, items, column),
};

/// At a half-life of 262,144 interactions.
pub(in crate::ranking) const LONGEST: Feature = Feature {
    name: "trending_256k",
    group: Group::Trending,
    start: 0.0,
    start_unordered: 0.25,
    fill: |evidence, items, column| fill(evidence, 3, items, column),
};

fn fill(evidence: &Evidence<'_>, half_life: usize, items: &[ItemIndex], column: &mut [f32]) {
    let trending = evidence.signals.trending();
    // Each loop is short, so that the processor can work on many items at once.
    let mut fours = vec![f32x4::ZERO; items.len().div_ceil(4)];
    for (value, &item) in bytemuck::cast_slice_mut::<f32x4, f32>(&mut fours)
        .iter_mut()
        .zip(items)
    {
        *value = trending.log_count(item, half_life);
    }
    for four in &mut fours {
        *four = (four.fast_max(f32x4::splat(-20.0)) * f32x4::LN_2).exp();
    }
    for four in &mut fours {
        *four = (*four + FLOOR).ln() * 0.5;
    }
    column.copy_from_slice(&bytemuck::cast_slice(&fours)[..items.len()]);
}
