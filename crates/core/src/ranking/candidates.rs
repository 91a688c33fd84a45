//! A list's candidates, each with its features.

use foldin_als::{Block, LANES};

use super::evidence::Evidence;
use super::features::{FEATURES, Feature};
use crate::index::ItemIndex;

/// Many features are the same for all of a list's candidates: those about the user, and those that the log or
/// the catalogue cannot supply. They are kept apart, so that they cost the scorer nothing for each candidate.
#[derive(Clone)]
pub struct Candidates {
    items: Vec<ItemIndex>,
    /// The places in [`FEATURES`] of those that differ between the candidates.
    varying: Vec<usize>,
    /// A column for each of `varying`, padded with zeros to whole blocks.
    columns: Vec<Block>,
    /// The other features' places and values, unless they are 0.
    shared: Vec<(usize, f32)>,
}

impl Candidates {
    pub(super) fn describe(items: Vec<ItemIndex>, evidence: &Evidence<'_>) -> Self {
        Self::with_features(items, |place, items, column| {
            (FEATURES[place].fill)(evidence, items, column)
        })
    }

    /// `fill` writes the feature at a place in [`FEATURES`] into a column of zeros.
    pub(super) fn with_features(
        items: Vec<ItemIndex>,
        mut fill: impl FnMut(usize, &[ItemIndex], &mut [f32]),
    ) -> Self {
        let stride = items.len().div_ceil(LANES);
        let mut columns = Vec::with_capacity(stride * FEATURES.len());
        let (mut varying, mut shared) = (Vec::with_capacity(FEATURES.len()), Vec::with_capacity(16));
        for place in (0..FEATURES.len()).filter(|_| stride > 0) {
            let start = columns.len();
            columns.resize(start + stride, Block::ZERO);
            let column: &mut [f32] = &mut bytemuck::cast_slice_mut(&mut columns[start..])[..items.len()];
            fill(place, &items, column);
            let first = column[0];
            if column
                .iter()
                .fold(0, |bits, value| bits | (value.to_bits() ^ first.to_bits()))
                != 0
            {
                varying.push(place);
                continue;
            }
            columns.truncate(start);
            if first != 0.0 {
                shared.push((place, first));
            }
        }
        Self { items, varying, columns, shared }
    }

    pub fn items(&self) -> &[ItemIndex] {
        &self.items
    }

    pub fn place_of(&self, item: ItemIndex) -> Option<usize> {
        self.items.iter().position(|&candidate| candidate == item)
    }

    /// How many blocks a column has.
    pub(super) fn stride(&self) -> usize {
        self.items.len().div_ceil(LANES)
    }

    pub(super) fn varying(&self) -> &[usize] {
        &self.varying
    }

    pub(super) fn columns(&self) -> &[Block] {
        &self.columns
    }

    pub(super) fn shared(&self) -> &[(usize, f32)] {
        &self.shared
    }

    /// The value of the feature at a place in [`FEATURES`], for the candidate at a place among the items.
    pub(super) fn value(&self, feature: usize, candidate: usize) -> f32 {
        match self.varying.iter().position(|&varying| varying == feature) {
            Some(column) => self.columns[column * self.stride() + candidate / LANES].0[candidate % LANES],
            None => self
                .shared
                .iter()
                .find(|shared| shared.0 == feature)
                .map_or(0.0, |shared| shared.1),
        }
    }

    /// The same candidates with some features at zero, to measure what those add.
    pub fn without(&self, is_left_out: impl Fn(&Feature) -> bool) -> Self {
        let stays = |place: usize| !is_left_out(&FEATURES[place]);
        let columns = self.varying.iter().zip(self.columns.chunks(self.stride().max(1)));
        Self {
            items: self.items.clone(),
            varying: self
                .varying
                .iter()
                .copied()
                .filter(|&place| stays(place))
                .collect(),
            columns: columns
                .filter(|&(&place, _)| stays(place))
                .map(|(_, column)| column)
                .collect::<Vec<_>>()
                .concat(),
            shared: self
                .shared
                .iter()
                .copied()
                .filter(|&(place, _)| stays(place))
                .collect(),
        }
    }
}
