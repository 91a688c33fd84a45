//! Totals, and where the retrain triggers stand.

use crate::event::Time;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Progress {
    /// Accepted events, duplicates apart.
    pub events: u64,
    /// How many of those were impressions.
    pub impressions: u64,
    pub duplicates: u64,
    pub rejected: u64,
    /// Messages with a null payload, changes to rows that count for nothing, and in a fleet the events that a
    /// `forget` has overtaken.
    pub skipped: u64,
    /// Lists and rejects that the broker can never take.
    pub undeliverable: u64,
    pub last_retrain: RetrainPoint,
    /// How many forgotten users' ids the store's files may still hold.
    pub erasures_pending: u64,
    /// How many erasures have ever been stored, which numbers them.
    pub erasures: u64,
    /// About how many [traces](crate::erasure) the store holds.
    pub traces: u64,
    pub expired_users: u64,
    pub expired_items: u64,
    /// What idleness is measured against, in seconds. It is 0 until expiry has been on.
    pub expiry_clock: u32,
}

impl Progress {
    /// The events that were not impressions. Only they bring on retrains, refreshes and lessons.
    pub fn changes(&self) -> u64 {
        self.events.saturating_sub(self.impressions)
    }
}

/// How the history stood when a retrain last began.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RetrainPoint {
    pub events: u64,
    pub pairs: u64,
    pub time: Option<Time>,
}
