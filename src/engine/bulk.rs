//! Loading a whole file. An export is often sorted by user, so its order says nothing of what came
//! after what. The live signals are then made again, from the times if it has any.

use super::Engine;
use super::history::PairChange;
use super::outbox::Queue;
use super::signals::Signals;
use crate::event::{Change, Event, Id, Time};
use crate::index::{ItemIndex, UserIndex};
use crate::rank::Blend;

/// Going back further than this is not just two clocks that disagree.
const LATE_SECONDS: u32 = 3600;
/// A log in which more than one event in this many is late is not in time order.
const EVENTS_PER_LATE_ONE: u64 = 10;

/// Watches the order of the events that it loads.
#[derive(Default)]
pub(crate) struct BulkLoad {
    events: u64,
    timed: u64,
    late: u64,
    /// Follows the times up at once and down slowly, so that one from a wrong clock is soon forgotten.
    high_water: u32,
    previous: (Id, Id),
    user_runs: u64,
    item_runs: u64,
}

impl BulkLoad {
    pub fn add(&mut self, engine: &mut Engine, events: &[Event]) {
        engine.record(events, Queue::Backlog);
        for event in events {
            let Change::Pair { user, item, .. } = &event.change else { continue };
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

    pub fn finish(self, engine: &mut Engine) {
        let state = engine.state.read();
        let has_times = 2 * self.timed > self.events;
        let is_grouped = |runs: u64, ids: usize| runs <= ids as u64 && 2 * runs <= self.events;
        let is_sorted_by_id = is_grouped(self.user_runs, state.history.users.len())
            || is_grouped(self.item_runs, state.history.items.len());
        let is_all_there_is = state.model.is_none();
        drop(state);
        if has_times && self.late * EVENTS_PER_LATE_ONE > self.events {
            engine.resequence();
        } else if !has_times && is_sorted_by_id && is_all_there_is {
            engine.resequence();
            engine.state.write().signals.learned.blend = Blend::for_unordered_history();
        }
    }
}

impl Engine {
    /// Puts every pair in the order of its last time, and those with none in a shuffled order.
    fn resequence(&mut self) {
        let shared = self.state.clone();
        let state = &mut *shared.write();
        let mut random = fastrand::Rng::with_seed(state.settings.recipe.model.seed);
        let mut pairs: Vec<(u32, u32, UserIndex, ItemIndex)> =
            Vec::with_capacity(state.history.pairs() as usize);
        let latest = state.history.latest_time().seconds.saturating_add(86_400);
        for user in state.history.users.all() {
            for pair in &state.history.user(user).pairs {
                let tie_break = if pair.last_time() == 0 { random.u32(..) } else { pair.place };
                // A time from a wrong clock says no more than none.
                let seconds = if pair.last_time() > latest { 0 } else { pair.last_time() };
                pairs.push((seconds, tie_break, user, pair.item));
            }
        }
        pairs.sort_unstable();
        let learned = std::mem::take(&mut state.signals.learned);
        state.signals = Signals::new(&state.settings);
        state.signals.learned = learned;
        for (seconds, _, user, item) in pairs {
            let change = PairChange { item, is_new: true, effect: state.history.move_to_end(user, item) };
            state.signals.record(user, &change, &state.history, &mut self.unsaved.live_items);
            if let Some(time) = Time::from_seconds(seconds) {
                state.signals.note_time(Some(user), time);
            }
            self.unsaved.pairs.insert((user, item));
            self.unsaved.users.insert(user);
        }
        state.history.items.all().for_each(|item| self.unsaved.live_items.insert(item));
    }
}
