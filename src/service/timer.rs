//! Doing something now and then, from a loop.

use std::time::{Duration, Instant};

use super::clock;

pub(crate) struct Timer {
    period: Duration,
    next: Instant,
}

impl Timer {
    pub fn after(period: Duration) -> Self {
        Self { period, next: clock::now() + period }
    }

    pub fn now_and_every(period: Duration) -> Self {
        Self { period, next: clock::now() }
    }

    /// Returns `true` at most once in each period.
    pub fn is_due(&mut self) -> bool {
        let now = clock::now();
        let is_due = now >= self.next;
        if is_due {
            self.next = now + self.period;
        }
        is_due
    }
}
