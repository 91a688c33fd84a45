//! Opening and closing a state folder.

use std::path::Path;
use std::sync::Arc;

use parking_lot::RwLock;

use super::Engine;
use super::load::remembered_settings;
use super::settings::{EngineSettings, Recipe};
use super::state::State;
use super::workers::Workers;
use crate::error::{Error, Result};
use crate::settings::Settings;
use crate::store::Store;

impl Engine {
    /// An engine that keeps nothing on disk.
    pub fn in_memory(settings: &Settings) -> Result<Self> {
        let settings = EngineSettings::read(settings)?;
        Ok(Self {
            workers: Workers::new(settings.thread_pool("foldin-worker", || {})?),
            state: Arc::new(RwLock::new(State::new(settings))),
            items: Default::default(),
            outbox: Default::default(),
            positions: Default::default(),
            fleet: Default::default(),
            store: None,
            unsaved: Default::default(),
            failure: None,
            retraining_from: None,
            is_model_outdated: false,
            events_at_checkpoint: 0,
            events_at_sweep: 0,
            logged_rejects: 0,
        })
    }

    /// Opens a state folder as its one writer, and makes it if it is not there.
    ///
    /// The folder remembers its model's settings. If `settings` change one, this retrains.
    pub fn open(folder: impl AsRef<Path>, settings: &Settings) -> Result<Self> {
        let mut engine = Self::open_to_replace_model(folder.as_ref(), settings)?;
        if engine.is_model_outdated {
            if engine.state.read().is_imported() {
                let problem = "the settings differ from those that the model was imported under. \
                               Import it again, or replace it with foldin train";
                return Err(Error::usage(problem).at(folder.as_ref().display()));
            }
            tracing::info!("the model's settings have changed, so it is retrained first");
            engine.retrain_now()?;
        }
        Ok(engine)
    }

    /// Opens a state for a caller that will swap in a model before it asks for any list.
    pub(crate) fn open_to_replace_model(folder: &Path, settings: &Settings) -> Result<Self> {
        let engine = Self::open_to_write(folder, settings)?;
        if engine.positions.fleet.is_some() {
            let problem = "this is the cache of a member of a fleet, not a whole state. Use it with run --role, or choose another folder";
            return Err(Error::usage(problem).at(folder.display()));
        }
        Ok(engine)
    }

    pub(super) fn open_to_write(folder: &Path, settings: &Settings) -> Result<Self> {
        let store = Store::open(folder)?;
        let (mut engine, changed) = Self::from_store(&store, settings)?;
        engine.is_model_outdated = changed && engine.state.read().model.is_some();
        engine.unsaved.settings = true;
        engine.store = Some(Arc::new(store));
        Ok(engine)
    }

    /// A copy in memory of the state as it is now. A service may be running on it.
    pub(crate) fn open_to_read(folder: &Path, settings: &Settings) -> Result<Self> {
        let (mut engine, changed) = Self::from_store(&Store::open_to_read(folder)?, settings)?;
        if changed {
            let keys = settings.remembered().to_toml().trim_end().replace('\n', ", ");
            let problem = format!(
                "this state was made under other settings than {keys}. Leave those out, or retrain with foldin train"
            );
            return Err(Error::usage(problem).at(folder.display()));
        }
        // A user instance holds too few of an item's users to solve it.
        if engine.positions.fleet.is_none() {
            engine.fold_in_items(usize::MAX);
        }
        Ok(engine)
    }

    /// `settings` over those that the state in `folder` remembers, if there is one.
    pub(crate) fn settings_in(folder: &Path, settings: &Settings) -> Result<Settings> {
        let remembered =
            if Store::exists(folder)? { remembered_settings(&Store::open_to_read(folder)?)? } else { None };
        Ok(settings.over(&remembered.unwrap_or_default()))
    }

    /// Also says whether `settings` change what the state remembers.
    fn from_store(store: &Store, settings: &Settings) -> Result<(Self, bool)> {
        let remembered = remembered_settings(store)?;
        let mut engine = Self::in_memory(&settings.over(&remembered.clone().unwrap_or_default()))?;
        let before = remembered.as_ref().map(Recipe::read).transpose()?;
        let changed = before.is_some_and(|before| before != engine.state.read().settings.recipe);
        engine.workers.clone().run(|| engine.load(store))?;
        engine.events_at_checkpoint = engine.state.read().progress.events;
        Ok((engine, changed))
    }

    /// Stores everything and releases the folder. Dropping an engine instead keeps every event, as a
    /// crash does, and loses the latest item fold-ins and live signals.
    pub fn close(mut self) -> Result<()> {
        if self.positions.topics.is_empty() && self.positions.fleet.is_none() {
            // This state has never published to a topic, so it owes no tombstones.
            let users: Vec<_> = self.state.read().history.users.all().collect();
            users.into_iter().for_each(|user| self.erase_if_forgotten(user));
        }
        self.checkpoint()?;
        let Some(store) = self.store.clone() else { return Ok(()) };
        if self.state.read().progress.erasures_owed > 0 {
            store.erase_deleted()?;
            self.count(|progress| progress.erasures_owed = 0);
            self.commit()?;
        }
        store.flush()
    }
}
