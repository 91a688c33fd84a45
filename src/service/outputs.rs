//! The output topics: making them, and noticing when one is deleted, so that it can be filled again.

use std::sync::mpsc::{Receiver, SyncSender};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use foldin_core::error::Result;

use super::policy;
use super::timer::Timer;
use crate::background;
use crate::kafka::{Cluster, ClusterMetadata, KafkaSettings, Presence, TopicMetadata};

const COMPACTED: [(&str, &str); 1] = [("cleanup.policy", "compact")];
const LOOK_EVERY: Duration = Duration::from_secs(1);
/// Whoever deleted a topic has this long to create it again with settings of their own.
const GRACE: Duration = Duration::from_secs(5);
const LOG_FAILURES: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Output {
    Recommendations,
    Trending,
    Rejects,
}

/// An output topic that was deleted and created again, and so has lost what was published.
pub(super) struct Recreated {
    pub output: Output,
    pub id: Option<String>,
}

/// Looks at the output topics on a thread. Dropping it stops the thread.
pub(super) struct Outputs {
    recreated: Receiver<Result<Recreated>>,
    _is_wanted: Arc<()>,
}

struct Watched {
    output: Output,
    id: Option<String>,
    missing_since: Option<Instant>,
}

impl Output {
    const ALL: [Self; 3] = [Self::Recommendations, Self::Trending, Self::Rejects];

    fn topic(self, kafka: &KafkaSettings) -> &str {
        match self {
            Self::Recommendations => &kafka.recommendations,
            Self::Trending => &kafka.trending,
            Self::Rejects => &kafka.rejects,
        }
    }

    fn create(self, cluster: &Cluster, kafka: &KafkaSettings, events: &ClusterMetadata) -> Result<()> {
        let (partitions, config) = match self {
            // As many partitions as the events have, so that a consumer can join the two by key.
            Self::Recommendations => (
                events.topics.values().map(|topic| topic.partitions.len()).max(),
                &COMPACTED[..],
            ),
            Self::Trending => (Some(1), &COMPACTED[..]),
            Self::Rejects => (Some(1), &[][..]),
        };
        cluster.ensure_topic(self.topic(kafka), partitions, config)
    }
}

/// Creates the output topics that are missing.
pub(super) fn create(cluster: &Cluster, kafka: &KafkaSettings, events: &ClusterMetadata) -> Result<()> {
    Output::ALL
        .into_iter()
        .try_for_each(|output| output.create(cluster, kafka, events))
}

/// The recommendations topic as it is now. `None` if `carry_on` says to stop.
pub(super) fn recommendations_metadata(
    cluster: &Cluster,
    kafka: &KafkaSettings,
    carry_on: &dyn Fn() -> bool,
) -> Result<Option<TopicMetadata>> {
    let metadata = cluster.wait_for(std::slice::from_ref(&kafka.recommendations), carry_on)?;
    Ok(metadata.and_then(|mut metadata| metadata.topics.remove(&kafka.recommendations)))
}

impl Outputs {
    /// `recommendations_id` is that topic's id from before anything was published.
    pub fn watch(
        cluster: &Cluster,
        kafka: &KafkaSettings,
        events: &ClusterMetadata,
        recommendations_id: Option<String>,
    ) -> Result<Self> {
        let is_wanted = Arc::new(());
        let (cluster, wanted) = (cluster.clone(), Arc::downgrade(&is_wanted));
        let (kafka, events) = (kafka.clone(), events.clone());
        let watched = Output::ALL.map(|output| Watched {
            output,
            id: recommendations_id
                .clone()
                .filter(|_| output == Output::Recommendations),
            missing_since: None,
        });
        let recreated = background::spawn_sender("foldin-outputs", Output::ALL.len(), move |sender| {
            watch(&cluster, &kafka, &events, watched, sender, &wanted);
            Ok(())
        })?;
        Ok(Self { recreated, _is_wanted: is_wanted })
    }

    pub fn recreated(&self) -> Result<Option<Recreated>> {
        self.recreated.try_recv().ok().transpose()
    }
}

/// Polls the output topics until `wanted` is dropped. A failure does not stop the service, because lists stay
/// pending while their topic is missing.
fn watch(
    cluster: &Cluster,
    kafka: &KafkaSettings,
    events: &ClusterMetadata,
    mut watched: [Watched; 3],
    sender: &SyncSender<Result<Recreated>>,
    wanted: &Weak<()>,
) {
    let (mut is_policy_checked, mut log_failures) = (false, Timer::now_and_every(LOG_FAILURES));
    while wanted.strong_count() > 0 {
        for topic in &mut watched {
            match topic.look(cluster, kafka, events) {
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
    fn look(
        &mut self,
        cluster: &Cluster,
        kafka: &KafkaSettings,
        events: &ClusterMetadata,
    ) -> Result<Option<Recreated>> {
        let name = self.output.topic(kafka);
        match cluster.presence(name)? {
            Presence::Unknown => {}
            Presence::Missing => match self.missing_since {
                None => {
                    tracing::warn!("the topic {name} was deleted");
                    self.missing_since = Some(Instant::now());
                }
                Some(since) if since.elapsed() > GRACE => self.output.create(cluster, kafka, events)?,
                Some(_) => {}
            },
            Presence::Present(id) => {
                let is_new = self.missing_since.take().is_some() || crate::kafka::ids_differ(&self.id, &id);
                self.id = id.clone().or(self.id.take());
                if is_new {
                    tracing::warn!("the topic {name} was created again");
                    return Ok(Some(Recreated { output: self.output, id }));
                }
            }
        }
        Ok(None)
    }
}
