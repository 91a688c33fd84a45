//! The client for requests to the cluster: about its topics, and about the group's offsets.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use foldin_core::error::{Context, Error, Result};
use foldin_core::event::Time;
use rdkafka::TopicPartitionList;
use rdkafka::admin::AdminClient;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};

use super::cleanup::{self, Cleanup};
use super::client::{ClientErrors, create, denied};
use super::creation;
use super::metadata::{ClusterMetadata, TopicMetadata};
use super::partition::{Offset, Partition};
use super::topic_id::topic_id;
use crate::background;
use crate::settings::kafka::KafkaSettings;

const TIMEOUT: Duration = Duration::from_secs(5);
/// The timeout until a broker has first answered. It is short, so that a stop or a refused login is noticed
/// soon. A slow connection is still made in the background.
const FIRST_TIMEOUT: Duration = Duration::from_secs(1);
const RETRY_PAUSE: Duration = Duration::from_millis(200);
const REMINDER: Duration = Duration::from_secs(30);

pub(crate) enum Presence {
    /// With the topic's id.
    Present(Option<String>),
    Missing,
    /// The broker did not say.
    Unknown,
}

/// How a commit of the group's offsets ended.
#[derive(Debug, PartialEq)]
pub(crate) enum Committed {
    Yes,
    NoAnswer,
    /// The broker takes offsets only from the members of a group that has any.
    GroupHasMembers,
}

/// Clones share one client and its connections.
#[derive(Clone)]
pub(crate) struct Cluster {
    settings: KafkaSettings,
    client: Arc<BaseConsumer<ClientErrors>>,
    errors: ClientErrors,
    is_committing: Arc<AtomicBool>,
}

impl Cluster {
    pub fn new(settings: &KafkaSettings) -> Result<Self> {
        Self::with_isolation(settings, "read_committed")
    }

    /// A client whose end offsets include the records of open transactions.
    pub fn read_uncommitted(settings: &KafkaSettings) -> Result<Self> {
        Self::with_isolation(settings, "read_uncommitted")
    }

    fn with_isolation(settings: &KafkaSettings, isolation: &str) -> Result<Self> {
        let (errors, mut properties) = (ClientErrors::new(settings), settings.properties(&[]));
        properties
            .set("group.id", &settings.group)
            .set("isolation.level", isolation);
        let client = create(settings, properties, errors.clone())?;
        Ok(Self { settings: settings.clone(), client, errors, is_committing: Arc::default() })
    }

    /// Fetches the topics' metadata. The inner error says what is being waited for, and the outer one means
    /// that waiting will not help.
    pub fn metadata(&self, topics: &[String]) -> Result<Result<ClusterMetadata, String>> {
        let mut metadata = ClusterMetadata::default();
        for topic in topics {
            let count = match self.partition_count(topic)? {
                Ok(Some(count)) => count,
                Ok(None) => {
                    return Ok(Err(format!(
                        "the topic {topic}, which does not exist. Create it, or use foldin send"
                    )));
                }
                Err(waiting) => return Ok(Err(waiting)),
            };
            // Offsets first: if the topic is recreated in between, the id is what shows it.
            let ends = [rdkafka::Offset::Beginning, rdkafka::Offset::End]
                .map(|end| self.offsets_at(topic, count, end));
            let ([Some(firsts), Some(ends)], Some(id)) = (ends, self.id_of(topic)) else {
                return Ok(Err(format!("the partitions of {topic} to come online")));
            };
            let partitions = firsts
                .into_iter()
                .zip(ends)
                .map(|(first, end)| first..end)
                .collect();
            metadata.topics.insert(
                topic.clone(),
                TopicMetadata { id: Some(id).filter(|id| !id.is_empty()), partitions },
            );
        }
        metadata.cluster = self.client.client().fetch_cluster_id(Duration::ZERO);
        Ok(Ok(metadata))
    }

    /// Fetches the metadata until that works, and logs what it waits for. `None` if `carry_on` says to stop.
    pub fn wait_for(
        &self,
        topics: &[String],
        carry_on: &dyn Fn() -> bool,
    ) -> Result<Option<ClusterMetadata>> {
        let mut said: Option<(String, Instant)> = None;
        while carry_on() {
            let reason = match self.metadata(topics)? {
                Ok(metadata) => return Ok(Some(metadata)),
                Err(reason) => reason,
            };
            let gist = reason.split('(').next().unwrap_or_default();
            if said
                .as_ref()
                .is_none_or(|(before, when)| before != gist || when.elapsed() > REMINDER)
            {
                tracing::warn!("waiting for {reason}");
                said = Some((gist.to_owned(), Instant::now()));
            }
            std::thread::sleep(RETRY_PAUSE);
        }
        Ok(None)
    }

    /// The topic's number of partitions, or `None` if it does not exist. It fails if no broker answers soon.
    pub fn require_broker(&self, topic: &str) -> Result<Option<usize>> {
        let start = Instant::now();
        loop {
            match self.partition_count(topic)? {
                Ok(count) => return Ok(count),
                Err(reason) if start.elapsed() > 2 * TIMEOUT => {
                    return Err(Error::system(format!("gave up waiting for {reason}")));
                }
                Err(_) => std::thread::sleep(RETRY_PAUSE),
            }
        }
    }

    /// The topics' metadata. It fails if a topic does not exist, or no broker answers soon.
    pub fn require_metadata(&self, topics: &[String]) -> Result<ClusterMetadata> {
        for topic in topics {
            self.require_broker(topic)?
                .ok_or_else(|| Error::input(format!("the topic {topic} does not exist")))?;
        }
        let start = Instant::now();
        let metadata = self.wait_for(topics, &|| start.elapsed() < 2 * TIMEOUT)?;
        metadata.ok_or_else(|| Error::system(format!("gave up waiting for {}", topics.join(", "))))
    }

    fn partition_count(&self, topic: &str) -> Result<Result<Option<usize>, String>> {
        let has_answered = self.client.client().fetch_cluster_id(Duration::ZERO).is_some();
        let timeout = if has_answered { TIMEOUT } else { FIRST_TIMEOUT };
        let metadata = self.client.fetch_metadata(Some(topic), timeout);
        self.poll_errors();
        self.errors.check()?;
        if !has_answered && metadata.is_err() {
            self.errors.check_token()?;
        }
        let Some(found) = metadata
            .as_ref()
            .ok()
            .and_then(|metadata| metadata.topics().first())
        else {
            let cause = self
                .errors
                .latest()
                .unwrap_or_else(|| "no answer; if it needs TLS, set kafka.client.security.protocol".into());
            return Ok(Err(format!(
                "a Kafka broker at {} ({cause})",
                self.settings.brokers
            )));
        };
        match found.error().map(RDKafkaErrorCode::from) {
            None => Ok(Ok(Some(found.partitions().len()))),
            Some(RDKafkaErrorCode::UnknownTopicOrPartition | RDKafkaErrorCode::UnknownTopic) => Ok(Ok(None)),
            Some(code) => denied(code, &format!("describing {topic}"))
                .map_or_else(|| Ok(Err(format!("the topic {topic} ({code})"))), Err),
        }
    }

    fn poll_errors(&self) {
        // A poll with a zero timeout would end at the first log line, and leave the errors behind that line
        // unread.
        while self.client.poll(Duration::from_millis(2)).is_some() {}
    }

    pub fn presence(&self, topic: &str) -> Result<Presence> {
        Ok(match self.partition_count(topic)? {
            Ok(Some(_)) => match self.id_of(topic) {
                Some(id) => Presence::Present(Some(id).filter(|id| !id.is_empty())),
                None => Presence::Unknown,
            },
            Ok(None) => Presence::Missing,
            Err(_) => Presence::Unknown,
        })
    }

    fn id_of(&self, topic: &str) -> Option<String> {
        if self.settings.is_embedded {
            Some(String::new())
        } else {
            topic_id(self.client.client(), topic, TIMEOUT)
        }
    }

    /// Each partition's first offset with a timestamp of `time` or later, where it has one.
    pub fn offsets_from(&self, topic: &str, partitions: usize, time: Time) -> Result<Vec<Option<Offset>>> {
        // The request carries the time in the place of an offset.
        let millis = rdkafka::Offset::Offset(time.nanos() / 1_000_000);
        self.look_up(topic, partitions, millis).ok_or_else(|| {
            Error::system(format!(
                "the broker did not say where {time} is in {topic}. Start again"
            ))
        })
    }

    fn offsets_at(&self, topic: &str, partitions: usize, end: rdkafka::Offset) -> Option<Vec<Offset>> {
        self.look_up(topic, partitions, end)?.into_iter().collect()
    }

    /// `None` unless every partition answers.
    fn look_up(&self, topic: &str, partitions: usize, place: rdkafka::Offset) -> Option<Vec<Option<Offset>>> {
        let mut list = TopicPartitionList::new();
        (0..partitions as i32)
            .try_for_each(|number| list.add_partition_offset(topic, number, place))
            .ok()?;
        let found = self.client.offsets_for_times(list, TIMEOUT).ok()?;
        let offset = |number| {
            let entry = found
                .find_partition(topic, number)
                .filter(|entry| entry.error().is_ok())?;
            Some(match entry.offset() {
                rdkafka::Offset::Offset(offset) => Some(Offset(offset)),
                _ => None,
            })
        };
        (0..partitions as i32).map(offset).collect()
    }

    fn admin(&self) -> Result<Arc<AdminClient<ClientErrors>>> {
        create(&self.settings, self.settings.properties(&[]), self.errors.clone())
    }

    /// Each topic's cleanup policy, or `None` where the broker does not disclose the topic's settings.
    pub fn cleanups(&self, topics: &[&str]) -> Result<Vec<Option<Cleanup>>> {
        if self.settings.is_embedded {
            return Ok(Vec::new());
        }
        block_on(cleanup::describe(&*self.admin()?, topics))?
    }

    /// Creates the topic if it is missing. It gets the broker's default replication, and with `None` also the
    /// default number of partitions. A setting that the cluster forbids is left out, with a warning.
    pub fn ensure_topic(
        &self,
        topic: &str,
        partitions: Option<usize>,
        config: &[(&str, &str)],
    ) -> Result<()> {
        if self.require_broker(topic)?.is_some() {
            return Ok(());
        }
        block_on(creation::create_topic(&*self.admin()?, topic, partitions, config))??;
        // Wait until the brokers know the topic. A producer that asks for it too early waits long before it
        // asks again.
        let start = Instant::now();
        while self.require_broker(topic)?.is_none() && start.elapsed() < TIMEOUT {
            std::thread::sleep(RETRY_PAUSE / 10);
        }
        Ok(())
    }

    /// Commits the group's offsets, each with `signature` as its metadata. An error means that trying again
    /// will not help.
    pub fn commit(&self, offsets: &[(Partition, Offset)], signature: &str) -> Result<Committed> {
        // The call has no timeout, and waits for as long as the broker is away. So it gets a thread,
        // and no other starts until that one has ended.
        if self.is_committing.swap(true, Ordering::AcqRel) {
            return Ok(Committed::NoAnswer);
        }
        let (client, list) = (self.client.clone(), signed_offset_list(offsets, signature));
        let is_committing = self.is_committing.clone();
        let outcome = background::spawn_sender("foldin-commit", 1, move |sender| {
            let result = client.commit(&list, CommitMode::Sync);
            is_committing.store(false, Ordering::Release);
            drop(sender.send(Ok(result)));
            Ok(())
        })?;
        let answer = outcome.recv_timeout(TIMEOUT).ok().transpose()?;
        match answer.map(|result| result.map_err(|error| error.rdkafka_error_code())) {
            Some(Ok(())) => Ok(Committed::Yes),
            Some(Err(Some(RDKafkaErrorCode::UnknownMemberId))) => Ok(Committed::GroupHasMembers),
            Some(Err(Some(code))) => {
                denied(code, &format!("committing for the group {}", self.settings.group))
                    .map_or(Ok(Committed::NoAnswer), Err)
            }
            Some(Err(None)) | None => Ok(Committed::NoAnswer),
        }
    }

    /// The group's offset and its signature, for those of the partitions that have one. `None` if the
    /// group does not answer.
    pub fn committed(&self, partitions: &[Partition]) -> Result<Option<Vec<(Partition, Offset, String)>>> {
        let mut list = TopicPartitionList::new();
        for partition in partitions {
            list.add_partition(&partition.topic, partition.number);
        }
        let answer = self.client.committed_offsets(list, TIMEOUT);
        self.poll_errors();
        let found = match answer {
            Ok(found) => found,
            Err(KafkaError::MetadataFetch(code)) => {
                return denied(code, "reading the group's offsets").map_or(Ok(None), Err);
            }
            Err(_) => return Ok(None),
        };
        let mut signed = Vec::new();
        for entry in found.elements() {
            // A partition with no committed offset has no signature either.
            if let rdkafka::Offset::Offset(offset) = entry.offset() {
                let partition = Partition { topic: entry.topic().to_owned(), number: entry.partition() };
                signed.push((partition, Offset(offset), entry.metadata().to_owned()));
            }
        }
        Ok(Some(signed))
    }

    /// The signature of the group's offset in each of the topic's partitions.
    pub fn signatures(&self, topic: &str, partitions: usize) -> Result<Vec<Option<String>>> {
        let wanted: Vec<_> = (0..partitions as i32)
            .map(|number| Partition { topic: topic.to_owned(), number })
            .collect();
        let signed = self.committed(&wanted)?.unwrap_or_default();
        let signature = |wanted: &Partition| {
            signed
                .iter()
                .find(|(partition, ..)| partition == wanted)
                .map(|(.., text)| text.clone())
        };
        Ok(wanted.iter().map(signature).collect())
    }
}

/// Waits for a request of the admin client.
fn block_on<T>(request: impl Future<Output = T>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .or_system("starting a runtime")?;
    Ok(runtime.block_on(request))
}

pub(super) fn signed_offset_list(offsets: &[(Partition, Offset)], signature: &str) -> TopicPartitionList {
    let list = offset_list(offsets);
    list.elements()
        .into_iter()
        .for_each(|mut entry| entry.set_metadata(signature));
    list
}

pub(super) fn offset_list(offsets: &[(Partition, Offset)]) -> TopicPartitionList {
    let mut list = TopicPartitionList::new();
    for (partition, offset) in offsets {
        // Only a negative offset is refused.
        let _ = list.add_partition_offset(
            &partition.topic,
            partition.number,
            rdkafka::Offset::Offset(offset.0.max(0)),
        );
    }
    list
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn a_commit_to_a_broker_that_is_away_gives_up() {
        let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let settings = crate::settings::empty()
            .with("kafka.brokers", silent.local_addr().unwrap())
            .unwrap();
        let cluster = Cluster::new(&KafkaSettings::read(&settings).unwrap()).unwrap();
        let offsets = [(Partition { topic: "events".into(), number: 0 }, Offset(7))];
        let (sender, outcome) = mpsc::channel();
        std::thread::spawn(move || sender.send(cluster.commit(&offsets, "foldin test").unwrap()));
        assert_eq!(outcome.recv_timeout(6 * TIMEOUT), Ok(Committed::NoAnswer));
    }
}
