//! Adam (Kingma and Ba, 2015): gradient descent in which each weight finds its own step size.

use bytemuck::Zeroable;

use super::network::Network;

/// The learning rate falls from the first of these as the steps add up. It stops at the second, so that the weights
/// can always follow a change in the stream.
const RATES: (f32, f32) = (0.008, 0.0015);
const STEPS_TO_SLOW: f32 = 1000.0;
/// The hidden layer's output reaches its full rate only after this many steps. With few lessons it would guess wildly
/// about whatever they did not cover, where the linear term stays near its sensible start.
const STEPS_TO_TRUST_HIDDEN: f32 = 3000.0;
/// How much of each new gradient goes into the running means.
const MEAN_SHARE: f32 = 0.1;
const SQUARE_SHARE: f32 = 0.002;
/// A weight whose gradients are smaller than this takes smaller steps.
const SMALL_GRADIENT: f32 = 1e-4;
/// Keeps the means of a feature that is always 0 from sinking to denormal numbers, which are slow.
const FLOOR: f32 = 1e-20;
const LARGEST_WEIGHT: f32 = 20.0;

#[derive(Clone)]
pub(super) struct Adam {
    pub steps: u64,
    pub weights: Box<Network>,
    /// The running mean of each weight's gradients, and that of their squares.
    pub mean: Box<Network>,
    pub square: Box<Network>,
}

impl Adam {
    pub fn starting_from(weights: Box<Network>) -> Self {
        Self { steps: 0, weights, mean: Box::new(Network::zeroed()), square: Box::new(Network::zeroed()) }
    }

    pub fn step(&mut self, gradient: &Network) {
        self.steps += 1;
        let steps = self.steps as f32;
        // The squares' mean starts at 0, and would at first make the steps too long.
        let correction = (1.0 - (1.0 - SQUARE_SHARE).powf(steps)).sqrt();
        let rate = (RATES.0 / (1.0 + steps / STEPS_TO_SLOW).sqrt()).max(RATES.1) * correction;
        let earlier_output = self.weights.output;
        let means = self.mean.numbers_mut().iter_mut().zip(self.square.numbers_mut());
        for ((weight, (mean, square)), gradient) in self
            .weights
            .numbers_mut()
            .iter_mut()
            .zip(means)
            .zip(gradient.numbers())
        {
            *mean += MEAN_SHARE * (gradient - *mean) + FLOOR;
            *square += SQUARE_SHARE * (gradient * gradient - *square) + FLOOR;
            *weight = (*weight - rate * *mean / (square.sqrt() + SMALL_GRADIENT))
                .clamp(-LARGEST_WEIGHT, LARGEST_WEIGHT);
        }
        let trust = (steps / STEPS_TO_TRUST_HIDDEN).min(1.0);
        for (output, earlier) in self.weights.output.iter_mut().zip(earlier_output) {
            *output = earlier + trust * (*output - earlier);
        }
    }
}
