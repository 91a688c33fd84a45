//! The scorer's weights under the names of their features, so that features can come and go between releases.

use super::features::{self, FEATURES};
use super::network::Network;

/// All that a scorer has learned.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct NamedWeights {
    pub lessons: u64,
    pub steps: u64,
    pub features: Vec<String>,
    pub serving: NamedNetwork,
    /// The optimiser's own weights, and its running means of their gradients and of their squares.
    pub optimiser: [NamedNetwork; 3],
}

/// `linear`, `centre` and `input` are in the order of [`NamedWeights::features`]. Any part may be short or empty.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct NamedNetwork {
    pub linear: Vec<f32>,
    pub centre: Vec<f32>,
    pub input: Vec<Vec<f32>>,
    pub bias: Vec<f32>,
    pub output: Vec<f32>,
}

impl NamedWeights {
    /// For a scorer that has only a linear term, and has yet to be taught.
    pub fn linear(features: Vec<String>, weights: Vec<f32>) -> Self {
        let serving = NamedNetwork { linear: weights, ..NamedNetwork::default() };
        let optimiser = [serving.clone(), NamedNetwork::default(), NamedNetwork::default()];
        Self { features, serving, optimiser, ..Self::default() }
    }

    pub(super) fn present_features() -> Vec<String> {
        FEATURES.iter().map(|feature| feature.name.to_owned()).collect()
    }
}

impl NamedNetwork {
    pub(super) fn of(network: &Network) -> Self {
        Self {
            linear: network.linear.to_vec(),
            centre: network.centre.to_vec(),
            input: network.input.iter().map(|row| row.to_vec()).collect(),
            bias: network.bias.to_vec(),
            output: network.output.to_vec(),
        }
    }

    /// Leaves a feature that `names` lacks as it is, and passes over one that no longer exists.
    pub(super) fn copy_to(&self, network: &mut Network, names: &[String]) {
        for (stored, name) in names.iter().enumerate() {
            let Some(place) = features::place_of(name) else {
                continue;
            };
            copy(
                self.linear.get(stored..).unwrap_or_default(),
                &mut network.linear[place..=place],
            );
            copy(
                self.centre.get(stored..).unwrap_or_default(),
                &mut network.centre[place..=place],
            );
            copy(
                self.input.get(stored).map_or(&[], Vec::as_slice),
                &mut network.input[place],
            );
        }
        copy(&self.bias, &mut network.bias);
        copy(&self.output, &mut network.output);
    }
}

fn copy(from: &[f32], to: &mut [f32]) {
    for (to, &from) in to.iter_mut().zip(from).filter(|(_, from)| from.is_finite()) {
        *to = from;
    }
}
