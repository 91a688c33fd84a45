//! Reading a database's records in the order of their keys.

use std::ops::{ControlFlow, Range};

use foldin_core::error::Result;
use rocksdb::{DBRawIterator, ReadOptions, Snapshot};

use crate::database::Database;
use crate::key::Key;

/// Reads one [group](crate::key::GROUP_BYTES) of keys after another. It skips the files that have none of a group.
pub(crate) struct Groups<'a> {
    database: &'a Database,
    records: DBRawIterator<'a>,
}

/// The database as it was at one moment.
pub(crate) struct Moment<'a> {
    database: &'a Database,
    snapshot: Snapshot<'a>,
}

impl Database {
    /// Visits the records from `first` up to `end`, or to the last one.
    pub fn scan(
        &self,
        first: Key,
        end: Option<Key>,
        mut visit: impl FnMut(Key, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let options = in_order(&first.encode(), end.map(Key::encode).as_deref());
        self.visit(options, |key, bytes| {
            visit(self.key(key)?, bytes).map(ControlFlow::Continue)
        })
    }

    /// The same, for as long as `visit` says.
    pub fn scan_until(
        &self,
        keys: Range<Key>,
        mut visit: impl FnMut(Key, &[u8]) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let options = in_order(&keys.start.encode(), Some(&keys.end.encode()));
        self.visit(options, |key, bytes| visit(self.key(key)?, bytes))
    }

    /// Visits every record, also those that this release does not know.
    pub fn scan_everything(&self, mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
        self.visit(in_order(&[0], None), |key, bytes| {
            visit(key, bytes).map(ControlFlow::Continue)
        })
    }

    /// Copies every record into an empty database.
    pub fn copy_to(&self, copy: &Self) -> Result<()> {
        let mut batch = copy.bulk_batch()?;
        self.scan_everything(|key, bytes| batch.put(key, bytes))?;
        batch.finish()
    }

    pub fn groups(&self) -> Result<Groups<'_>> {
        let mut options = ReadOptions::default();
        options.set_prefix_same_as_start(true);
        Ok(Groups { database: self, records: self.rocks()?.raw_iterator_opt(options) })
    }

    pub fn moment(&self) -> Result<Moment<'_>> {
        Ok(Moment { database: self, snapshot: self.rocks()?.snapshot() })
    }

    fn visit(
        &self,
        options: ReadOptions,
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let mut records = self.rocks()?.raw_iterator_opt(options);
        records.seek_to_first();
        while let Some((key, bytes)) = records.item()
            && visit(key, bytes)?.is_continue()
        {
            records.next();
        }
        self.check(records.status())
    }

    #[inline]
    fn key(&self, bytes: &[u8]) -> Result<Key> {
        Key::decode(bytes).ok_or_else(|| self.damaged(format!("unknown key {bytes:?}")))
    }
}

impl Groups<'_> {
    pub fn visit(
        &mut self,
        table: u8,
        first: u32,
        mut visit: impl FnMut(Key, &[u8]) -> Result<()>,
    ) -> Result<()> {
        self.records.seek(Key::one(table, first).encode());
        while let Some((key, bytes)) = self.records.item() {
            visit(self.database.key(key)?, bytes)?;
            self.records.next();
        }
        self.database.check(self.records.status())
    }
}

impl Moment<'_> {
    pub fn scan(&self, keys: Range<Key>, mut visit: impl FnMut(Key, &[u8]) -> Result<()>) -> Result<()> {
        let mut options = in_order(&keys.start.encode(), Some(&keys.end.encode()));
        // A reader's database never changes, and takes no snapshot.
        if !self.database.is_read_only() {
            options.set_snapshot(&self.snapshot);
        }
        self.database.visit(options, |key, bytes| {
            visit(self.database.key(key)?, bytes).map(ControlFlow::Continue)
        })
    }
}

fn in_order(first: &[u8], end: Option<&[u8]>) -> ReadOptions {
    let mut options = ReadOptions::default();
    options.set_total_order_seek(true);
    options.set_iterate_lower_bound(first);
    if let Some(end) = end {
        options.set_iterate_upper_bound(end);
    }
    options.fill_cache(false);
    options
}
