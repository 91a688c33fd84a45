//! Taking on what an item instance has put on the model topic.

use super::state::State;
use super::writer::Writer;
use crate::change::{Change, LiveItem};
use crate::config::{EngineSettings, ModelConfig};
use crate::error::{Error, Result};
use crate::fleet::{ModelUpdate, Shared, SharedClock, SharedItem, SharedModel, SharedSignals};
use crate::index::{ItemIndex, UserIndex};
use crate::model::{ModelBuilder, ModelHeader, ModelItem, Solved};
use crate::settings::Settings;
use crate::signals::StreamSignals;

impl Writer {
    /// `given` is this member's own settings.
    pub fn adopt(&mut self, all: impl IntoIterator<Item = Result<Shared>>, given: &Settings) -> Result<()> {
        let state = self.state.clone();
        for shared in all {
            match shared? {
                Shared::Model(model, checksum) => self.adopt_model(*model, checksum, given)?,
                Shared::Update(update) => {
                    if let ModelUpdate::Signals(signals) = &update {
                        self.set_expiry_clock(signals.expiry_clock);
                    }
                    self.adopt_update(&mut state.write(), update)?;
                }
            }
        }
        if let Some(model) = state.write().model.as_mut().filter(|model| model.is_gram_due()) {
            self.workers.run(|| model.renew_gram());
        }
        Ok(())
    }

    fn adopt_update(&mut self, state: &mut State, update: ModelUpdate) -> Result<()> {
        let changes = match update {
            ModelUpdate::Item(item) => vec![self.number_item(state, *item)],
            ModelUpdate::Listing(stored) => {
                let item = state.history.number_item(&stored.id);
                if let Some(unshared) = &mut self.unshared {
                    // For whoever shares, the changelog has the last word, so the topic is told again what that says.
                    unshared.listings.insert(item);
                    // Of a retired item the changelog has nothing to say.
                    if stored.listing.retired
                        && state.history.item_pairs(item) == 0
                        && !state.catalog.is_described(item)
                    {
                        state.catalog.set_retired(item, true);
                        state.catalog.clear(item);
                    }
                    return Ok(());
                }
                vec![Change::Item(item, stored.into())]
            }
            ModelUpdate::Signals(signals) => {
                let SharedSignals { clock, recent_times, learned, clicks, expiry_clock: _ } = *signals;
                if let Some(shard) = &mut state.shard {
                    shard.set_clicks(clicks);
                }
                self.adopt_clock(state, clock);
                let stream = StreamSignals { tick: clock.tick, contributors: Vec::new(), recent_times };
                let learned = learned.map(|learned| Change::Learned(learned.into()));
                [Change::Signals(stream.into())]
                    .into_iter()
                    .chain(learned)
                    .collect()
            }
        };
        changes
            .into_iter()
            .try_for_each(|change| self.restore(state, change).map(drop))
    }

    fn adopt_clock(&mut self, state: &mut State, clock: SharedClock) {
        if self.adopted_author.replace(clock.author) != Some(clock.author) {
            state.signals.reset_trending();
        }
        state.signals.advance_to(clock.tick);
    }

    fn number_item(&mut self, state: &mut State, shared: SharedItem) -> Change<UserIndex> {
        let SharedItem { id, clock, model, row, pairs, signals } = shared;
        self.adopt_clock(state, clock);
        let item = state.history.number_item(&id);
        if let Some(shard) = &mut state.shard {
            shard.set_item_pairs(item, pairs);
        }
        let signals = signals.with_items(|id| state.history.number_item(&id));
        let live = LiveItem {
            // No model has the number 0, so the row of another model than the serving one is void.
            model: if model == self.shared_model_checksum() {
                state.model_number()
            } else {
                0
            },
            row,
            solved: Solved { pairs, changes_since: 0 },
            signals,
        };
        Change::LiveItem(item, live.into())
    }

    fn adopt_model(&mut self, shared: SharedModel, checksum: u64, given: &Settings) -> Result<()> {
        let is_outdated = self.adopt_settings(&shared.header, given)?;
        if self.shared_model_checksum() != Some(checksum) {
            let builder = self.renumber(shared)?;
            let kernel = self.state.read().settings.kernel;
            let model = self.workers.run(|| builder.build(kernel));
            self.update_fleet(|fleet| fleet.model = Some(checksum));
            let pairs = self.state.read().history.pairs();
            self.count(|progress| {
                progress.last_retrain.events = progress.changes();
                progress.last_retrain.pairs = pairs;
            });
            self.install(model)?;
        }
        if let State { model: Some(model), shard: Some(shard), .. } = &mut *self.state.write() {
            shard.count_as_trained(model);
        }
        self.retraining.is_model_outdated = is_outdated;
        Ok(())
    }

    /// Puts a shared model's items under this engine's numbers.
    fn renumber(&mut self, shared: SharedModel) -> Result<ModelBuilder> {
        let SharedModel { mut header, ids, items } = shared;
        let mut state = self.state.write();
        let local: Vec<ItemIndex> = ids.iter().map(|id| state.history.number_item(id)).collect();
        // Numbers only rise, even where two models were published side by side.
        header.number = header.number.max(state.model_number() + 1);
        let known_items = state.history.items().len();
        drop(state);
        let mut builder = ModelBuilder::new(header, known_items, items.neighbours());
        for item in items.in_local_order(&local) {
            if !renumbered(item?, &local).is_some_and(|item| builder.add(item)) {
                return Err(Error::system(
                    "a model on the model topic does not fit its own header",
                ));
            }
        }
        Ok(builder)
    }

    /// A fold-in must solve the equations that the model was trained under. Only a member that can train
    /// keeps to its own settings, and this says whether the model must then be retrained.
    fn adopt_settings(&mut self, header: &ModelHeader, given: &Settings) -> Result<bool> {
        let (trained_under, state) = (
            EngineSettings::stored(&header.settings)?,
            &mut *self.state.write(),
        );
        let keeps_own = self.solver.is_some() && !header.imported;
        let own = if keeps_own {
            given.clone()
        } else {
            given.without_remembered()
        };
        let settings = EngineSettings::read(&own.over(&trained_under))?;
        let before = std::mem::replace(&mut state.settings, settings).model;
        let config = &state.settings.model;
        state.signals.configure(&state.settings);
        if (&before.weights, before.neutral_rating) != (&config.weights, config.neutral_rating) {
            state.history.reweigh(config);
            if let Some(model) = &mut state.model {
                model.clear_sums();
            }
            self.workers
                .run(|| state.signals.rebuild_recent_items(&state.history));
        }
        Ok(*config != ModelConfig::read(&trained_under)?)
    }
}

fn renumbered(mut record: ModelItem, local: &[ItemIndex]) -> Option<ModelItem> {
    for item in record
        .neighbours
        .iter_mut()
        .map(|(item, _)| item)
        .chain([&mut record.item])
    {
        *item = *local.get(item.at())?;
    }
    Some(record)
}
