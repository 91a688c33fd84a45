//! A state folder, as the engine's storage.
//!
//! A write is atomic, so history, offsets and what is pending can never disagree. While its users fit in memory, the
//! engine reads the store once, when it opens, and afterwards only writes.

use std::path::Path;

use foldin_core::change::{Change, ChangeSet};
use foldin_core::config::EngineSettings;
use foldin_core::error::{Context, Error, Result};
use foldin_core::settings::Settings;
use foldin_core::storage::{Scope, Storage, StoredUsers};
use parking_lot::Mutex;
use tempfile::TempDir;

use crate::database::Database;
use crate::encoding::Unreadable;
use crate::savepoint::Savepoint;
use crate::{folder, migration, v1, v2};

const READER_ATTEMPTS: usize = 20;

pub struct Store {
    database: Database,
    format: u32,
    savepoint: Mutex<Option<Savepoint>>,
    /// The folder, if it is to be deleted. It comes last, so that the database is closed first.
    temporary: Option<TempDir>,
}

impl Store {
    fn new(database: Database, format: u32) -> Self {
        Self { database, format, savepoint: Mutex::default(), temporary: None }
    }

    /// An empty state in the system's temporary folder, which goes when this is dropped.
    pub fn temporary() -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("foldin-").tempdir();
        let folder = folder.or_system("making a temporary folder")?;
        let mut store = Self::open(folder.path())?;
        store.temporary = Some(folder);
        Ok(store)
    }

    pub fn exists(folder: &Path) -> Result<bool> {
        Ok(folder::format(folder)?.is_some())
    }

    /// The format of the state in a folder.
    pub fn format_in(folder: &Path) -> Result<u32> {
        require_format(folder)
    }

    /// Opens the state as its one writer. It makes one that is not there, and migrates one of an older format.
    pub fn open(folder: &Path) -> Result<Self> {
        let is_new = !Self::exists(folder)?;
        if is_new {
            folder::prepare(folder)?;
        } else {
            migration::migrate(folder)?;
        }
        let database = Database::open(folder, &folder::database(folder), is_new)?;
        if is_new {
            folder::seal(folder, v2::STATE_FORMAT)?;
        }
        Ok(Self::new(database, v2::STATE_FORMAT))
    }

    /// Opens the state as it is now, in any format, beside its writer if it has one. It changes no file.
    pub fn open_to_read(folder: &Path) -> Result<Self> {
        let locate =
            || require_format(folder).map(|format| (format, migration::database_path(folder, format)));
        for _ in 0..READER_ATTEMPTS {
            let (format, path) = locate()?;
            let opened = Database::try_open_to_read(folder, &path);
            // A migration may have moved the database meanwhile.
            if locate()? == (format, path)
                && let Some(database) = opened?
            {
                return Ok(Self::new(database, format));
            }
        }
        Err(Error::system("the state changes too fast to be read; try again").at(folder.display()))
    }

    /// Copies every record of the state in `source` into a new state of the same format in `destination`.
    pub fn back_up(source: &Path, destination: &Path) -> Result<()> {
        require_format(source)?;
        if Self::exists(destination)? || folder::database(destination).exists() {
            return Err(folder::occupied(destination));
        }
        folder::prepare(destination)?;
        // Before the source is opened, which can take long enough to be cut short too.
        folder::begin_backup(destination)?;
        let original = Self::open_to_read(source)?;
        original.database.copy_to(&Database::open(
            destination,
            &folder::database(destination),
            true,
        )?)?;
        folder::end_backup(destination, original.format)
    }

    pub(crate) fn database(&self) -> &Database {
        &self.database
    }

    pub(crate) fn format(&self) -> u32 {
        self.format
    }

    /// The settings that the serving model was trained under, or else those that the state was last opened with.
    /// `None` for a state that has stored nothing.
    pub fn remembered_settings(&self) -> Result<Option<Settings>> {
        let text = if self.format == 1 {
            v1::settings(&self.database)?
        } else {
            v2::settings(&self.database)?
        };
        // RocksDB has checked the bytes, so a setting that is refused is one that a later release has added.
        let newer = |error| {
            let problem = Unreadable::Newer(format!("a setting that this one refuses ({error})"));
            Error::from(problem).at(self.database.folder().display())
        };
        text.map(|text| EngineSettings::stored(&text).map_err(newer))
            .transpose()
    }
}

impl Storage for Store {
    fn read(&self, scope: Scope, restore: &mut dyn FnMut(Change) -> Result<()>) -> Result<()> {
        // The serving model's number, and how many of its chunks have yet to come.
        let mut awaited = (0, 0);
        let mut checked = |change: Change| {
            match &change {
                Change::Model(header) => awaited = (header.number, i64::from(header.chunks)),
                Change::ModelChunk(number, ..) if *number == awaited.0 => awaited.1 -= 1,
                _ => {}
            }
            restore(change).map_err(|misfit| self.database.damaged(misfit))
        };
        if self.format == 1 {
            v1::read(&self.database, &mut checked)
        } else {
            v2::read(&self.database, scope, &mut checked)
        }?;
        match awaited {
            (_, ..=0) => Ok(()),
            (_, missing) => Err(self
                .database
                .damaged(format!("the model lacks {missing} of its chunks"))),
        }
    }

    fn write(&self, set: ChangeSet<'_>) -> Result<()> {
        let mut batch = if set.is_bulk {
            self.database.bulk_batch()?
        } else {
            self.database.batch()
        };
        let mut bytes = Vec::new();
        for change in set.changes {
            v2::write(change, &mut batch, &mut bytes)?;
        }
        if set.may_lag {
            batch.finish_in_background()
        } else {
            batch.finish()
        }
    }

    fn finish_writes(&self) -> Result<()> {
        self.database.finish_writes()
    }

    fn users(&self) -> &dyn StoredUsers {
        &self.database
    }

    fn set_savepoint(&self) -> Result<()> {
        let mut savepoint = self.savepoint.lock();
        // Nobody else ever opens a temporary state.
        if savepoint.is_none() && self.temporary.is_none() {
            *savepoint = Some(Savepoint::set(&self.database)?);
        }
        Ok(())
    }

    fn release_savepoint(&self) -> Result<()> {
        let savepoint = self.savepoint.lock().take();
        savepoint.map_or(Ok(()), |savepoint| savepoint.release(&self.database))
    }

    fn sync(&self) -> Result<()> {
        self.database.sync()
    }

    fn flush(&self) -> Result<()> {
        self.database.flush()
    }

    fn erase_deleted(&self) -> Result<()> {
        v2::erase_deleted(&self.database)
    }

    fn size_in_bytes(&self) -> u64 {
        self.database.size_in_bytes()
    }

    fn note(&self, name: &str) -> Result<Option<String>> {
        folder::read(self.database.folder(), name)
    }

    fn set_note(&self, name: &str, text: &str) -> Result<()> {
        self.sync()?;
        folder::write(self.database.folder(), name, text)
    }
}

fn require_format(folder: &Path) -> Result<u32> {
    let problem =
        "there is no state here. Make one with foldin train, replay or run, or name another with --state";
    folder::format(folder)?.ok_or_else(|| Error::input(problem).at(folder.display()))
}
