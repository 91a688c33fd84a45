//! A fleet's topics: making them, and checking that their partitions line up.

use foldin_core::error::{Error, Result};
use foldin_core::homes::FORGET_NOTED_FOR_MILLIS;

use crate::kafka::{COMPACTION_LAG, Cluster, ClusterMetadata, KafkaSettings, ids_differ};
use crate::service::positions::{recreated, report_loss};
use crate::service::{outputs, policy};

/// The changelog keeps tombstones for much longer than a member trusts its idle cache.
const CHANGELOG: [(&str, &str); 4] = [
    ("cleanup.policy", "compact"),
    COMPACTION_LAG,
    ("delete.retention.ms", "604800000"),
    ("segment.ms", "86400000"),
];
/// A new member reads the whole model topic, so it is compacted early.
const MODEL_TOPIC: [(&str, &str); 5] = [
    ("cleanup.policy", "compact"),
    COMPACTION_LAG,
    ("segment.bytes", "67108864"),
    ("segment.ms", "600000"),
    ("min.cleanable.dirty.ratio", "0.1"),
];

pub(super) fn create_topics(
    cluster: &Cluster,
    kafka: &KafkaSettings,
    events: &ClusterMetadata,
) -> Result<()> {
    let partitions = partition_count(events)?;
    outputs::create(cluster, kafka, events)?;
    cluster.ensure_topic(&kafka.changelog, Some(partitions), &CHANGELOG)?;
    let retention = FORGET_NOTED_FOR_MILLIS.to_string();
    let forwards = [
        ("cleanup.policy", "delete"),
        ("retention.ms", &*retention),
        ("segment.ms", "86400000"),
    ];
    cluster.ensure_topic(&kafka.forwards(), Some(partitions), &forwards)?;
    cluster.ensure_topic(&kafka.model, Some(1), &MODEL_TOPIC)?;
    policy::check_fleet_topics(cluster, kafka)
}

pub(super) fn watched_topics(kafka: &KafkaSettings) -> Vec<String> {
    kafka
        .events
        .iter()
        .cloned()
        .chain([kafka.changelog.clone(), kafka.forwards()])
        .collect()
}

/// A user must have one partition number, for good and in every topic.
pub(super) fn partition_count(metadata: &ClusterMetadata) -> Result<usize> {
    let mut counts = metadata.topics.values().map(|topic| topic.partitions.len());
    let first = counts.next().unwrap_or(0);
    if counts.all(|count| count == first) {
        return Ok(first);
    }
    let counts: Vec<String> = metadata
        .topics
        .iter()
        .map(|(name, topic)| format!("{name} has {}", topic.partitions.len()))
        .collect();
    Err(Error::system(format!(
        "a fleet needs the same number of partitions in its events topics, its changelog and its forwards topic, for good, but {}. \
         Use topics with that one number, or move to a new fleet as the scaling page describes",
        counts.join(" and ")
    )))
}

/// Stops a running member whose topics are no longer those that it started on.
pub(super) fn check_unchanged(before: &ClusterMetadata, now: &ClusterMetadata) -> Result<()> {
    partition_count(now)?;
    let is_another = |name: &&String| {
        now.topics
            .get(*name)
            .is_some_and(|topic| ids_differ(&topic.id, &before.topics[*name].id))
    };
    match before.topics.keys().find(is_another) {
        Some(topic) => report_loss(recreated(topic), false),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use foldin_core::engine::Writer;

    use super::*;
    use crate::kafka::TopicMetadata;
    use crate::service::fleet::cache;

    fn metadata(id: Option<&str>) -> ClusterMetadata {
        let topic = TopicMetadata { id: id.map(str::to_owned), partitions: Vec::new() };
        ClusterMetadata { cluster: None, topics: [("foldin.changelog".to_owned(), topic)].into() }
    }

    #[test]
    fn a_topic_that_gains_an_id_under_a_running_member_is_the_same_topic() {
        assert!(check_unchanged(&metadata(None), &metadata(Some("a"))).is_ok());
        assert!(check_unchanged(&metadata(Some("a")), &metadata(Some("b"))).is_err());
    }

    #[test]
    fn a_cache_outlasts_its_changelog_gaining_an_id_and_then_goes_by_that_id() {
        let settings = crate::settings::empty();
        let (mut engine, kafka) = (
            Writer::in_memory(&settings).unwrap(),
            KafkaSettings::read(&settings).unwrap(),
        );
        for id in [None, Some("a"), None] {
            cache::check(&mut engine, &kafka, &metadata(id)).unwrap();
        }
        assert!(cache::check(&mut engine, &kafka, &metadata(Some("b"))).is_err());
    }
}
