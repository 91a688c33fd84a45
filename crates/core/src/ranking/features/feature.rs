//! What a feature is.

use crate::index::ItemIndex;
use crate::ranking::evidence::Evidence;

/// Writes a feature of each candidate into a column of zeros, on a scale that means the same for every user.
/// The scorer learns best from values of about -2 to 2.
type Fill = fn(&Evidence<'_>, &[ItemIndex], &mut [f32]);

/// One number that describes a candidate to the scorer.
pub struct Feature {
    /// Explanations and metrics show it, and the learned weights are stored under it, so it never changes.
    pub name: &'static str,
    pub group: Group,
    /// Its linear weight before any learning.
    pub start: f32,
    /// The same, for a history whose order says nothing.
    pub start_unordered: f32,
    pub(in crate::ranking) fill: Fill,
}

/// Features that come from the same signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Group {
    Factors,
    Transitions,
    Neighbours,
    Trending,
    Repeats,
    Clock,
    Habits,
    Text,
}

impl Group {
    pub fn name(self) -> &'static str {
        match self {
            Self::Factors => "factors",
            Self::Transitions => "transitions",
            Self::Neighbours => "neighbours",
            Self::Trending => "trending",
            Self::Repeats => "repeats",
            Self::Clock => "clock",
            Self::Habits => "habits",
            Self::Text => "text",
        }
    }
}

impl Feature {
    /// A feature that counts for nothing until the scorer has learned from it.
    pub(super) const fn new(name: &'static str, group: Group, fill: Fill) -> Self {
        Self { name, group, start: 0.0, start_unordered: 0.0, fill }
    }

    pub(super) const fn starting_at(self, start: f32, start_unordered: f32) -> Self {
        Self { start, start_unordered, ..self }
    }
}

/// Gives each candidate the value that `of` finds for it.
#[inline(always)]
pub(super) fn fill_with<T: Copy>(column: &mut [f32], sources: &[T], of: impl Fn(T) -> f32) {
    for (value, &source) in column.iter_mut().zip(sources) {
        *value = of(source);
    }
}

/// Changes each value. Apart from the lookups of [`fill_with`], such a loop works on several values at once.
#[inline(always)]
pub(super) fn rescale(column: &mut [f32], change: impl Fn(f32) -> f32) {
    for value in column {
        *value = change(*value);
    }
}
