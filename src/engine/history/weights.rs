//! From a pair's facts to its strength.

use std::collections::BTreeMap;

use super::{Ids, Pair};
use crate::engine::Recipe;
use crate::event::Action;

/// Past this many event types, one with no weight of its own is kept as no type: it counts the same.
const MAX_KINDS: usize = 1000;
/// The number of events with no type.
pub(crate) const UNTYPED: u16 = 0;

pub(crate) struct Weights {
    kinds: Ids<u32>,
    by_kind: Vec<f64>,
    by_name: BTreeMap<String, f64>,
    neutral_rating: f64,
}

impl Weights {
    pub fn new(recipe: &Recipe) -> Self {
        let mut kinds = Ids::default();
        kinds.find_or_add("");
        Self {
            kinds,
            by_kind: vec![1.0],
            by_name: recipe.weights.clone(),
            neutral_rating: recipe.neutral_rating,
        }
    }

    #[inline]
    pub fn strength(&self, pair: &Pair) -> f32 {
        let rated = pair.rating().map_or(0.0, |rating| f64::from(rating) - self.neutral_rating);
        (pair.weighted_sum(&self.by_kind) + rated) as f32 + 0.0
    }

    /// Whether the action, by itself, would make a pair liked.
    pub fn is_positive(&self, action: &Action) -> bool {
        match action {
            Action::Count { kind, value } => {
                self.by_name.get(kind.as_str()).unwrap_or(&1.0) * f64::from(*value) > 0.0
            }
            Action::Rate(rating) => f64::from(*rating) > self.neutral_rating,
            Action::Delete => false,
        }
    }

    /// The number of an event type. The first sight of one with no weight is logged.
    #[inline]
    pub fn kind(&mut self, name: &str) -> u16 {
        if name.is_empty() {
            return UNTYPED;
        }
        if let Some(kind) = self.kinds.find(name) {
            return kind as u16;
        }
        let is_weighted = self.by_name.contains_key(name);
        if self.kinds.len() >= if is_weighted { u16::MAX.into() } else { MAX_KINDS } {
            return UNTYPED;
        }
        if !is_weighted {
            tracing::warn!(
                "the event type {name:?} has no weight, so it counts 1; events.weights gives it another"
            );
        }
        self.restore(name)
    }

    /// Keeps the event types, and gives them the weights of another recipe.
    pub fn reweigh(&mut self, recipe: &Recipe) {
        let mut changed = Self::new(recipe);
        (1..self.kinds()).for_each(|kind| _ = changed.restore(self.name(kind)));
        *self = changed;
    }

    /// Adds the next event type.
    pub fn restore(&mut self, name: &str) -> u16 {
        self.by_kind.push(self.by_name.get(name).copied().unwrap_or(1.0));
        self.kinds.find_or_add(name) as u16
    }

    pub fn kinds(&self) -> u16 {
        self.kinds.len() as u16
    }

    pub fn name(&self, kind: u16) -> &str {
        self.kinds.name(kind.into())
    }
}
