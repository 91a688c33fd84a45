//! Checking that each topic's `cleanup.policy` keeps what foldin needs of it.

use foldin_core::error::{Error, Result};

use crate::kafka::{Cleanup, Cluster, KafkaSettings};

const COMPACT_IT: &str = "Set its cleanup.policy to compact";

/// Refuses a changelog or a model topic from which retention would delete the fleet's state.
pub(super) fn check_fleet_topics(cluster: &Cluster, kafka: &KafkaSettings) -> Result<()> {
    for (topic, cleanup) in cleanups(cluster, &[&kafka.changelog, &kafka.model]) {
        let policy = &cleanup.policy;
        if cleanup.expires {
            let contents = if topic == kafka.changelog {
                "users' histories"
            } else {
                "model and its hidden items"
            };
            return Err(Error::system(format!(
                "the topic {topic} has cleanup.policy={policy}, so retention would delete the fleet's {contents}. {COMPACT_IT}"
            )));
        }
        if !cleanup.compacts {
            tracing::warn!(
                "the topic {topic} is not compacted, so it grows for ever and keeps all that was deleted. {COMPACT_IT}"
            );
        }
    }
    Ok(())
}

pub(super) fn warn_of_events_and_outputs(cluster: &Cluster, kafka: &KafkaSettings) {
    let mut of_lists: Vec<&str> = vec![&kafka.recommendations, &kafka.trending];
    of_lists.extend(kafka.lists.iter().map(|list| list.topic.as_str()));
    let mut topics = of_lists.clone();
    topics.push(&kafka.rejects);
    topics.extend(kafka.events.iter().map(String::as_str));
    for (topic, cleanup) in cleanups(cluster, &topics) {
        let holds_lists = of_lists.contains(&topic);
        let consequence = match cleanup {
            Cleanup { expires: true, .. } if holds_lists => {
                format!("retention will delete the lists that have not changed. {COMPACT_IT}")
            }
            Cleanup { compacts: false, .. } if holds_lists => {
                format!("it keeps every old list for ever. {COMPACT_IT}")
            }
            Cleanup { compacts: true, .. } if topic == kafka.rejects => {
                "it keeps one reject for each key, and none that has no key. Set its cleanup.policy to delete"
                    .into()
            }
            // Only a warning, because that is right for a catalogue or a table of ratings.
            Cleanup { compacts: true, .. } if !holds_lists => {
                "an event is lost if a later one has the same key before it is read. \
                 If its keys are users, set its cleanup.policy to delete"
                    .into()
            }
            _ => continue,
        };
        tracing::warn!(
            "the topic {topic} has cleanup.policy={}, so {consequence}",
            cleanup.policy
        );
    }
}

/// The cleanup policies that the broker discloses. A warning names the other topics.
fn cleanups<'a>(cluster: &Cluster, topics: &[&'a str]) -> Vec<(&'a str, Cleanup)> {
    let unchecked = |topics: &[&str], cause: &str| {
        tracing::warn!(
            "the cleanup.policy of {} cannot be checked ({cause}). The topics page says what each topic needs",
            topics.join(", ")
        );
    };
    let described = match cluster.cleanups(topics) {
        Ok(described) => described,
        Err(error) => {
            unchecked(topics, &error.to_string());
            return Vec::new();
        }
    };
    let (mut known, mut hidden) = (Vec::new(), Vec::new());
    for (&topic, cleanup) in topics.iter().zip(described) {
        match cleanup {
            Some(cleanup) => known.push((topic, cleanup)),
            None => hidden.push(topic),
        }
    }
    if !hidden.is_empty() {
        unchecked(&hidden, "the broker shows it only with the ACL DescribeConfigs");
    }
    known
}
