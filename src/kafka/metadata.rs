//! What a cluster has said of its topics: their ids, and the offsets that they hold.

use std::collections::BTreeMap;
use std::ops::Range;

use super::partition::{Offset, Partition};

/// The cluster and some of its topics, at one moment.
#[derive(Clone, Debug, Default)]
pub(crate) struct ClusterMetadata {
    pub cluster: Option<String>,
    pub topics: BTreeMap<String, TopicMetadata>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct TopicMetadata {
    pub id: Option<String>,
    /// The offsets that each partition holds, by partition number.
    pub partitions: Vec<Range<Offset>>,
}

/// Whether two topic ids are known to differ. A broker before Kafka 2.8 has no ids, and its topics gain them
/// in an upgrade, so a missing id proves nothing.
pub(crate) fn ids_differ(one: &Option<String>, other: &Option<String>) -> bool {
    one.is_some() && other.is_some() && one != other
}

impl ClusterMetadata {
    /// The offsets that each partition holds.
    pub fn ranges(&self) -> Vec<(Partition, Range<Offset>)> {
        let mut ranges = Vec::new();
        for (topic, found) in &self.topics {
            for (number, held) in (0..).zip(&found.partitions) {
                ranges.push((Partition { topic: topic.clone(), number }, held.clone()));
            }
        }
        ranges
    }

    /// Each partition's offsets from its position up to its end. A partition that is not here is left out.
    pub fn ranges_from(&self, positions: Vec<(Partition, Offset)>) -> Vec<(Partition, Range<Offset>)> {
        let rest = |(partition, next): (Partition, Offset)| {
            let topic = self.topics.get(&partition.topic)?;
            let held = topic.partitions.get(partition.number as usize)?;
            Some((partition, next..held.end))
        };
        positions.into_iter().filter_map(rest).collect()
    }

    /// How many offsets each partition is behind.
    pub fn lags(&self, positions: Vec<(Partition, Offset)>) -> Vec<(Partition, u64)> {
        self.ranges_from(positions)
            .into_iter()
            .map(|(partition, rest)| (partition, (rest.end.0 - rest.start.0).max(0) as u64))
            .collect()
    }
}
