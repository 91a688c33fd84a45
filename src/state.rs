//! Opening a state folder as an engine.

use std::path::Path;
use std::sync::Arc;

use foldin_core::engine::Writer;
use foldin_core::error::{Error, Result};
use foldin_core::settings::Settings;
use foldin_store::Store;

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
    let engine = open_to_write(folder, settings)?;
    if engine.ledger().positions().fleet.is_some() {
        let problem = "this is the cache of a member of a fleet, not a whole state. Use it with run --role, or choose another folder";
        return Err(Error::usage(problem).at(folder.display()));
    }
    Ok(engine)
}

fn open_to_write(folder: &Path, settings: &Settings) -> Result<Writer> {
    let store = Store::open(folder)?;
    let mut engine = Writer::load(&store, settings, store.remembered_settings()?.as_ref())?;
    engine.save_to(Arc::new(store));
    Ok(engine)
}

/// Opens the cache of a member of a fleet.
#[cfg(feature = "cli")]
pub(crate) fn open_member(
    folder: &Path,
    settings: &Settings,
    role: foldin_core::ledger::FleetRole,
) -> Result<Writer> {
    let mut engine = open_to_write(folder, settings)?;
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

/// A copy in memory of the state as it is now. A service may be running on it.
#[cfg(feature = "cli")]
pub(crate) fn open_to_read(folder: &Path, settings: &Settings) -> Result<Writer> {
    let store = Store::open_to_read(folder)?;
    let remembered = store.remembered_settings()?;
    let mut engine = Writer::load(&store, settings, remembered.as_ref())?;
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
