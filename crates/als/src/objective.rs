//! What a model is asked to fit: its settings, and the terms that each pair adds.

use serde::Deserialize;

use super::Vector;

/// Below this many pairs the default flat penalty would shrink every factor to zero.
const FULL_PENALTY_PAIRS: f32 = 20_000.0;
/// The penalty on a bias: as if the row had this many more ratings at the mean.
const BIAS_DAMPING: f32 = 5.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum Feedback {
    Implicit,
    Explicit,
}

/// How an implicit strength becomes confidence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum Confidence {
    Linear,
    Log,
    Binary,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ModelSettings {
    pub feedback: Feedback,
    pub rank: usize,
    pub iterations: usize,
    pub alpha: f32,
    pub confidence: Confidence,
    pub reg: f32,
    pub reg_flat: f32,
    /// Whether `reg_flat` is scaled down for a small history. It is, unless the user has set it.
    pub scale_reg_flat: bool,
    pub biases: bool,
    pub nonnegative: bool,
    pub popularity_power: f32,
    pub activity_power: f32,
    pub seed: u64,
    /// Spark starts from random rows of unit length; smaller rows converge sooner.
    pub unit_start: bool,
}

impl ModelSettings {
    pub fn implicit() -> Self {
        Self {
            feedback: Feedback::Implicit,
            rank: 64,
            iterations: 10,
            alpha: 2.0,
            confidence: Confidence::Log,
            reg: 0.0,
            reg_flat: 30.0,
            scale_reg_flat: true,
            biases: false,
            nonnegative: false,
            popularity_power: 0.0,
            activity_power: 0.0,
            seed: 0,
            unit_start: false,
        }
    }

    pub fn explicit() -> Self {
        let feedback = Feedback::Explicit;
        Self { feedback, rank: 20, reg: 0.03, reg_flat: 15.0, biases: true, ..Self::implicit() }
    }

    pub fn spark() -> Self {
        Self {
            feedback: Feedback::Explicit,
            rank: 10,
            alpha: 1.0,
            confidence: Confidence::Linear,
            reg: 0.1,
            reg_flat: 0.0,
            unit_start: true,
            ..Self::implicit()
        }
    }

    /// The settings that decide the equations, as a phrase for messages.
    pub fn describe(&self) -> String {
        let feedback = match self.feedback {
            Feedback::Implicit => format!(
                "implicit feedback, alpha {}, {:?} confidence",
                self.alpha, self.confidence
            )
            .to_lowercase(),
            Feedback::Explicit => "explicit feedback".to_owned(),
        };
        let nonnegative = if self.nonnegative { ", nonnegative" } else { "" };
        format!(
            "{feedback}, rank {}, reg {}, reg_flat {}{nonnegative}",
            self.rank, self.reg, self.reg_flat
        )
    }

    /// The objective for a history of `pairs` pairs whose ratings average `mean`.
    pub fn objective(&self, pairs: usize, mean: f32) -> Objective {
        let smallness = (pairs as f32 / FULL_PENALTY_PAIRS).sqrt().min(1.0);
        let biases = self.biases && self.feedback == Feedback::Explicit;
        Objective {
            feedback: self.feedback,
            rank: self.rank,
            alpha: self.alpha,
            confidence: self.confidence,
            reg: self.reg,
            reg_flat: self.reg_flat * if self.scale_reg_flat { smallness } else { 1.0 },
            biases,
            nonnegative: self.nonnegative,
            popularity_power: self.popularity_power,
            activity_power: self.activity_power,
            mean: if biases { mean } else { 0.0 },
        }
    }
}

/// The equations of one trained model. It is stored with the model, so that every later fold-in
/// solves the same ones.
///
/// A row is its `rank` factors, followed by its bias when there are biases.
#[derive(Clone, Debug, PartialEq)]
pub struct Objective {
    pub feedback: Feedback,
    pub rank: usize,
    pub alpha: f32,
    pub confidence: Confidence,
    pub reg: f32,
    pub reg_flat: f32,
    pub biases: bool,
    pub nonnegative: bool,
    pub popularity_power: f32,
    pub activity_power: f32,
    pub mean: f32,
}

/// One pair's part of the equations: `weight·yyᵀ` on the left and `target·y` on the right.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Term {
    pub weight: f32,
    pub target: f32,
}

impl Objective {
    pub fn width(&self) -> usize {
        self.rank + usize::from(self.biases)
    }

    /// Scales `alpha` so that weighting by popularity and activity leaves an average pair as it was.
    pub fn centred(self, pairs_per_user: f32, pairs_per_item: f32) -> Self {
        let average = pairs_per_item.powf(self.popularity_power) / pairs_per_user.powf(self.activity_power);
        Self { alpha: self.alpha / average, ..self }
    }

    pub fn is_implicit(&self) -> bool {
        self.feedback == Feedback::Implicit
    }

    /// The number that the solvers take for a pair. It is the rating under explicit feedback, and otherwise
    /// the confidence `w` with the sign of the strength.
    #[inline(always)]
    pub fn value(&self, strength: f32, user_pairs: usize, item_pairs: usize) -> f32 {
        if !self.is_implicit() || strength == 0.0 {
            return strength;
        }
        let size = strength.abs();
        let mut weight = match self.confidence {
            Confidence::Linear => size,
            Confidence::Log if size != 1.0 => (1.0 + size).log2(),
            Confidence::Log | Confidence::Binary => 1.0,
        } * self.alpha;
        if self.popularity_power != 0.0 || self.activity_power != 0.0 {
            weight *= (item_pairs.max(1) as f32).powf(self.popularity_power)
                / (user_pairs.max(1) as f32).powf(self.activity_power);
        }
        // Never zero: with alpha 0 the sign must still tell a liked item from a disliked one.
        weight.max(f32::EPSILON).copysign(strength)
    }

    /// The term for a pair's `value`, against a row whose bias is `opposite_bias`.
    #[inline]
    pub fn term(&self, value: f32, opposite_bias: f32) -> Term {
        match self.feedback {
            Feedback::Implicit => {
                Term { weight: value.abs(), target: if value > 0.0 { 1.0 + value } else { 0.0 } }
            }
            Feedback::Explicit => Term { weight: 1.0, target: value - self.mean - opposite_bias },
        }
    }

    /// Whether a pair counts towards the `n` of [`Self::penalty`].
    #[inline]
    pub fn counts(&self, value: f32) -> bool {
        !self.is_implicit() || value > 0.0
    }

    /// λ for one coordinate of a row with `n` counted pairs.
    #[inline]
    pub fn penalty(&self, coordinate: usize, n: usize) -> f32 {
        if coordinate == self.rank {
            BIAS_DAMPING
        } else {
            self.reg_flat + self.reg * n as f32
        }
    }

    pub fn bias(&self, row: &[f32]) -> f32 {
        if self.biases { row[self.rank] } else { 0.0 }
    }

    /// A vector and a constant, such that the prediction for `row` and any opposite row is that
    /// row's dot product with the vector, plus the constant.
    pub fn query(&self, row: &[f32]) -> (Vector, f32) {
        let mut query = Vector::from_slice(&row[..self.width()]);
        if self.biases {
            query[self.rank] = 1.0;
        }
        (query, self.mean + self.bias(row))
    }

    pub fn predict(&self, user: &[f32], item: &[f32]) -> f32 {
        let product: f32 = user[..self.rank].iter().zip(item).map(|(x, y)| x * y).sum();
        product + self.mean + self.bias(user) + self.bias(item)
    }
}
