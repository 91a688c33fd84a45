//! What a fleet's partitions note about ids, in order to route messages.
//!
//! An id's *home* is the partition that holds its history. That is its *usual* partition, where Kafka's Java client
//! puts the id as a key, unless an earlier release left the user elsewhere. A note holds a hash and no id, so it
//! can outlast a `forget`.

use std::collections::BTreeSet;

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use crate::event::Id;

/// How long a `forget` is remembered. That is as long as the forwards topic keeps a message.
pub const FORGET_NOTED_FOR_MILLIS: i64 = 7 * 86_400_000;

/// The record of the events topic that an event came in. All that follows from the event carries this.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Stamp {
    pub topic: Id,
    pub partition: i32,
    pub offset: i64,
    /// The event's place among those of its record.
    pub index: u32,
    /// The record's timestamp.
    pub millis: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NoteKey {
    /// The partition that keeps the note.
    pub partition: i32,
    /// Of the id.
    pub hash: u64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Note {
    /// The id's home, if that is not its usual partition.
    pub home: Option<i32>,
    pub forgotten: Option<Forgotten>,
}

/// An id's latest `forget`.
#[derive(Clone, Debug, PartialEq)]
pub struct Forgotten {
    pub stamp: Stamp,
    /// When it was applied, by the wall clock.
    pub noted_millis: i64,
}

#[derive(Default)]
pub struct Homes {
    notes: HashMap<NoteKey, Note>,
    dirty: BTreeSet<NoteKey>,
}

impl Stamp {
    /// Whether this event may have been produced before the other. Between partitions only timestamps can tell.
    pub fn may_precede(&self, other: &Self) -> bool {
        let is_behind_it = (&self.topic, self.partition) == (&other.topic, other.partition)
            && (self.offset, self.index) > (other.offset, other.index);
        self.millis <= other.millis && !is_behind_it
    }
}

impl NoteKey {
    pub fn new(partition: i32, id: &str) -> Self {
        Self { partition, hash: xxh3_64(id.as_bytes()) }
    }
}

impl Homes {
    pub fn note(&self, key: NoteKey) -> Option<&Note> {
        self.notes.get(&key)
    }

    /// Changes a note, or starts one. A note that says nothing is deleted.
    pub(crate) fn edit(&mut self, key: NoteKey, edit: impl FnOnce(&mut Note)) {
        let mut note = self.notes.remove(&key).unwrap_or_default();
        edit(&mut note);
        if note != Note::default() {
            self.notes.insert(key, note);
        }
        self.dirty.insert(key);
    }

    pub(crate) fn drop_partition(&mut self, partition: i32) {
        let dropped = self.notes.extract_if(|key, _| key.partition == partition);
        self.dirty.extend(dropped.map(|(key, _)| key));
    }

    /// Lets go of the `forget`s in these partitions that no message can still be older than.
    pub(crate) fn expire(&mut self, partitions: &BTreeSet<i32>, now_millis: i64) {
        let is_old = |forgotten: &Forgotten| now_millis - forgotten.noted_millis > FORGET_NOTED_FOR_MILLIS;
        let due: Vec<NoteKey> = self
            .notes
            .iter()
            .filter(|(key, note)| {
                partitions.contains(&key.partition) && note.forgotten.as_ref().is_some_and(is_old)
            })
            .map(|(&key, _)| key)
            .collect();
        for key in due {
            self.edit(key, |note| note.forgotten = None);
        }
    }

    pub(crate) fn take_dirty(&mut self) -> BTreeSet<NoteKey> {
        std::mem::take(&mut self.dirty)
    }
}
