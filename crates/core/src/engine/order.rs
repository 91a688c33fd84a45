//! Finding what a file's rows say of the order of its events. An export is often sorted by user, and then the
//! rows' own order says nothing of what came after what.

use crate::event::{Event, Id, Op, Time};
use crate::history::{History, Pair};
use crate::index::UserIndex;

/// An event is late if its time is more than this before those around it. Clocks disagree by less.
const LATE_SECONDS: u32 = 3600;
/// A log in which more than one event in this many is late is not in time order.
const EVENTS_PER_LATE_ONE: u64 = 10;
/// Times are taken for positions if, for all but one user in this many, they count no further than the user's
/// events do. They may count twice as far, since rows may have been held out.
const USERS_PER_EXCEPTION: usize = 10;

/// What tells the order of a log's events.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    /// The rows are in the order that things happened.
    AsGiven,
    /// Only their times give that order.
    ByTime,
    /// Only each user's own order counts, as when the times are positions in their sequence and so no clock.
    ByUser,
    /// Nothing does, as when they have no times and are sorted by user or by item.
    Unknown,
}

impl Order {
    pub(super) fn has_clock(self) -> bool {
        matches!(self, Self::AsGiven | Self::ByTime)
    }
}

/// Watches the rows go by.
#[derive(Default)]
pub(super) struct OrderWatch {
    events: u64,
    timed: u64,
    late: u64,
    /// About the latest time so far. It rises at once and falls slowly, so that a wrong time is soon forgotten.
    high_water: u32,
    previous: (Id, Id),
    /// How often the user, and the item, differed from those of the event before.
    user_runs: u64,
    item_runs: u64,
}

impl OrderWatch {
    pub fn see(&mut self, events: &[Event]) {
        for event in events {
            let Op::Pair { user, item, .. } = &event.op else {
                continue;
            };
            self.events += 1;
            if let Some(seconds) = event.time.map(Time::seconds) {
                self.timed += 1;
                self.late += u64::from(self.high_water.saturating_sub(seconds) > LATE_SECONDS);
                self.high_water =
                    seconds.max(self.high_water - self.high_water.saturating_sub(seconds).div_ceil(16));
            }
            self.user_runs += u64::from(*user != self.previous.0);
            self.item_runs += u64::from(*item != self.previous.1);
            self.previous = (user.clone(), item.clone());
        }
    }

    /// Whether the rows so far may be in the order that things happened. Only times can say that they are not.
    pub fn is_in_order_so_far(&self) -> bool {
        self.late * EVENTS_PER_LATE_ONE <= self.events
    }

    /// `history` has taken the rows in. `is_all_there_is` says that no model has learned from any others.
    pub fn order(&self, history: &History, is_all_there_is: bool) -> Order {
        let has_times = 2 * self.timed > self.events;
        let is_grouped = |runs: u64, ids: usize| runs <= ids as u64 && 2 * runs <= self.events;
        let is_sorted_by_id = is_grouped(self.user_runs, history.user_count())
            || is_grouped(self.item_runs, history.items().len());
        if has_times && are_positions(history) {
            Order::ByUser
        } else if has_times && !self.is_in_order_so_far() {
            Order::ByTime
        } else if !has_times && is_sorted_by_id && is_all_there_is {
            Order::Unknown
        } else {
            Order::AsGiven
        }
    }
}

fn are_positions(history: &History) -> bool {
    let has_a_clock = |&user: &UserIndex| {
        let user = history.user(user);
        user.pairs
            .iter()
            .map(Pair::last_time)
            .any(|time| u64::from(time) > 2 * user.version + 2)
    };
    let exceptions = history.users().count() / USERS_PER_EXCEPTION;
    history
        .users()
        .all()
        .filter(has_a_clock)
        .nth(exceptions)
        .is_none()
}
