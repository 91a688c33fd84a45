//! The event types that have been seen, and the weights that turn a pair's events into its strength.

use std::collections::BTreeMap;

use super::ids::Ids;
use super::pair::{Pair, Purchases, Tally};
use crate::config::ModelConfig;
use crate::event::{Action, Event, Reject, check_room_for_type};

/// The number of events with no type.
pub const UNTYPED: u16 = 0;

pub struct EventTypes {
    names: Ids<u32>,
    weights: Vec<f64>,
    configured: BTreeMap<String, f64>,
    neutral_rating: f64,
    /// That of `purchase`, once a type that weighs as much has been seen.
    purchase_weight: Option<f64>,
}

impl EventTypes {
    pub(super) fn new(config: &ModelConfig) -> Self {
        let mut names = Ids::default();
        names.add("".into());
        Self {
            names,
            weights: vec![1.0],
            configured: config.weights.clone(),
            neutral_rating: config.neutral_rating,
            purchase_weight: None,
        }
    }

    #[inline]
    pub fn strength(&self, pair: &Pair) -> f32 {
        let rated = pair
            .rating()
            .map_or(0.0, |rating| f64::from(rating) - self.neutral_rating);
        (pair.weighted_sum(&self.weights) + rated) as f32 + 0.0
    }

    /// How many of the pair's events are of a type with a positive weight. Its ratings count as one.
    #[inline]
    pub fn likes(&self, pair: &Pair) -> u32 {
        pair.count_events(|event_type| {
            self.weights
                .get(usize::from(event_type))
                .is_none_or(|&weight| weight > 0.0)
        })
    }

    /// The highest weight among the pair's event types, and the weight of the latest. A rating weighs 1.
    #[inline]
    pub fn weights_of(&self, pair: &Pair) -> (f32, f32) {
        let (highest, latest) = pair.type_weights(&self.weights);
        (highest as f32, latest as f32)
    }

    /// The pair's purchases, unless it has none or they were refunded. Those are its events of the types that weigh
    /// as much as `purchase` does. Until an event of such a type has been seen, they are all its likes.
    pub fn purchases(&self, pair: &Pair) -> Option<Purchases> {
        let is_purchase = |tally: &&Tally| {
            let weight = self
                .weights
                .get(usize::from(tally.event_type))
                .copied()
                .unwrap_or(1.0);
            tally.sum > 0.0 && weight > 0.0 && self.purchase_weight.is_none_or(|least| weight >= least)
        };
        let stats = pair.stats();
        let counted = stats.tallies.iter().filter(is_purchase);
        let counted = counted.map(|&Tally { count, first_time, last_time, .. }| Purchases {
            count,
            first_time,
            last_time,
        });
        let rated = stats.rating.filter(|_| self.purchase_weight.is_none());
        let rated = rated.map(|rating| Purchases {
            count: 1,
            first_time: rating.last_time,
            last_time: rating.last_time,
        });
        let both = |one: Purchases, other: Purchases| Purchases {
            count: one.count.saturating_add(other.count),
            first_time: one.first_time.min(other.first_time),
            last_time: one.last_time.max(other.last_time),
        };
        counted
            .reduce(both)
            .or(rated)
            .filter(|_| self.strength(pair) > 0.0)
    }

    /// Whether there have been purchases, and events of a named type that says less.
    pub fn has_views(&self) -> bool {
        let is_less = |least: f64| {
            self.weights[1..]
                .iter()
                .any(|&weight| weight > 0.0 && weight < least)
        };
        self.purchase_weight.is_some_and(is_less)
    }

    /// Whether the action, by itself, would make a pair liked.
    pub fn is_positive(&self, action: &Action) -> bool {
        match action {
            Action::Count { kind, value } => {
                self.configured.get(kind.as_str()).unwrap_or(&1.0) * f64::from(*value) > 0.0
            }
            Action::Rate(rating) => f64::from(*rating) > self.neutral_rating,
            Action::Delete => false,
        }
    }

    #[inline]
    pub fn find(&self, name: &str) -> Option<u16> {
        if name.is_empty() {
            Some(UNTYPED)
        } else {
            self.names.find(name).map(|number| number as u16)
        }
    }

    /// The number of an event's type, unless it is one too many. The first sight of one with no weight is logged.
    #[inline]
    pub(super) fn admit(&mut self, name: &str) -> Result<u16, Reject> {
        if let Some(number) = self.find(name) {
            return Ok(number);
        }
        self.check_room(name, 0)?;
        if !self.configured.contains_key(name) {
            tracing::warn!(
                "the event type {name:?} has no weight, so it counts 1; events.weights gives it another"
            );
        }
        Ok(self.restore(name))
    }

    /// The number of a type that another member of the fleet has admitted. Each has its own limit.
    pub(super) fn adopt(&mut self, name: &str) -> u16 {
        self.find(name).unwrap_or_else(|| {
            if self.count() < u16::MAX {
                self.restore(name)
            } else {
                UNTYPED
            }
        })
    }

    /// The first event that would not be admitted if they came in this order, and why.
    pub fn first_rejected(&self, events: &[Event]) -> Option<(usize, Reject)> {
        let mut new_types = foldhash::HashSet::default();
        events.iter().enumerate().find_map(|(at, event)| {
            let name = event
                .event_type()
                .filter(|name| self.find(name).is_none() && new_types.insert(*name))?;
            Some((at, self.check_room(name, new_types.len() - 1).err()?))
        })
    }

    /// Whether a new type fits, after `pending` other new ones.
    fn check_room(&self, name: &str, pending: usize) -> Result<(), Reject> {
        // `names` also has an entry for events with no type.
        check_room_for_type(
            name,
            self.configured.contains_key(name),
            self.names.len() - 1 + pending,
        )
    }

    /// Keeps the event types, and gives them the weights of another config.
    pub(super) fn reweigh(&mut self, config: &ModelConfig) {
        let mut changed = Self::new(config);
        for number in 1..self.count() {
            changed.restore(self.name(number));
        }
        *self = changed;
    }

    /// Adds the next event type.
    pub(super) fn restore(&mut self, name: &str) -> u16 {
        let weight = self.configured.get(name).copied().unwrap_or(1.0);
        self.weights.push(weight);
        let purchase = self.configured.get("purchase").copied();
        self.purchase_weight = self.purchase_weight.or(purchase.filter(|&least| weight >= least));
        self.names.add(name.into()) as u16
    }

    pub fn count(&self) -> u16 {
        self.names.len() as u16
    }

    pub fn name(&self, number: u16) -> &str {
        self.names.name(number.into())
    }
}
