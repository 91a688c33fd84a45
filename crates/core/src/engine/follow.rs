//! Reading a fleet's changelog: each entry becomes a change, and a live one is also learned from.

use foldin_als::Vector;

use super::dirty::item_state;
use super::state::State;
use super::writer::Writer;
use crate::change::{Change, UserState};
use crate::error::Result;
use crate::event::{Id, Time};
use crate::fleet::{Entry, ListedIds, NamedPair, NamedUser, SolvedVector};
use crate::history::{Effect, Pair, UserCounters};
use crate::homes::NoteKey;
use crate::index::{ItemIndex, UserIndex};
use crate::outbox::{LastList, Queue};

impl Writer {
    /// Asks early for the memory that following the next few entries will touch. No result depends on it.
    pub fn look_ahead_to<'a>(&self, entries: impl Iterator<Item = &'a Entry> + Clone) {
        let state = self.state.read();
        let pairs = entries.clone().filter_map(|entry| match entry {
            Entry::Pair { user, item, .. } => Some((user, item)),
            _ => None,
        });
        self.look_ahead(&state, pairs);
        let lists = entries.filter_map(|entry| match entry {
            Entry::User { user, value: Some(named) } => Some((user, &named.listed[..])),
            _ => None,
        });
        let users = state.history.look_ahead_to_lists(lists);
        users.iter().for_each(|&user| self.outbox.prefetch(user));
        users
            .iter()
            .for_each(|&user| self.outbox.prefetch_last_list(user));
    }

    /// Takes on an entry from a partition of the changelog. A `Live` one is also learned from.
    pub fn follow(&mut self, partition: i32, mut entry: Entry, queue: Queue) -> Result<()> {
        let vector = match &mut entry {
            Entry::User { value: Some(named), .. } => named.vector.take(),
            _ => None,
        };
        self.fetch(entry.user_id().into_iter());
        let mut moved = None;
        match &entry {
            Entry::Pair { value: Some(value), .. } if value.moved.is_some() => moved = value.moved,
            Entry::Pair { user, item, value: Some(value) } => self.test_on_pair(user, item, value, queue),
            Entry::User { value: Some(_), .. } if queue == Queue::Live => {
                if let Some(teacher) = &mut self.teacher {
                    teacher.note_live_lists(1);
                }
            }
            _ => {}
        }
        let shared = self.state.clone();
        let state = &mut *shared.write();
        if let Some(item) = entry.listed_item().filter(|_| !entry.empties_a_field()) {
            let item = state.history.number_item(item);
            self.note_item_activity(state, item, None);
        }
        let Some(change) = self.number(state, partition, entry) else {
            return Ok(());
        };
        // Whoever solves the items knows the events only by these entries, and a user's tombstone is their `forget`.
        let is_event = match &change {
            Change::User(user, None) => !state.history.user(*user).expired,
            Change::User(user, Some(stored)) => {
                stored.counters.blocked != state.history.user(*user).is_blocked()
            }
            _ => false,
        };
        if self.solver.is_some() && is_event {
            state.progress.events += 1;
        }
        if let (&Change::User(user, _), Some(vector)) = (&change, vector) {
            self.restore(state, change)?;
            self.keep_vector(state, user, vector);
            return Ok(());
        }
        let Change::Pair(user, item, ref pair) = change else {
            return self.restore(state, change).map(drop);
        };
        let seconds = pair.as_ref().map_or(0, Pair::last_time);
        let is_retired_pair = pair.is_none() && state.catalog.is_retired(item);
        let is_addition = pair.is_some();
        match (self.restore(state, change)?, moved) {
            (change, Some(moved)) => self.follow_moved_pair(state, user, item, change, moved),
            (Some(change), None) => {
                if is_addition {
                    // A changelog that is being restored may have lost an item's latest pairs with their users.
                    let may_lack_later = queue == Queue::Backlog && state.settings.expiry.users_go_first();
                    self.note_item_activity(
                        state,
                        item,
                        Time::from_seconds(seconds).filter(|_| !may_lack_later),
                    );
                }
                self.follow_pair(state, user, &change);
                if self.solver.is_some() && !state.history.is_merged(user) && !is_retired_pair {
                    state.progress.events += 1;
                    if let Some(time) = Time::from_seconds(seconds) {
                        state.signals.note_time(Some(user), time);
                    }
                }
            }
            (None, None) => {}
        }
        Ok(())
    }

    fn test_on_pair(&mut self, user: &str, item: &str, value: &NamedPair, queue: Queue) {
        if self
            .teacher
            .as_ref()
            .is_none_or(|teacher| queue != Queue::Live && !teacher.is_rehearsing())
        {
            return;
        }
        let mut state = self.state.write();
        let history = &mut state.history;
        if history.is_blocked(user) {
            return;
        }
        // Someone or something new has a number that no pair has.
        let pair = value.to_pair(history.items().find(item).unwrap_or(ItemIndex(u32::MAX)), history);
        let effect =
            history.effect_of_restoring(history.users().find(user).unwrap_or(UserIndex(u32::MAX)), &pair);
        drop(state);
        if effect == Effect::Latest {
            self.observe(1, queue, |_, _| Some((user, item)));
            if !self.choose_lessons(1, queue).is_empty() {
                self.learn_from((user, item), Time::from_seconds(pair.last_time()));
            }
        }
    }

    /// Keeps a user instance's vector for the item fold-ins, if it is of the serving model.
    fn keep_vector(&self, state: &State, user: UserIndex, SolvedVector { model, values }: SolvedVector) {
        if let Some(fold_in) = state.fold_in()
            && self.solver.is_some()
            && self.shared_model_checksum() == Some(model)
            && values.len() == fold_in.model.objective().width()
            && values.iter().all(|value| value.is_finite())
        {
            fold_in.cache_vector(user, Vector::from_slice(&values));
        }
    }

    /// The change that an entry stands for, in this engine's numbers. `None` if there is nothing to restore.
    fn number(&mut self, state: &mut State, partition: i32, entry: Entry) -> Option<Change<UserIndex>> {
        let history = &mut state.history;
        let mut number_user = |id: &Id| {
            let user = history.number_user(id);
            history.set_partition(user, partition);
            user
        };
        Some(match entry {
            Entry::Pair { user, item, value: Some(value) } => {
                let (user, item) = (number_user(&user), history.number_item(&item));
                Change::Pair(user, item, Some(value.to_pair(item, history)))
            }
            Entry::Pair { user, item, value: None } => {
                Change::Pair(history.users().find(&user)?, history.items().find(&item)?, None)
            }
            Entry::EventId { user, slot, value: Some(hash) } => {
                Change::EventId(number_user(&user), slot, Some(hash))
            }
            Entry::EventId { user, slot, value: None } => {
                Change::EventId(history.users().find(&user)?, slot, None)
            }
            Entry::User {
                user: id,
                value:
                    Some(NamedUser {
                        version,
                        next_place,
                        last_time,
                        event_ids,
                        listed,
                        personal,
                        named_lists,
                        blocked,
                        impressions,
                        vector: _,
                    }),
            } => {
                let user = number_user(&id);
                let counters = UserCounters {
                    version,
                    next_place,
                    last_time,
                    event_ids,
                    forgotten: false,
                    expired: false,
                    blocked,
                    partition: Some(partition),
                };
                let mut numbered = |ListedIds { listed, personal }| LastList {
                    personal,
                    items: listed.iter().map(|item| history.number_item(item)).collect(),
                };
                let last_list = numbered(ListedIds { listed, personal });
                let delivery = self
                    .outbox
                    .delivered(last_list, named_lists.into_iter().map(numbered).collect());
                Change::User(
                    user,
                    Some(UserState { id, counters, pairs: 0, impressions, delivery }.into()),
                )
            }
            Entry::User { user, value: None } => Change::User(history.users().find(&user)?, None),
            Entry::Expired { user } => {
                let user = history.users().find(&user)?;
                self.expire_user(state, user);
                return None;
            }
            Entry::Links { user, value } => {
                history
                    .identities_mut()
                    .edit(&user, Some(partition), |links| *links = value.unwrap_or_default());
                return None;
            }
            Entry::Note { hash, value } => {
                // Only this tells of the `forget` of an alias, or of a user who had expired.
                if value.as_ref().is_some_and(|note| note.forgotten.is_some()) {
                    self.note_erasure(state, hash as u32);
                }
                Change::Note(NoteKey { partition, hash }, value.map(Box::new))
            }
            // An item instance has no use for the rows.
            Entry::Row { .. } if state.shard.is_none() => return None,
            Entry::Row { key, value } => Change::Row(key, value.map(Box::new)),
            Entry::Title { .. }
            | Entry::Description { .. }
            | Entry::Categories { .. }
            | Entry::Attribute { .. }
            | Entry::Vector { .. } => {
                // It changes one field, as an `item` event does. That leaves nothing to restore.
                let (id, news) = entry.into_description()?;
                let item = history.number_item(&id);
                if state.catalog.describe(item, &id, &news) {
                    self.note_unshared_listing(item);
                }
                return None;
            }
            Entry::Hidden { item, value } => {
                let item = history.number_item(&item);
                let mut stored = item_state(state, item);
                stored.listing.hidden = value;
                self.note_unshared_listing(item);
                Change::Item(item, stored.into())
            }
            Entry::Cursor(cursor) => {
                self.update_fleet(|fleet| drop(fleet.cursors.insert(partition, cursor)));
                return None;
            }
        })
    }
}
