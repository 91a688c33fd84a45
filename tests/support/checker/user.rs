//! What one user's events add up to.

use std::collections::{BTreeMap, VecDeque};

use serde_json::Value;

use super::weight_of;

/// A place in the log.
#[derive(Clone, Copy, Default)]
pub(super) struct Moment {
    pub position: u64,
    /// The model that was known to be serving by then.
    pub model: u64,
}

#[derive(Default)]
pub(super) struct User {
    pub version: u64,
    pub pairs: BTreeMap<String, Pair>,
    event_ids: VecDeque<String>,
    pub is_forgotten: bool,
    pub is_blocked: bool,
    pub last_event: Moment,
}

#[derive(Default)]
pub(super) struct Pair {
    /// Each type's count of events, and the sum of their values.
    pub counted: BTreeMap<String, (u64, f64)>,
    rating: Option<f64>,
    rated_at: Option<u64>,
    /// The position of its first event.
    pub since: u64,
}

impl Pair {
    pub fn strength(&self) -> f64 {
        let counted: f64 = self
            .counted
            .iter()
            .map(|(kind, (_, sum))| weight_of(kind) * sum)
            .sum();
        counted + self.rating.unwrap_or(0.0)
    }

    fn retract(&mut self, event: &Value) {
        let (kind, value) = (
            event["type"].as_str().unwrap_or_default(),
            event["value"].as_f64().unwrap_or(1.0),
        );
        if !event["rating"].is_null() {
            let is_another = event["time"]
                .as_u64()
                .zip(self.rated_at)
                .is_some_and(|(given, kept)| given != kept);
            if self.rating == event["rating"].as_f64() && !is_another {
                self.rating = None;
                self.rated_at = None;
            }
        } else if let Some((count, sum)) = self.counted.get_mut(kind) {
            if *count == 1 && *sum == value {
                self.counted.remove(kind);
            } else if *count > 1 || *sum > value {
                *count = (*count - 1).max(1);
                *sum -= value;
            }
        }
    }
}

impl User {
    pub fn forgotten() -> Self {
        Self { is_forgotten: true, ..Self::default() }
    }

    pub fn absorb(&mut self, visitor: Self, now: Moment) {
        self.version += visitor.version;
        self.is_forgotten = false;
        self.is_blocked |= visitor.is_blocked;
        self.last_event = now;
        for id in visitor.event_ids.into_iter().rev() {
            if !self.event_ids.contains(&id) {
                self.event_ids.push_front(id);
                self.event_ids.truncate(100);
            }
        }
        for (item, theirs) in visitor.pairs {
            let pair = self
                .pairs
                .entry(item)
                .or_insert(Pair { since: theirs.since, ..Pair::default() });
            for (kind, (count, sum)) in theirs.counted {
                let ours = pair.counted.entry(kind).or_default();
                *ours = (ours.0 + count, ours.1 + sum);
            }
            let is_older = theirs.rated_at.is_some() && theirs.rated_at < pair.rated_at;
            if theirs.rating.is_some() && !is_older {
                (pair.rating, pair.rated_at) = (theirs.rating, theirs.rated_at);
            }
        }
    }

    pub fn pairs_that_count(&self) -> impl Iterator<Item = (&String, &Pair)> {
        self.pairs.iter().filter(|_| !self.is_blocked)
    }

    /// Returns false for a duplicate.
    fn count(&mut self, event: &Value, now: Moment) -> bool {
        if let Some(id) = event["id"].as_str() {
            let said = ["op", "item", "type", "value", "rating"].map(|field| &event[field]);
            let id = format!("{id} {said:?}");
            if self.event_ids.contains(&id) {
                return false;
            }
            self.event_ids.push_front(id);
            self.event_ids.truncate(100);
        }
        (self.version, self.is_forgotten) = (self.version + 1, false);
        self.last_event = now;
        true
    }

    pub fn block(&mut self, event: &Value, now: Moment) {
        if self.count(event, now) {
            self.is_blocked = event["op"] == "block";
            for pair in self.pairs.values_mut() {
                pair.since = now.position;
            }
        }
    }

    /// Returns false for a duplicate.
    pub fn apply(&mut self, item: String, event: &Value, now: Moment) -> bool {
        if !self.count(event, now) {
            return false;
        }
        let pair = self
            .pairs
            .entry(item.clone())
            .or_insert(Pair { since: now.position, ..Pair::default() });
        let time = event["time"].as_u64();
        match event["rating"].as_f64() {
            _ if event["op"] == "delete" => *pair = Pair::default(),
            _ if event["op"] == "retract" => pair.retract(event),
            Some(_) if time.is_some() && time < pair.rated_at => {}
            Some(rating) => (pair.rating, pair.rated_at) = (Some(rating), time),
            None => {
                let kind = event["type"].as_str().unwrap_or_default();
                let (count, sum) = pair.counted.entry(kind.to_owned()).or_default();
                *count += 1;
                *sum += event["value"].as_f64().unwrap_or(1.0);
            }
        }
        if pair.counted.is_empty() && pair.rating.is_none() {
            self.pairs.remove(&item);
        }
        true
    }
}
