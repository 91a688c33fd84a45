//! Creating a topic, on a cluster that may forbid some of its settings.

use std::time::Duration;

use foldin_core::error::{Error, Result};
use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::error::RDKafkaErrorCode;

use super::client::ClientErrors;

/// Kafka's default is no limit, and a tombstone in a quiet topic may then never remove a forgotten user's records.
pub(crate) const COMPACTION_LAG: (&str, &str) = ("max.compaction.lag.ms", "86400000");
/// Without compaction, retention would delete what the topic is there to keep. Every other setting only tunes it.
const ESSENTIAL: &str = "cleanup.policy";
const TIMEOUT: Duration = Duration::from_secs(10);

type Setting<'a> = (&'a str, &'a str);

#[derive(Clone, Copy, PartialEq)]
enum Answer {
    Created,
    AlreadyThere,
    /// The cluster forbids a setting, the number of partitions or the replication. It does not say which.
    Forbidden(RDKafkaErrorCode),
}

struct Request<'a> {
    admin: &'a AdminClient<ClientErrors>,
    topic: &'a str,
    partitions: i32,
}

pub(super) async fn create_topic(
    admin: &AdminClient<ClientErrors>,
    topic: &str,
    partitions: Option<usize>,
    wanted: &[Setting<'_>],
) -> Result<()> {
    let request = Request { admin, topic, partitions: partitions.map_or(-1, |count| count as i32) };
    let mut settings = wanted.to_vec();
    let mut answer = request.send(&settings, false).await?;
    if matches!(answer, Answer::Forbidden(_)) {
        settings = request.allowed(wanted).await?;
        answer = request.send(&settings, false).await?;
    }
    // A cluster may pass in a dry run what it then forbids.
    if matches!(answer, Answer::Forbidden(_)) {
        settings.retain(|&(key, _)| key == ESSENTIAL);
        answer = request.send(&settings, false).await?;
    }
    match answer {
        Answer::Forbidden(code) => return Err(request.failure(code)),
        Answer::AlreadyThere => return Ok(()),
        Answer::Created => tracing::info!("created the topic {topic}"),
    }
    for &(key, value) in wanted.iter().filter(|setting| !settings.contains(setting)) {
        let consequence = if key == COMPACTION_LAG.0 {
            ". Set a value that it allows, or old records of a forgotten user may stay there for ever"
        } else {
            ""
        };
        tracing::warn!(
            "the cluster forbids {key}={value}, so the topic {topic} has its default{consequence}"
        );
    }
    Ok(())
}

impl Request<'_> {
    /// Finds the settings that the cluster takes, by adding one at a time to a dry run.
    async fn allowed<'s>(&self, wanted: &[Setting<'s>]) -> Result<Vec<Setting<'s>>> {
        let (mut allowed, others): (Vec<_>, Vec<_>) = wanted.iter().partition(|(key, _)| *key == ESSENTIAL);
        for setting in others {
            allowed.push(setting);
            if matches!(self.send(&allowed, true).await?, Answer::Forbidden(_)) {
                allowed.pop();
            }
        }
        Ok(allowed)
    }

    async fn send(&self, settings: &[Setting<'_>], is_dry_run: bool) -> Result<Answer> {
        use RDKafkaErrorCode::*;
        let topic = NewTopic::new(self.topic, self.partitions, TopicReplication::Fixed(-1));
        let topic = settings
            .iter()
            .fold(topic, |topic, (key, value)| topic.set(key, value));
        let options = AdminOptions::new()
            .request_timeout(Some(2 * TIMEOUT))
            .operation_timeout(Some(TIMEOUT))
            .validate_only(is_dry_run);
        let answers = self.admin.create_topics([&topic], &options).await;
        match answers.map_err(|error| self.failure(error))?.pop() {
            Some(Ok(_)) => Ok(Answer::Created),
            Some(Err((_, TopicAlreadyExists))) => Ok(Answer::AlreadyThere),
            Some(Err((_, code @ (PolicyViolation | InvalidConfig | InvalidRequest)))) => {
                Ok(Answer::Forbidden(code))
            }
            Some(Err((_, code))) => Err(self.failure(code)),
            None => Err(self.failure("no answer")),
        }
    }

    fn failure(&self, cause: impl std::fmt::Display) -> Error {
        Error::system(format!(
            "the topic {} could not be created ({cause}). Create it yourself",
            self.topic
        ))
    }
}
