//! Many writes that count as one.
//!
//! A *savepoint* is a copy of the database, made of hard links, that stands for the state while it is there. Readers
//! open it and not the database, and the next writer puts it in the database's place.

use std::fs::{self, File};
use std::path::Path;

use foldin_core::error::{Context, Result};
use rocksdb::checkpoint::Checkpoint;

use crate::database::Database;
use crate::folder::{self, OLD, SAVED};

/// Dropping it leaves the copy, so the writes since then are undone.
pub(crate) struct Savepoint {
    /// It tells another writer that the copy is not left from a crash.
    _lock: File,
}

impl Savepoint {
    pub fn set(database: &Database) -> Result<Self> {
        let folder = database.folder();
        let lock = folder::lock(folder)?;
        // RocksDB builds the copy under another name, and then renames it.
        let copy =
            Checkpoint::new(database.rocks()?).and_then(|copy| copy.create_checkpoint(folder.join(SAVED)));
        database.check(copy)?;
        folder::sync(folder)?;
        Ok(Self { _lock: lock })
    }

    pub fn release(self, database: &Database) -> Result<()> {
        let folder: &Path = database.folder();
        database.sync()?;
        fs::rename(folder.join(SAVED), folder.join(OLD)).or_system(folder.display())?;
        folder::sync(folder)?;
        folder::remove(&folder.join(OLD))
    }
}
