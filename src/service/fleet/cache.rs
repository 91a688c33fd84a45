//! How far a member's folder has followed the changelog, and whether it can still be trusted.

use std::time::Duration;

use foldin_core::engine::Writer;
use foldin_core::error::Result;

use crate::kafka::{ClusterMetadata, KafkaSettings, Offset, ids_differ};
use crate::service::metrics::now;
use crate::service::positions::report_loss;

/// How long an idle cache is trusted. After that, compaction may have removed a tombstone that the cache has
/// not seen. This is half of Kafka's default `delete.retention.ms`, in case the changelog was made with that.
const TRUSTED_FOR: Duration = Duration::from_secs(12 * 3600);

/// Empties a cache that reading the changelog's tail would not bring up to date.
pub(super) fn check(engine: &mut Writer, kafka: &KafkaSettings, metadata: &ClusterMetadata) -> Result<()> {
    let (topic, positions) = (&kafka.changelog, engine.ledger().positions());
    let (found, stored) = (&metadata.topics[topic], positions.topics.get(topic));
    let is_replaced =
        !positions.topics.is_empty() && stored.is_none_or(|stored| ids_differ(&stored.id, &found.id));
    if is_replaced {
        let problem = format!(
            "the topic {topic} is not the changelog that this folder followed, so its histories are gone"
        );
        report_loss(problem, kafka.accept_loss)?;
    }
    let current_at = positions.fleet.as_ref().and_then(|fleet| fleet.current_at);
    let is_old = current_at
        .zip(now())
        .is_some_and(|(then, now)| now.nanos() - then.nanos() > TRUSTED_FOR.as_nanos() as i64);
    if is_replaced || is_old {
        let cached: Vec<i32> = positions
            .topics
            .values()
            .flat_map(|stored| stored.offsets.keys().copied())
            .collect();
        cached
            .into_iter()
            .for_each(|partition| engine.drop_partition(partition));
        engine.ledger_mut().positions_mut().topics.clear();
    }
    let stored = engine
        .ledger_mut()
        .positions_mut()
        .topics
        .entry(topic.clone())
        .or_default();
    stored.id = found.id.clone().or(stored.id.take());
    if is_old || current_at.is_none() {
        note_current(engine);
    }
    Ok(())
}

pub(super) fn note_current(engine: &mut Writer) {
    engine.update_fleet(|fleet| fleet.current_at = now());
}

pub(super) fn partitions(engine: &Writer, changelog: &str) -> Vec<i32> {
    engine
        .ledger()
        .positions()
        .topics
        .get(changelog)
        .map(|stored| stored.offsets.keys().copied().collect())
        .unwrap_or_default()
}

/// The next record of the changelog's partition that the cache needs.
pub(super) fn position(engine: &Writer, changelog: &str, partition: i32) -> Offset {
    Offset(
        engine
            .ledger()
            .positions()
            .topics
            .get(changelog)
            .and_then(|stored| stored.offsets.get(&partition))
            .copied()
            .unwrap_or(0),
    )
}

pub(super) fn advance(engine: &mut Writer, changelog: &str, partition: i32, next: Offset) {
    if let Some(stored) = engine.ledger_mut().positions_mut().topics.get_mut(changelog) {
        let position = stored.offsets.entry(partition).or_default();
        *position = next.0.max(*position);
    }
}

pub(super) fn evict(engine: &mut Writer, changelog: &str, partition: i32) {
    engine.drop_partition(partition);
    if let Some(stored) = engine.ledger_mut().positions_mut().topics.get_mut(changelog) {
        stored.offsets.remove(&partition);
    }
}
