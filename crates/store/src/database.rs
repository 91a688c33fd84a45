//! One RocksDB, as bytes under keys, with errors that say what to do.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use foldin_core::error::{Context, Error, Result};
use rocksdb::{
    BlockBasedIndexType, BlockBasedOptions, Cache, DB, DBCompressionType, Options, SliceTransform,
    SstFileWriter, WriteBatch,
};
use serde::de::DeserializeOwned;

use crate::encoding::{Unreadable, decode};
use crate::key::{GROUP_BYTES, Key};
use crate::rocks::Rocks;

const WRITE_BUFFER_BYTES: usize = 16 << 20;
/// Until users have to be read back, when the engine sets another size.
const CACHE_BYTES: usize = 8 << 20;
/// Where a bulk write is built, before RocksDB takes it in.
pub(crate) const BULK_FILE: &str = "bulk.partial";

pub(crate) struct Database {
    rocks: Rocks,
    options: Options,
    cache: Cache,
    /// The state folder, which errors name.
    folder: PathBuf,
    /// Where a reader keeps its own RocksDB log.
    scratch: Option<tempfile::TempDir>,
}

/// Puts and deletes that are stored whole or not at all.
pub(crate) struct Batch<'a> {
    database: &'a Database,
    target: Target<'a>,
}

enum Target<'a> {
    Memory(WriteBatch),
    File(SstFileWriter<'a>, PathBuf),
}

impl Database {
    /// Opens the database at `path`, in the state `folder`, as its one writer.
    pub fn open(folder: &Path, path: &Path, may_create: bool) -> Result<Self> {
        let (mut options, cache) = options();
        options.create_if_missing(may_create);
        // There is only one writer, and sorted keys then go in faster.
        options.set_allow_concurrent_memtable_write(false);
        let rocks = Rocks::new(DB::open(&options, path).map_err(|error| explain(folder, &error))?)?;
        Ok(Self { rocks, options, cache, folder: folder.to_owned(), scratch: None })
    }

    /// Opens it as it is now, beside its writer if it has one. `None` if the writer changed the files meanwhile,
    /// because the logs that were read then need not follow on from the tables.
    pub fn try_open_to_read(folder: &Path, path: &Path) -> Result<Option<Self>> {
        let scratch = tempfile::tempdir().or_system("making a temporary folder")?;
        let ((options, cache), before) = (options(), table_files(path));
        let opened = DB::open_as_secondary(&options, path, scratch.path());
        if before != table_files(path) {
            return Ok(None);
        }
        let rocks = Rocks::new(opened.map_err(|error| explain(folder, &error))?)?;
        Ok(Some(Self {
            rocks,
            options,
            cache,
            folder: folder.to_owned(),
            scratch: Some(scratch),
        }))
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// RocksDB, once the background writes have finished.
    pub fn rocks(&self) -> Result<&DB> {
        self.check(self.rocks.current())
    }

    pub fn finish_writes(&self) -> Result<()> {
        self.rocks().map(drop)
    }

    pub fn is_read_only(&self) -> bool {
        self.scratch.is_some()
    }

    pub fn resize_cache(&self, bytes: usize) {
        self.cache.clone().set_capacity(bytes);
    }

    pub fn get<T: DeserializeOwned>(&self, key: Key) -> Result<Option<T>> {
        let bytes = self.check(self.rocks()?.get_pinned(key.encode()))?;
        bytes.map(|bytes| self.decode(key, &bytes)).transpose()
    }

    #[inline]
    pub fn decode<T: DeserializeOwned>(&self, key: Key, bytes: &[u8]) -> Result<T> {
        decode(bytes).map_err(|problem| self.unreadable(key, problem))
    }

    pub fn batch(&self) -> Batch<'_> {
        Batch { database: self, target: Target::Memory(WriteBatch::default()) }
    }

    /// A batch too large for memory. It takes each key once, in ascending order.
    pub fn bulk_batch(&self) -> Result<Batch<'_>> {
        let (path, writer) = (
            self.rocks.path().join(BULK_FILE),
            SstFileWriter::create(&self.options),
        );
        self.check(writer.open(&path))?;
        Ok(Batch { database: self, target: Target::File(writer, path) })
    }

    /// Makes every finished commit survive a power cut.
    pub fn sync(&self) -> Result<()> {
        self.check(self.rocks()?.flush_wal(true))
    }

    /// Moves everything from the write-ahead log into tables, so that the next start is quick.
    pub fn flush(&self) -> Result<()> {
        self.check(self.rocks()?.flush())
    }

    pub fn size_in_bytes(&self) -> u64 {
        let entries = std::fs::read_dir(self.rocks.path())
            .into_iter()
            .flatten()
            .flatten();
        entries
            .filter_map(|entry| entry.metadata().ok())
            .map(|file| file.len())
            .sum()
    }

    pub fn damaged(&self, cause: impl Display) -> Error {
        damaged(&self.folder, cause)
    }

    pub fn unreadable(&self, key: Key, problem: Unreadable) -> Error {
        match problem {
            Unreadable::Damaged(cause) => self.damaged(format!("{key}: {cause}")),
            newer @ Unreadable::Newer(_) => Error::from(newer).at(key).at(self.folder.display()),
        }
    }

    pub fn check<T>(&self, result: Result<T, rocksdb::Error>) -> Result<T> {
        result.map_err(|error| explain(&self.folder, &error))
    }
}

impl Batch<'_> {
    #[inline]
    pub fn put(&mut self, key: &[u8], bytes: &[u8]) -> Result<()> {
        match &mut self.target {
            Target::Memory(batch) => batch.put(key, bytes),
            Target::File(writer, _) => self.database.check(writer.put(key, bytes))?,
        }
        Ok(())
    }

    pub fn delete(&mut self, key: Key) -> Result<()> {
        match &mut self.target {
            Target::Memory(batch) => batch.delete(key.encode()),
            Target::File(writer, _) => self.database.check(writer.delete(key.encode()))?,
        }
        Ok(())
    }

    pub fn delete_range(&mut self, first: Key, end: Key) -> Result<()> {
        match &mut self.target {
            Target::Memory(batch) => batch.delete_range(first.encode(), end.encode()),
            Target::File(..) => return Err(Error::system("a bulk write cannot delete a range")),
        }
        Ok(())
    }

    /// The same as [`Self::finish`], but it may return sooner. A later use of the database reports a failure.
    pub fn finish_in_background(self) -> Result<()> {
        match self.target {
            Target::Memory(batch) => self
                .database
                .check(self.database.rocks.write_in_background(batch)),
            Target::File(..) => self.finish(),
        }
    }

    /// After this the changes survive a killed process. [`Database::sync`] makes them survive a power cut.
    pub fn finish(self) -> Result<()> {
        let Self { database, target } = self;
        match target {
            Target::Memory(batch) => database.check(database.rocks()?.write(batch)),
            Target::File(mut writer, path) => {
                database.check(writer.finish())?;
                // Earlier commits must be in files too, or a power cut could keep this one and lose them.
                database.flush()?;
                let mut options = rocksdb::IngestExternalFileOptions::default();
                options.set_move_files(true);
                database.check(database.rocks()?.ingest_external_file_opts(&options, vec![path]))
            }
        }
    }
}

fn options() -> (Options, Cache) {
    let (mut table, cache) = (BlockBasedOptions::default(), Cache::new_lru_cache(CACHE_BYTES));
    // Reading one user costs a block from each file that has any of their records.
    table.set_block_size(4 << 10);
    table.set_block_cache(&cache);
    // A filter says which files have anything of a group. The filters and the indexes grow with the users, so they
    // are read in parts, through the cache.
    table.set_bloom_filter(10.0, false);
    table.set_whole_key_filtering(false);
    table.set_index_type(BlockBasedIndexType::TwoLevelIndexSearch);
    table.set_partition_filters(true);
    let mut options = Options::default();
    options.set_block_based_table_factory(&table);
    options.set_prefix_extractor(SliceTransform::create_fixed_prefix(GROUP_BYTES));
    options.set_memtable_prefix_bloom_ratio(0.05);
    options.set_compression_type(DBCompressionType::None);
    options.set_write_buffer_size(WRITE_BUFFER_BYTES);
    options.set_max_write_buffer_number(2);
    // Writes fall all over the keys, so each compaction rewrites most of the state. Let few be needed.
    options.set_level_zero_file_num_compaction_trigger(20);
    options.set_level_zero_slowdown_writes_trigger(36);
    options.set_level_zero_stop_writes_trigger(48);
    // A file that is mostly deletions, as after a round of expiry, is compacted at once. That gives their disk back.
    options.add_compact_on_deletion_collector_factory(0, 0, 0.5);
    options.set_keep_log_file_num(2);
    options.set_max_log_file_size(4 << 20);
    options.set_log_level(rocksdb::LogLevel::Warn);
    (options, cache)
}

/// The names of the tables and logs, and the size of the manifest.
fn table_files(database: &Path) -> Vec<(std::ffi::OsString, u64)> {
    let entries = std::fs::read_dir(database).into_iter().flatten().flatten();
    let describe = |entry: std::fs::DirEntry| {
        let is_manifest = entry.file_name().as_encoded_bytes().starts_with(b"MANIFEST");
        (
            entry.file_name(),
            entry
                .metadata()
                .ok()
                .filter(|_| is_manifest)
                .map_or(0, |file| file.len()),
        )
    };
    let mut files: Vec<_> = entries.map(describe).collect();
    files.sort();
    files
}

pub(crate) fn damaged(folder: &Path, cause: impl Display) -> Error {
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
