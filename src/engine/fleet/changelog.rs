//! Histories to changelog entries, and back.

use super::Part;
use crate::engine::history::Pair;
use crate::engine::{Engine, Queue, State};
use crate::event::{Change, Event, Id, Time};
use crate::index::{ItemIndex, UserIndex, grown};
use crate::store::changelog::{Entry, PairValue, UserValue};
use crate::store::records::{Facts, Half, ItemRecord, Published};

impl Engine {
    /// Records users' events from one partition, keeping note of what [`Self::take_changelog`] must say.
    pub(crate) fn record_from(&mut self, partition: i32, events: &[Event], journal: &mut Journal) {
        self.fleet.journal = Some(std::mem::take(&mut journal.0));
        self.record(events, Queue::Live);
        journal.0 = self.fleet.journal.take().unwrap_or_default();
        let history = &mut self.state.write().history;
        for user in events.iter().filter_map(Event::user) {
            if let Some(user) = history.users.find(user) {
                history.user_mut(user).partition = Some(partition);
            }
        }
    }

    /// How each part in the journal stands now, in the order of the last changes.
    pub(crate) fn take_changelog(&self, journal: &mut Journal) -> Vec<(UserIndex, Entry)> {
        let (state, mut seen) = (self.state.read(), foldhash::HashSet::default());
        let last_changes = journal.0.drain(..).rev().filter(|&change| seen.insert(change));
        let mut entries: Vec<_> =
            last_changes.map(|(user, part)| (user, state.entry_for(user, part))).collect();
        entries.reverse();
        entries
    }

    /// The entry that goes with the list just made for the user.
    pub(crate) fn user_entry(&self, user: UserIndex) -> Entry {
        let (state, published) = (self.state.read(), &self.outbox.users[user.at()].published);
        let history = state.history.user(user);
        let value = (!history.forgotten).then(|| UserValue {
            version: history.version,
            next_place: history.next_place,
            event_ids: history.event_ids.as_ref().map_or(0, |ids| ids.total),
            listed: published.items.iter().map(|&item| state.history.items.name(item).into()).collect(),
            personal: published.personal,
        });
        Entry::User { user: state.history.users.name(user).into(), value }
    }

    /// Every entry of one user. A list that is still owed is left out, so that the fleet publishes it.
    pub(crate) fn whole_changelog(&self, user: UserIndex) -> Vec<Entry> {
        let mut last = self.user_entry(user);
        if let Entry::User { value: Some(value), .. } = &mut last {
            value.listed.retain(|_| !self.outbox.users[user.at()].is_owed());
        }
        let state = self.state.read();
        let history = state.history.user(user);
        let mut pairs: Vec<&Pair> = history.pairs.iter().collect();
        pairs.sort_unstable_by_key(|pair| pair.place);
        let slots =
            (0..history.event_ids.as_ref().map_or(0, |ids| ids.hashes.len() as u8)).map(Part::EventId);
        let parts = pairs.into_iter().map(|pair| Part::Pair(pair.item)).chain(slots);
        parts.map(|part| state.entry_for(user, part)).chain([last]).collect()
    }

    /// Takes on an entry from a partition of the changelog. A `Live` one is also learned from.
    pub(crate) fn restore(&mut self, partition: i32, entry: Entry, queue: Queue) {
        let shared = self.state.clone();
        let mut guard = shared.write();
        let state = &mut *guard;
        match entry {
            Entry::Pair { user, item, value: Some(value) } => {
                let pair = pair_of(state, &value);
                let known = state.history.users.find(&user).zip(state.history.items.find(&item));
                let earlier = known.and_then(|(user, item)| state.history.user(user).pair(item));
                let is_latest = state.history.weights.strength(&pair) > 0.0
                    && earlier.is_none_or(|earlier| earlier.place != pair.place);
                drop(guard);
                self.test_on(&[(&*user, &*item)], queue, |_, &ids| is_latest.then_some(ids));
                self.restore_pair(&mut shared.write(), partition, (&user, &item), pair);
            }
            Entry::Pair { user, item, value: None } => {
                let known = state.history.users.find(&user).zip(state.history.items.find(&item));
                if let Some((user, change)) =
                    known.and_then(|(user, item)| Some((user, state.history.delete(user, item)?)))
                {
                    state.history.touch(user);
                    self.follow_change(state, user, &change);
                    state.progress.events += 1;
                }
            }
            Entry::EventId { user, slot, value } => {
                self.restore_event_id(state, partition, &user, slot, value)
            }
            Entry::User { user, value: Some(value) } => {
                self.restore_user(state, partition, &user, value, queue)
            }
            Entry::User { user, value: None } => {
                let known = state.history.users.find(&user);
                drop(guard);
                known.into_iter().for_each(|user| self.drop_user(user));
            }
            Entry::Cursor(cursor) => self.update_fleet(|fleet| drop(fleet.cursors.insert(partition, cursor))),
            // A user instance hears of the catalogue from the model topic alone, so it has one order of changes.
            _ if state.half == Some(Half::Users) => {}
            Entry::Title { item, value } => self.amend(state, &item, |record| record.title = Some(value)),
            Entry::Categories { item, value } => self.amend(state, &item, |record| record.categories = value),
            Entry::Hidden { item, value } => self.amend(state, &item, |record| record.hidden = value),
        }
    }

    fn restore_pair(&mut self, state: &mut State, partition: i32, ids: (&str, &str), mut pair: Pair) {
        let last_time = pair.last_time();
        let (user, item) = (self.user_named(state, partition, ids.0), self.item_named(state, ids.1));
        pair.item = item;
        let change = state.history.restore_pair(user, pair);
        self.follow_change(state, user, &change);
        if state.half == Some(Half::Items) {
            if let Some(time) = Time::from_seconds(last_time) {
                state.signals.note_time(Some(user), time);
            }
            state.progress.events += 1;
        }
    }

    fn restore_event_id(
        &mut self,
        state: &mut State,
        partition: i32,
        user: &str,
        slot: u8,
        hash: Option<u64>,
    ) {
        if state.half == Some(Half::Items) || (hash.is_none() && state.history.users.find(user).is_none()) {
            return;
        }
        let user = self.user_named(state, partition, user);
        let hashes = &mut state.history.user_mut(user).event_ids.get_or_insert_default().hashes;
        *grown(hashes, slot.into()) = hash.unwrap_or(0);
        self.unsaved.event_ids.insert((user, slot));
    }

    fn restore_user(
        &mut self,
        state: &mut State,
        partition: i32,
        user: &str,
        value: UserValue,
        queue: Queue,
    ) {
        let user = self.user_named(state, partition, user);
        let history = state.history.user_mut(user);
        (history.version, history.next_place) = (value.version, value.next_place);
        if value.event_ids > 0 || history.event_ids.is_some() {
            history.event_ids.get_or_insert_default().total = value.event_ids;
        }
        state.progress.last_mark += 1;
        let items = value.listed.iter().map(|item| self.item_named(state, item)).collect();
        self.outbox.note_delivered(
            user,
            Published { mark: state.progress.last_mark, personal: value.personal, items },
        );
        self.outbox.live_lists += u32::from(queue == Queue::Live);
        self.unsaved.published.insert(user);
    }

    fn amend(&mut self, state: &mut State, item: &str, change: impl FnOnce(&mut ItemRecord)) {
        let item = self.item_named(state, item);
        let mut record = state.item_record(item);
        change(&mut record);
        state.restore_catalogue(item, record);
        self.unsaved.items.insert(item);
        self.fleet.unshared_catalogue.insert(item);
    }

    fn user_named(&mut self, state: &mut State, partition: i32, name: &str) -> UserIndex {
        let user = state.history.users.find_or_add(name);
        state.history.touch(user).partition = Some(partition);
        grown(&mut self.outbox.users, user.at());
        self.unsaved.users.insert(user);
        user
    }

    pub(super) fn item_named(&mut self, state: &mut State, name: &str) -> ItemIndex {
        state.history.items.find(name).unwrap_or_else(|| {
            let item = state.history.items.find_or_add(name);
            self.unsaved.items.insert(item);
            item
        })
    }

    /// Leaves no trace of a partition's users.
    pub(crate) fn drop_partition(&mut self, partition: i32) {
        let state = self.state.read();
        let users: Vec<UserIndex> = state
            .history
            .users
            .all()
            .filter(|&user| state.history.user(user).partition == Some(partition))
            .collect();
        drop(state);
        users.into_iter().for_each(|user| self.drop_user(user));
        self.update_fleet(|fleet| drop(fleet.cursors.remove(&partition)));
    }

    fn drop_user(&mut self, user: UserIndex) {
        let shared = self.state.clone();
        let mut state = shared.write();
        let former = state.history.forget(user);
        self.follow_forgetting(&mut state, user, former);
        drop(state);
        self.erase_if_forgotten(user);
    }

    /// Starts or stops answering for a partition. Its lists may be of an older model or catalogue.
    pub(crate) fn serve(&mut self, partition: i32, is_served: bool) {
        let mut state = self.state.write();
        if is_served {
            state.served.insert(partition);
            self.outbox.restart_sweep();
            state.progress.sweep_owed = true;
        } else {
            state.served.remove(&partition);
        }
    }
}

/// Its item is yet to be filled in.
fn pair_of(state: &mut State, value: &PairValue) -> Pair {
    let sums = value.sums.iter().map(|(kind, &sum)| (state.history.weights.adopt(kind), sum)).collect();
    let rating = value.rating.map(|rating| (rating, value.rated_at));
    Pair::new(ItemIndex(0), value.place, Facts { sums, rating, last_time: value.last_time })
}

/// The parts of histories that events have changed.
#[derive(Default)]
pub(crate) struct Journal(Vec<(UserIndex, Part)>);

impl State {
    fn entry_for(&self, index: UserIndex, part: Part) -> Entry {
        let (user, history) = (Id::new(self.history.users.name(index)), self.history.user(index));
        match part {
            Part::EventId(slot) => {
                let value =
                    history.event_ids.as_ref().and_then(|ids| ids.hashes.get(usize::from(slot)).copied());
                Entry::EventId { user, slot, value }
            }
            Part::Pair(item) => {
                let value = history.pair(item).map(|pair| {
                    let Facts { sums, rating, last_time } = pair.facts();
                    PairValue {
                        sums: sums
                            .iter()
                            .map(|&(kind, sum)| (self.history.weights.name(kind).into(), sum))
                            .collect(),
                        rating: rating.map(|(rating, _)| rating),
                        rated_at: rating.and_then(|(_, time)| time),
                        last_time,
                        place: pair.place,
                    }
                });
                Entry::Pair { user, item: self.history.items.name(item).into(), value }
            }
        }
    }
}

impl Entry {
    /// What a catalogue event says. Any other event says nothing here.
    pub fn of_catalogue(event: &Event) -> impl Iterator<Item = Self> {
        let parts = match &event.change {
            Change::Hide { item, hidden } => {
                [Some(Self::Hidden { item: item.clone(), value: *hidden }), None]
            }
            Change::Describe { item, description } => [
                description.title.clone().map(|value| Self::Title { item: item.clone(), value }),
                description.categories.clone().map(|value| Self::Categories { item: item.clone(), value }),
            ],
            Change::Pair { .. } | Change::Forget { .. } => [None, None],
        };
        parts.into_iter().flatten()
    }

    pub fn of_item(record: ItemRecord) -> impl Iterator<Item = Self> {
        let ItemRecord { id: item, hidden, title, categories } = record;
        let title = title.map(|value| Self::Title { item: item.clone(), value });
        let hidden = hidden.then(|| Self::Hidden { item: item.clone(), value: true });
        let categories = (!categories.is_empty()).then_some(Self::Categories { item, value: categories });
        [title, hidden, categories].into_iter().flatten()
    }
}
