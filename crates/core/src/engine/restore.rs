//! Putting changes back, whether they come from a store or from a fleet's changelog.

use std::sync::Arc;

use foldin_als::Vector;

use super::dirty::PairOrder;
use super::shelf::Shelf;
use super::state::State;
use super::writer::Writer;
use crate::budget::{Costs, Limits};
use crate::change::{Change, ItemState, LiveItem, Totals, UserState};
use crate::config::ModelConfig;
use crate::error::{Error, Result};
use crate::history::PairChange;
use crate::index::{ItemIndex, UserIndex};
use crate::model::{ModelBuilder, ModelItem, Solved};
use crate::settings::Settings;
use crate::storage::{Scope, Storage};

/// A start that reads no users fetches this many, so that there is a sample to go by.
const FIRST_SAMPLE: usize = 2048;

impl Writer {
    /// An engine with what `storage` holds. `remembered` are the settings that it remembers, if it has any, and
    /// `settings` go over them. If the users do not all fit the `limits`, they are read as they are needed.
    pub fn load(
        storage: Arc<dyn Storage>,
        settings: &Settings,
        remembered: Option<&Settings>,
        limits: Limits,
    ) -> Result<Self> {
        let mut writer =
            Self::in_memory(&remembered.map_or_else(|| settings.clone(), |base| settings.over(base)))?;
        writer.limits = limits;
        let shared = writer.state.clone();
        shared.write().shelf = Some(Shelf::new(storage.clone()));
        let stored = storage.users().totals()?;
        let totals = stored.clone().unwrap_or_default();
        shared
            .write()
            .history
            .identities_mut()
            .restore_made(totals.identities_made);
        let user_bytes = totals.users.bytes + Costs::beside_users(0, totals.identities_made);
        let scope = if user_bytes <= limits.cache_room(totals.catalogue_bytes)? {
            Scope::Everything
        } else {
            writer.start_empty(&*storage, &totals)?;
            Scope::Shared
        };
        writer.workers.clone().run(|| {
            storage.read(scope, &mut |change| {
                writer.restore_stored(&mut shared.write(), change)
            })?;
            writer.derive(&mut shared.write());
            Ok::<(), Error>(())
        })?;
        writer.take_dirty(PairOrder::ByNumber);
        writer.take_live_items(usize::MAX);
        shared
            .write()
            .history
            .note_loaded(stored.map(|totals| totals.item_pairs_pages));
        writer.saving.totals = totals;
        writer.fetch_sample(FIRST_SAMPLE)?;
        writer.retraining.is_model_outdated =
            shared.read().model.is_some() && writer.changes_settings(remembered)?;
        Ok(writer)
    }

    fn start_empty(&mut self, storage: &dyn Storage, totals: &Totals) -> Result<()> {
        let (item_pairs, clicks) = (
            storage.users().item_pairs(totals.item_pairs_pages)?,
            storage.users().clicks()?,
        );
        storage.users().set_cache_size(self.limits.store_cache());
        self.state
            .write()
            .history
            .start_empty(totals.users, item_pairs, clicks);
        self.outbox
            .note_evicted_pending(totals.pending as usize, totals.last_sequence);
        Ok(())
    }

    fn restore_stored(&mut self, state: &mut State, change: Change) -> Result<()> {
        if let Change::User(number, Some(user)) = &change {
            state.history.add_stored_user(*number, &user.id);
        }
        let owner = match change {
            Change::Pairs(user, _) => Some(user),
            _ => None,
        };
        match (
            change.with_user(|number| state.history.cache().find_loaded(number)),
            owner,
        ) {
            (Some(change), _) => self.restore(state, change).map(drop),
            (None, Some(user)) => Err(Error::system(format!(
                "there are pairs of user {}, but no such user",
                user.0
            ))),
            (None, None) => Ok(()),
        }
    }

    /// Whether this engine's settings describe another model than the `remembered` ones.
    pub fn changes_settings(&self, remembered: Option<&Settings>) -> Result<bool> {
        let before = remembered.map(ModelConfig::read).transpose()?;
        Ok(before.is_some_and(|before| before != self.state.read().settings.model))
    }

    /// From now on, commits go to the storage that the engine was loaded from.
    pub fn save_to(&mut self, storage: Arc<dyn Storage>) {
        self.state.write().shelf = Some(Shelf::new(storage.clone()));
        self.saving.storage = Some(storage);
        self.saving.are_settings_dirty = true;
    }

    /// Works out what is never stored, once everything else has been restored.
    fn derive(&mut self, state: &mut State) {
        if let Some(solver) = self.solver.as_mut().filter(|_| !state.is_partial()) {
            solver.gather_audiences(&state.history);
            state.signals.recount_users(&state.history);
        }
        state.signals.rebuild_recent_items(&state.history);
        if state.lacks_rating_scale() {
            state.find_rating_scale();
        }
        if let Some(model) = &mut state.model {
            model.renew_gram();
        }
        // The search for lists that hold a hidden item may have been cut short.
        for item in state
            .history
            .items()
            .all()
            .filter(|&item| state.catalog.is_hidden(item))
        {
            self.follow_visibility(state, item, true);
            self.follow_retirement(state, item);
        }
        if let Some(refresher) = &mut self.refresher {
            refresher.resume(
                state.history.users().all(),
                state.progress.changes(),
                state.is_partial(),
            );
        }
        self.replaying.events_at_checkpoint = state.progress.changes();
    }

    /// Gives a change to the part that owns it. Returns what that did to a pair, for a caller that goes on to
    /// tell the other parts. An error means that the change does not fit those before it.
    pub(super) fn restore(
        &mut self,
        state: &mut State,
        change: Change<UserIndex>,
    ) -> Result<Option<PairChange>> {
        let history = &mut state.history;
        match change {
            // The settings are needed before there is an engine to restore into.
            Change::Settings(_) => {}
            Change::Progress(progress) => state.progress = *progress,
            Change::Positions(positions) => {
                if let Some(fleet) = &positions.fleet {
                    self.take_role(state, fleet.role);
                }
                *self.ledger.positions_mut() = *positions;
            }
            // The round starts again. What it has published is unchanged by then, and is not sent twice.
            Change::Refresh(true) => self.start_refresh(),
            Change::Refresh(false) => {}
            Change::EventType(_, name) => history.restore_type(&name),
            Change::Item(item, stored) => {
                let ItemState { id, listing } = *stored;
                let is_hidden = listing.hidden || listing.retired;
                history.restore_item(item, id);
                if state.catalog.restore(item, listing) {
                    self.follow_visibility(state, item, is_hidden);
                    self.follow_retirement(state, item);
                }
            }
            Change::User(user, Some(stored)) => {
                let UserState { id: _, counters, pairs: _, impressions, delivery } = *stored;
                history.restore_user(user, counters);
                history.restore_impressions(user, impressions);
                self.outbox.restore(user, delivery);
                if history.set_blocked(user, counters.blocked) {
                    self.follow_blocking(state, user);
                }
            }
            Change::User(user, None) => {
                self.note_erasure_of(state, user);
                self.drop_user(state, user);
            }
            Change::EventId(user, slot, hash) => history.restore_event_id(user, slot, hash),
            Change::Pair(user, item, pair) => return Ok(history.restore_pair(user, item, pair)),
            Change::Pairs(user, pairs) => {
                if pairs.iter().any(|pair| pair.item.at() >= history.items().len()) {
                    let number = history.cache().number(user).0;
                    return Err(Error::system(format!("a pair of user {number} has no item")));
                }
                history.restore_pairs(user, pairs);
            }
            Change::Reject(number, Some(reject)) => self.ledger.restore_reject(number, *reject),
            Change::Reject(number, None) => self.ledger.ack_reject(number),
            Change::Model(header) => {
                self.incoming_model = Some((ModelBuilder::new(*header, history.items().len(), 0), 0));
                self.serve_model_if_whole(state);
            }
            Change::ModelChunk(model, _, items) => self.restore_chunk(state, model, items)?,
            Change::DropModelsBefore(_) | Change::DropImportedUsers => {}
            Change::ImportedUser(user, row) => {
                if let Some(model) = &mut state.model {
                    model.set_imported_user(user, row.as_deref().map(Vector::from_slice));
                }
            }
            Change::Signals(signals) => state.signals.restore_stream(*signals),
            Change::Learned(learned) => state.ranking.restore(&learned),
            Change::LiveItem(item, live) => self.restore_live_item(state, item, &live),
            // Restoring the users makes these again.
            Change::Totals(_) | Change::ItemPairs(_) | Change::Clicks(..) | Change::UserId(..) => {}
            Change::Erasure(..) | Change::Trace(_) => {}
            Change::Identity(number, identity) => history.identities_mut().admit(number, *identity),
            Change::Row(key, row) => self.rows.set(key, row.map(|row| *row)),
            // Only a user instance routes, so no other keeps notes.
            Change::Note(key, stored) => {
                if let Some(shard) = &mut state.shard {
                    shard.homes_mut().edit(key, |note| {
                        *note = stored.map(|stored| *stored).unwrap_or_default()
                    });
                }
            }
        }
        Ok(None)
    }

    /// The chunks of any other model are left from a retrain that was cut short.
    fn restore_chunk(&mut self, state: &mut State, model: u32, items: Vec<ModelItem>) -> Result<()> {
        let is_its_own = |(builder, _): &&mut (ModelBuilder, u32)| builder.header().number == model;
        let Some((builder, chunks)) = self.incoming_model.as_mut().filter(is_its_own) else {
            return Ok(());
        };
        *chunks += 1;
        if !items.into_iter().all(|item| builder.add(item)) {
            return Err(Error::system(format!("chunk {chunks} does not fit its model")));
        }
        self.serve_model_if_whole(state);
        Ok(())
    }

    fn serve_model_if_whole(&mut self, state: &mut State) {
        let is_whole = |(builder, chunks): &mut (ModelBuilder, u32)| *chunks == builder.header().chunks;
        let Some((builder, _)) = self.incoming_model.take_if(is_whole) else {
            return;
        };
        let model = state.model.insert(builder.build(state.settings.kernel));
        if let Some(shard) = &mut state.shard {
            shard.count_as_trained(model);
        }
        if let Some(solver) = &mut self.solver {
            for item in state.history.items().all() {
                let as_trained = Solved { pairs: model.trained_pairs(item).unwrap_or(0), changes_since: 0 };
                solver.restore(item, as_trained, &state.history);
            }
        }
    }

    fn restore_live_item(&mut self, state: &mut State, item: ItemIndex, live: &LiveItem) {
        state.signals.restore_item(item, &live.signals);
        let Some(model) = state
            .model
            .as_mut()
            .filter(|model| model.header().number == live.model)
        else {
            return;
        };
        if let Some(solver) = &mut self.solver {
            solver.restore(item, live.solved, &state.history);
        }
        if live.row.len() == model.items().width() && model.folded_in_row(item) != Some(&live.row) {
            model.set_item(item, &live.row);
        }
    }
}
