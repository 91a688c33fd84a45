//! Checking the stored offsets against the cluster's, so that no record is skipped silently.

use std::ops::Range;

use foldin_core::error::{Error, Result};
use foldin_core::ledger::Positions;

use crate::kafka::{ClusterMetadata, Offset, Partition, ids_differ};

const REMEDY: &str = "To go on from what the log holds now, start once with --set kafka.accept_loss=true";

/// The stored positions, in terms of partitions and offsets.
pub(crate) trait KafkaPositions {
    /// Checks that the cluster still has the log that was read so far, and adds any new partitions.
    ///
    /// `is_fresh` says that nothing has been read since the metadata was fetched, so no stored offset can
    /// rightly be past its partition's end.
    fn reconcile(&mut self, metadata: &ClusterMetadata, is_fresh: bool, accept_loss: bool) -> Result<()>;

    /// The next offset of each partition of these topics.
    fn offsets_of(&self, topics: &[String]) -> Vec<(Partition, Offset)>;

    /// Moves a partition on to `next`. Returns `false` if it was there already.
    fn advance(&mut self, topic: &str, partition: i32, next: Offset) -> bool;
}

impl KafkaPositions for Positions {
    fn reconcile(&mut self, metadata: &ClusterMetadata, is_fresh: bool, accept_loss: bool) -> Result<()> {
        let loss = |problem| report_loss(problem, accept_loss);
        if let Some((was, is)) = self
            .cluster
            .as_ref()
            .zip(metadata.cluster.as_ref())
            .filter(|(was, is)| was != is)
        {
            loss(format!(
                "this state was fed by the Kafka cluster {was}, and the brokers now belong to another cluster, {is}"
            ))?;
            self.topics.clear();
        }
        self.cluster = metadata.cluster.clone().or(self.cluster.take());
        for (topic, found) in &metadata.topics {
            let stored = self.topics.entry(topic.clone()).or_default();
            if ids_differ(&stored.id, &found.id)
                || (is_fresh && stored.offsets.len() > found.partitions.len())
            {
                loss(recreated(topic))?;
                stored.offsets.clear();
            }
            stored.id = found.id.clone().or(stored.id.take());
            for (number, held) in (0..).zip(&found.partitions) {
                let partition = Partition { topic: topic.clone(), number };
                let next = stored
                    .offsets
                    .entry(number)
                    .or_insert_with(|| first_offset(&partition, held).0);
                if is_fresh {
                    *next = resume_at(&partition, Offset(*next), held, accept_loss)?.0;
                }
            }
        }
        Ok(())
    }

    fn offsets_of(&self, topics: &[String]) -> Vec<(Partition, Offset)> {
        let stored = self.topics.iter().filter(|(topic, _)| topics.contains(topic));
        stored
            .flat_map(|(topic, stored)| {
                stored
                    .offsets
                    .iter()
                    .map(|(&number, &next)| (Partition { topic: topic.clone(), number }, Offset(next)))
            })
            .collect()
    }

    #[inline]
    fn advance(&mut self, topic: &str, partition: i32, next: Offset) -> bool {
        let stored = self
            .topics
            .get_mut(topic)
            .and_then(|stored| stored.offsets.get_mut(&partition));
        let Some(stored) = stored.filter(|stored| **stored < next.0) else {
            return false;
        };
        *stored = next.0;
        true
    }
}

pub(super) fn report_loss(problem: String, accept_loss: bool) -> Result<()> {
    if !accept_loss {
        return Err(Error::system(format!("{problem}. {REMEDY}")));
    }
    tracing::warn!("{problem}. Going on, because kafka.accept_loss is set");
    Ok(())
}

pub(super) fn recreated(topic: &str) -> String {
    format!("the topic {topic} was deleted and created again since this state read it")
}

/// Where to start on a partition that has not been read before.
pub(super) fn first_offset(partition: &Partition, held: &Range<Offset>) -> Offset {
    if held.start.0 > 0 {
        tracing::warn!(
            "{partition} starts at offset {}: earlier records are gone",
            held.start.0
        );
    }
    held.start
}

/// Returns `next` if it is among the offsets that the partition holds. Otherwise records have been lost,
/// which is an error unless `accept_loss` is set.
pub(super) fn resume_at(
    partition: &Partition,
    next: Offset,
    held: &Range<Offset>,
    accept_loss: bool,
) -> Result<Offset> {
    let (first, end) = (held.start.0, held.end.0);
    let problem = match next.0 {
        next if next < first => {
            format!(
                "{partition} has a gap: offsets {next} to {} were deleted before they were read",
                first - 1
            )
        }
        next if next > end => format!(
            "{partition} ends at offset {end}, but this state has read up to {next}: the log has lost records"
        ),
        _ => return Ok(next),
    };
    report_loss(problem, accept_loss).map(|()| Offset(next.0.max(first).min(end)))
}
