//! The state on disk, and the only user of RocksDB.
//!
//! A [`Commit`] is atomic, so history, offsets and the marks for what is still owed can never
//! disagree. The engine reads the store once, when it opens, and afterwards only writes.

pub(crate) mod changelog;
mod commit;
mod folder;
mod key;
pub(crate) mod model_topic;
pub(crate) mod records;

use std::fmt::Display;
use std::path::{Path, PathBuf};

use rocksdb::{BlockBasedOptions, DB, DBCompressionType, MemtableFactory, Options, ReadOptions};
use serde::de::DeserializeOwned;

pub(crate) use commit::Commit;
pub(crate) use key::Key;

use crate::error::{Context, Error, Result};

/// The version of everything in a state folder, and on a fleet's changelog and model topics.
pub(crate) const FORMAT: u32 = 1;

const WRITE_BUFFER_BYTES: usize = 16 << 20;
const READER_ATTEMPTS: usize = 20;

pub(crate) struct Store {
    database: DB,
    options: Options,
    folder: PathBuf,
    /// Where a reader keeps its own RocksDB log.
    _scratch: Option<tempfile::TempDir>,
}

/// A stored value, not yet decoded.
pub(crate) struct Value<'a> {
    store: &'a Store,
    key: Key,
    bytes: &'a [u8],
}

impl Value<'_> {
    #[inline]
    pub fn decode<T: DeserializeOwned>(&self) -> Result<T> {
        postcard::from_bytes(self.bytes)
            .map_err(|error| self.store.damaged(format!("{:?}: {error}", self.key)))
    }
}

impl Store {
    pub fn exists(folder: &Path) -> Result<bool> {
        folder::holds_state(folder)
    }

    /// Opens the state as its one writer, and makes it if it is not there.
    pub fn open(folder: &Path) -> Result<Self> {
        let is_new = !folder::holds_state(folder)?;
        if is_new {
            folder::prepare(folder)?;
        }
        let mut options = options();
        options.create_if_missing(is_new);
        // Nothing is read back while running, so an unsorted write buffer will do, and it is much faster.
        options.set_allow_concurrent_memtable_write(false);
        options.set_memtable_factory(MemtableFactory::Vector);
        let database =
            DB::open(&options, folder::database(folder)).map_err(|error| explain(folder, &error))?;
        if is_new {
            folder::seal(folder)?;
        }
        Ok(Self { database, options, folder: folder.to_owned(), _scratch: None })
    }

    /// Opens the state as it is now, beside its writer if it has one.
    pub fn open_to_read(folder: &Path) -> Result<Self> {
        require_state(folder)?;
        let scratch = tempfile::tempdir().or_system("making a temporary folder")?;
        let (options, path) = (options(), folder::database(folder));
        let mut attempt = 0;
        loop {
            // The writer may flush or compact while this opens. Then the logs that were read need not
            // follow on from the tables, so only a view that no such change came between is kept.
            let before = table_files(&path);
            let opened = DB::open_as_secondary(&options, path.as_path(), scratch.path());
            attempt += 1;
            match (opened, before == table_files(&path)) {
                (Ok(database), true) => {
                    return Ok(Self {
                        database,
                        options,
                        folder: folder.to_owned(),
                        _scratch: Some(scratch),
                    });
                }
                (Err(error), true) => return Err(explain(folder, &error)),
                _ if attempt < READER_ATTEMPTS => {}
                _ => {
                    return Err(Error::system("the state changes too fast to be read; try again")
                        .at(folder.display()));
                }
            }
        }
    }

    pub fn get<T: DeserializeOwned>(&self, key: Key) -> Result<Option<T>> {
        let bytes = self.check(self.database.get_pinned(key.encode()))?;
        bytes.map(|bytes| Value { store: self, key, bytes: &bytes }.decode()).transpose()
    }

    /// Visits the records from `first` up to `end`, or to the last one, in the order of [`Key`].
    pub fn scan(
        &self,
        first: Key,
        end: Option<Key>,
        mut visit: impl FnMut(Key, Value<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut options = ReadOptions::default();
        options.set_iterate_lower_bound(first.encode().to_vec());
        options.set_iterate_upper_bound(end.map_or(vec![u8::MAX], |end| end.encode().to_vec()));
        options.fill_cache(false);
        let mut records = self.database.raw_iterator_opt(options);
        records.seek_to_first();
        while let Some((key, bytes)) = records.item() {
            let key = Key::decode(key).ok_or_else(|| self.damaged(format!("unknown key {key:?}")))?;
            visit(key, Value { store: self, key, bytes })?;
            records.next();
        }
        self.check(records.status())
    }

    pub fn delete_range(&self, first: Key, end: Key) -> Result<()> {
        let mut batch = rocksdb::WriteBatch::default();
        batch.delete_range(first.encode(), end.encode());
        self.check(self.database.write(batch))
    }

    /// Makes every finished commit survive a power cut.
    pub fn sync(&self) -> Result<()> {
        self.check(self.database.flush_wal(true))
    }

    /// Moves everything from the write-ahead log into tables, so that the next start is quick.
    pub fn flush(&self) -> Result<()> {
        self.check(self.database.flush())
    }

    /// Rewrites the files, so that nothing deleted is left in them.
    pub fn erase_deleted(&self) -> Result<()> {
        self.flush()?;
        let mut options = rocksdb::CompactOptions::default();
        options.set_bottommost_level_compaction(rocksdb::BottommostLevelCompaction::ForceOptimized);
        self.database.compact_range_opt(None::<&[u8]>, None::<&[u8]>, &options);
        // A compaction reports its failure only by refusing what comes next.
        self.check(self.database.write(rocksdb::WriteBatch::default()))
    }

    /// Copies every record of the state in `source` into a new state in `destination`.
    pub fn back_up(source: &Path, destination: &Path) -> Result<()> {
        require_state(source)?;
        if folder::holds_state(destination)? || folder::database(destination).exists() {
            return Err(
                Error::usage("there is a state here already. Choose a new folder").at(destination.display())
            );
        }
        folder::prepare(destination)?;
        // Before the source is opened, which can take long enough to be cut short too.
        folder::begin_backup(destination)?;
        let original = Self::open_to_read(source)?;
        let mut options = options();
        options.create_if_missing(true);
        let database = DB::open(&options, folder::database(destination))
            .map_err(|error| explain(destination, &error))?;
        let copy = Self { database, options, folder: destination.to_owned(), _scratch: None };
        let mut commit = copy.bulk_commit()?;
        original.scan(Key::Settings, None, |key, value| commit.put_encoded(key, value.bytes))?;
        commit.finish()?;
        folder::end_backup(destination)
    }

    /// The recommendations topic that holds every list that is not owed. A backup has none, because
    /// the topic moves on without it.
    pub fn filled_topic(&self) -> Result<Option<String>> {
        folder::read(&self.folder, folder::FILLED_FILE)
    }

    /// Every commit so far is made durable first.
    pub fn set_filled_topic(&self, topic: &str) -> Result<()> {
        self.sync()?;
        folder::write(&self.folder, folder::FILLED_FILE, topic)
    }

    pub fn size_in_bytes(&self) -> u64 {
        let entries = std::fs::read_dir(folder::database(&self.folder)).into_iter().flatten().flatten();
        entries.filter_map(|entry| entry.metadata().ok()).map(|file| file.len()).sum()
    }

    pub fn damaged(&self, cause: impl Display) -> Error {
        damaged(&self.folder, cause)
    }

    fn check<T>(&self, result: Result<T, rocksdb::Error>) -> Result<T> {
        result.map_err(|error| explain(&self.folder, &error))
    }
}

fn require_state(folder: &Path) -> Result<()> {
    if folder::holds_state(folder)? {
        return Ok(());
    }
    let problem =
        "there is no state here. Make one with foldin train, replay or run, or name another with --state";
    Err(Error::input(problem).at(folder.display()))
}

fn options() -> Options {
    let mut table = BlockBasedOptions::default();
    table.set_block_size(64 << 10);
    table.set_block_cache(&rocksdb::Cache::new_lru_cache(8 << 20));
    let mut options = Options::default();
    options.set_block_based_table_factory(&table);
    options.set_compression_type(DBCompressionType::None);
    options.set_write_buffer_size(WRITE_BUFFER_BYTES);
    options.set_max_write_buffer_number(2);
    // Writes fall all over the keys, so each compaction rewrites most of the state. Let few be needed.
    options.set_level_zero_file_num_compaction_trigger(20);
    options.set_level_zero_slowdown_writes_trigger(36);
    options.set_level_zero_stop_writes_trigger(48);
    options.set_keep_log_file_num(2);
    options.set_max_log_file_size(4 << 20);
    options.set_log_level(rocksdb::LogLevel::Warn);
    options
}

/// The names of the tables and logs, and the size of the manifest.
fn table_files(database: &Path) -> Vec<(std::ffi::OsString, u64)> {
    let entries = std::fs::read_dir(database).into_iter().flatten().flatten();
    let describe = |entry: std::fs::DirEntry| {
        let is_manifest = entry.file_name().as_encoded_bytes().starts_with(b"MANIFEST");
        (entry.file_name(), entry.metadata().ok().filter(|_| is_manifest).map_or(0, |file| file.len()))
    };
    let mut files: Vec<_> = entries.map(describe).collect();
    files.sort();
    files
}

fn damaged(folder: &Path, cause: impl Display) -> Error {
    let remedy = "Restore a backup, or move the folder away and rebuild it from the log";
    Error::system(format!("the state is damaged ({cause}). {remedy}")).at(folder.display())
}

fn explain(folder: &Path, error: &rocksdb::Error) -> Error {
    let cause = error.as_ref();
    let is_missing = cause.contains("No such file") || cause.contains("does not exist");
    let message = if cause.contains("LOCK") && (cause.contains("lock file") || cause.contains("lock hold")) {
        "another foldin is writing to this state. Stop it, or give this one its own folder with --state"
            .to_owned()
    } else if error.kind() == rocksdb::ErrorKind::Corruption || is_missing {
        return damaged(folder, cause);
    } else {
        format!(
            "the state cannot be written ({cause}). Free some space or mend the disk, then start again: nothing is lost"
        )
    };
    Error::system(message).at(folder.display())
}

/// For a record on one of a fleet's topics.
fn check_format(format: u32) -> Result<()> {
    if format == FORMAT {
        return Ok(());
    }
    Err(Error::system(format!(
        "the record is in format {format}, and this foldin reads {FORMAT}. Upgrade foldin"
    )))
}
