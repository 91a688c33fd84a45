//! RocksDB, with writes that may finish in the background.
//!
//! Those are done in the order that they were begun, on one thread. Every other use of the database goes through
//! [`Rocks::current`], which waits for them. After one has failed, no later one is tried and every use fails, so
//! the database always holds the first so many writes.

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};
use std::thread::JoinHandle;

use foldin_core::error::{Context, Result};
use parking_lot::{Condvar, Mutex};
use rocksdb::{DB, WriteBatch};

/// How many writes may wait behind the one that is being done. The next holds up its caller.
const WAITING_WRITES: usize = 1;

pub(crate) struct Rocks {
    shared: Arc<Shared>,
    /// `None` only while this is dropped.
    writer: Option<(SyncSender<WriteBatch>, JoinHandle<()>)>,
}

struct Shared {
    db: DB,
    writes: Mutex<Writes>,
    one_has_ended: Condvar,
}

/// The background writes so far.
#[derive(Default)]
struct Writes {
    begun: u64,
    ended: u64,
    failure: Option<rocksdb::Error>,
}

impl Rocks {
    pub fn new(db: DB) -> Result<Self> {
        let shared = Arc::new(Shared { db, writes: Mutex::default(), one_has_ended: Condvar::new() });
        let (queue, batches) = mpsc::sync_channel(WAITING_WRITES);
        let writing = shared.clone();
        let thread = std::thread::Builder::new()
            .name("foldin-store".into())
            .spawn(move || batches.iter().for_each(|batch| writing.write(batch)))
            .or_system("starting a thread")?;
        Ok(Self { shared, writer: Some((queue, thread)) })
    }

    /// The database, once it has every write that was begun before this call.
    pub fn current(&self) -> Result<&DB, rocksdb::Error> {
        let mut writes = self.shared.writes.lock();
        let awaited = writes.begun;
        while writes.ended < awaited {
            self.shared.one_has_ended.wait(&mut writes);
        }
        writes.failure.clone().map_or(Ok(&self.shared.db), Err)
    }

    /// An error is that of an earlier write.
    pub fn write_in_background(&self, batch: WriteBatch) -> Result<(), rocksdb::Error> {
        let mut writes = self.shared.writes.lock();
        if let Some(failure) = &writes.failure {
            return Err(failure.clone());
        }
        writes.begun += 1;
        drop(writes);
        if let Some((queue, _)) = &self.writer {
            // The thread takes batches for as long as the queue is there.
            drop(queue.send(batch));
        }
        Ok(())
    }

    pub fn path(&self) -> &Path {
        self.shared.db.path()
    }
}

impl Shared {
    fn write(&self, batch: WriteBatch) {
        let earlier_failure = self.writes.lock().failure.clone();
        let failure = earlier_failure.or_else(|| self.db.write(batch).err());
        let mut writes = self.writes.lock();
        writes.failure = failure;
        writes.ended += 1;
        self.one_has_ended.notify_all();
    }
}

impl Drop for Rocks {
    /// The folder is free for another writer only once the thread has let go of the database.
    fn drop(&mut self) {
        if let Some((queue, thread)) = self.writer.take() {
            drop(queue);
            drop(thread.join());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn put(key: &str, value: u32) -> WriteBatch {
        let mut batch = WriteBatch::default();
        batch.put(key, value.to_be_bytes());
        batch
    }

    fn value_of(db: &DB, key: &str) -> Option<u32> {
        Some(u32::from_be_bytes(db.get(key).unwrap()?.try_into().unwrap()))
    }

    #[test]
    fn background_writes_keep_their_order_and_are_there_for_whatever_comes_next() {
        let folder = tempfile::tempdir().unwrap();
        let rocks = Rocks::new(DB::open_default(&folder).unwrap()).unwrap();
        for value in 1..=2000 {
            rocks.write_in_background(put("a", value)).unwrap();
            if value % 7 == 0 {
                assert_eq!(value_of(rocks.current().unwrap(), "a"), Some(value));
            }
        }
        drop(rocks);
        assert_eq!(value_of(&DB::open_default(&folder).unwrap(), "a"), Some(2000));
    }

    #[test]
    fn after_a_background_write_has_failed_nothing_is_written_or_read() {
        let folder = tempfile::tempdir().unwrap();
        let rocks = Rocks::new(DB::open_default(&folder).unwrap()).unwrap();
        // The header of a batch that claims a record, and has none. RocksDB refuses it.
        let damaged = WriteBatch::from_data(&[0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0xff]);

        rocks.write_in_background(put("before", 1)).unwrap();
        rocks.write_in_background(damaged).unwrap();
        // The failure may or may not be known yet.
        drop(rocks.write_in_background(put("after", 2)));

        assert!(rocks.current().is_err());
        assert!(rocks.write_in_background(put("after", 3)).is_err());
        assert_eq!(value_of(&rocks.shared.db, "before"), Some(1));
        assert_eq!(value_of(&rocks.shared.db, "after"), None);
    }
}
