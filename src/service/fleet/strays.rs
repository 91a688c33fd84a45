//! Finding the *strays*: users whom an earlier release left outside their usual partition, because it kept each user
//! wherever the producers' partitioner put them.
//!
//! A stray stays where they are, and their usual partition notes where that is. A partition looks for its strays
//! once, in the whole changelog, before it takes in any record. No new stray can appear, so the search needs no
//! help from other members.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use foldin_core::engine::Writer;
use foldin_core::error::Result;
use foldin_core::fleet::Entry;
use foldin_core::homes::{Note, NoteKey};
use foldin_core::outbox::Queue;

use super::restore::{Restore, Restored};
use crate::kafka::{KafkaSettings, Offset, usual_partition};

/// A cursor has an entry of this name, which no topic can have, once the changelog has its partition's notes.
pub(super) const STRAYS_NOTED: &str = "(strays)";

pub(super) struct Search {
    changelog: Restore,
    partitions: usize,
    /// The partitions whose strays are wanted.
    wanted: BTreeSet<i32>,
    /// The homes of the strays who have a history.
    present: BTreeMap<NoteKey, i32>,
    /// The homes of those who have been merged or forgotten since the upgrade.
    absent: BTreeMap<NoteKey, i32>,
}

impl Search {
    pub fn start(kafka: &KafkaSettings, partitions: usize, wanted: BTreeSet<i32>) -> Result<Self> {
        let all = (0..partitions as i32).map(|number| (number, Offset(0)));
        Ok(Self {
            changelog: Restore::start(kafka, all.collect())?,
            partitions,
            wanted,
            present: BTreeMap::new(),
            absent: BTreeMap::new(),
        })
    }

    /// Reads some more. At the end of the changelog, returns each note to make, with the stray's home.
    pub fn advance(&mut self, wait: Duration) -> Result<Option<Vec<(NoteKey, i32)>>> {
        match self.changelog.next(wait)? {
            None => {}
            Some(Restored::Entries(entries)) => {
                for (partition, _, entry) in entries {
                    self.see(partition, entry);
                }
            }
            Some(Restored::Done(_)) => {
                self.present.append(&mut self.absent);
                return Ok(Some(std::mem::take(&mut self.present).into_iter().collect()));
            }
        }
        Ok(None)
    }

    fn see(&mut self, partition: i32, entry: Entry) {
        match entry {
            Entry::User { user, value } => {
                let usual = usual_partition(&user, self.partitions);
                let key = NoteKey::new(usual, &user);
                if value.is_some() && usual != partition && self.wanted.contains(&usual) {
                    self.present.insert(key, partition);
                } else if value.is_none() && self.present.get(&key) == Some(&partition) {
                    self.present.remove(&key);
                }
            }
            // A hash does not tell whose stray this is, so every partition notes it.
            Entry::Note { hash, value: Some(Note { home: Some(home), .. }) } if home == partition => {
                let keys = self.wanted.iter().map(|&partition| NoteKey { partition, hash });
                self.absent.extend(keys.map(|key| (key, home)));
            }
            _ => {}
        }
    }
}

/// Restores an entry in a user instance.
///
/// A stray whom the earlier release forgot starts again in their usual partition. Until compaction, the changelog
/// then has them in two partitions, which may be restored in either order. The usual one is the later.
pub(super) fn follow(engine: &mut Writer, partition: i32, partitions: usize, entry: Entry) -> Result<()> {
    if let Some(user) = entry.user() {
        let known_in = engine.read().partition_of(user);
        if let Some(other) = known_in.filter(|&other| other != partition) {
            if partition != usual_partition(user, partitions) {
                return Ok(());
            }
            engine.follow(
                other,
                Entry::User { user: user.clone(), value: None },
                Queue::Backlog,
            )?;
        }
    }
    engine.follow(partition, entry, Queue::Backlog)
}
