//! The scorer's function: a linear term plus one hidden layer, and its gradient.
//!
//! ```text
//! score(x) = Σ linear[i]·x[i] + Σ output[h]·max(0, bias[h] + Σ input[i][h]·(x[i] - centre[i]))
//! ```

use bytemuck::{Pod, Zeroable};
use foldin_als::{Block, HIDDEN, Kernel};

use super::candidates::Candidates;
use super::features::FEATURES;
use super::scaling::exp2;

const COUNT: usize = FEATURES.len();

/// The network's weights, or one number for each of them, such as a gradient.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Network {
    /// By feature.
    pub input: [[f32; HIDDEN]; COUNT],
    pub bias: [f32; HIDDEN],
    pub output: [f32; HIDDEN],
    /// By feature.
    pub linear: [f32; COUNT],
    /// Each feature's recent mean. It is not learned, but follows the candidates. Without it, a step that suits
    /// the features' level turns a unit on or off for every candidate at once, and learning takes twice as long.
    pub centre: [f32; COUNT],
}

/// The network's work on one list's candidates.
pub(super) struct Pass {
    /// A column for each hidden unit.
    hidden: Vec<Block>,
    scores: Vec<Block>,
    candidates: usize,
}

impl Pass {
    pub fn scores(&self) -> &[f32] {
        &bytemuck::cast_slice(&self.scores)[..self.candidates]
    }
}

impl Network {
    pub fn numbers(&self) -> &[f32] {
        bytemuck::cast_slice(std::slice::from_ref(self))
    }

    pub fn numbers_mut(&mut self) -> &mut [f32] {
        bytemuck::cast_slice_mut(std::slice::from_mut(self))
    }

    pub fn is_finite(&self) -> bool {
        // With no early exit, several are checked at a time.
        self.numbers()
            .iter()
            .fold(true, |all, number| all & number.is_finite())
    }

    pub fn run(&self, candidates: &Candidates, kernel: Kernel) -> Pass {
        let (mut bias, mut base) = (self.bias, 0.0);
        for &(feature, value) in candidates.shared() {
            base += self.linear[feature] * value;
        }
        for (weights, offset) in self.input.iter().zip(self.offsets(candidates)) {
            for (bias, weight) in bias.iter_mut().zip(weights) {
                *bias += weight * offset;
            }
        }
        let (input, linear): (Vec<_>, Vec<_>) = candidates
            .varying()
            .iter()
            .map(|&feature| (self.input[feature], self.linear[feature]))
            .unzip();
        let mut pass = Pass {
            hidden: vec![Block::ZERO; HIDDEN * candidates.stride()],
            scores: vec![Block([base; _]); candidates.stride()],
            candidates: candidates.items().len(),
        };
        if pass.candidates > 0 {
            kernel.activate(candidates.columns(), &input, &bias, &mut pass.hidden);
            kernel.add_columns(&mut pass.scores, candidates.columns(), &linear);
            kernel.add_columns(&mut pass.scores, &pass.hidden, &self.output);
        }
        pass
    }

    /// The gradient of `-ln(softmax(scores)[taken])`, where `taken` is a place among the candidates.
    pub fn gradient(&self, candidates: &Candidates, taken: usize, kernel: Kernel) -> Self {
        let Pass { mut hidden, scores: mut errors, candidates: count } = self.run(candidates, kernel);
        let (scores, padding) = bytemuck::cast_slice_mut::<_, f32>(&mut errors).split_at_mut(count);
        softmax(scores);
        scores[taken] -= 1.0;
        padding.fill(0.0);

        let (mut gradient, stride) = (Self::zeroed(), candidates.stride());
        let ones = vec![Block([1.0; _]); stride];
        for (unit, column) in hidden.chunks_mut(stride).enumerate() {
            gradient.output[unit] = kernel.dot(column, &errors);
            // The unit's column becomes the gradient of its sum.
            let output = self.output[unit];
            for (value, &error) in bytemuck::cast_slice_mut::<_, f32>(column)
                .iter_mut()
                .zip(bytemuck::cast_slice::<_, f32>(&errors))
            {
                *value = if *value > 0.0 { error * output } else { 0.0 };
            }
            gradient.bias[unit] = kernel.dot(column, &ones);
        }
        let mut products = vec![[0.0; HIDDEN]; candidates.varying().len()];
        kernel.column_products(candidates.columns(), &hidden, &mut products);
        for ((&feature, column), products) in candidates
            .varying()
            .iter()
            .zip(candidates.columns().chunks(stride))
            .zip(products)
        {
            gradient.input[feature] = products;
            gradient.linear[feature] = kernel.dot(column, &errors);
        }
        // A linear weight moves all scores alike if its feature is shared, so the loss does not depend on it.
        for (weights, offset) in gradient.input.iter_mut().zip(self.offsets(candidates)) {
            for (weight, bias) in weights.iter_mut().zip(gradient.bias) {
                *weight += bias * offset;
            }
        }
        gradient
    }

    /// The part of each input to the hidden layer that is the same for all the candidates.
    fn offsets(&self, candidates: &Candidates) -> [f32; COUNT] {
        let mut offsets = self.centre.map(|centre| -centre);
        for &(feature, value) in candidates.shared() {
            offsets[feature] += value;
        }
        offsets
    }

    /// Moves the centre towards the mean of these candidates' features, by a `share` of the way.
    pub fn follow(&mut self, candidates: &Candidates, share: f32, kernel: Kernel) {
        let (mut offsets, stride) = (self.offsets(candidates), candidates.stride());
        let each = vec![Block([(candidates.items().len() as f32).recip(); _]); stride];
        for (&feature, column) in candidates
            .varying()
            .iter()
            .zip(candidates.columns().chunks(stride))
        {
            offsets[feature] += kernel.dot(column, &each);
        }
        for (centre, offset) in self
            .centre
            .iter_mut()
            .zip(offsets)
            .filter(|(_, offset)| offset.is_finite())
        {
            *centre += share * offset;
        }
    }
}

fn softmax(scores: &mut [f32]) {
    let highest = scores.iter().copied().fold(f32::MIN, f32::max);
    for score in &mut *scores {
        *score = exp2((*score - highest) * std::f32::consts::LOG2_E);
    }
    let scale = scores.iter().sum::<f32>().recip();
    for score in scores {
        *score *= scale;
    }
}
