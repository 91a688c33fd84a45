//! Reading the changelog on a thread, while the loop goes on serving.

use std::ops::{ControlFlow, Range};
use std::sync::mpsc::SyncSender;
use std::time::Duration;

use foldin_core::error::{Error, Result};
use foldin_core::fleet::Entry;
use foldin_core::ledger::Cursor;

use super::topics::{partition_count, watched_topics};
use crate::background::Task;
use crate::kafka::{Cluster, ClusterMetadata, KafkaSettings, Offset, Partition, Record, read_merged};

const ENTRIES_PER_BATCH: usize = 2048;
const BATCHES_IN_FLIGHT: usize = 4;

pub(super) enum Restored {
    /// Each with its partition and its offset.
    Entries(Vec<(i32, Offset, Entry)>),
    /// The end, with cluster metadata that was fetched after the last entry was written.
    Done(ClusterMetadata),
}

/// A thread that reads the changelog. Dropping this stops the thread.
pub(super) struct Restore(Task<Restored>);

impl Restore {
    /// Reads partitions of the changelog, each from its offset to its end.
    pub fn start(kafka: &KafkaSettings, from: Vec<(i32, Offset)>) -> Result<Self> {
        let kafka = kafka.clone();
        Task::start("foldin-restore", BATCHES_IN_FLIGHT, move |sender, carry_on| {
            read(&kafka, &from, sender, carry_on)
        })
        .map(Self)
    }

    pub fn next(&self, wait: Duration) -> Result<Option<Restored>> {
        self.0.next(wait)
    }
}

/// Decodes a changelog record. `None` for an optional record that a later release wrote.
pub(super) fn entry_of(record: &Record<'_>) -> Result<Option<Entry>> {
    foldin_store::changelog::decode(record.key().unwrap_or_default(), record.payload())
        .map_err(|error| error.at(record.origin()))
}

/// Refuses a cursor that says that its partition holds only a part of the history.
pub(super) fn check_finished(kafka: &KafkaSettings, cursor: &Cursor) -> Result<()> {
    if cursor.unfinished {
        let problem = "foldin scale-out has not finished writing it. Wait for that to end, or run it again \
                       if it was cut short, and then start the fleet";
        return Err(Error::system(problem).at(&kafka.changelog));
    }
    Ok(())
}

fn read(
    kafka: &KafkaSettings,
    from: &[(i32, Offset)],
    sender: &SyncSender<Result<Restored>>,
    carry_on: &dyn Fn() -> bool,
) -> Result<()> {
    let Some(metadata) = stable_metadata(kafka, from, carry_on)? else {
        return Ok(());
    };
    let range = |&(number, next): &(i32, Offset)| {
        let partition = Partition { topic: kafka.changelog.clone(), number };
        let held: &Range<Offset> = &metadata.topics[&kafka.changelog].partitions[number as usize];
        if next > held.end {
            let problem = "it ends before what this folder has read: the changelog has lost records. To go on from it as it is, start with an empty folder";
            return Err(Error::system(problem).at(partition));
        }
        Ok((partition, next.max(held.start)..held.end))
    };
    let mut entries = Vec::new();
    read_merged(
        kafka,
        &from.iter().map(range).collect::<Result<Vec<_>>>()?,
        &mut |record| {
            entries.extend(entry_of(record)?.map(|entry| (record.partition(), record.offset(), entry)));
            let is_dropped = entries.len() == ENTRIES_PER_BATCH
                && sender
                    .send(Ok(Restored::Entries(std::mem::take(&mut entries))))
                    .is_err();
            Ok(if is_dropped {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            })
        },
    )?;
    drop(
        sender
            .send(Ok(Restored::Entries(entries)))
            .and_then(|()| sender.send(Ok(Restored::Done(metadata)))),
    );
    Ok(())
}

/// Waits until every transaction that has written to these partitions has committed or aborted. The
/// last owner's may still be open, and may yet commit.
pub(super) fn stable_metadata(
    kafka: &KafkaSettings,
    from: &[(i32, Offset)],
    carry_on: &dyn Fn() -> bool,
) -> Result<Option<ClusterMetadata>> {
    let (changelog, cluster) = (std::slice::from_ref(&kafka.changelog), Cluster::new(kafka)?);
    let Some(written) = Cluster::read_uncommitted(kafka)?.wait_for(changelog, carry_on)? else {
        return Ok(None);
    };
    let end = |metadata: &ClusterMetadata, number: i32| {
        metadata.topics[&kafka.changelog]
            .partitions
            .get(number as usize)
            .map(|held| held.end)
    };
    while let Some(stable) = cluster.wait_for(changelog, carry_on)? {
        if from
            .iter()
            .all(|&(number, _)| end(&stable, number) >= end(&written, number))
        {
            // The events topics' ends are fetched only now, so that no cursor in the changelog is past them.
            let metadata = cluster.wait_for(&watched_topics(kafka), carry_on)?;
            return metadata
                .map(|metadata| partition_count(&metadata).map(|_| metadata))
                .transpose();
        }
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kafka::EmbeddedBroker;

    #[test]
    fn a_restore_that_panics_is_an_error_and_not_a_wait_without_end() {
        let broker = EmbeddedBroker::start().unwrap();
        let mut kafka = broker.settings.clone();
        kafka.changelog = kafka.rejects.clone();
        broker.create_topic(&kafka.forwards());
        let no_such_partition = 99;
        let restore = Restore::start(&kafka, vec![(no_such_partition, Offset(0))]).unwrap();
        let error = restore
            .next(Duration::from_secs(120))
            .err()
            .expect("the panic passed for no news");
        assert!(
            error.to_string().contains("the thread foldin-restore panicked"),
            "{error}"
        );
    }
}
