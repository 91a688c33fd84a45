//! Loading a whole file. If its rows are not in the order that things happened, the live signals are made again.

use std::cmp::Reverse;

use super::order::{Order, OrderWatch};
use super::writer::Writer;
use crate::error::Result;
use crate::event::{Event, Time};
use crate::history::Pair;
use crate::index::{ItemIndex, UserIndex};
use crate::outbox::Queue;
use crate::signals::Signals;

/// Events that can be read more than once.
#[derive(Clone, Copy)]
pub struct Log<'a> {
    pub events: u64,
    /// `None` has it worked out from the events.
    pub order: Option<Order>,
    /// Passes all the events to its argument, a few at a time.
    pub read: &'a ReadLog<'a>,
}

type ReadLog<'a> = dyn Fn(&mut dyn FnMut(&[Event])) -> Result<()> + 'a;

/// What loading a log found, for [`Writer::rehearse`].
pub struct Loaded {
    pub(super) order: Order,
    /// Whether the log was shorter than what the serving model had seen, and so has taught as it went by.
    pub(super) is_sequel: bool,
    /// How many items the state held before.
    pub(super) earlier_items: usize,
}

impl Writer {
    /// Adds a log to the history in memory. If the serving model has seen more events than the log has, the log's
    /// last events teach the scorer as they go by. For any other log, [`Self::rehearse`] does that.
    pub fn load_log(&mut self, log: Log<'_>) -> Result<Loaded> {
        let state = self.state.read();
        let (earlier_events, earlier_items) = (state.progress.events, state.history.items().len());
        let (has_model, lessons) = (state.model.is_some(), state.ranking.scorer().lessons());
        drop(state);
        let is_sequel = has_model && !self.is_model_outdated() && log.events < earlier_events;
        let tail = if is_sequel {
            self.events_to_rehearse(log.events, lessons)
        } else {
            0
        };
        let (mut watch, mut head) = (OrderWatch::default(), log.events - tail);
        (log.read)(&mut |events| {
            watch.see(events);
            let (before, after) = events.split_at(events.len().min(head as usize));
            head -= before.len() as u64;
            self.record(before, Queue::Backlog);
            self.set_rehearsing(tail > 0 && head == 0 && watch.is_in_order_so_far());
            self.record(after, Queue::Backlog);
        })?;
        self.set_rehearsing(false);
        let order = log
            .order
            .unwrap_or_else(|| watch.order(&self.state.read().history, !has_model));
        self.resequence(order);
        if order == Order::Unknown {
            self.state.write().ranking.distrust_order();
        }
        Ok(Loaded { order, is_sequel, earlier_items })
    }

    /// Puts every pair in the order of its last time, and those with none in a shuffled order. Where only each user's
    /// own order counts, their sequences are lined up so that they all end together.
    pub(super) fn resequence(&mut self, order: Order) {
        if order == Order::AsGiven {
            return;
        }
        let state = &mut *self.state.write();
        let mut random = fastrand::Rng::with_seed(state.settings.model.als.seed);
        let mut pairs: Vec<(u32, u32, UserIndex, ItemIndex)> =
            Vec::with_capacity(state.history.pairs() as usize);
        let latest = state.history.latest_time().seconds.saturating_add(86_400);
        for user in state.history.users().all() {
            let mut own: Vec<&Pair> = state.history.user(user).pairs.iter().collect();
            if order == Order::ByUser {
                own.sort_unstable_by_key(|pair| Reverse((pair.last_time(), pair.place)));
            }
            for (steps_from_end, pair) in (0..).zip(own) {
                let (moment, tie_break) = match pair.last_time() {
                    _ if order == Order::ByUser => (u32::MAX - steps_from_end, random.u32(..)),
                    seconds if seconds == 0 || order == Order::Unknown => (0, random.u32(..)),
                    // A time from a wrong clock says no more than none.
                    seconds if seconds > latest => (0, pair.place),
                    seconds => (seconds, pair.place),
                };
                pairs.push((moment, tie_break, user, pair.item));
            }
        }
        pairs.sort_unstable();
        state.signals = Signals::new(&state.settings);
        for (moment, _, user, item) in pairs {
            if let Some(change) = state.history.move_to_end(user, item) {
                state.signals.count_users(user, &change, &state.history);
                state.signals.count(user, &change, &state.history);
                state.signals.follow(user, &change);
            }
            if let Some(time) = Time::from_seconds(moment).filter(|_| order.has_clock()) {
                state.signals.note_time(Some(user), time);
            }
        }
        // An item with no pairs left has lost its counts too.
        for item in state.history.items().all() {
            self.saving.live_items.insert(item);
        }
    }
}
