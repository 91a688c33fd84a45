//! A set of changes that is stored whole or not at all.

use std::path::PathBuf;

use rocksdb::{SstFileWriter, WriteBatch};
use serde::Serialize;

use super::{Key, Store};
use crate::error::{Context, Result};

pub(crate) struct Commit<'a> {
    store: &'a Store,
    target: Target<'a>,
    encoded: Vec<u8>,
}

enum Target<'a> {
    Batch(WriteBatch),
    File(SstFileWriter<'a>, PathBuf),
}

impl Store {
    pub fn commit(&self) -> Commit<'_> {
        Commit { store: self, target: Target::Batch(WriteBatch::default()), encoded: Vec::new() }
    }

    /// A commit too large for memory. It takes each key once, in ascending order.
    pub fn bulk_commit(&self) -> Result<Commit<'_>> {
        let path = super::folder::database(&self.folder).join("bulk.partial");
        let writer = SstFileWriter::create(&self.options);
        self.check(writer.open(&path))?;
        Ok(Commit { store: self, target: Target::File(writer, path), encoded: Vec::new() })
    }
}

impl Commit<'_> {
    #[inline]
    pub fn put(&mut self, key: Key, value: &impl Serialize) -> Result<()> {
        let mut encoded =
            postcard::to_extend(value, std::mem::take(&mut self.encoded)).or_system("encoding a record")?;
        self.put_encoded(key, &encoded)?;
        encoded.clear();
        self.encoded = encoded;
        Ok(())
    }

    pub(super) fn put_encoded(&mut self, key: Key, bytes: &[u8]) -> Result<()> {
        match &mut self.target {
            Target::Batch(batch) => batch.put(key.encode(), bytes),
            Target::File(writer, _) => self.store.check(writer.put(key.encode(), bytes))?,
        }
        Ok(())
    }

    pub fn delete(&mut self, key: Key) -> Result<()> {
        match &mut self.target {
            Target::Batch(batch) => batch.delete(key.encode()),
            Target::File(writer, _) => self.store.check(writer.delete(key.encode()))?,
        }
        Ok(())
    }

    /// Stores the value, or deletes the key if there is none.
    #[inline]
    pub fn set(&mut self, key: Key, value: Option<&impl Serialize>) -> Result<()> {
        match value {
            Some(value) => self.put(key, value),
            None => self.delete(key),
        }
    }

    /// After this the changes survive a killed process. [`Store::sync`] makes them survive a power cut.
    pub fn finish(self) -> Result<()> {
        let Self { store, target, .. } = self;
        match target {
            Target::Batch(batch) => store.check(store.database.write(batch)),
            Target::File(mut writer, path) => {
                store.check(writer.finish())?;
                // Earlier commits must be in files too, or a power cut could keep this one and lose them.
                store.check(store.database.flush())?;
                let mut options = rocksdb::IngestExternalFileOptions::default();
                options.set_move_files(true);
                store.check(store.database.ingest_external_file_opts(&options, vec![path]))
            }
        }
    }
}
