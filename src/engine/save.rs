//! Writing what has changed. A *commit* stores the facts; a *checkpoint* stores what is derived.

use super::Engine;
use super::model::Model;
use super::sets::{IndexSet, LazySet};
use super::state::State;
use crate::error::Result;
use crate::index::{ItemIndex, UserIndex};
use crate::store::records::{
    FoldInRecord, ItemRecord, LiveItem, ModelItem, PairRecord, SignalsRecord, UserRecord,
};
use crate::store::{Commit, Key, Store};

/// A commit of more pairs than this is written as a file, not built in memory.
const BULK_PAIRS: usize = 200_000;
/// About how many numbers a chunk of a model holds.
const NUMBERS_PER_CHUNK: usize = 64 << 10;

/// The records that differ from the store's.
#[derive(Default)]
pub(super) struct Unsaved {
    pub settings: bool,
    pub positions: bool,
    /// How many event types are stored.
    pub saved_kinds: u16,
    pub items: IndexSet<ItemIndex>,
    pub users: IndexSet<UserIndex>,
    pub event_ids: LazySet<(UserIndex, u8)>,
    pub pairs: LazySet<(UserIndex, ItemIndex)>,
    pub published: IndexSet<UserIndex>,
    pub rejects: LazySet<u64>,
    pub model: bool,
    pub imported_users: IndexSet<UserIndex>,
    pub live_items: IndexSet<ItemIndex>,
}

impl Engine {
    /// Stores history, positions and what is owed, all or nothing.
    pub(crate) fn commit(&mut self) -> Result<()> {
        self.save(None)
    }

    /// Commits, with the item fold-ins and the live signals.
    pub(crate) fn checkpoint(&mut self) -> Result<()> {
        self.checkpoint_some(usize::MAX)
    }

    /// A checkpoint of only the `items` that have waited longest, for a caller that must not pause.
    pub(crate) fn checkpoint_some(&mut self, items: usize) -> Result<()> {
        self.save(Some(items))
    }

    pub(crate) fn items_to_checkpoint(&self) -> usize {
        self.unsaved.live_items.len()
    }

    fn save(&mut self, derived_items: Option<usize>) -> Result<()> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        let Some(store) = self.store.clone() else {
            // With no store, only the sets that could outgrow the history need emptying.
            (self.unsaved.pairs, self.unsaved.event_ids, self.unsaved.rejects) = Default::default();
            return Ok(());
        };
        let shared = self.state.clone();
        let state = shared.read();
        let mut write = || {
            let mut commit =
                if self.unsaved.pairs.len() > BULK_PAIRS { store.bulk_commit()? } else { store.commit() };
            self.save_facts(&state, &mut commit)?;
            if let Some(items) = derived_items {
                self.save_derived(&state, items, &mut commit)?;
            }
            commit.finish()
        };
        // Memory is now ahead of the store. A later commit that succeeded would hide the gap.
        write().inspect_err(|error| self.failure = Some(error.clone()))
    }

    /// Writes in the order of the keys, which a bulk commit needs.
    fn save_facts(&mut self, state: &State, commit: &mut Commit<'_>) -> Result<()> {
        let (unsaved, history) = (&mut self.unsaved, &state.history);
        if std::mem::take(&mut unsaved.settings) {
            commit.put(Key::Settings, &state.settings.given.remembered().to_toml())?;
        }
        commit.put(Key::Progress, &state.progress)?;
        if std::mem::take(&mut unsaved.positions) {
            commit.put(Key::Positions, &self.positions)?;
        }
        for kind in std::mem::replace(&mut unsaved.saved_kinds, history.weights.kinds()).max(1)
            ..history.weights.kinds()
        {
            commit.put(Key::Kind(kind), &history.weights.name(kind))?;
        }
        for item in unsaved.items.take_sorted() {
            commit.put(Key::Item(item), &state.item_record(item))?;
        }
        for user in unsaved.users.take_sorted() {
            commit
                .set(Key::User(user), state.user_record(user, self.outbox.users[user.at()].mark).as_ref())?;
        }
        for (user, slot) in unsaved.event_ids.take_sorted() {
            let hash =
                history.user(user).event_ids.as_ref().and_then(|ids| ids.hashes.get(usize::from(slot)));
            commit.set(Key::EventId(user, slot), hash)?;
        }
        for (user, item) in unsaved.pairs.take_sorted() {
            let record = history
                .user(user)
                .pair(item)
                .map(|pair| PairRecord { facts: pair.facts(), place: pair.place });
            commit.set(Key::Pair(user, item), record.as_ref())?;
        }
        for user in unsaved.published.take_sorted() {
            let mailbox = &self.outbox.users[user.at()];
            commit.set(Key::Published(user), Some(&mailbox.published).filter(|_| mailbox.mark > 0))?;
        }
        for number in unsaved.rejects.take_sorted() {
            commit.set(Key::Reject(number), self.outbox.rejects.get(&number))?;
        }
        if std::mem::take(&mut unsaved.model) {
            commit.set(Key::Model, state.model.as_ref().map(|model| &model.header))?;
        }
        for user in unsaved.imported_users.take_sorted() {
            let row = state
                .model
                .as_ref()
                .and_then(|model| Some(&model.imported_users.get(&user)?[..model.items.width()]));
            commit.set(Key::ImportedUser(user), row.as_ref())?;
        }
        Ok(())
    }

    fn save_derived(&mut self, state: &State, limit: usize, commit: &mut Commit<'_>) -> Result<()> {
        commit.put(Key::Signals, &state.signals_record())?;
        let mut items = self.unsaved.live_items.take_first(limit);
        items.sort_unstable();
        for item in items {
            self.fleet.note_live_item(item);
            commit.put(Key::LiveItem(item), &self.live_item(state, item))?;
        }
        Ok(())
    }

    pub(super) fn live_item(&self, state: &State, item: ItemIndex) -> LiveItem {
        let folded_in = state.model.as_ref().filter(|model| model.row_version(item) > 0);
        let audience = self.items.audiences.get(item.at());
        let (heat, last_user) = state.signals.trending.item(item);
        LiveItem {
            model: state.model_number(),
            fold_in: FoldInRecord {
                row: folded_in.map_or_else(Vec::new, |model| model.items.row(item.at()).to_vec()),
                pairs_when_solved: audience.map_or(0, |audience| audience.pairs_when_solved),
                changes_since: audience.map_or(0, |audience| audience.changes_since_solved()),
            },
            heat,
            last_user,
            followers: state.signals.followers.of(item).iter().collect(),
            followed: state.signals.followers.of(item).total,
        }
    }
}

impl State {
    pub(super) fn item_record(&self, item: ItemIndex) -> ItemRecord {
        ItemRecord {
            id: self.history.items.name(item).into(),
            hidden: self.catalogue.is_hidden(item),
            title: self.catalogue.title(item).map(str::to_owned),
            categories: self.catalogue.categories_of(item).to_vec(),
        }
    }

    /// `None` once the user is erased.
    pub(super) fn user_record(&self, user: UserIndex, mark: u64) -> Option<UserRecord> {
        let history = self.history.user(user);
        Some(self.history.users.name(user)).filter(|id| !id.is_empty()).map(|id| UserRecord {
            id: id.into(),
            version: history.version,
            next_place: history.next_place,
            event_ids: history.event_ids.as_ref().map_or(0, |ids| ids.total),
            mark,
            forgotten: history.forgotten,
            partition: history.partition,
        })
    }

    pub(super) fn signals_record(&self) -> SignalsRecord {
        let (tick, contributors) = self.signals.trending.clock();
        SignalsRecord {
            tick,
            contributors,
            recent_times: self.signals.recent_times.iter().copied().collect(),
            learned: serde_json::to_string(&self.signals.learned).unwrap_or_default(),
        }
    }
}

impl Model {
    /// The trained items, in chunks of a bounded size.
    pub(super) fn chunks(&self) -> impl Iterator<Item = Vec<ModelItem>> {
        let record = |(at, pairs): (usize, &Option<u32>)| {
            Some(ModelItem {
                item: ItemIndex(at as u32),
                pairs: (*pairs)?,
                row: self.items.row(at).to_vec(),
                neighbours: self
                    .neighbours
                    .row(at)
                    .iter()
                    .map(|entry| (entry.index.into(), entry.value))
                    .collect(),
            })
        };
        let mut records = self.trained_pairs.iter().enumerate().filter_map(record).peekable();
        let per_chunk = NUMBERS_PER_CHUNK / (self.items.width() + 200);
        std::iter::from_fn(move || {
            records.peek().is_some().then(|| records.by_ref().take(per_chunk).collect())
        })
    }

    /// Writes the chunks, which mean nothing until a commit stores the header.
    pub(super) fn save_chunks(&mut self, store: &Store) -> Result<()> {
        let mut written = 0;
        for chunk in self.chunks() {
            let mut commit = store.commit();
            commit.put(Key::ModelChunk(self.header.number, written), &chunk)?;
            commit.finish()?;
            written += 1;
        }
        self.header.chunks = written;
        Ok(())
    }
}
