//! Loading a whole file. An export is often sorted by user, so its order says nothing of what came
//! after what. The live signals are then made again, from the times if it has any.

use super::writer::Writer;
use crate::event::{Event, Id, Op, Time};
use crate::history::PairChange;
use crate::index::{ItemIndex, UserIndex};
use crate::outbox::Queue;
use crate::signals::Signals;

/// An event is late if its time is more than this before those around it. Clocks disagree by less.
const LATE_SECONDS: u32 = 3600;
/// A log in which more than one event in this many is late is not in time order.
const EVENTS_PER_LATE_ONE: u64 = 10;

/// Watches the order of the events that it loads.
#[derive(Default)]
pub struct BulkLoad {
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

impl BulkLoad {
    pub fn add(&mut self, writer: &mut Writer, events: &[Event]) {
        writer.record(events, Queue::Backlog);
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

    pub fn finish(self, writer: &mut Writer) {
        let state = writer.state.read();
        let has_times = 2 * self.timed > self.events;
        let is_grouped = |runs: u64, ids: usize| runs <= ids as u64 && 2 * runs <= self.events;
        let is_sorted_by_id = is_grouped(self.user_runs, state.history.users().len())
            || is_grouped(self.item_runs, state.history.items().len());
        let is_all_there_is = state.model.is_none();
        drop(state);
        if has_times && self.late * EVENTS_PER_LATE_ONE > self.events {
            writer.resequence();
        } else if !has_times && is_sorted_by_id && is_all_there_is {
            writer.resequence();
            writer.state.write().ranking.distrust_order();
        }
    }
}

impl Writer {
    /// Puts every pair in the order of its last time, and those with none in a shuffled order.
    fn resequence(&mut self) {
        let state = &mut *self.state.write();
        let mut random = fastrand::Rng::with_seed(state.settings.model.als.seed);
        let mut pairs: Vec<(u32, u32, UserIndex, ItemIndex)> =
            Vec::with_capacity(state.history.pairs() as usize);
        let latest = state.history.latest_time().seconds.saturating_add(86_400);
        for user in state.history.users().all() {
            for pair in &state.history.user(user).pairs {
                let tie_break = if pair.last_time() == 0 {
                    random.u32(..)
                } else {
                    pair.place
                };
                // A time from a wrong clock says no more than none.
                let seconds = if pair.last_time() > latest {
                    0
                } else {
                    pair.last_time()
                };
                pairs.push((seconds, tie_break, user, pair.item));
            }
        }
        pairs.sort_unstable();
        state.signals = Signals::new(&state.settings);
        for (seconds, _, user, item) in pairs {
            let change = PairChange { item, is_new: true, effect: state.history.move_to_end(user, item) };
            state.signals.count(user, &change, &state.history);
            state.signals.follow(user, &change);
            if let Some(time) = Time::from_seconds(seconds) {
                state.signals.note_time(Some(user), time);
            }
        }
        // An item with no pairs left has lost its counts too.
        state
            .history
            .items()
            .all()
            .for_each(|item| self.saving.live_items.insert(item));
    }
}
