//! What a `scale-out` that was cut short has left in the changelog.
//!
//! The next run writes the whole state again, which replaces most of it. But the state may have
//! changed in between, so every key that the state no longer has gets a tombstone first.

use std::ops::{ControlFlow, Range};

use foldhash::HashSet;
use foldin_core::error::{Error, Result};
use foldin_core::fleet::Entry;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::outgoing::entry_record;
use super::restore::{entry_of, stable_metadata};
use crate::kafka::{KafkaSettings, Offset, OwnedRecord, Partition, read_merged};

pub(super) struct Leftovers {
    ranges: Vec<(Partition, Range<Offset>)>,
    /// The fingerprints of the records that this run writes again.
    rewritten: HashSet<u64>,
}

impl Leftovers {
    /// `None` if nothing was ever committed to the changelog. Any other history in it is an error.
    pub fn find(kafka: &KafkaSettings, partitions: usize) -> Result<Option<Self>> {
        let from: Vec<_> = (0..partitions as i32).map(|number| (number, Offset(0))).collect();
        let Some(metadata) = stable_metadata(kafka, &from, &|| true)? else {
            return Ok(None);
        };
        let mut ranges = metadata.ranges();
        ranges.retain(|(partition, _)| partition.topic == kafka.changelog);
        let not_empty = || {
            let problem = "it is not empty, and two histories must not be mixed. Delete it, or name a new \
                           one with kafka.changelog";
            Error::usage(problem).at(&kafka.changelog)
        };

        let (mut has_records, mut is_unfinished) = (false, false);
        read_merged(kafka, &ranges, &mut |record| {
            has_records = true;
            match entry_of(record) {
                Ok(Some(Entry::Cursor(cursor))) if cursor.unfinished => is_unfinished = true,
                Ok(Some(Entry::Cursor(_))) | Err(_) => return Err(not_empty()),
                Ok(_) => {}
            }
            Ok(ControlFlow::Continue(()))
        })?;
        if has_records && !is_unfinished {
            return Err(not_empty());
        }
        Ok(has_records.then(|| Self { ranges, rewritten: HashSet::default() }))
    }

    pub fn note_rewritten(&mut self, record: &OwnedRecord) {
        self.rewritten
            .insert(fingerprint(record.partition, record.key.as_deref()));
    }

    /// Passes `send` a tombstone for each record that is not rewritten.
    pub fn tombstones(
        &self,
        kafka: &KafkaSettings,
        send: &mut dyn FnMut(OwnedRecord) -> Result<()>,
    ) -> Result<()> {
        read_merged(kafka, &self.ranges, &mut |record| {
            let (entry, partition) = (entry_of(record)?, Some(record.partition()));
            if record.payload().is_none()
                || matches!(entry, Some(Entry::Cursor(_)))
                || self.is_rewritten(partition, record.key())
            {
                return Ok(ControlFlow::Continue(()));
            }
            let key = record.key().unwrap_or_default();
            send(OwnedRecord { partition, ..OwnedRecord::new(&kafka.changelog, key, None) })?;
            // A user's own record is written after their pairs, so the earlier run may have ended without it.
            if let Some(Entry::Pair { user, .. }) = entry {
                let forget = entry_record(kafka, partition, Entry::User { user, value: None })?;
                if !self.is_rewritten(partition, forget.key.as_deref()) {
                    send(forget)?;
                }
            }
            Ok(ControlFlow::Continue(()))
        })
    }

    /// A record about an item is written with no partition, and goes where its key sends it.
    fn is_rewritten(&self, partition: Option<i32>, key: Option<&[u8]>) -> bool {
        [partition, None]
            .into_iter()
            .any(|partition| self.rewritten.contains(&fingerprint(partition, key)))
    }
}

fn fingerprint(partition: Option<i32>, key: Option<&[u8]>) -> u64 {
    xxh3_64_with_seed(
        key.unwrap_or_default(),
        partition.map_or(u64::MAX, |number| number as u64),
    )
}
