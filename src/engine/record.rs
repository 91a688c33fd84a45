//! Taking events in: history first, then everything that follows from the change.

use super::Engine;
use super::fleet::Part;
use super::history::{Applied, EVENTS_AHEAD, Effect, PairChange, UserHistory};
use super::outbox::Queue;
use super::state::State;
use crate::als::prefetch_at;
use crate::event::{Change, Event, Reject};
use crate::index::{ItemIndex, UserIndex};
use crate::store::records::Half;

/// Readers wait for at most this many events.
const EVENTS_PER_LOCK: usize = 256;
/// The first events that the history rejects are logged one by one.
const LOGGED_REJECTS: u32 = 5;

impl Engine {
    /// Applies events in memory, and queues their users for lists. [`Self::commit`] stores them.
    pub(crate) fn record(&mut self, events: &[Event], queue: Queue) {
        self.test_on(events, queue, |state, event| {
            let (user, item, action) = event.addition()?;
            state.history.weights.is_positive(action).then_some((user.as_str(), item.as_str()))
        });
        let shared = self.state.clone();
        for part in events.chunks(EVENTS_PER_LOCK) {
            let state = &mut *shared.write();
            for few in part.chunks(EVENTS_AHEAD) {
                let upcoming = state.history.look_ahead(few);
                upcoming.users.iter().for_each(|user| prefetch_at(&self.outbox.users, user.at()));
                self.items.look_ahead(&upcoming);
                state.signals.look_ahead(&upcoming);
                few.iter().for_each(|event| self.record_one(state, event, queue));
            }
        }
    }

    /// Makes sure that the history will take the event, for a caller that keeps what is rejected.
    #[inline]
    pub(crate) fn admit(&self, event: &Event) -> Result<(), Reject> {
        let is_new = |name: &&str| !name.is_empty() && self.state.read().history.weights.find(name).is_none();
        let Some(name) = event.event_type().filter(is_new) else { return Ok(()) };
        self.state.write().history.weights.admit(name).map(drop)
    }

    /// Sees to the published lists, after an item has been hidden or shown again.
    pub(super) fn follow_visibility(&mut self, state: &mut State, item: ItemIndex) {
        if state.catalogue.is_hidden(item) {
            self.outbox.note_hidden(item);
        } else {
            // Any list may now be better with the item.
            self.outbox.has_unhidden = true;
            self.request_sweep(state);
        }
    }

    #[inline]
    fn record_one(&mut self, state: &mut State, event: &Event, queue: Queue) {
        let known_items = state.history.items.len();
        let mut actor = None;
        match state.history.apply(event) {
            Applied::Duplicate => {
                state.progress.duplicates += 1;
                return;
            }
            Applied::Rejected(reject) => {
                state.progress.rejected += 1;
                if self.logged_rejects < LOGGED_REJECTS {
                    self.logged_rejects += 1;
                    tracing::warn!("rejected {}: {reject}", event.to_json());
                }
                return;
            }
            Applied::Ignored => {}
            Applied::Acted { user, change, event_id_slot } => {
                actor = Some(user);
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
                        if state.catalogue.set_hidden(item, *hidden) {
                            self.follow_visibility(state, item);
                        }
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
            state.signals.note_time(actor, time);
        }
        state.progress.events += 1;
    }

    pub(super) fn follow_forgetting(&mut self, state: &mut State, user: UserIndex, former: UserHistory) {
        state.signals.forget(user, &state.history.liked_in_order(&former.pairs));
        for pair in &former.pairs {
            let change = PairChange { item: pair.item, is_new: false, effect: Effect::Removed };
            self.follow_change(state, user, &change);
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
        state.signals.record(user, change, &state.history, &mut self.unsaved.live_items);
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
