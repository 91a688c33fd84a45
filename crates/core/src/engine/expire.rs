//! Retiring the users and the items that have been idle, a bounded step at a time.
//!
//! Idleness is measured on the *expiry clock*. A driver moves it only to a time whose events it has all recorded, and
//! an event counts as no earlier than the clock. So neither a backlog nor a date in the past retires anyone active.
//!
//! A retired item keeps its number, so whatever still refers to it stays right. It only has to be left out of lists.

use std::mem::take;

use super::merge::Post;
use super::state::State;
use super::writer::Writer;
use crate::catalog::UNDATED;
use crate::error::Result;
use crate::event::{Id, Time};
use crate::fleet::Letter;
use crate::history::UserHistory;
use crate::index::{ItemIndex, UserIndex};
use crate::outbox::{Lap, Queue};

/// One step changes at most this many users, and as many items.
const CHANGED_AT_ONCE: usize = 256;
const ITEMS_PER_STEP: u32 = 4096;
/// Telling wrong dates from right ones reads every pair, so a replay does that at most once in so many pairs' events.
const PAIRS_PER_EVENT: u64 = 64;

impl Writer {
    /// Every event that was sent before `seconds` must have been recorded.
    pub fn set_expiry_clock(&mut self, seconds: u32) {
        let Some(step) = self.state.read().settings.expiry.step() else {
            return;
        };
        self.state.write().progress.expiry_clock = seconds;
        if seconds.abs_diff(self.expiring.began_at) >= step {
            self.expiring.began_at = seconds;
            self.start_expiry(|lap| !lap.is_running());
        }
    }

    /// Moves the expiry clock by the events' own times, for a driver that reads them in order.
    pub fn follow_stream_time(&mut self) {
        let state = self.state.read();
        let Some(step) = state.settings.expiry.step() else {
            return;
        };
        let has_moved = |now: Time| now.seconds().abs_diff(self.expiring.began_at) >= step;
        let events = state.progress.events;
        let is_due = state.signals.stream_time().is_some_and(has_moved)
            && events - self.expiring.events_at_look >= state.history.pairs() / PAIRS_PER_EVENT;
        if !is_due {
            return;
        }
        // Wrong dates can agree with each other, as at the end of a sorted file. The pairs tell how far to believe them.
        let now = state.signals.stream_time().map_or(0, Time::seconds);
        let believed = now.min(state.history.latest_time().seconds);
        drop(state);
        self.expiring.events_at_look = events;
        if believed > 0 {
            self.set_expiry_clock(believed);
        }
    }

    /// Retires what is idle at the end of a log that was loaded whole.
    pub fn expire_after_log(&mut self) -> Result<()> {
        if !self.state.read().settings.expiry.is_on() {
            return Ok(());
        }
        self.spill()?;
        let latest = self.state.read().latest_time_of_all()?;
        self.set_expiry_clock(latest);
        while self.is_expiring() {
            let users = self.expire_some(Queue::Backlog).users;
            self.erase_unpublished(&users);
            self.spill()?;
        }
        Ok(())
    }

    /// Starts those of this role's passes that have anything to look for, and that `may_start`.
    pub(super) fn start_expiry(&mut self, may_start: impl Fn(&Lap) -> bool) {
        let state = self.state.read();
        let (expiry, has_clock) = (state.settings.expiry, state.progress.expiry_clock > 0);
        // A fleet's item instance retires the items, and its user instances see to the users and their pairs.
        let (owns_users, owns_items) = (self.refresher.is_some(), self.solver.is_some());
        let has_pairs_left = |item| state.catalog.is_retired(item) && state.history.item_pairs(item) > 0;
        for (lap, is_needed) in [
            (
                &mut self.expiring.users,
                owns_users && has_clock && expiry.users.is_some(),
            ),
            (
                &mut self.expiring.items,
                owns_items && has_clock && expiry.items.is_some(),
            ),
            (
                &mut self.expiring.pairs,
                owns_users && state.history.items().all().any(has_pairs_left),
            ),
        ] {
            if is_needed && may_start(lap) {
                lap.start();
            }
        }
    }

    /// Whether [`Self::expire_some`] has anything to do.
    pub fn is_expiring(&self) -> bool {
        self.expiring.users.is_running()
            || self.expiring.items.is_running()
            || self.expiring.pairs.is_running()
    }

    /// Takes each pass one step further. The tombstones go to `queue`, and may be published after the next commit.
    pub fn expire_some(&mut self, queue: Queue) -> Expired {
        let expired = self.expire_users(queue);
        self.retire_items();
        self.delete_retired_pairs();
        expired
    }

    fn expire_users(&mut self, queue: Queue) -> Expired {
        let (mut expired, mut lap, shared) = (Expired::default(), self.expiring.users, self.state.clone());
        let Some(span) = shared.read().settings.expiry.users.filter(|_| lap.is_running()) else {
            return expired;
        };
        let now = shared.read().progress.expiry_clock;
        let users = self.sweep(&mut lap, CHANGED_AT_ONCE, |_, state, user| {
            let counters = user.counters;
            // Expiry would lift a block.
            let may_go = !counters.forgotten && !counters.blocked;
            let is_due = counters.last_time == 0 || span.has_passed(counters.last_time, now);
            may_go && is_due && state.serves_partition(counters.partition)
        });
        self.expiring.users = lap;
        let state = &mut *shared.write();
        for user in users {
            if state.history.user(user).last_time == 0 {
                state.history.note_activity(user, now);
                continue;
            }
            expired.letters.extend(self.release_aliases(state, user, queue));
            self.expire_user(state, user);
            self.outbox.push(user, queue);
            expired.users.push(user);
        }
        expired
    }

    pub(super) fn expire_user(&mut self, state: &mut State, user: UserIndex) {
        let former = state.history.expire(user);
        self.follow_forgetting(state, user, &former);
        state.progress.expired_users += 1;
    }

    /// Returns the letters that a fleet's member has to route.
    fn release_aliases(&mut self, state: &mut State, user: UserIndex, queue: Queue) -> Vec<(i32, Letter)> {
        let id = Id::from(state.history.users().name(user));
        let partition = state.history.user(user).partition;
        let mut post = Post { partition, queue, letters: Default::default() };
        let identities = state.history.identities_mut();
        for alias in identities.edit(&id, partition, |links| take(&mut links.aliases)) {
            post.unlink(&alias, &id, false);
        }
        if let Some(partition) = partition {
            return post
                .letters
                .into_iter()
                .map(|letter| (partition, letter))
                .collect();
        }
        self.deliver_all(state, post);
        Vec::new()
    }

    fn retire_items(&mut self) {
        let shared = self.state.clone();
        let Some(span) = shared
            .read()
            .settings
            .expiry
            .items
            .filter(|_| self.expiring.items.is_running())
        else {
            return;
        };
        let state = &mut *shared.write();
        let (now, items) = (state.progress.expiry_clock, state.history.items().len());
        let ahead = self.expiring.items.ahead(items);
        let mut step = ahead.start..ahead.end.min(ahead.start.saturating_add(ITEMS_PER_STEP));
        let mut changed = 0;
        while changed < CHANGED_AT_ONCE
            && let Some(item) = step.next().map(ItemIndex)
        {
            match state.catalog.active_until(item) {
                _ if state.catalog.is_retired(item) => continue,
                0 | UNDATED => {
                    // In a backlog the clock can be more than a span behind the events that have been read.
                    let read = state.signals.stream_time().map_or(0, Time::seconds);
                    let until = now.max(read).saturating_add(span.step());
                    state.catalog.set_active_until(item, until);
                }
                since if span.has_passed(since, now) => self.retire(state, item),
                _ => continue,
            }
            changed += 1;
        }
        self.expiring.items.advance(step.start, items);
    }

    fn retire(&mut self, state: &mut State, item: ItemIndex) {
        state.catalog.set_retired(item, true);
        // An item instance empties the listing as it reads its own tombstones on the changelog. Until then the
        // listing says which of those are still to be written, even after a crash.
        if self.refresher.is_some() {
            state.catalog.clear(item);
        }
        state.progress.expired_items += 1;
        self.note_unshared_listing(item);
        self.follow_visibility(state, item, true);
        self.follow_retirement(state, item);
    }

    /// Sees that a retired item's pairs are deleted.
    pub(super) fn follow_retirement(&mut self, state: &State, item: ItemIndex) {
        if self.refresher.is_some() && state.catalog.is_retired(item) && state.history.item_pairs(item) > 0 {
            self.expiring.pairs.start();
        }
    }

    fn delete_retired_pairs(&mut self) {
        let mut lap = self.expiring.pairs;
        if !lap.is_running() {
            return;
        }
        let users = self.sweep_histories(&mut lap, CHANGED_AT_ONCE, |state, user| {
            state.serves_partition(user.partition) && retired_items(state, user).next().is_some()
        });
        self.expiring.pairs = lap;
        let shared = self.state.clone();
        for user in users {
            let state = &mut *shared.write();
            let items: Vec<ItemIndex> = retired_items(state, state.history.user(user)).collect();
            for item in items {
                if let Some(change) = state.history.restore_pair(user, item, None) {
                    self.follow_pair(state, user, &change);
                }
            }
        }
    }

    /// Notes an event of a user's, which `happened` then.
    #[inline]
    pub(super) fn note_user_activity(state: &mut State, user: UserIndex, happened: Option<Time>) {
        if state.settings.expiry.users.is_some() {
            let seconds = happened
                .or_else(|| state.signals.stream_time())
                .map_or(0, Time::seconds);
            state
                .history
                .note_activity(user, seconds.max(state.progress.expiry_clock));
        }
    }

    /// Notes an event of an item's, which brings it back if it was retired.
    #[inline]
    pub(super) fn note_item_activity(&mut self, state: &mut State, item: ItemIndex, happened: Option<Time>) {
        if self.solver.is_none() {
            return;
        }
        if state.catalog.is_retired(item) {
            state.catalog.set_retired(item, false);
            self.note_unshared_listing(item);
        }
        let known = state.catalog.active_until(item);
        let Some(span) = state.settings.expiry.items else {
            // A time that is no longer kept up must not be believed once expiry is on again.
            return state.catalog.set_active_until(item, 0);
        };
        let has_undated_events = known == 0 && state.history.item_pairs(item) > 1;
        match happened.filter(|_| !has_undated_events) {
            None => state.catalog.set_active_until(item, UNDATED),
            Some(time) => {
                // Running a step ahead spares storing the item at every event.
                let seconds = time.seconds().max(state.progress.expiry_clock);
                if seconds > known {
                    state
                        .catalog
                        .set_active_until(item, seconds.saturating_add(span.step()));
                }
            }
        }
    }
}

/// What one step did to the users.
#[derive(Default)]
pub struct Expired {
    pub(super) users: Vec<UserIndex>,
    /// In a fleet, the letters that free their aliases, each with the partition to route it from.
    pub letters: Vec<(i32, Letter)>,
}

/// The retired items that the user has a pair with. A user instance spares a pair that is newer than the retirement,
/// because the item instance brings the item back as soon as it reads that pair.
fn retired_items<'a>(state: &'a State, user: &'a UserHistory) -> impl Iterator<Item = ItemIndex> + 'a {
    let retired = user
        .pairs
        .iter()
        .filter(|pair| state.catalog.is_retired(pair.item));
    retired
        .filter(|pair| state.shard.is_none() || pair.last_time() <= state.catalog.active_until(pair.item))
        .map(|pair| pair.item)
}
