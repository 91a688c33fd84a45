//! A user instance's partitions: gaining one, restoring it, reading it, and letting it go.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use foldin_core::engine::{Republish, Writer};
use foldin_core::error::Result;
use foldin_core::ledger::Cursor;
use foldin_core::outbox::Queue;

use super::cache;
use super::restore::{Restore, Restored, check_finished};
use crate::kafka::{ClusterMetadata, KafkaSettings, Offset, Partition, Source, ids_differ};
use crate::service::positions::{recreated, report_loss, resume_at};
use crate::service::start;

/// A partition that was handed on is cached for this long, in case it comes back.
const GRACE: Duration = Duration::from_secs(60);

/// A cursor maps topic names to ids and offsets. Under this name, which no topic can have, it also keeps the
/// identity of the topics that hold all of the partition's lists. A release that does not know the
/// entry drops it, and the lists are then published once more.
const FILLED: &str = "(lists)";

pub(super) struct Ownership {
    kafka: KafkaSettings,
    pub source: Source,
    /// The partitions that are being served, each as far as it has been read.
    pub cursors: BTreeMap<i32, Cursor>,
    /// Owned, and not yet restored.
    restoring: BTreeSet<i32>,
    /// The restore that is running, when it began, and how many entries it has brought.
    restore: Option<(Restore, Instant, usize)>,
    /// The partitions that are still cached but no longer owned, each with the time that it was lost.
    dormant: BTreeMap<i32, Instant>,
    /// The served partitions whose lists are all being published again.
    refilling: BTreeSet<i32>,
}

impl Ownership {
    pub fn new(kafka: &KafkaSettings, engine: &Writer) -> Result<Self> {
        Ok(Self {
            kafka: kafka.clone(),
            source: Source::with_small_buffer(kafka)?,
            cursors: BTreeMap::new(),
            restoring: BTreeSet::new(),
            restore: None,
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
    }

    /// With `is_ahead`, memory holds changes that the changelog may never have, so it cannot be kept.
    pub fn lose(&mut self, engine: &mut Writer, partition: i32, is_ahead: bool) -> Result<()> {
        tracing::info!("partition {partition} goes to another instance");
        engine.serve(partition, false);
        self.refilling.remove(&partition);
        if self.restoring.remove(&partition) {
            self.restore = None;
        }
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
        let changelog = &self.kafka.changelog;
        if self.restore.is_none() && self.is_restoring() {
            let from = self
                .restoring
                .iter()
                .map(|&number| (number, cache::position(engine, changelog, number)));
            self.restore = Some((Restore::start(&self.kafka, from.collect())?, Instant::now(), 0));
        }
        let Some((restore, start, count)) = &mut self.restore else {
            return Ok(BTreeSet::new());
        };
        match restore.next(wait)? {
            None => return Ok(BTreeSet::new()),
            Some(Restored::Entries(entries)) => {
                *count += entries.len();
                for (partition, offset, entry) in entries {
                    // A user instance hears of the catalogue from the model topic alone, so it has one order of changes.
                    if !entry.is_about_catalog() {
                        engine.follow(partition, entry, Queue::Backlog)?;
                    }
                    cache::advance(engine, changelog, partition, offset.next());
                }
                return engine.commit().map(|()| BTreeSet::new());
            }
            Some(Restored::Done(metadata)) => {
                let (partitions, seconds) = (&self.restoring, start.elapsed().as_secs_f64());
                tracing::info!(
                    "serving partitions {partitions:?}, after restoring {count} records in {seconds:.3} s"
                );
                for &partition in &self.restoring {
                    let cursor = self.resumed(engine, partition, &metadata)?;
                    self.source.assign(&offsets_of(partition, &cursor))?;
                    self.cursors.insert(partition, cursor);
                    engine.serve(partition, true);
                }
            }
        }
        self.restore = None;
        Ok(std::mem::take(&mut self.restoring))
    }

    /// The changelog's cursor, checked against the events topics as they are now.
    fn resumed(&self, engine: &Writer, number: i32, metadata: &ClusterMetadata) -> Result<Cursor> {
        let stored = engine
            .ledger()
            .positions()
            .fleet
            .as_ref()
            .and_then(|fleet| fleet.cursors.get(&number));
        let mut cursor = stored.cloned().unwrap_or_default();
        check_finished(&self.kafka, &cursor)?;
        cursor
            .topics
            .retain(|topic, _| topic == FILLED || self.kafka.events.contains(topic));
        for topic in &self.kafka.events {
            let (found, partition) = (
                &metadata.topics[topic],
                Partition { topic: topic.clone(), number },
            );
            let held = &found.partitions[number as usize];
            let next = match cursor.topics.get(topic) {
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
    pub fn refill(&mut self, engine: &mut Writer, identity: Option<String>, is_new: bool) -> BTreeSet<i32> {
        let filled = (identity, 0);
        let mut has_more = false;
        for (&partition, cursor) in &mut self.cursors {
            if is_new || cursor.topics.get(FILLED) != Some(&filled) {
                // A later owner may have the earlier settings again, and must not trust a mixture of lists.
                cursor.topics.remove(FILLED);
                has_more |= self.refilling.insert(partition) || is_new;
            }
        }
        if has_more && let added @ 1.. = engine.republish(Republish::Everyone) {
            let topic = Vec::from_iter(self.kafka.user_topics()).join(" or ");
            tracing::info!("publishing {added} lists again, because {topic} may not hold them");
        }
        if engine.is_waiting(Queue::Backlog) || engine.is_waiting(Queue::Live) {
            return BTreeSet::new();
        }
        for (_, cursor) in self
            .cursors
            .iter_mut()
            .filter(|(number, _)| self.refilling.contains(number))
        {
            cursor.topics.insert(FILLED.to_owned(), filled.clone());
        }
        std::mem::take(&mut self.refilling)
    }

    pub fn offsets(&self) -> Vec<(Partition, Offset)> {
        self.cursors
            .iter()
            .flat_map(|(&number, cursor)| offsets_of(number, cursor))
            .collect()
    }
}

fn offsets_of(number: i32, cursor: &Cursor) -> Vec<(Partition, Offset)> {
    cursor
        .topics
        .iter()
        .filter(|(topic, _)| *topic != FILLED)
        .map(|(topic, &(_, next))| (Partition { topic: topic.clone(), number }, Offset(next)))
        .collect()
}
