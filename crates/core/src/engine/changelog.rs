//! Writing a fleet's changelog: the entries for what has changed.

use foldin_als::Vector;

use super::dirty::{PairOrder, user_state};
use super::lookup::User;
use super::state::State;
use super::writer::Writer;
use crate::change::Change;
use crate::event::Event;
use crate::fleet::{Entry, NamedUser, SolvedVector};
use crate::history::Pair;
use crate::index::UserIndex;
use crate::outbox::Queue;

impl Writer {
    /// Records users' events from one partition.
    pub fn record_from(&mut self, partition: i32, events: &[Event]) {
        self.record(events, Queue::Live);
        let history = &mut self.state.write().history;
        for id in events.iter().filter_map(Event::user) {
            if let Some(user) = history.users().find(id) {
                history.set_partition(user, partition);
            }
        }
    }

    /// The entries for all that has changed, each with its partition. The next commit stores those same changes,
    /// so it must wait until the changelog has them. Call this after making the lists, which users' entries hold.
    pub fn take_changelog(&mut self) -> Vec<(i32, Entry)> {
        let dirty = self.take_dirty(PairOrder::AsChanged);
        let moved = std::mem::take(&mut self.saving.moved);
        let vectors = std::mem::take(self.unsent_vectors.get_mut());
        let state = self.state.read();
        let changes: Vec<Change<UserIndex>> = self.changes(&state, dirty).collect();
        let if_ours = |(user, entry): (UserIndex, Entry)| {
            // A user who waits for a list gets their entry with that list. A block has to come before the pairs,
            // so it goes ahead of a live list, which will be in the same transaction.
            let is_early = match &entry {
                Entry::User { value: Some(NamedUser { blocked: true, .. }), .. }
                    if self.outbox.waits_live(user) =>
                {
                    false
                }
                Entry::User { .. } => self.outbox.is_queued(user),
                _ => false,
            };
            let is_ours = state.serves(user) && !state.history.users().name(user).is_empty();
            state
                .history
                .user(user)
                .partition
                .filter(|_| is_ours && !is_early)
                .map(|partition| (partition, entry))
        };
        let entries = changes.iter().filter_map(|change| {
            let (user, mut entry) = Entry::of_change(
                change,
                |user| state.history.users().name(user).into(),
                &state.history,
            )?;
            if let (Change::Pair(_, item, _), Entry::Pair { value: Some(pair), .. }) = (change, &mut entry) {
                pair.moved = moved.get(&(user, *item)).copied();
            }
            if let Entry::User { value: Some(named), .. } = &mut entry {
                named.vector = vectors
                    .get(&user)
                    .and_then(|vector| self.vector_to_send(&state, vector));
            }
            Some((user, entry))
        });
        let mut entries: Vec<(i32, Entry)> = entries.filter_map(if_ours).collect();
        let expiry = |(partition, entry): &(i32, Entry)| {
            let Entry::User { user, value: None } = entry else {
                return None;
            };
            let has_expired = state.history.user(state.history.users().find(user)?).expired;
            has_expired.then(|| (*partition, Entry::Expired { user: user.clone() }))
        };
        entries.extend(Vec::from_iter(entries.iter().filter_map(expiry)));
        let is_served = |partition: &i32| {
            state
                .shard()
                .is_some_and(|shard| shard.served().contains(partition))
        };
        let others = changes.iter().filter_map(Entry::of_partition);
        entries.extend(others.filter(|(partition, _)| is_served(partition)));
        // The item instance tests a user's last list on their next pair, so the new list comes after the pair.
        // A tombstone comes first, so that a forgotten user's pairs go all at once. So does a block.
        // Before that, a link says that they are going to an account, and another entry that they have expired.
        entries.sort_by_key(|(_, entry)| match entry {
            Entry::Links { .. } | Entry::Expired { .. } => 0,
            Entry::User { value: None | Some(NamedUser { blocked: true, .. }), .. } => 1,
            Entry::User { .. } => 3,
            _ => 2,
        });
        self.saving.staged.extend(changes);
        entries
    }

    fn vector_to_send(&self, state: &State, vector: &Vector) -> Option<SolvedVector> {
        let values = vector.get(..state.model()?.objective().width())?.to_vec();
        Some(SolvedVector { model: self.shared_model_checksum()?, values })
    }

    /// Every entry of one user. A list that is still pending is left out, so that the fleet publishes it.
    pub fn whole_changelog(&self, state: &State, user: &User<'_>) -> Vec<Entry> {
        let history = user.history();
        let mut pairs: Vec<&Pair> = history.kept_pairs().iter().collect();
        pairs.sort_unstable_by_key(|pair| pair.place);
        let pairs = pairs
            .into_iter()
            .map(|pair| Change::Pair((), pair.item, Some(pair.clone())));
        let event_ids = (0..)
            .zip(history.event_ids())
            .map(|(slot, &hash)| Change::EventId((), slot, Some(hash)));
        let delivery = user
            .stored_delivery()
            .or_else(|| self.outbox.delivery(user.index()?));
        let mut stored = user_state(user.id(), history, delivery);
        if stored.delivery.is_pending() {
            stored.delivery.last_list.items = Box::default();
            stored.delivery.named_lists = Box::default();
        }
        let changes = pairs
            .chain(event_ids)
            .chain([Change::User((), Some(stored.into()))]);
        changes
            .filter_map(|change| Entry::of_change(&change, |()| user.id().into(), &state.history))
            .map(|((), entry)| entry)
            .collect()
    }
}
