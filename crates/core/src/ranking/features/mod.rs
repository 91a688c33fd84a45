//! The named features that describe each candidate.
//!
//! To add one, define it in a file of this folder and add it to [`FEATURES`]. The scorer, explanations, metrics
//! and stored weights all follow that list, and the weights that were learned for the others are kept.

pub(super) mod factors;
mod feature;
mod neighbours;
mod transitions;
mod trending;

pub use feature::{Feature, Group};

use super::evidence::Evidence;
use crate::index::ItemIndex;

pub const FEATURES: &[Feature] = &[
    factors::PLAIN,
    factors::RECENT,
    transitions::FROM_RECENT,
    transitions::FROM_LAST,
    neighbours::OF_RECENT,
    neighbours::OF_MANY,
    trending::SHORTEST,
    trending::SHORT,
    trending::LONG,
    trending::LONGEST,
];

/// One number for each feature.
pub type Values = [f32; FEATURES.len()];

/// A feature's place in [`FEATURES`].
pub(super) fn place_of(name: &str) -> Option<usize> {
    FEATURES.iter().position(|feature| feature.name == name)
}

/// Items, each with its features.
#[derive(Clone)]
pub struct Candidates {
    items: Vec<ItemIndex>,
    /// One column for each feature, one after the other.
    columns: Vec<f32>,
}

impl Candidates {
    pub(super) fn describe(items: Vec<ItemIndex>, evidence: &Evidence<'_>) -> Self {
        for &item in &items {
            evidence.signals.trending().prefetch(item);
            if let Some(personal) = evidence.personal {
                personal.fold_in.model.factors().prefetch(item);
            }
        }
        let mut columns = vec![0.0; items.len() * FEATURES.len()];
        for (feature, column) in FEATURES.iter().zip(columns.chunks_mut(items.len().max(1))) {
            (feature.fill)(evidence, &items, column);
        }
        Self { items, columns }
    }

    pub fn items(&self) -> &[ItemIndex] {
        &self.items
    }

    pub(super) fn place_of(&self, item: ItemIndex) -> Option<usize> {
        self.items.iter().position(|&candidate| candidate == item)
    }

    pub(super) fn columns(&self) -> impl Iterator<Item = &[f32]> {
        self.columns.chunks(self.items.len().max(1))
    }

    /// The features of the candidate at one place.
    pub(super) fn row(&self, place: usize) -> Values {
        std::array::from_fn(|feature| self.columns[feature * self.items.len() + place])
    }

    /// Sets some features to zero, to measure what they add.
    pub fn blank(&mut self, is_blanked: impl Fn(&Feature) -> bool) {
        for (feature, column) in FEATURES
            .iter()
            .zip(self.columns.chunks_mut(self.items.len().max(1)))
        {
            if is_blanked(feature) {
                column.fill(0.0);
            }
        }
    }
}
