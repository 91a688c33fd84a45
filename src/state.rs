//! Opening a state folder as an engine.

use std::path::Path;
use std::sync::Arc;

use foldin_core::budget::{Limits, MemorySettings};
use foldin_core::engine::Writer;
use foldin_core::error::{Error, Result};
use foldin_core::settings::Settings;
use foldin_store::Store;

use crate::machine;

/// An engine that leaves nothing behind. Under a memory budget its evicted users go to a temporary folder.
pub(crate) fn temporary(settings: &Settings) -> Result<Writer> {
    if limits(settings)?.is_none() {
        Writer::in_memory(settings)
    } else {
        load_to_write(Store::temporary()?, settings)
    }
}

fn limits(settings: &Settings) -> Result<Limits> {
    Ok(settings.read::<MemorySettings>()?.limits(machine::memory))
}

/// Opens a state folder as its one writer, and makes it if it is not there.
///
/// The folder remembers its model's settings. If `settings` change one, this retrains.
pub(crate) fn open(folder: &Path, settings: &Settings) -> Result<Writer> {
    let mut engine = open_to_replace_model(folder, settings)?;
    if engine.is_model_outdated() {
        if engine.read().is_imported() {
            let problem = "the settings differ from those that the model was imported under. \
                           Import it again, or replace it with foldin train";
            return Err(Error::usage(problem).at(folder.display()));
        }
        tracing::info!("the model's settings have changed, so it is retrained first");
        engine.retrain_now()?;
    }
    Ok(engine)
}

/// Opens a state for a caller that will swap in a model before it asks for any list.
pub(crate) fn open_to_replace_model(folder: &Path, settings: &Settings) -> Result<Writer> {
    let engine = load_to_write(Store::open(folder)?, settings)?;
    if engine.ledger().positions().fleet.is_some() {
        let problem = "this is the cache of a member of a fleet, not a whole state. Use it with run --role, or choose another folder";
        return Err(Error::usage(problem).at(folder.display()));
    }
    Ok(engine)
}

fn load_to_write(store: Store, settings: &Settings) -> Result<Writer> {
    let (remembered, store) = (store.remembered_settings()?, Arc::new(store));
    let mut engine = Writer::load(store.clone(), settings, remembered.as_ref(), limits(settings)?)?;
    engine.save_to(store);
    Ok(engine)
}

/// Opens the cache of a member of a fleet.
#[cfg(feature = "cli")]
pub(crate) fn open_member(
    folder: &Path,
    settings: &Settings,
    role: foldin_core::ledger::FleetRole,
) -> Result<Writer> {
    let mut engine = load_to_write(Store::open(folder)?, settings)?;
    let positions = engine.ledger().positions();
    let is_unused = engine.read().history().items().is_empty() && positions.topics.is_empty();
    let problem = match &positions.fleet {
        None if !is_unused => {
            "this is the state of a single process. Hand it to the fleet with foldin scale-out, and give each member a new folder"
        }
        Some(fleet) if fleet.role != role => {
            "this is the cache of the other --role. Give each member its own folder"
        }
        _ => {
            engine.join_fleet(role);
            return Ok(engine);
        }
    };
    Err(Error::usage(problem).at(folder.display()))
}

/// The state as it is now, which nothing that the engine does will change. A service may be running on it.
#[cfg(feature = "cli")]
pub(crate) fn open_to_read(folder: &Path, settings: &Settings) -> Result<Writer> {
    let store = Store::open_to_read(folder)?;
    let remembered = store.remembered_settings()?;
    let mut engine = Writer::load(Arc::new(store), settings, remembered.as_ref(), limits(settings)?)?;
    if engine.changes_settings(remembered.as_ref())? {
        let keys = settings.remembered().to_toml().trim_end().replace('\n', ", ");
        let problem = format!(
            "this state was made under other settings than {keys}. Leave those out, or retrain with foldin train"
        );
        return Err(Error::usage(problem).at(folder.display()));
    }
    // A member's cache shows the rows that its fleet has shared.
    if engine.ledger().positions().fleet.is_none() {
        engine.fold_in_items(usize::MAX);
    }
    Ok(engine)
}

/// The same for a caller that goes on with events. It holds every user, since none could be stored to make room.
#[cfg(feature = "cli")]
pub(crate) fn copy_in_memory(folder: &Path, settings: &Settings) -> Result<Writer> {
    open_to_read(
        folder,
        &settings
            .clone()
            .with("memory.budget", "off")?
            .with("memory.cache", "off")?,
    )
}

/// `settings` over those that the state in `folder` remembers, if there is one.
#[cfg(feature = "cli")]
pub(crate) fn settings_in(folder: &Path, settings: &Settings) -> Result<Settings> {
    let remembered = if Store::exists(folder)? {
        Store::open_to_read(folder)?.remembered_settings()?
    } else {
        None
    };
    Ok(remembered.map_or_else(|| settings.clone(), |base| settings.over(&base)))
}
