//! Taking events in: history first, then everything that follows from the change.

use super::Engine;
use super::fleet::Part;
use super::history::{Applied, EVENTS_AHEAD, PairChange, UserHistory};
use super::outbox::Queue;
use super::state::State;
use crate::als::prefetch_at;
use crate::event::{Change, Event};
use crate::index::{ItemIndex, UserIndex};
use crate::store::records::Half;

/// Readers wait for at most this many events.
const EVENTS_PER_LOCK: usize = 256;

impl Engine {
    /// Applies events in memory, and queues their users for lists. [`Self::commit`] stores them.
    pub(crate) fn record(&mut self, events: &[Event], queue: Queue) {
        self.test_on(events, queue, |state, event| {
            let (user, item, action) = event.addition()?;
            state.history.weights.is_positive(action).then_some((user.as_str(), item.as_str()))
        });
        let shared = self.state.clone();
        let mut hid_items = false;
        for part in events.chunks(EVENTS_PER_LOCK) {
            let state = &mut *shared.write();
            for few in part.chunks(EVENTS_AHEAD) {
                let upcoming = state.history.look_ahead(few);
                upcoming.users.iter().for_each(|user| prefetch_at(&self.outbox.users, user.at()));
                self.items.look_ahead(&upcoming);
                state.signals.look_ahead(&upcoming);
                few.iter().for_each(|event| hid_items |= self.record_one(state, event, queue));
            }
        }
        if hid_items {
            self.mark_holders_of_hidden_items(&mut shared.write(), queue);
        }
    }

    pub(super) fn mark_holders_of_hidden_items(&mut self, state: &mut State, queue: Queue) {
        for user in self.outbox.holders_of(|item| state.catalogue.is_hidden(item)) {
            if state.serves(user) {
                self.mark(state, user, queue);
            }
        }
    }

    /// Returns whether the event hid an item.
    #[inline]
    fn record_one(&mut self, state: &mut State, event: &Event, queue: Queue) -> bool {
        let known_items = state.history.items.len();
        let mut hid_item = false;
        match state.history.apply(event) {
            Applied::Duplicate => {
                state.progress.duplicates += 1;
                return false;
            }
            Applied::Acted { user, change, event_id_slot } => {
                if let Some(change) = change {
                    self.follow_change(state, user, &change);
                }
                if let Some(slot) = event_id_slot {
                    self.follow_event_id(user, slot);
                }
                self.mark(state, user, queue);
            }
            Applied::Forgot { user, former } => {
                self.follow_forgetting(state, user, former);
                self.mark(state, user, queue);
            }
            Applied::Catalogued(item) => {
                match &event.change {
                    Change::Describe { description, .. } => state.catalogue.describe(item, description),
                    Change::Hide { hidden, .. } => {
                        hid_item = state.catalogue.set_hidden(item, *hidden) && *hidden
                    }
                    Change::Pair { .. } | Change::Forget { .. } => {}
                }
                self.unsaved.items.insert(item);
            }
        }
        if state.history.items.len() > known_items {
            self.unsaved.items.insert(ItemIndex(known_items as u32));
        }
        if let Some(time) = event.happened() {
            state.signals.note_time(time);
        }
        state.progress.events += 1;
        hid_item
    }

    pub(super) fn follow_forgetting(&mut self, state: &mut State, user: UserIndex, former: UserHistory) {
        for pair in &former.pairs {
            self.follow_change(state, user, &PairChange { item: pair.item, is_new: false, is_liked: false });
        }
        let slots = former.event_ids.map_or(0, |ids| ids.hashes.len() as u8);
        (0..slots).for_each(|slot| self.follow_event_id(user, slot));
        if let Some(model) = &mut state.model {
            model.user_vectors.forget(user);
            if model.imported_users.remove(&user).is_some() {
                self.unsaved.imported_users.insert(user);
            }
        }
    }

    #[inline]
    fn follow_event_id(&mut self, user: UserIndex, slot: u8) {
        self.unsaved.event_ids.insert((user, slot));
        self.fleet.note(user, Part::EventId(slot));
    }

    #[inline]
    pub(super) fn follow_change(&mut self, state: &mut State, user: UserIndex, change: &PairChange) {
        // A user instance solves no items, so it keeps no lists of their users.
        if state.half != Some(Half::Users) {
            if change.is_new {
                self.items.join(change.item, user);
            }
            self.items.note_change(change.item, state);
        }
        state.follow_in_sums(user, change.item);
        state.signals.record(user, change, &mut self.unsaved.live_items);
        self.unsaved.pairs.insert((user, change.item));
        self.unsaved.live_items.insert(change.item);
        self.fleet.note(user, Part::Pair(change.item));
    }

    #[inline]
    pub(super) fn mark(&mut self, state: &mut State, user: UserIndex, queue: Queue) {
        state.progress.last_mark += 1;
        self.outbox.mark(user, state.progress.last_mark, queue);
        self.unsaved.users.insert(user);
    }
}
