//! An item instance's copy of every user's history: restoring it at a start, and following the changelog afterwards.

use std::time::{Duration, Instant};

use foldin_core::engine::Writer;
use foldin_core::error::Result;
use foldin_core::fleet::Entry;
use foldin_core::history::EVENTS_AHEAD;
use foldin_core::outbox::Queue;
use foldin_core::workers::Workers;

use super::cache;
use super::restore::{Restore, Restored, check_finished, entry_of};
use crate::kafka::{KafkaSettings, Offset, Record};
use crate::service::ready::RECORDS_PER_TASK;
use crate::service::wiring::Wiring;

const LOOK_FOR_STOP_EVERY: Duration = Duration::from_millis(20);

/// Reads the changelog from where the cache stands up to its present end, or until the service is told to stop.
pub(super) fn restore(engine: &mut Writer, wiring: &Wiring, partitions: i32) -> Result<()> {
    let (changelog, start, mut count) = (&wiring.kafka.changelog, Instant::now(), 0);
    let from = (0..partitions).map(|number| (number, cache::position(engine, changelog, number)));
    let restore = Restore::start(&wiring.kafka, from.collect())?;
    while !wiring.control.is_stopping() {
        match restore.next(LOOK_FOR_STOP_EVERY)? {
            None => {}
            Some(Restored::Entries(entries)) => {
                count += entries.len();
                follow_all(engine, changelog, entries, Queue::Backlog, |_, _, _| Ok(()))?;
                engine.commit_in_background()?;
            }
            Some(Restored::Done(metadata)) => {
                for (partition, held) in (0..).zip(&metadata.topics[changelog].partitions) {
                    cache::advance(engine, changelog, partition, held.end);
                }
                tracing::info!(
                    "standing by, after restoring {count} records in {:.3} s",
                    start.elapsed().as_secs_f64()
                );
                break;
            }
        }
    }
    Ok(())
}

/// Refuses a changelog that `scale-out` has not finished.
pub(super) fn require_whole_history(engine: &mut Writer, kafka: &KafkaSettings) -> Result<()> {
    let mut cursors = engine
        .ledger()
        .positions()
        .fleet
        .iter()
        .flat_map(|fleet| fleet.cursors.values());
    let outcome = cursors.try_for_each(|cursor| check_finished(kafka, cursor));
    if outcome.is_err() {
        // The cache is emptied, because only an instance that starts empty adopts the signals that
        // `scale-out` shares.
        for partition in cache::partitions(engine, &kafka.changelog) {
            cache::evict(engine, &kafka.changelog, partition);
        }
        engine.commit()?;
    }
    outcome
}

/// Decodes the records side by side. Each entry comes with its partition and its offset.
pub(super) fn entries_of(records: &[Record<'_>], workers: &Workers) -> Result<Vec<(i32, Offset, Entry)>> {
    let placed =
        |record: &Record<'_>| Ok(entry_of(record)?.map(|entry| (record.partition(), record.offset(), entry)));
    let tasks: Vec<_> = records.chunks(RECORDS_PER_TASK).collect();
    let decoded = workers.map(&tasks, |task| task.iter().map(placed).collect::<Vec<_>>());
    decoded
        .into_iter()
        .flatten()
        .filter_map(Result::transpose)
        .collect()
}

/// Follows each entry in turn, once `check` has seen it.
pub(super) fn follow_all(
    engine: &mut Writer,
    changelog: &str,
    entries: Vec<(i32, Offset, Entry)>,
    queue: Queue,
    mut check: impl FnMut(&Writer, i32, &Entry) -> Result<()>,
) -> Result<()> {
    engine.fetch(entries.iter().filter_map(|(.., entry)| entry.user_id()));
    let mut entries = entries.into_iter();
    while entries.len() > 0 {
        engine.look_ahead_to(
            entries
                .as_slice()
                .iter()
                .take(EVENTS_AHEAD)
                .map(|(.., entry)| entry),
        );
        for (partition, offset, entry) in entries.by_ref().take(EVENTS_AHEAD) {
            check(engine, partition, &entry)?;
            // Only the user instances look for duplicates, so the events' ids are passed over.
            if !matches!(entry, Entry::EventId { .. }) {
                engine.follow(partition, entry, queue)?;
            }
            cache::advance(engine, changelog, partition, offset.next());
        }
    }
    Ok(())
}

/// The other partition that an entry's user is known in. Only this role sees every partition.
pub(super) fn stray_partition(engine: &Writer, entry: &Entry, partition: i32) -> Option<i32> {
    let (Entry::Pair { user, .. }, state) = (entry, engine.read()) else {
        return None;
    };
    state.partition_of(user).filter(|&other| other != partition)
}
