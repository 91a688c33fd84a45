//! A user instance's partitions: gaining one, restoring it, reading it, and letting it go.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use foldin_core::engine::Writer;
use foldin_core::error::Result;
use foldin_core::homes::NoteKey;
use foldin_core::ledger::Cursor;
use foldin_core::outbox::Queue;

use super::cache;
use super::restore::{Restore, Restored, check_finished};
use super::strays::{self, STRAYS_NOTED, Search};
use crate::kafka::{ClusterMetadata, KafkaSettings, Offset, Partition, Source, ids_differ};
use crate::service::positions::{recreated, report_loss, resume_at};
use crate::service::refill::republish_everyone;
use crate::service::start;

/// A partition that was handed on is cached for this long, in case it comes back.
const GRACE: Duration = Duration::from_secs(60);

/// A cursor maps topic names to ids and offsets. Under this name, which no topic can have, it also keeps the
/// identity of the topics that hold all of the partition's lists. A release that does not know the
/// entry drops it, and the lists are then published once more.
const FILLED: &str = "(lists)";

/// How many notes of strays go in one transaction.
const NOTES_AT_ONCE: usize = 10_000;

pub(super) struct Ownership {
    kafka: KafkaSettings,
    partitions: usize,
    pub source: Source,
    /// The partitions that are being served, each as far as it has been read.
    pub cursors: BTreeMap<i32, Cursor>,
    /// Owned, and not yet restored.
    restoring: BTreeSet<i32>,
    /// The restore that is running, when it began, and how many entries it has brought.
    restore: Option<(Restore, Instant, usize)>,
    /// The search for strays that may follow a restore, with the metadata that the restore ended on.
    search: Option<(Search, ClusterMetadata)>,
    /// The notes of strays that memory has, and the changelog has yet to be given.
    unwritten: Vec<(NoteKey, i32)>,
    /// The partitions that are still cached but no longer owned, each with the time that it was lost.
    dormant: BTreeMap<i32, Instant>,
    /// The served partitions whose lists are all being published again.
    refilling: BTreeSet<i32>,
}

impl Ownership {
    pub fn new(kafka: &KafkaSettings, engine: &Writer, partitions: usize) -> Result<Self> {
        Ok(Self {
            kafka: kafka.clone(),
            source: Source::with_small_buffer(kafka)?.of_events()?,
            cursors: BTreeMap::new(),
            restoring: BTreeSet::new(),
            restore: None,
            search: None,
            unwritten: Vec::new(),
            partitions,
            refilling: BTreeSet::new(),
            dormant: cache::partitions(engine, &kafka.changelog)
                .into_iter()
                .map(|number| (number, Instant::now()))
                .collect(),
        })
    }

    pub fn is_restoring(&self) -> bool {
        !self.restoring.is_empty()
    }

    pub fn gain(&mut self, partition: i32) {
        self.dormant.remove(&partition);
        self.restoring.insert(partition);
        self.restore = None;
        self.search = None;
    }

    /// With `is_ahead`, memory holds changes that the changelog may never have, so it cannot be kept.
    pub fn lose(&mut self, engine: &mut Writer, partition: i32, is_ahead: bool) -> Result<()> {
        tracing::info!("partition {partition} goes to another instance");
        engine.serve(partition, false);
        self.refilling.remove(&partition);
        if self.restoring.remove(&partition) {
            self.restore = None;
            self.search = None;
        }
        self.unwritten.retain(|(key, _)| key.partition != partition);
        if let Some(cursor) = self.cursors.remove(&partition) {
            self.source.unassign(&offsets_of(partition, &cursor))?;
        }
        if is_ahead {
            cache::evict(engine, &self.kafka.changelog, partition);
        } else {
            self.dormant.insert(partition, Instant::now());
        }
        Ok(())
    }

    pub fn evict_dormant(&mut self, engine: &mut Writer) {
        for (partition, _) in self.dormant.extract_if(.., |_, since| since.elapsed() > GRACE) {
            cache::evict(engine, &self.kafka.changelog, partition);
        }
    }

    /// Restores some more of the changelog. Returns the partitions that are now ready to serve.
    pub fn restore_some(&mut self, engine: &mut Writer, wait: Duration) -> Result<BTreeSet<i32>> {
        if let Some((search, _)) = &mut self.search {
            let Some(found) = search.advance(wait)? else {
                return Ok(BTreeSet::new());
            };
            for &(key, home) in &found {
                engine.note_home(key, home);
            }
            self.unwritten.extend(found);
            engine.commit()?;
            return match self.search.take() {
                Some((_, metadata)) => self.serve_restored(engine, &metadata),
                None => Ok(BTreeSet::new()),
            };
        }
        let changelog = &self.kafka.changelog;
        if self.restore.is_none() && self.is_restoring() {
            let from = self
                .restoring
                .iter()
                .map(|&number| (number, cache::position(engine, changelog, number)));
            self.restore = Some((Restore::start(&self.kafka, from.collect())?, Instant::now(), 0));
        }
        let Some((restore, _, count)) = &mut self.restore else {
            return Ok(BTreeSet::new());
        };
        match restore.next(wait)? {
            None => Ok(BTreeSet::new()),
            Some(Restored::Entries(entries)) => {
                *count += entries.len();
                engine.fetch(entries.iter().filter_map(|(.., entry)| entry.user_id()));
                for (partition, offset, entry) in entries {
                    // A user instance hears of the catalogue from the model topic alone, so it has one order of changes.
                    if !entry.is_about_catalog() {
                        strays::follow(engine, partition, self.partitions, entry)?;
                    }
                    cache::advance(engine, changelog, partition, offset.next());
                }
                engine.commit().map(|()| BTreeSet::new())
            }
            Some(Restored::Done(metadata)) => {
                let is_noted = |cursor: &Cursor| cursor.topics.contains_key(STRAYS_NOTED);
                let mut unsearched = self.restoring.clone();
                unsearched.retain(|&partition| !stored_cursor(engine, partition).is_some_and(is_noted));
                if unsearched.is_empty() {
                    return self.serve_restored(engine, &metadata);
                }
                self.search = Some((Search::start(&self.kafka, self.partitions, unsearched)?, metadata));
                Ok(BTreeSet::new())
            }
        }
    }

    fn serve_restored(&mut self, engine: &mut Writer, metadata: &ClusterMetadata) -> Result<BTreeSet<i32>> {
        if let Some((_, start, count)) = self.restore.take() {
            let (partitions, seconds) = (&self.restoring, start.elapsed().as_secs_f64());
            tracing::info!(
                "serving partitions {partitions:?}, after restoring {count} records in {seconds:.3} s"
            );
        }
        for &partition in &self.restoring {
            let cursor = self.resumed(engine, partition, metadata)?;
            self.source.assign(&offsets_of(partition, &cursor))?;
            self.cursors.insert(partition, cursor);
            engine.serve(partition, true);
        }
        Ok(std::mem::take(&mut self.restoring))
    }

    /// Puts some more notes of strays into the next transaction. Returns the partitions whose cursors now say that
    /// the changelog has them all. Until such a cursor is committed, any later owner searches afresh.
    pub fn write_notes(&mut self, engine: &mut Writer) -> Vec<i32> {
        for (key, home) in self
            .unwritten
            .split_off(self.unwritten.len().saturating_sub(NOTES_AT_ONCE))
        {
            engine.note_home(key, home);
        }
        let mut finished = Vec::new();
        for (&partition, cursor) in &mut self.cursors {
            if self.unwritten.is_empty() && !cursor.topics.contains_key(STRAYS_NOTED) {
                cursor.topics.insert(STRAYS_NOTED.to_owned(), (None, 0));
                finished.push(partition);
            }
        }
        finished
    }

    /// The changelog's cursor, checked against the events topics as they are now.
    fn resumed(&self, engine: &Writer, number: i32, metadata: &ClusterMetadata) -> Result<Cursor> {
        let mut cursor = stored_cursor(engine, number).cloned().unwrap_or_default();
        check_finished(&self.kafka, &cursor)?;
        let forwards = self.kafka.forwards();
        let topics = [&self.kafka.events[..], std::slice::from_ref(&forwards)].concat();
        cursor
            .topics
            .retain(|topic, _| is_mark(topic) || topics.contains(topic));
        for topic in &topics {
            let (found, partition) = (
                &metadata.topics[topic],
                Partition { topic: topic.clone(), number },
            );
            let held = &found.partitions[number as usize];
            let next = match cursor.topics.get(topic) {
                // Other partitions may have written to this one before it was first served.
                None if *topic == forwards => held.start,
                None => start::offsets(&self.kafka, topic, found, &[number])?[0],
                Some((id, _)) if ids_differ(id, &found.id) => {
                    report_loss(recreated(topic), self.kafka.accept_loss).map(|()| held.start)?
                }
                Some(&(_, next)) => resume_at(&partition, Offset(next), held, self.kafka.accept_loss)?,
            };
            cursor.topics.insert(topic.clone(), (found.id.clone(), next.0));
        }
        Ok(cursor)
    }

    /// Publishes every list again, unless each served partition's lists are known to be in the
    /// topics with this identity. `is_new` says that one of them was just created, and holds none.
    /// Every list made so far must have been committed.
    ///
    /// Returns the partitions that this has finished, whose cursors now say so. Until such a cursor is
    /// committed, any later owner starts the refill afresh.
    pub fn refill(
        &mut self,
        engine: &mut Writer,
        identity: Option<String>,
        is_new: bool,
    ) -> Result<BTreeSet<i32>> {
        let filled = (identity, 0);
        let mut has_more = false;
        for (&partition, cursor) in &mut self.cursors {
            if is_new || cursor.topics.get(FILLED) != Some(&filled) {
                // A later owner may have the earlier settings again, and must not trust a mixture of lists.
                cursor.topics.remove(FILLED);
                has_more |= self.refilling.insert(partition) || is_new;
            }
        }
        if has_more {
            republish_everyone(engine, &self.kafka)?;
        }
        if engine.is_waiting(Queue::Backlog) || engine.is_waiting(Queue::Live) {
            return Ok(BTreeSet::new());
        }
        for (_, cursor) in self
            .cursors
            .iter_mut()
            .filter(|(number, _)| self.refilling.contains(number))
        {
            cursor.topics.insert(FILLED.to_owned(), filled.clone());
        }
        Ok(std::mem::take(&mut self.refilling))
    }

    pub fn offsets(&self) -> Vec<(Partition, Offset)> {
        self.cursors
            .iter()
            .flat_map(|(&number, cursor)| offsets_of(number, cursor))
            .collect()
    }
}

/// Whether a cursor's entry is something else than a topic.
fn is_mark(name: &str) -> bool {
    name == FILLED || name == STRAYS_NOTED
}

fn stored_cursor(engine: &Writer, partition: i32) -> Option<&Cursor> {
    engine
        .ledger()
        .positions()
        .fleet
        .as_ref()?
        .cursors
        .get(&partition)
}

pub(super) fn offsets_of(number: i32, cursor: &Cursor) -> Vec<(Partition, Offset)> {
    cursor
        .topics
        .iter()
        .filter(|(topic, _)| !is_mark(topic))
        .map(|(topic, &(_, next))| (Partition { topic: topic.clone(), number }, Offset(next)))
        .collect()
}
