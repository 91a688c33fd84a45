//! More than one process: `run --role users` and `run --role items`.
//!
//! Kafka does all the coordinating. The consumer group shares out the partitions, and fences a
//! member that has been replaced. The changelog and model topics hold the state, so a member's
//! folder is only a cache.

mod cache;
mod directory;
mod item_role;
mod leftovers;
mod model_feed;
mod outgoing;
mod ownership;
mod restore;
mod scale_out;
mod sharing;
mod user_role;

pub(crate) use directory::Directory;
use foldin_core::engine::Writer;
use foldin_core::error::{Error, Result};
use foldin_core::ledger::FleetRole;
use foldin_core::settings::Settings;
pub(crate) use scale_out::{publish_model, scale_out};

use super::lease::Lease;
use super::{Wiring, outputs, policy};
use crate::kafka::{Cluster, KafkaSettings, Survey, Transactions, ids_differ};

/// Tombstones stay for much longer than [`cache`] trusts an idle folder.
const CHANGELOG: [(&str, &str); 3] =
    [("cleanup.policy", "compact"), ("delete.retention.ms", "604800000"), ("segment.ms", "86400000")];
/// A newcomer reads all of it, so it is compacted early.
const MODEL_TOPIC: [(&str, &str); 4] = [
    ("cleanup.policy", "compact"),
    ("segment.bytes", "67108864"),
    ("segment.ms", "600000"),
    ("min.cleanable.dirty.ratio", "0.1"),
];

pub(super) fn run(half: FleetRole, mut engine: Writer, wiring: &Wiring, given: &Settings) -> Result<()> {
    let (kafka, carry_on) = (&wiring.kafka, || !wiring.control.is_stopping());
    let cluster = wiring.cluster.clone();
    // Now, because a standby makes its first transaction only when it is needed.
    let timeout = match half {
        FleetRole::Users => outgoing::TRANSACTION_TIMEOUT,
        FleetRole::Items => sharing::TRANSACTION_TIMEOUT,
    };
    Transactions::check_settings(kafka, timeout)?;
    let Some(events) = cluster.wait_for(&kafka.events, &carry_on)? else { return engine.close() };
    // A fleet takes no lease, but it must not push a single process out of the group by mistake.
    Lease::new(Cluster::unsettled(kafka)?, kafka, "", wiring.takes_over).wait_until_free(&carry_on)?;
    create_topics(&cluster, kafka, &events)?;
    let Some(survey) = cluster.wait_for(&watched_topics(kafka), &carry_on)? else { return engine.close() };
    let partitions = partition_count(&survey)?;
    cache::check(&mut engine, kafka, &survey)?;
    let control = wiring.control.clone();
    wiring.directory.keep_current(kafka, partitions, move |error| control.fail(error))?;
    match half {
        FleetRole::Users => user_role::run(engine, wiring, given, cluster, survey),
        FleetRole::Items => item_role::run(engine, wiring, given, cluster, survey),
    }
}

fn create_topics(cluster: &Cluster, kafka: &KafkaSettings, events: &Survey) -> Result<()> {
    let partitions = partition_count(events)?;
    outputs::create(cluster, kafka, events)?;
    cluster.ensure_topic(&kafka.changelog, Some(partitions), &CHANGELOG)?;
    cluster.ensure_topic(&kafka.model, Some(1), &MODEL_TOPIC)?;
    policy::check_fleet_topics(cluster, kafka)
}

fn watched_topics(kafka: &KafkaSettings) -> Vec<String> {
    kafka.events.iter().chain([&kafka.changelog]).cloned().collect()
}

/// A user must have one partition number, for good and in every topic.
fn partition_count(survey: &Survey) -> Result<usize> {
    let mut counts = survey.topics.values().map(|topic| topic.partitions.len());
    let first = counts.next().unwrap_or(0);
    if counts.all(|count| count == first) {
        return Ok(first);
    }
    let counts: Vec<String> =
        survey.topics.iter().map(|(name, topic)| format!("{name} has {}", topic.partitions.len())).collect();
    Err(Error::system(format!(
        "a fleet needs the same number of partitions in its events topics and its changelog, for good, but {}. \
         Use topics with that one number, or move to a new fleet as the scaling page describes",
        counts.join(" and ")
    )))
}

/// Stops a running member whose topics are no longer those that it started on.
fn check_unchanged(before: &Survey, now: &Survey) -> Result<()> {
    partition_count(now)?;
    let is_another = |name: &&String| {
        now.topics.get(*name).is_some_and(|topic| ids_differ(&topic.id, &before.topics[*name].id))
    };
    match before.topics.keys().find(is_another) {
        Some(topic) => super::positions::report_loss(super::positions::recreated(topic), false),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kafka::TopicSurvey;

    fn survey(id: Option<&str>) -> Survey {
        let topic = TopicSurvey { id: id.map(str::to_owned), partitions: Vec::new() };
        Survey { cluster: None, topics: [("foldin.changelog".to_owned(), topic)].into() }
    }

    #[test]
    fn a_topic_that_gains_an_id_under_a_running_member_is_the_same_topic() {
        assert!(check_unchanged(&survey(None), &survey(Some("a"))).is_ok());
        assert!(check_unchanged(&survey(Some("a")), &survey(Some("b"))).is_err());
    }

    #[test]
    fn a_cache_outlasts_its_changelog_gaining_an_id_and_then_goes_by_that_id() {
        let settings = crate::schema::settings();
        let (mut engine, kafka) =
            (Writer::in_memory(&settings).unwrap(), KafkaSettings::read(&settings).unwrap());
        for id in [None, Some("a"), None] {
            cache::check(&mut engine, &kafka, &survey(id)).unwrap();
        }
        assert!(cache::check(&mut engine, &kafka, &survey(Some("b"))).is_err());
    }
}
