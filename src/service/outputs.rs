//! The output topics: making them, and noticing when one is deleted, so that it can be filled again.

use std::collections::BTreeMap;
use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant};

use foldin_core::error::Result;
use foldin_core::query::TopicKey;

use super::policy;
use super::timer::Timer;
use crate::background::Task;
use crate::kafka::{COMPACTION_LAG, Cluster, ClusterMetadata, KafkaSettings, Presence, ids_differ};

const COMPACTED: [(&str, &str); 2] = [("cleanup.policy", "compact"), COMPACTION_LAG];
const LOOK_EVERY: Duration = Duration::from_secs(1);
/// Whoever deleted a topic has this long to create it again with settings of their own.
const GRACE: Duration = Duration::from_secs(5);
const LOG_FAILURES: Duration = Duration::from_secs(30);

/// What an output topic holds.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Output {
    /// Recommendations, or a named list that is keyed by user.
    UserLists,
    /// Trending, or a named list that is for no user.
    SharedLists,
    Rejects,
}

/// An output topic that was deleted and created again, and so has lost what was published.
pub(super) struct Recreated {
    pub output: Output,
    pub topic: String,
    pub id: Option<String>,
}

/// The topics that are keyed by user.
#[derive(Default)]
pub(super) struct UserTopics {
    ids: BTreeMap<String, Option<String>>,
    /// Whether one of them held nothing at the start.
    pub is_any_empty: bool,
}

/// Looks at the output topics on a thread. Dropping it stops the thread.
pub(super) struct Outputs {
    recreated: Task<Recreated>,
}

struct OutputTopic {
    output: Output,
    name: String,
    partitions: Option<usize>,
}

struct Watched {
    topic: OutputTopic,
    id: Option<String>,
    missing_since: Option<Instant>,
}

impl OutputTopic {
    fn all(kafka: &KafkaSettings, events: &ClusterMetadata) -> Vec<Self> {
        // As many partitions as the events have, so that a consumer can join the two by key.
        let as_events = events.topics.values().map(|topic| topic.partitions.len()).max();
        let own = [
            (Output::UserLists, &kafka.recommendations, as_events),
            (Output::SharedLists, &kafka.trending, Some(1)),
            (Output::Rejects, &kafka.rejects, Some(1)),
        ];
        let named = kafka.lists.iter().map(|list| match list.key {
            TopicKey::User => (Output::UserLists, &list.topic, as_events),
            TopicKey::Item => (Output::SharedLists, &list.topic, as_events),
            TopicKey::All => (Output::SharedLists, &list.topic, Some(1)),
        });
        own.into_iter()
            .chain(named)
            .map(|(output, name, partitions)| Self { output, name: name.clone(), partitions })
            .collect()
    }

    fn create(&self, cluster: &Cluster) -> Result<()> {
        let config = if self.output == Output::Rejects {
            &[][..]
        } else {
            &COMPACTED
        };
        cluster.ensure_topic(&self.name, self.partitions, config)
    }
}

/// Creates the output topics that are missing.
pub(super) fn create(cluster: &Cluster, kafka: &KafkaSettings, events: &ClusterMetadata) -> Result<()> {
    OutputTopic::all(kafka, events)
        .iter()
        .try_for_each(|topic| topic.create(cluster))
}

impl UserTopics {
    /// The topics as they are now. `None` if `carry_on` says to stop.
    pub fn fetch(
        cluster: &Cluster,
        kafka: &KafkaSettings,
        carry_on: &dyn Fn() -> bool,
    ) -> Result<Option<Self>> {
        let names: Vec<String> = kafka.user_topics().map(str::to_owned).collect();
        Ok(cluster.wait_for(&names, carry_on)?.map(Self::of))
    }

    pub fn of(metadata: ClusterMetadata) -> Self {
        let mut topics = Self::default();
        for (name, topic) in metadata.topics {
            topics.is_any_empty |= topic.partitions.iter().all(|held| held.is_empty());
            topics.ids.insert(name, topic.id);
        }
        topics
    }

    pub fn note(&mut self, recreated: Recreated) {
        self.ids.insert(recreated.topic, recreated.id);
    }

    fn id(&self, topic: &str) -> Option<String> {
        self.ids.get(topic).cloned().flatten()
    }

    /// Changes when one of the topics is replaced, and when a named list is added, changed or removed. With no named
    /// list it is the id of the recommendations topic, which is what earlier releases noted.
    pub fn identity(&self, kafka: &KafkaSettings) -> Option<String> {
        let mut identity = self.id(&kafka.recommendations);
        for list in kafka.user_lists() {
            let id = self.id(&list.topic).unwrap_or_default();
            let described = format!(", {} {id} {:x}", list.topic, list.fingerprint);
            identity.get_or_insert_default().push_str(&described);
        }
        identity
    }
}

impl Outputs {
    /// `user_topics` has those topics' ids from before anything was published.
    pub fn watch(
        cluster: &Cluster,
        kafka: &KafkaSettings,
        events: &ClusterMetadata,
        user_topics: &UserTopics,
    ) -> Result<Self> {
        let (cluster, kafka) = (cluster.clone(), kafka.clone());
        let watched: Vec<Watched> = OutputTopic::all(&kafka, events)
            .into_iter()
            .map(|topic| Watched { id: user_topics.id(&topic.name), topic, missing_since: None })
            .collect();
        let recreated = Task::start("foldin-outputs", watched.len(), move |sender, carry_on| {
            watch(&cluster, &kafka, watched, sender, carry_on);
            Ok(())
        })?;
        Ok(Self { recreated })
    }

    pub fn recreated(&self) -> Result<Option<Recreated>> {
        self.recreated.try_next()
    }
}

/// Polls the output topics until told to stop. A failure does not stop the service, because lists stay
/// pending while their topic is missing.
fn watch(
    cluster: &Cluster,
    kafka: &KafkaSettings,
    mut watched: Vec<Watched>,
    sender: &SyncSender<Result<Recreated>>,
    carry_on: &dyn Fn() -> bool,
) {
    let (mut is_policy_checked, mut log_failures) = (false, Timer::now_and_every(LOG_FAILURES));
    while carry_on() {
        for topic in &mut watched {
            match topic.look(cluster) {
                Ok(None) => {}
                Ok(Some(recreated)) => {
                    is_policy_checked = false;
                    drop(sender.send(Ok(recreated)));
                }
                Err(error) if log_failures.is_due() => tracing::error!("{error}"),
                Err(_) => {}
            }
        }
        // The check of the cleanup policies only logs warnings, so it runs here, where it does not delay the
        // start.
        if !std::mem::replace(&mut is_policy_checked, true) {
            policy::warn_of_events_and_outputs(cluster, kafka);
        }
        std::thread::sleep(LOOK_EVERY);
    }
}

impl Watched {
    fn look(&mut self, cluster: &Cluster) -> Result<Option<Recreated>> {
        let name = &self.topic.name;
        match cluster.presence(name)? {
            Presence::Unknown => {}
            Presence::Missing => match self.missing_since {
                None => {
                    tracing::warn!("the topic {name} was deleted");
                    self.missing_since = Some(Instant::now());
                }
                Some(since) if since.elapsed() > GRACE => self.topic.create(cluster)?,
                Some(_) => {}
            },
            Presence::Present(id) => {
                let is_new = self.missing_since.take().is_some() || ids_differ(&self.id, &id);
                self.id = id.clone().or(self.id.take());
                if is_new {
                    tracing::warn!("the topic {name} was created again");
                    return Ok(Some(Recreated {
                        output: self.topic.output,
                        topic: name.clone(),
                        id,
                    }));
                }
            }
        }
        Ok(None)
    }
}
