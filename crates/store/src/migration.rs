//! Bringing a state folder from format 1 to format 2.
//!
//! The new database is built beside the old one, which stays whole meanwhile. Replacing the `format` file is the one
//! step that decides. A kill before it leaves a state of format 1 with a leftover that the next try removes. A kill
//! after it leaves a state of format 2 whose database has yet to be moved into place.
//!
//! The same steps put a [savepoint](crate::savepoint) that was never released in the database's place.

use std::fs;
use std::path::{Path, PathBuf};

use foldin_core::error::{Context, Result};

use crate::database::Database;
use crate::folder::{self, NEW, OLD, SAVED, remove, sync};
use crate::{v1, v2};

/// How many changes are written at a time. Each may be a whole user's pairs.
const CHANGES_PER_BATCH: usize = 4096;

/// The steps, in order. Each can be done again after a kill in its middle.
pub(crate) const STEPS: [fn(&Path) -> Result<()>; 5] =
    [convert, take_savepoint, set_old_aside, move_new_in, remove_old];

/// Where a state of this format has its database, even in the middle of a migration.
pub(crate) fn database_path(folder: &Path, format: u32) -> PathBuf {
    [SAVED, NEW]
        .into_iter()
        .map(|name| folder.join(name))
        .find(|path| format > 1 && path.exists())
        .unwrap_or_else(|| folder::database(folder))
}

/// Does whatever is left of the migration.
pub(crate) fn migrate(folder: &Path) -> Result<()> {
    if folder::format(folder)? != Some(1) && [NEW, OLD, SAVED].iter().all(|name| !folder.join(name).exists())
    {
        return Ok(());
    }
    let _lock = folder::lock(folder)?;
    STEPS.iter().try_for_each(|step| step(folder))
}

fn convert(folder: &Path) -> Result<()> {
    if folder::format(folder)? != Some(1) {
        return Ok(());
    }
    // As its writer, so that an earlier release cannot be running on it.
    let old = Database::open(folder, &folder::database(folder), false)?;
    tracing::info!(
        "migrating {} from format 1 to format 2. Earlier releases cannot open it afterwards",
        folder.display()
    );
    remove(&folder.join(NEW))?;
    let new = Database::open(folder, &folder.join(NEW), true)?;
    let (mut batch, mut bytes, mut changes) = (new.batch(), Vec::new(), 0);
    v1::read(&old, &mut |change| {
        v2::write(change, &mut batch, &mut bytes)?;
        changes += 1;
        if changes % CHANGES_PER_BATCH == 0 {
            std::mem::replace(&mut batch, new.batch()).finish()
        } else {
            Ok(())
        }
    })?;
    batch.finish()?;
    new.flush()?;
    drop(new);
    sync(folder)?;
    folder::seal(folder, v2::STATE_FORMAT)
}

fn take_savepoint(folder: &Path) -> Result<()> {
    if folder.join(SAVED).exists() {
        tracing::info!(
            "undoing what an unfinished command had written to {}",
            folder.display()
        );
        fs::rename(folder.join(SAVED), folder.join(NEW)).or_system(folder.display())?;
    }
    Ok(())
}

fn set_old_aside(folder: &Path) -> Result<()> {
    let database = folder::database(folder);
    if folder.join(NEW).exists() && database.exists() {
        fs::rename(database, folder.join(OLD)).or_system(folder.display())?;
    }
    Ok(())
}

fn move_new_in(folder: &Path) -> Result<()> {
    if folder.join(NEW).exists() {
        fs::rename(folder.join(NEW), folder::database(folder)).or_system(folder.display())?;
    }
    sync(folder)
}

fn remove_old(folder: &Path) -> Result<()> {
    remove(&folder.join(OLD))
}
