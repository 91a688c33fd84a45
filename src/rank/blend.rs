//! The blend: an item's score is a weighted sum of signals, and the weights learn from the stream.
//!
//! The loss is that of a softmax over the candidates alone, so only the top of the list is fitted.
//! Each sample takes one Newton step, which needs no learning rate and untangles signals that
//! mostly agree within a few hundred samples.

use nalgebra::{SMatrix, SVector};
use serde::{Deserialize, Serialize};

use super::{Candidates, Scored, Top};
use crate::index::ItemIndex;

#[derive(Clone, Copy)]
pub(crate) enum Signal {
    Factors,
    Recency,
    Followers,
    /// The followers of the very last item.
    Next,
    // The two of neighbours come here, and then trending, from its shortest half-life.
    Trending = 6,
}

pub(crate) const SIGNALS: usize = 10;
pub(crate) const SIGNAL_NAMES: [&str; SIGNALS] = [
    "factors",
    "recency",
    "followers",
    "next",
    "recent_neighbours",
    "neighbours",
    "trending_256",
    "trending_2k",
    "trending_16k",
    "trending_256k",
];

/// One number for each signal.
pub(crate) type Values = [f32; SIGNALS];
type Column = SVector<f32, SIGNALS>;

/// Before any learning: every kind of signal has a say.
const START: Values = [0.5, 1.5, 0.75, 0.25, 0.5, 1.0, 0.25, 0.5, 0.25, 0.0];
/// For a history whose order says nothing.
const START_UNORDERED: Values = [4.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.25];
/// How firmly the shared weights, and each situation's corrections, hold to their start.
const FIRMNESS: [f32; 2] = [3.0, 10.0];
/// Evidence fades over about this many samples, so that the weights can follow a change.
const MEMORY: f32 = 4000.0;
const LARGEST_WEIGHT: f32 = 20.0;
/// Histories shorter than each of these have their own corrections, as do all longer ones.
const LENGTHS: [usize; 4] = [1, 4, 16, 64];

/// What the weights depend on.
#[derive(Clone, Copy, Default)]
pub(crate) struct Situation {
    pub liked_items: usize,
    /// Whether the user's last visit is over, so that their latest items say less.
    pub has_been_away: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Blend {
    pub samples: u64,
    /// The shared weights, the corrections by length, and last the correction for having been away.
    layers: [Layer; LENGTHS.len() + 3],
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Layer {
    weights: Values,
    /// The loss's curvature, summed over the samples so far.
    curvature: [Values; SIGNALS],
}

impl Default for Blend {
    fn default() -> Self {
        Self::starting_from(START)
    }
}

impl Blend {
    pub fn for_unordered_history() -> Self {
        Self::starting_from(START_UNORDERED)
    }

    fn starting_from(weights: Values) -> Self {
        let mut layers = [Layer::default(); LENGTHS.len() + 3];
        layers[0].weights = weights;
        Self { samples: 0, layers }
    }

    fn layers_for(situation: Situation) -> impl Iterator<Item = usize> {
        let by_length = 1 + LENGTHS.partition_point(|&length| length <= situation.liked_items);
        [0, by_length].into_iter().chain(situation.has_been_away.then_some(LENGTHS.len() + 2))
    }

    pub fn shared_weights(&self) -> Values {
        self.layers[0].weights
    }

    pub fn weights(&self, situation: Situation) -> Values {
        std::array::from_fn(|signal| {
            Self::layers_for(situation).map(|layer| self.layers[layer].weights[signal]).sum()
        })
    }

    /// Moves the weights towards ranking `taken` first. If no signal put it forward, no weights would have helped.
    pub fn learn(&mut self, situation: Situation, candidates: &Candidates, taken: ItemIndex) {
        self.samples += 1;
        let Some(taken) = candidates.place_of(taken) else { return };
        let weights = self.weights(situation);
        let scores: Vec<f32> = candidates.values.iter().map(|values| score(&weights, values)).collect();
        let highest = scores.iter().copied().fold(f32::MIN, f32::max);
        let odds: Vec<f32> = scores.iter().map(|score| (score - highest).exp()).collect();
        let total: f32 = odds.iter().sum();
        let weighted = || {
            candidates.values.iter().zip(&odds).map(|(&values, odds)| (Column::from(values), odds / total))
        };
        let expected: Column = weighted().map(|(values, chance)| values * chance).sum();
        let spread: SMatrix<f32, SIGNALS, SIGNALS> = weighted()
            .map(|(values, chance)| (values - expected) * chance * (values - expected).transpose())
            .sum();
        let gradient = Column::from(candidates.values[taken]) - expected;
        if !gradient.iter().chain(&spread).all(|value| value.is_finite()) {
            return;
        }
        // Trending as a whole may not count against an item. If it did, whatever nobody has, such as
        // one user's spam, would lead every list. So the part of the step that goes there is taken back.
        let trending = Column::from_fn(|signal, _| f32::from(signal >= Signal::Trending as usize));
        let mut ways_back = Vec::new();
        for index in Self::layers_for(situation) {
            let layer = &mut self.layers[index];
            let curvature = SMatrix::from(layer.curvature) * (1.0 - 1.0 / MEMORY) + spread;
            layer.curvature = curvature.into();
            if let Some(factor) = (curvature + SMatrix::identity() * FIRMNESS[index.min(1)]).cholesky() {
                layer.step(factor.solve(&gradient));
                ways_back.push((index, factor.solve(&trending)));
            }
        }
        let shortfall = (-Column::from(self.weights(situation)).dot(&trending)).max(0.0);
        let reach: f32 = ways_back.iter().map(|(_, way)| way.dot(&trending)).sum();
        ways_back.into_iter().for_each(|(index, way)| self.layers[index].step(way * (shortfall / reach)));
    }
}

impl Layer {
    fn step(&mut self, change: Column) {
        let stepped = Column::from(self.weights) + change;
        self.weights = stepped.map(|weight| weight.clamp(-LARGEST_WEIGHT, LARGEST_WEIGHT)).into();
    }
}

fn score(weights: &Values, values: &Values) -> f32 {
    weights.iter().zip(values).map(|(weight, value)| weight * value).sum()
}

impl Candidates {
    fn place_of(&self, item: ItemIndex) -> Option<usize> {
        self.items.iter().position(|&candidate| candidate == item)
    }

    pub fn top(&self, weights: &Values, count: usize) -> Vec<Scored> {
        let mut top = Top::new(count);
        self.items
            .iter()
            .zip(&self.values)
            .for_each(|(&item, values)| top.offer(item, score(weights, values), |_| true));
        top.into_sorted()
    }

    /// Each signal's part of an item's score.
    pub fn shares(&self, weights: &Values, item: ItemIndex) -> Values {
        let values = self.place_of(item).map_or([0.0; SIGNALS], |at| self.values[at]);
        std::array::from_fn(|signal| weights[signal] * values[signal] + 0.0)
    }
}
