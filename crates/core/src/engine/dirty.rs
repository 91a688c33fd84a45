//! Asking every part what is dirty, and turning that into changes for the store and for a changelog.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::take;

use super::state::State;
use super::writer::Writer;
use crate::change::{Change, ItemState, LiveItem, Totals, UserState};
use crate::erasure::{Erasure, Trace};
use crate::experiment::Placement;
use crate::history::{ClickSums, Identity, ItemPairsPage, UserHistory};
use crate::homes::NoteKey;
use crate::index::{ItemIndex, UserIndex};
use crate::model::Model;
use crate::outbox::{Delivery, Refresher};
use crate::{history, ledger, model};

/// A commit of more users and pairs than this is too large to collect in memory.
const BULK_RECORDS: usize = 200_000;
/// While one thing is saved, the memory of the one this many places on is fetched.
const PLACES_AHEAD: usize = 6;

/// Which things have changed, in all the parts.
pub(super) struct Dirty {
    settings: bool,
    positions: bool,
    refresh: Option<bool>,
    types: Vec<u16>,
    items: Vec<ItemIndex>,
    users: Vec<UserIndex>,
    event_ids: Vec<(UserIndex, u8)>,
    pairs: Vec<(UserIndex, ItemIndex)>,
    rejects: Vec<u64>,
    model: bool,
    imported_users: Vec<UserIndex>,
    /// `Some` in a checkpoint.
    pub live_items: Option<Vec<ItemIndex>>,
    item_pairs: Option<ItemPairsPage>,
    clicks: BTreeMap<u64, (Placement, ClickSums)>,
    user_ids: Vec<UserIndex>,
    erasure: Option<(u64, Erasure)>,
    traces: Vec<Trace>,
    identities: BTreeMap<u64, Identity>,
    notes: BTreeSet<NoteKey>,
    rows: BTreeSet<u64>,
}

/// The order that the changed pairs come in.
#[derive(Clone, Copy)]
pub(super) enum PairOrder {
    ByNumber,
    AsChanged,
}

impl Dirty {
    /// Whether its changes are too many to collect in memory, and may be written in the order that they are made.
    pub fn is_bulk(&self) -> bool {
        self.notes.is_empty() && self.pairs.len() + self.users.len() > BULK_RECORDS
    }
}

impl Writer {
    /// Asks every part what has changed in it. The patterns name every field, so that new state cannot be left out.
    pub(super) fn take_dirty(&mut self, order: PairOrder) -> Dirty {
        self.weigh_users();
        let (traces, erasure) = self.take_traces(&mut self.state.clone().write());
        let State {
            history,
            catalog,
            model,
            // A checkpoint writes these two.
            signals: _,
            ranking: _,
            // Every commit writes the totals, and the first also the settings.
            progress: _,
            settings: _,
            // Apart from its notes, a member learns all of this again when it starts.
            shard,
            // This is only a cache.
            expressions: _,
            // These are how the state is kept, and no part of it.
            costs: _,
            shelf: _,
        } = &mut *self.state.write();
        let identities = history.identities_mut().take_dirty();
        let (item_pairs, clicks) = (history.take_item_pairs_page(), history.take_dirty_clicks());
        let history::Dirty { types, new_items, users, user_ids, event_ids, pairs } = history.dirty();
        let ledger::Dirty { positions, rejects } = self.ledger.dirty();
        new_items.take_from(catalog.dirty());
        users.take_from(self.outbox.dirty());
        let (model, imported_users) = match model.as_mut().map(Model::dirty) {
            Some(model::Dirty { header, imported_users, rows: _ }) => {
                (take(header), imported_users.take_sorted())
            }
            None => (false, Vec::new()),
        };
        let mut dirty = Dirty {
            settings: take(&mut self.saving.are_settings_dirty),
            positions: take(positions),
            refresh: self.refresher.as_mut().and_then(Refresher::take_dirty),
            types: take(types),
            items: new_items.take_sorted(),
            users: users.take_sorted(),
            event_ids: event_ids.take_sorted(),
            pairs: match order {
                PairOrder::ByNumber => pairs.take_sorted(),
                PairOrder::AsChanged => pairs.take_in_order(),
            },
            rejects: rejects.take_sorted(),
            model,
            imported_users,
            live_items: None,
            item_pairs,
            clicks: clicks.into_iter().map(|sums| (sums.0.hash(), sums)).collect(),
            user_ids: user_ids.take_sorted(),
            erasure,
            traces,
            identities,
            notes: shard
                .as_mut()
                .map(|shard| shard.homes_mut().take_dirty())
                .unwrap_or_default(),
            rows: self.rows.take_dirty(),
        };
        if matches!(order, PairOrder::ByNumber) {
            // They are in the order of their indexes, which is the same until one of those has been used again.
            let cache = history.cache();
            dirty.users.sort_unstable_by_key(|&user| cache.number(user));
            dirty
                .event_ids
                .sort_unstable_by_key(|&(user, slot)| (cache.number(user), slot));
            dirty
                .pairs
                .sort_unstable_by_key(|&(user, item)| (cache.number(user), item));
            dirty
                .imported_users
                .sort_unstable_by_key(|&user| cache.number(user));
            dirty
                .user_ids
                .sort_unstable_by_key(|&user| (cache.id_hash(user), cache.number(user)));
        }
        dirty
    }

    /// Makes the items whose rows or signals have changed wait for a checkpoint, and for being shared.
    pub(super) fn queue_live_items(&mut self) {
        let State { model, signals, .. } = &mut *self.state.write();
        let mut changed = signals.dirty().take_first(usize::MAX);
        if let Some(model) = model {
            changed.extend(model.dirty().rows.take_first(usize::MAX));
        }
        for item in changed {
            self.saving.live_items.insert(item);
            if let Some(unshared) = &mut self.unshared {
                unshared.items.insert(item);
            }
        }
    }

    /// Up to `limit` of the items that have waited longest for a checkpoint.
    pub(super) fn take_live_items(&mut self, limit: usize) -> Vec<ItemIndex> {
        self.queue_live_items();
        let mut items = self.saving.live_items.take_first(limit);
        items.sort_unstable();
        items
    }

    /// How each dirty thing stands now, in the order of [`Change`]'s variants.
    pub(super) fn changes<'a>(
        &'a self,
        state: &'a State,
        dirty: Dirty,
    ) -> impl Iterator<Item = Change<UserIndex>> + 'a {
        let Dirty {
            settings,
            positions,
            refresh,
            types,
            items,
            users,
            event_ids,
            pairs,
            rejects,
            model,
            imported_users,
            live_items,
            item_pairs,
            clicks,
            user_ids,
            erasure,
            traces,
            identities,
            notes,
            rows,
        } = dirty;
        let (history, ledger) = (&state.history, &self.ledger);
        let singles = [
            settings.then(|| Change::Settings(state.settings.given.remembered().to_toml())),
            Some(Change::Progress(state.progress.clone().into())),
            positions.then(|| Change::Positions(ledger.positions().clone().into())),
            refresh.map(Change::Refresh),
        ];
        let event_type = |number| Change::EventType(number, history.types().name(number).to_owned());
        let event_id = |(user, slot): (UserIndex, u8)| {
            Change::EventId(
                user,
                slot,
                history.user(user).event_ids().get(usize::from(slot)).copied(),
            )
        };
        let pair =
            |(user, item)| Change::Pair(user, item, history.user(user).kept_pairs().get(item).cloned());
        let reject = |number| Change::Reject(number, ledger.rejects().get(&number).cloned().map(Box::new));
        let header = state
            .model()
            .filter(|_| model)
            .map(|model| Change::Model(model.header().clone().into()));
        let imported_user = |user| {
            let row = |model: &Model| Some(model.imported_user(user)?[..model.items().width()].to_vec());
            Change::ImportedUser(user, state.model().and_then(row))
        };
        let derived = move |items: Vec<ItemIndex>| {
            let items = looking_ahead(items, |item| state.signals.prefetch_item(item));
            let live_item = move |item| Change::LiveItem(item, self.live_item(state, item).into());
            [
                Change::Signals(state.signals.of_stream().into()),
                Change::Learned(state.ranking.learned().into()),
            ]
            .into_iter()
            .chain(items.map(live_item))
        };
        let totals = [
            Some(Change::Totals(self.totals(state).into())),
            item_pairs.map(|page| Change::ItemPairs(page.into())),
        ];
        let user_id = |user| {
            let is_present = !history.users().name(user).is_empty();
            Change::UserId(history.cache().id_hash(user), user, is_present)
        };
        let note = |key| {
            let note = state.shard().and_then(|shard| shard.homes().note(key));
            Change::Note(key, note.cloned().map(Box::new))
        };
        let users = looking_ahead(users, |user| {
            history.prefetch_user(user);
            self.outbox.prefetch(user);
        });
        let pairs = looking_ahead(pairs, |(user, _)| history.prefetch_pairs(user));
        (singles.into_iter().flatten())
            .chain(types.into_iter().map(event_type))
            .chain(
                items
                    .into_iter()
                    .map(|item| Change::Item(item, item_state(state, item).into())),
            )
            .chain(users.map(|user| Change::User(user, self.user_state(state, user).map(Box::new))))
            .chain(event_ids.into_iter().map(event_id))
            .chain(pairs.map(pair))
            .chain(rejects.into_iter().map(reject))
            .chain(header)
            .chain(imported_users.into_iter().map(imported_user))
            .chain(live_items.into_iter().flat_map(derived))
            .chain(totals.into_iter().flatten())
            .chain(
                clicks
                    .into_iter()
                    .map(|(hash, sums)| Change::Clicks(hash, sums.into())),
            )
            .chain(user_ids.into_iter().map(user_id))
            .chain(erasure.map(|(number, erasure)| Change::Erasure(number, erasure)))
            .chain(traces.into_iter().map(Change::Trace))
            .chain(
                identities
                    .into_iter()
                    .map(|(number, identity)| Change::Identity(number, identity.into())),
            )
            .chain(notes.into_iter().map(note))
            .chain(
                rows.into_iter()
                    .map(|key| Change::Row(key, self.rows.get(key).cloned().map(Box::new))),
            )
    }

    pub(super) fn totals(&self, state: &State) -> Totals {
        let history = &state.history;
        Totals {
            users: history.cache().totals(history.users().count()),
            catalogue_bytes: self.catalogue_bytes(state),
            identities_made: history.identities().made(),
            pending: self.outbox.pending() as u64,
            last_sequence: self.outbox.last_sequence(),
            item_pairs_pages: history.item_pairs_pages(),
        }
    }

    /// `None` once the user is erased.
    fn user_state(&self, state: &State, user: UserIndex) -> Option<UserState> {
        let id = Some(state.history.users().name(user)).filter(|id| !id.is_empty())?;
        Some(user_state(
            id,
            state.history.user(user),
            self.outbox.delivery(user),
        ))
    }

    pub(super) fn live_item(&self, state: &State, item: ItemIndex) -> LiveItem {
        LiveItem {
            model: state.model_number(),
            row: state
                .model()
                .and_then(|model| model.folded_in_row(item))
                .unwrap_or_default()
                .to_vec(),
            solved: self
                .solver
                .as_ref()
                .map(|solver| solver.solved(item))
                .unwrap_or_default(),
            signals: state.signals.of_item(item),
        }
    }
}

/// Each of `all` in turn. What a batch has touched is too much to stay in the processor's cache until it is saved.
pub(super) fn looking_ahead<T: Copy>(all: Vec<T>, prefetch: impl Fn(T)) -> impl Iterator<Item = T> {
    (0..all.len()).map(move |at| {
        if let Some(&later) = all.get(at + PLACES_AHEAD) {
            prefetch(later);
        }
        all[at]
    })
}

pub(super) fn user_state(id: &str, history: &UserHistory, delivery: Option<&Delivery>) -> UserState {
    UserState {
        id: id.into(),
        counters: history.counters(),
        pairs: history.pairs.len() as u32,
        impressions: history.impressions.clone(),
        delivery: delivery.cloned().unwrap_or_default(),
    }
}

pub(super) fn item_state(state: &State, item: ItemIndex) -> ItemState {
    ItemState { id: state.history.items().name(item).into(), listing: state.catalog.listing(item) }
}
