//! From a pair's facts to its strength.

use std::collections::BTreeMap;

use super::{Ids, Pair};
use crate::engine::Recipe;
use crate::event::{Action, Cause, Event, Reject, excerpt};

/// Past this many event types, a new one needs a weight of its own. So many mean a wrong column.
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

    #[inline]
    pub fn find(&self, name: &str) -> Option<u16> {
        if name.is_empty() { Some(UNTYPED) } else { self.kinds.find(name).map(|kind| kind as u16) }
    }

    /// The number of an event's type, unless it is one too many. The first sight of one with no weight is logged.
    #[inline]
    pub fn admit(&mut self, name: &str) -> Result<u16, Reject> {
        if let Some(kind) = self.find(name) {
            return Ok(kind);
        }
        self.check_room(name, 0)?;
        if !self.by_name.contains_key(name) {
            tracing::warn!(
                "the event type {name:?} has no weight, so it counts 1; events.weights gives it another"
            );
        }
        Ok(self.restore(name))
    }

    /// The number of a type that another member of the fleet has admitted. Each has its own limit.
    pub fn adopt(&mut self, name: &str) -> u16 {
        self.find(name).unwrap_or_else(|| if self.kinds() < u16::MAX { self.restore(name) } else { UNTYPED })
    }

    /// The first event that would not be admitted if they came in this order, and why.
    pub fn first_rejected(&self, events: &[Event]) -> Option<(usize, Reject)> {
        let mut new_types = foldhash::HashSet::default();
        events.iter().enumerate().find_map(|(at, event)| {
            let name =
                event.event_type().filter(|name| self.find(name).is_none() && new_types.insert(*name))?;
            Some((at, self.check_room(name, new_types.len() - 1).err()?))
        })
    }

    /// Whether a new type fits, after `pending` other new ones.
    fn check_room(&self, name: &str, pending: usize) -> Result<(), Reject> {
        let limit = if self.by_name.contains_key(name) { usize::from(u16::MAX) - 1 } else { MAX_KINDS };
        // The count includes that of no type.
        if self.kinds.len() + pending <= limit {
            return Ok(());
        }
        Err(Cause::Limit.because(format!(
            "the type {} is past the limit of {MAX_KINDS} event types. Check which field is read as the type, \
             or name this one in events.weights",
            excerpt(name, 40)
        )))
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
