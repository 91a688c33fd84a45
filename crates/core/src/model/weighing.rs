//! From a pair to the number that the solvers take.

use foldin_als::Objective;

use super::header::ModelHeader;
use crate::config::ModelConfig;
use crate::history::{History, Pair};
use crate::index::ItemIndex;

/// Weighs pairs alike in training and in both fold-ins.
#[derive(Clone, Copy)]
pub struct Weighing<'a> {
    pub(crate) history: &'a History,
    /// On a user instance, each item's pairs in the whole fleet. Elsewhere it is empty.
    pub(crate) fleet_item_pairs: &'a [u32],
    pub(crate) config: &'a ModelConfig,
    pub(crate) header: &'a ModelHeader,
}

impl Weighing<'_> {
    #[inline]
    pub fn item_pairs(&self, item: ItemIndex) -> u32 {
        self.fleet_item_pairs
            .get(item.at())
            .copied()
            .unwrap_or_else(|| self.history.item_pairs(item))
    }

    /// `None` for a pair that is not fitted: one too old, or one with no rating on the scale under explicit feedback.
    #[inline(always)]
    pub fn value(&self, pair: &Pair, user_pairs: usize) -> Option<f32> {
        let objective: &Objective = &self.header.objective;
        let age = || {
            if pair.last_time() == 0 {
                0
            } else {
                self.header.reference_time.saturating_sub(pair.last_time())
            }
        };
        if self
            .config
            .max_age
            .is_some_and(|limit| u64::from(age()) > limit.as_secs())
        {
            return None;
        }
        if !objective.is_implicit() {
            return pair
                .rating()
                .filter(|&rating| self.header.rating_scale.holds(rating));
        }
        let item_pairs = if objective.popularity_power == 0.0 {
            1
        } else {
            self.item_pairs(pair.item)
        };
        let confidence = objective.value(self.history.strength(pair), user_pairs, item_pairs as usize);
        Some(match self.config.half_life {
            // The floor keeps the sign, which tells a liked item from a disliked one.
            Some(half_life) => confidence * (-(age() as f32) / half_life.as_secs_f32()).exp2().max(1e-6),
            None => confidence,
        })
    }
}
