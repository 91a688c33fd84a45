//! Finding the published lists that are out of date though their users did nothing.
//!
//! To *refresh* a list is to make it again, and to publish it if it has changed. Two things pay for refreshes.
//! Each event earns a few, because it ages every list a little. A new model outdates them all at once, and starts
//! a *round* of so many refreshes. Lists that hold an item which is hidden, or which fails their filter, are
//! searched for apart from any budget.
//!
//! Only resident users are on the schedule. A round that has budget left after them goes on to the evicted ones.

use super::lap::Lap;
use super::schedule::{Next, Order, Schedule, Tick};
use crate::config::RefreshSettings;
use crate::index::UserIndex;

/// A user's activity, or `None` if their list is not to be refreshed.
pub(crate) type Activity<'a> = &'a dyn Fn(UserIndex) -> Option<f32>;

/// Only a process that publishes lists has one.
#[derive(Default)]
pub(crate) struct Refresher {
    schedule: Schedule,
    now: Tick,
    /// The total of events that `now` and `credit` take account of.
    events: u64,
    /// The refreshes that events have earned, and that have not been made.
    credit: usize,
    /// When all lists were last outdated.
    outdated_at: Tick,
    round: Option<Round>,
    /// Whether the round had the last refresh. It alternates with the credit, so that neither starves the other.
    was_round_last: bool,
    /// Whether an item was unhidden since no round was running.
    has_unhidden: bool,
    /// Looks for last lists that hold a hidden item. It is not stored, but starts again with the process.
    search: Lap,
    /// Whether some users are evicted.
    is_partial: bool,
    /// Whether a round has started or ended since that was last saved.
    is_dirty: bool,
}

#[derive(Clone, Copy)]
struct Round {
    made_before: Tick,
    refreshed: usize,
    /// Its pass over the evicted users, which begins once it has run out of others.
    evicted: Option<Lap>,
    /// Whether it has got to the last of the users that the pass has brought.
    wants_more: bool,
}

impl Round {
    fn new(made_before: Tick) -> Self {
        Self { made_before, refreshed: 0, evicted: None, wants_more: false }
    }
}

impl Refresher {
    /// Takes on a user whose list was not made here, or not lately.
    pub fn add(&mut self, user: UserIndex) {
        self.schedule.add(user);
    }

    pub fn evict(&mut self, user: UserIndex) {
        self.schedule.remove(user);
        self.is_partial = true;
    }

    /// The pass over the evicted users, if the round is waiting for more of them to be fetched and added.
    pub fn awaited_lap(&self) -> Option<Lap> {
        self.round.filter(|round| round.wants_more)?.evicted
    }

    pub fn note_fetched(&mut self, lap: Lap) {
        if let Some(round) = &mut self.round {
            (round.evicted, round.wants_more) = (Some(lap), false);
        }
    }

    /// The user's list has just been made.
    pub fn note_list(&mut self, user: UserIndex) {
        self.schedule.note_list(user, self.now);
    }

    /// Counts the events that have come since the last call, given their total.
    pub fn note_events(&mut self, total: u64, settings: &RefreshSettings) {
        let events = total.saturating_sub(std::mem::replace(&mut self.events, total));
        self.now += events;
        self.credit = settings.credit_after(self.credit, events);
    }

    /// Any list may now be out of date. A round that is under way is finished first, and then another starts.
    /// Starting again at once would never reach the less active users, if new models came often enough.
    pub fn start_round(&mut self) {
        self.now += 1;
        self.outdated_at = self.now;
        if self.round.is_none_or(|round| round.refreshed == 0) {
            self.round = Some(Round::new(self.now));
            self.is_dirty = true;
        }
    }

    /// Any list may now be better with the item.
    pub fn note_unhidden(&mut self) {
        self.has_unhidden = true;
        self.start_round();
    }

    pub fn has_unhidden(&self) -> bool {
        self.has_unhidden
    }

    pub fn is_in_round(&self) -> bool {
        self.round.is_some()
    }

    pub fn has_credit(&self) -> bool {
        self.credit > 0
    }

    /// Up to `limit` users whom the budget allows a refresh. There may be none yet, though some are due.
    pub fn take_due(
        &mut self,
        limit: usize,
        settings: &RefreshSettings,
        activity: Activity<'_>,
    ) -> Vec<UserIndex> {
        self.schedule.start_turn();
        let mut users = Vec::new();
        while users.len() < limit && (self.is_in_round() || self.has_credit()) {
            self.was_round_last = self.is_in_round() && !(self.was_round_last && self.has_credit());
            let next = if self.was_round_last {
                self.next_of_round(settings.per_retrain, activity)
            } else {
                self.next_on_credit(activity)
            };
            match next {
                Next::User(user) => users.push(user),
                Next::Nobody => {}
                Next::NotYetKnown | Next::Evicted => break,
            }
        }
        users
    }

    /// Up to `limit` users of a round that has no budget, and so covers everyone.
    pub fn take_outdated(&mut self, limit: usize, activity: Activity<'_>) -> Vec<UserIndex> {
        self.take_waiting(limit, |refresher| refresher.next_of_round(usize::MAX, activity))
    }

    /// The `count` users whose lists have aged most, for a caller that keeps its own budget.
    pub fn take_aged(&mut self, count: usize, activity: Activity<'_>) -> Vec<UserIndex> {
        let order = Order::ByAgeAndActivity { now: self.now };
        self.take_waiting(count, |refresher| refresher.schedule.pop(order, activity))
    }

    /// Takes as many turns as it needs, for a caller that has no live events to get back to.
    fn take_waiting(&mut self, limit: usize, next: impl Fn(&mut Self) -> Next) -> Vec<UserIndex> {
        let mut users = Vec::new();
        while users.len() < limit {
            match next(self) {
                Next::User(user) => users.push(user),
                Next::Nobody | Next::Evicted => break,
                Next::NotYetKnown => self.schedule.start_turn(),
            }
        }
        users
    }

    fn next_on_credit(&mut self, activity: Activity<'_>) -> Next {
        let next = self
            .schedule
            .pop(Order::ByAgeAndActivity { now: self.now }, activity);
        match next {
            Next::User(_) => self.credit -= 1,
            Next::Nobody => self.credit = 0,
            Next::NotYetKnown | Next::Evicted => {}
        }
        next
    }

    fn next_of_round(&mut self, budget: usize, activity: Activity<'_>) -> Next {
        let Some(round) = &mut self.round else {
            return Next::Nobody;
        };
        let made_before = round.made_before;
        let next = if round.refreshed < budget {
            match self.schedule.pop(Order::ByActivity { made_before }, activity) {
                Next::Nobody
                    if self.is_partial && round.evicted.get_or_insert_with(Lap::started).is_running() =>
                {
                    Next::Evicted
                }
                next => next,
            }
        } else {
            Next::Nobody
        };
        match next {
            Next::User(_) => round.refreshed += 1,
            Next::Nobody if made_before < self.outdated_at => {
                *round = Round::new(self.outdated_at);
            }
            Next::Nobody => {
                self.round = None;
                self.has_unhidden = false;
                self.is_dirty = true;
            }
            Next::Evicted => round.wants_more = true,
            Next::NotYetKnown => {}
        }
        next
    }

    pub fn start_search(&mut self) {
        self.search.start();
    }

    pub fn is_searching(&self) -> bool {
        self.search.is_running()
    }

    pub fn search_mut(&mut self) -> &mut Lap {
        &mut self.search
    }

    /// Whether a round is running, if that may have changed since the last call.
    pub fn take_dirty(&mut self) -> Option<bool> {
        std::mem::take(&mut self.is_dirty).then(|| self.is_in_round())
    }

    /// Takes on the users of a stored state. Its `events` are past, and earn nothing.
    pub fn resume(&mut self, users: impl Iterator<Item = UserIndex>, events: u64, is_partial: bool) {
        self.events = events;
        self.is_partial = is_partial;
        users.for_each(|user| self.add(user));
    }
}
