//! The item half's work as values for the model topic, and back.

use crate::engine::load::ModelParts;
use crate::engine::retrain::Trained;
use crate::engine::sets::IndexSet;
use crate::engine::{BlendMode, Engine, EngineSettings, Recipe, State};
use crate::error::{Error, Result};
use crate::index::{ItemIndex, grown};
use crate::rank::Trending;
use crate::settings::Settings;
use crate::store::model_topic::{EncodedItems, Shared, SharedClock, SharedItem, SharedModel, SharedSignals};
use crate::store::records::{Half, ItemRecord, ModelItem};

impl Engine {
    pub(crate) fn share_model(&self) -> Result<Option<SharedModel>> {
        let state = self.state.read();
        let Some(model) = &state.model else { return Ok(None) };
        Ok(Some(SharedModel {
            header: model.header.clone(),
            ids: (0..model.items.rows() as u32)
                .map(|item| state.history.items.name(item.into()).into())
                .collect(),
            items: EncodedItems::new(model.chunks().flatten())?,
        }))
    }

    /// Everything is yet to be shared, the hottest items first. From now on checkpoints add to that.
    pub(crate) fn start_sharing(&mut self) {
        let state = self.state.read();
        let mut items: Vec<(f32, ItemIndex)> =
            state.history.items.all().map(|item| (state.signals.trending.score(item), item)).collect();
        items.sort_by(|a, b| b.0.total_cmp(&a.0));
        let unshared = self.fleet.unshared_items.insert(IndexSet::default());
        for (_, item) in items {
            unshared.insert(item);
            if !state.catalogue.is_blank(item) {
                self.fleet.unshared_catalogue.insert(item);
            }
        }
    }

    pub(crate) fn catalogue_records(&self) -> Vec<ItemRecord> {
        let state = self.state.read();
        state
            .history
            .items
            .all()
            .filter(|&item| !state.catalogue.is_blank(item))
            .map(|item| state.item_record(item))
            .collect()
    }

    /// Up to `limit` catalogue records and as many items, of those that have waited longest.
    pub(crate) fn take_unshared(&mut self, author: u64, model: Option<u64>, limit: usize) -> Vec<Shared> {
        let catalogue = self.fleet.unshared_catalogue.take_first(limit);
        let items = self.fleet.unshared_items.iter_mut().flat_map(|unshared| unshared.take_first(limit));
        let (items, state): (Vec<ItemIndex>, _) = (items.collect(), self.state.read());
        let clock = SharedClock { author, tick: state.signals.trending.tick() };
        let share = |item: ItemIndex| {
            let (live, name) = (self.live_item(&state, item), |item| state.history.items.name(item).into());
            Shared::Item(Box::new(SharedItem {
                id: name(item),
                clock,
                model,
                row: live.fold_in.row,
                pairs: state.history.item_pairs(item),
                heat: live.heat,
                followers: live.followers.into_iter().map(|(item, weight)| (name(item), weight)).collect(),
                followed: live.followed,
            }))
        };
        let catalogue = catalogue.into_iter().map(|item| Shared::Catalogue(state.item_record(item)));
        catalogue.chain(items.into_iter().map(share)).collect()
    }

    pub(crate) fn share_signals(&self, author: u64) -> Shared {
        let record = self.state.read().signals_record();
        let clock = SharedClock { author, tick: record.tick };
        Shared::Signals(SharedSignals { clock, recent_times: record.recent_times, learned: record.learned })
    }

    /// Takes on what an item instance has shared. `given` is this member's own settings.
    pub(crate) fn adopt(
        &mut self,
        news: impl IntoIterator<Item = Result<Shared>>,
        given: &Settings,
    ) -> Result<()> {
        let shared = self.state.clone();
        for news in news {
            match news? {
                Shared::Model(model, checksum) => self.adopt_model(*model, checksum, given)?,
                Shared::Item(item) => self.adopt_item(&mut shared.write(), &item),
                Shared::Catalogue(record) => self.adopt_catalogue(&mut shared.write(), record),
                Shared::Signals(signals) => {
                    let state = &mut *shared.write();
                    self.adopt_clock(state, signals.clock);
                    state.signals.recent_times = signals.recent_times.into();
                    state.signals.learned = serde_json::from_str(&signals.learned).unwrap_or_default();
                }
            }
        }
        let state = &mut *shared.write();
        if let Some(model) = state.model.as_mut().filter(|model| model.is_gram_worn()) {
            self.workers.run(|| model.renew_gram());
        }
        Ok(())
    }

    fn adopt_catalogue(&mut self, state: &mut State, record: ItemRecord) {
        let item = self.item_named(state, &record.id);
        if state.half == Some(Half::Items) {
            // The changelog has the last word, so the topic is told again what that says.
            self.fleet.unshared_catalogue.insert(item);
            return;
        }
        let changes_visibility = record.hidden != state.catalogue.is_hidden(item);
        state.restore_catalogue(item, record);
        self.unsaved.items.insert(item);
        if changes_visibility {
            self.follow_visibility(state, item);
        }
    }

    fn adopt_clock(&mut self, state: &mut State, clock: SharedClock) {
        if self.fleet.author.replace(clock.author) != Some(clock.author) {
            state.signals.trending = Trending::default();
        }
        let trending = &mut state.signals.trending;
        trending.restore_clock(clock.tick.max(trending.tick()), &[]);
    }

    fn adopt_item(&mut self, state: &mut State, shared: &SharedItem) {
        self.adopt_clock(state, shared.clock);
        let item = self.item_named(state, &shared.id);
        let followers: Vec<(ItemIndex, f32)> =
            shared.followers.iter().map(|(id, weight)| (self.item_named(state, id), *weight)).collect();
        state.signals.trending.restore_item(item, &shared.heat, None);
        state.signals.followers.restore(item, &followers, shared.followed);
        if state.half == Some(Half::Users) {
            *grown(&mut state.fleet_item_pairs, item.at()) = shared.pairs;
        }
        let is_ours = shared.model == self.shared_model_checksum();
        if let Some(model) =
            state.model.as_mut().filter(|model| is_ours && model.items.width() == shared.row.len())
            && (!model.knows(item) || model.items.row(item.at()) != shared.row)
        {
            model.set_item(item, &shared.row);
        }
        self.unsaved.live_items.insert(item);
    }

    fn adopt_model(&mut self, shared_model: SharedModel, checksum: u64, given: &Settings) -> Result<()> {
        let SharedModel { mut header, ids, items } = shared_model;
        let is_outdated = self.adopt_settings(&header.settings, header.imported, given)?;
        if self.shared_model_checksum() != Some(checksum) {
            let shared = self.state.clone();
            let mut state = shared.write();
            let local: Vec<ItemIndex> = ids.iter().map(|id| self.item_named(&mut state, id)).collect();
            drop(state);
            let state = shared.read();
            // Numbers only rise, even where two models were published side by side.
            header.number = header.number.max(state.model_number() + 1);
            let mut parts = ModelParts::new(header, state.history.items.len(), items.neighbours);
            for item in items.sorted_by_key(|item| local.get(item.at())) {
                if !renumbered(item?, &local).is_some_and(|item| parts.add(item)) {
                    return Err(Error::system("a model on the model topic does not fit its own header"));
                }
            }
            let mut model = self.workers.run(|| parts.into_model(&state));
            let snapshot = self.item_snapshot(&state);
            drop(state);
            self.store.iter().try_for_each(|store| model.save_chunks(store))?;
            self.update_fleet(|fleet| fleet.model = Some(checksum));
            self.count(|progress| progress.last_retrain.events = progress.events);
            let pairs = shared.read().history.pairs();
            self.count(|progress| progress.last_retrain.pairs = pairs);
            self.swap(Trained { model, loss: 0.0, pairs: 0, snapshot })?;
        }
        let state = &mut *self.state.write();
        if let Some(model) = state.model.as_ref().filter(|_| state.half == Some(Half::Users)) {
            state.fleet_item_pairs = model.trained_pairs.iter().map(|pairs| pairs.unwrap_or(0)).collect();
        }
        self.is_model_outdated = is_outdated;
        Ok(())
    }

    /// A fold-in must solve the equations that the model was trained under. Only an item instance
    /// keeps to its own settings, and this says whether the model must then be retrained.
    fn adopt_settings(&mut self, trained_under: &str, is_imported: bool, given: &Settings) -> Result<bool> {
        let (trained_under, state) = (EngineSettings::stored(trained_under)?, &mut *self.state.write());
        let keeps_own = state.half == Some(Half::Items) && !is_imported;
        let own = if keeps_own { given.clone() } else { given.without_remembered() };
        let settings = EngineSettings::read(&own.over(&trained_under))?;
        let before = std::mem::replace(&mut state.settings, settings).recipe;
        let recipe = &state.settings.recipe;
        state.signals.counts_followers = state.settings.blend != BlendMode::Off;
        if (&before.weights, before.neutral_rating) != (&recipe.weights, recipe.neutral_rating) {
            state.history.weights.reweigh(recipe);
            state.model.iter_mut().for_each(|model| model.long_histories = Default::default());
            self.workers.run(|| state.signals.rebuild_latest(&state.history));
        }
        Ok(*recipe != Recipe::read(&trained_under)?)
    }

    /// Whether the serving model was trained under other settings than the present ones.
    pub(crate) fn is_model_outdated(&self) -> bool {
        self.is_model_outdated
    }
}

fn renumbered(mut record: ModelItem, local: &[ItemIndex]) -> Option<ModelItem> {
    for item in record.neighbours.iter_mut().map(|(item, _)| item).chain([&mut record.item]) {
        *item = *local.get(item.at())?;
    }
    Some(record)
}
