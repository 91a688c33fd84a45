//! The scorer: an item's score is a weighted sum of its features, and the weights learn from the stream.
//!
//! The loss is that of a softmax over the candidates alone, so only the top of the list is fitted.
//! Each sample takes one Newton step, which needs no learning rate and untangles features that
//! mostly agree within a few hundred samples.

use nalgebra::{SMatrix, SVector};

use super::features::{self, Candidates, FEATURES, Group, Values};
use crate::index::ItemIndex;
use crate::select::{Scored, Top};

const COUNT: usize = FEATURES.len();
type Column = SVector<f32, COUNT>;

/// How firmly the shared weights, and each situation's corrections, hold to their start.
const FIRMNESS: [f32; 2] = [3.0, 10.0];
/// Evidence fades over about this many samples, so that the weights can follow a change.
const MEMORY: f32 = 4000.0;
const LARGEST_WEIGHT: f32 = 20.0;
/// Histories shorter than each of these have their own corrections, as do all longer ones.
const LENGTHS: [usize; 4] = [1, 4, 16, 64];

/// What the weights depend on.
#[derive(Clone, Copy, Default)]
pub struct Situation {
    pub liked_items: usize,
    /// Whether the user's last visit is over, so that their latest items say less.
    pub has_been_away: bool,
}

#[derive(Clone)]
pub struct Scorer {
    samples: u64,
    /// The shared weights, the corrections by length, and last the correction for having been away.
    layers: [Layer; LENGTHS.len() + 3],
}

#[derive(Clone, Copy)]
struct Layer {
    weights: Values,
    /// The loss's curvature, summed over the samples so far.
    curvature: [Values; COUNT],
}

/// What a scorer has learned, with the names of its features, so that features can come and go.
#[derive(Clone, Debug, PartialEq)]
pub struct NamedWeights {
    pub samples: u64,
    pub features: Vec<String>,
    pub layers: Vec<NamedLayer>,
}

/// In the order of [`NamedWeights::features`].
#[derive(Clone, Debug, PartialEq)]
pub struct NamedLayer {
    pub weights: Vec<f32>,
    pub curvature: Vec<Vec<f32>>,
}

impl Default for Scorer {
    fn default() -> Self {
        Self::starting_from(std::array::from_fn(|feature| FEATURES[feature].start))
    }
}

impl Scorer {
    pub(crate) fn for_unordered_history() -> Self {
        Self::starting_from(std::array::from_fn(|feature| FEATURES[feature].start_unordered))
    }

    fn starting_from(weights: Values) -> Self {
        let mut layers =
            [Layer { weights: [0.0; COUNT], curvature: [[0.0; COUNT]; COUNT] }; LENGTHS.len() + 3];
        layers[0].weights = weights;
        Self { samples: 0, layers }
    }

    /// A feature that `named` lacks starts afresh, and one that no longer exists is passed over.
    pub(super) fn from_named(named: &NamedWeights) -> Self {
        let places = || named.features.iter().map(|name| features::place_of(name));
        let copy = |from: &[f32], to: &mut Values| {
            for (place, &value) in places()
                .zip(from)
                .filter_map(|(place, value)| place.zip(Some(value)))
            {
                to[place] = value;
            }
        };
        let mut scorer = Self { samples: named.samples, ..Self::default() };
        for (layer, stored) in scorer.layers.iter_mut().zip(&named.layers) {
            copy(&stored.weights, &mut layer.weights);
            for (place, column) in places().zip(&stored.curvature) {
                if let Some(place) = place {
                    copy(column, &mut layer.curvature[place]);
                }
            }
        }
        scorer
    }

    pub(super) fn to_named(&self) -> NamedWeights {
        let layer = |layer: &Layer| NamedLayer {
            weights: layer.weights.to_vec(),
            curvature: layer.curvature.iter().map(|column| column.to_vec()).collect(),
        };
        NamedWeights {
            samples: self.samples,
            features: FEATURES.iter().map(|feature| feature.name.to_owned()).collect(),
            layers: self.layers.iter().map(layer).collect(),
        }
    }

    pub(super) fn samples(&self) -> u64 {
        self.samples
    }

    fn layers_for(situation: Situation) -> impl Iterator<Item = usize> {
        let by_length = 1 + LENGTHS.partition_point(|&length| length <= situation.liked_items);
        [0, by_length]
            .into_iter()
            .chain(situation.has_been_away.then_some(LENGTHS.len() + 2))
    }

    /// Each feature's name, with the weight that all situations share.
    pub fn shared_weights(&self) -> impl Iterator<Item = (&'static str, f32)> {
        FEATURES
            .iter()
            .map(|feature| feature.name)
            .zip(self.layers[0].weights)
    }

    pub(super) fn weights(&self, situation: Situation) -> Values {
        std::array::from_fn(|feature| {
            Self::layers_for(situation)
                .map(|layer| self.layers[layer].weights[feature])
                .sum()
        })
    }

    fn scores(&self, situation: Situation, candidates: &Candidates) -> Vec<f32> {
        let mut scores = vec![0.0; candidates.items().len()];
        for (weight, column) in self.weights(situation).into_iter().zip(candidates.columns()) {
            for (score, value) in scores.iter_mut().zip(column) {
                *score += weight * value;
            }
        }
        scores
    }

    /// The best `count` candidates.
    pub fn top(&self, situation: Situation, candidates: &Candidates, count: usize) -> Vec<Scored> {
        let mut top = Top::new(count);
        for (&item, score) in candidates.items().iter().zip(self.scores(situation, candidates)) {
            top.offer(item, score, |_| true);
        }
        top.into_sorted()
    }

    /// Each feature's name, with its part of an item's score.
    pub fn shares(
        &self,
        situation: Situation,
        candidates: &Candidates,
        item: ItemIndex,
    ) -> Vec<(&'static str, f32)> {
        let values = candidates
            .place_of(item)
            .map_or([0.0; COUNT], |place| candidates.row(place));
        let shares = self
            .weights(situation)
            .into_iter()
            .zip(values)
            .map(|(weight, value)| weight * value + 0.0);
        FEATURES.iter().map(|feature| feature.name).zip(shares).collect()
    }

    /// Moves the weights towards ranking `taken` first. If no source put it forward, no weights would have helped.
    pub fn learn(&mut self, situation: Situation, candidates: &Candidates, taken: ItemIndex) {
        self.samples += 1;
        let Some(taken) = candidates.place_of(taken) else {
            return;
        };
        let scores = self.scores(situation, candidates);
        let highest = scores.iter().copied().fold(f32::MIN, f32::max);
        let odds: Vec<f32> = scores.iter().map(|score| (score - highest).exp()).collect();
        let total: f32 = odds.iter().sum();
        let weighted = || {
            odds.iter()
                .enumerate()
                .map(|(place, odds)| (Column::from(candidates.row(place)), odds / total))
        };
        let expected: Column = weighted().map(|(values, chance)| values * chance).sum();
        let spread: SMatrix<f32, COUNT, COUNT> = weighted()
            .map(|(values, chance)| (values - expected) * chance * (values - expected).transpose())
            .sum();
        let gradient = Column::from(candidates.row(taken)) - expected;
        if !gradient.iter().chain(&spread).all(|value| value.is_finite()) {
            return;
        }
        // Trending as a whole may not count against an item. If it did, whatever nobody has, such as
        // one user's spam, would lead every list. So the part of the step that goes there is taken back.
        let trending = Column::from_fn(|feature, _| f32::from(FEATURES[feature].group == Group::Trending));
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
        for (index, way) in ways_back {
            self.layers[index].step(way * (shortfall / reach));
        }
    }
}

impl Layer {
    fn step(&mut self, change: Column) {
        let stepped = Column::from(self.weights) + change;
        self.weights = stepped
            .map(|weight| weight.clamp(-LARGEST_WEIGHT, LARGEST_WEIGHT))
            .into();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stored_weights_follow_their_features_by_name_when_features_come_and_go() {
        let stored = NamedWeights {
            samples: 9,
            features: ["next", "retired", "factors"].map(String::from).into(),
            layers: vec![NamedLayer {
                weights: vec![7.0, 8.0, 9.0],
                curvature: vec![vec![1.0, 2.0, 3.0], vec![2.0, 4.0, 5.0], vec![3.0, 5.0, 6.0]],
            }],
        };
        let scorer = Scorer::from_named(&stored);
        let [next, factors, recency] =
            ["next", "factors", "recency"].map(|name| features::place_of(name).unwrap());
        let Layer { weights, curvature } = scorer.layers[0];
        assert_eq!(
            [weights[next], weights[factors], weights[recency]],
            [7.0, 9.0, FEATURES[recency].start]
        );
        assert_eq!(
            [
                curvature[next][factors],
                curvature[factors][factors],
                curvature[recency][recency]
            ],
            [3.0, 6.0, 0.0]
        );
        assert_eq!(
            Scorer::from_named(&scorer.to_named()).to_named(),
            scorer.to_named()
        );
    }
}
