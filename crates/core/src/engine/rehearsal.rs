//! Teaching the scorer from a file.
//!
//! A lesson needs a model that was not trained on its event. So a second engine, which is then thrown away, fits
//! the log without its last events, and learns from each of those in turn. Only its scorer is kept.

use std::collections::BTreeMap;

use xxhash_rust::xxh3::xxh3_64;

use super::bulk::{Loaded, Log};
use super::lookup::User;
use super::order::Order;
use super::residence::cache_bytes;
use super::state::State;
use super::writer::Writer;
use crate::error::{ErrorKind, Result};
use crate::event::{Event, Time};
use crate::history::UserHistory;
use crate::index::ItemIndex;
use crate::outbox::Queue;

/// Of a longer log, the second engine takes a sample of whole users, with about this many events.
const MOST_EVENTS: u64 = 4_000_000;
/// Fewer lessons than this would teach mostly noise.
const FEWEST_LESSONS: u64 = 100;
/// Fewer lines of one order than this may be in order of item by chance.
const SORTED_LINES: usize = 4;

/// Where an event comes in the log's true order. The last part is its row.
type Moment = (u32, u64, u64);

impl Writer {
    /// Teaches the scorer from a log that has just been loaded, unless loading it has done so.
    /// `watch` sees each event of the rehearsal, with the state just before it.
    pub fn rehearse(
        &mut self,
        log: Log<'_>,
        loaded: &Loaded,
        watch: &mut dyn FnMut(&State, &Event),
    ) -> Result<()> {
        let users_per_sampled = log
            .events
            .div_ceil(MOST_EVENTS)
            .max(self.users_per_sampled_in_budget()?);
        let lessons = self.events_to_rehearse(log.events / users_per_sampled, 0);
        if lessons < FEWEST_LESSONS || loaded.is_sequel {
            return Ok(());
        }
        let state = self.state.read();
        let mut scratch = Self::in_memory(&state.settings.given)?;
        scratch.take_start_from(&state, loaded.earlier_items);
        let (mut tail, mut row, mut last_user) = (BTreeMap::<Moment, Event>::new(), 0, state.look_up(""));
        (log.read)(&mut |events| {
            let is_sampled = |event: &&Event| {
                event
                    .user()
                    .is_none_or(|user| xxh3_64(user.as_bytes()).is_multiple_of(users_per_sampled))
            };
            let mut head = Vec::with_capacity(events.len());
            for event in events.iter().filter(is_sampled) {
                row += 1;
                // Such a file is mostly sorted by user, so few of these have to be read.
                if let Some(user) = event
                    .user()
                    .filter(|&user| !loaded.order.has_clock() && user != last_user.id())
                {
                    last_user = state.look_up(user);
                }
                tail.insert(
                    moment(event, row, loaded.order, &state, &last_user),
                    event.clone(),
                );
                if tail.len() as u64 > lessons {
                    head.extend(tail.pop_first().map(|(_, earliest)| earliest));
                }
            }
            scratch.record(&head, Queue::Backlog);
            scratch.state.write().history.skip_saving();
        })?;
        drop(last_user);
        drop(state);
        scratch.resequence(loaded.order)?;
        match scratch.retrain_now() {
            // What is left without the tail may be too little to fit.
            Err(refusal) if refusal.kind() == ErrorKind::Input => return Ok(()),
            outcome => outcome?,
        }
        let mut tail: Vec<Event> = tail.into_values().collect();
        shuffle_sorted_orders(&mut tail);
        scratch.set_rehearsing(true);
        for mut event in tail {
            if !loaded.order.has_clock() {
                event.time = None;
            }
            watch(&scratch.state.read(), &event);
            scratch.record(&[event], Queue::Backlog);
        }
        let taught = scratch.state.read().ranking.scorer().clone();
        self.state.write().ranking.set_scorer(taught);
        Ok(())
    }

    /// The second engine gets what the budget keeps for a retrain, which is about half of what a user is counted as.
    fn users_per_sampled_in_budget(&mut self) -> Result<u64> {
        self.weigh_users();
        let state = self.state.read();
        let room = self.limits.room(self.catalogue_bytes(&state))?;
        let left = room - room.min(cache_bytes(&state)) / 2;
        Ok(state.history.cache().totals(0).bytes.div_ceil(left).max(1))
    }

    /// Copies another engine's scorer, and what its catalogue says of the first so many `items`.
    fn take_start_from(&mut self, other: &State, items: usize) {
        let state = &mut *self.state.write();
        state.ranking.set_scorer(other.ranking.scorer().clone());
        for item in (0..items as u32)
            .map(ItemIndex)
            .filter(|&item| !other.catalog.is_blank(item))
        {
            let own = state.history.number_item(other.history.items().name(item));
            state.catalog.restore(own, other.catalog.listing(item));
        }
    }
}

/// `state` holds the whole log, in its true order. `user` is the event's, if that order has no clock.
fn moment(event: &Event, row: u64, order: Order, state: &State, user: &User<'_>) -> Moment {
    match order {
        Order::AsGiven => (0, 0, row),
        Order::ByTime => (event.time.map_or(0, Time::seconds), 0, row),
        // There is no order between users, so each one's last events come last, in a shuffled order.
        Order::ByUser | Order::Unknown => {
            let steps_from_end = steps_from_end(event, order, state, user.history()).unwrap_or(u32::MAX);
            (u32::MAX - steps_from_end, xxh3_64(&row.to_le_bytes()), row)
        }
    }
}

/// `None` for an event that is known not to be the last of its pair.
fn steps_from_end(event: &Event, order: Order, state: &State, user: &UserHistory) -> Option<u32> {
    let (_, item, _) = event.addition()?;
    let pair = user.pair(state.history.items().find(item)?)?;
    (order == Order::Unknown || pair.last_time() == event.time.map_or(0, Time::seconds))
        .then(|| user.next_place.saturating_sub(pair.place))
}

/// An export often sorts the lines of one order by item, which would give each next line away.
fn shuffle_sorted_orders(events: &mut [Event]) {
    let mut random = fastrand::Rng::with_seed(0);
    let is_one_order = |a: &Event, b: &Event| a.time.is_some() && a.time == b.time && a.user() == b.user();
    for lines in events
        .chunk_by_mut(is_one_order)
        .filter(|lines| lines.len() >= SORTED_LINES)
    {
        let items = || lines.iter().map(|line| line.addition().map(|(_, item, _)| item));
        // Numbers sort by their length first.
        if items().is_sorted() || items().is_sorted_by_key(|item| item.map(|item| (item.len(), item))) {
            random.shuffle(lines);
        }
    }
}
