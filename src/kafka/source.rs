//! Reading partitions from given offsets.
//!
//! The partitions are assigned, not shared out by the group. So one process always sees every user,
//! a restart waits for no session to expire, and no pause can cause a rebalance.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use foldin_core::error::{Context, Error, Result};
use foldin_core::event::{Message, Time};
use parking_lot::Mutex;
use rdkafka::Message as _;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::message::BorrowedMessage;

use super::client::{ClientErrors, create, denied};
use super::cluster::offset_list;
use super::partition::{Offset, Partition};
use crate::schema::kafka::KafkaSettings;

/// How long the search for the partition with a corrupt batch may take.
const LONGEST_SEARCH: Duration = Duration::from_secs(20);

pub(crate) struct Record<'a>(pub(super) BorrowedMessage<'a>);

impl Record<'_> {
    pub fn topic(&self) -> &str {
        self.0.topic()
    }

    pub fn partition(&self) -> i32 {
        self.0.partition()
    }

    pub fn offset(&self) -> Offset {
        Offset(self.0.offset())
    }

    pub fn key(&self) -> Option<&[u8]> {
        self.0.key()
    }

    pub fn payload(&self) -> Option<&[u8]> {
        self.0.payload()
    }

    /// Its topic, partition and offset, in words.
    pub fn origin(&self) -> String {
        format!(
            "{} partition {} offset {}",
            self.topic(),
            self.partition(),
            self.offset().0
        )
    }

    pub fn timestamp_millis(&self) -> Option<i64> {
        self.0.timestamp().to_millis()
    }

    /// `None` for a tombstone.
    pub fn message(&self) -> Option<Message<'_>> {
        let received = self.timestamp_millis().and_then(Time::from_millis);
        Some(Message { payload: self.0.payload()?, key: self.key(), received, topic: Some(self.topic()) })
    }
}

pub(crate) struct Source {
    pub(super) consumer: BaseConsumer<ClientErrors>,
    pub(super) errors: ClientErrors,
    settings: KafkaSettings,
    /// Where each partition was assigned, which the consumer does not tell until it has read a record.
    assigned: Mutex<BTreeMap<Partition, Offset>>,
}

impl Source {
    pub fn new(settings: &KafkaSettings) -> Result<Self> {
        Self::with_properties(settings, &[])
    }

    /// A source that prefetches little, for a reader that is far slower than the broker.
    pub fn with_small_buffer(settings: &KafkaSettings) -> Result<Self> {
        Self::with_properties(
            settings,
            &[
                ("queued.min.messages", "4000"),
                ("queued.max.messages.kbytes", "1024"),
            ],
        )
    }

    pub(super) fn with_properties(settings: &KafkaSettings, preferred: &[(&str, &str)]) -> Result<Self> {
        let errors = ClientErrors::default();
        let mut properties = settings.properties(preferred);
        properties.set("group.id", &settings.group);
        let consumer = create(properties, errors.clone())?;
        Ok(Self { consumer, errors, settings: settings.clone(), assigned: Mutex::default() })
    }

    /// Starts reading more partitions.
    pub fn assign(&self, offsets: &[(Partition, Offset)]) -> Result<()> {
        self.assigned.lock().extend(offsets.iter().cloned());
        self.consumer
            .incremental_assign(&offset_list(offsets))
            .or_system("assigning partitions")
    }

    pub fn unassign(&self, partitions: &[(Partition, Offset)]) -> Result<()> {
        self.assigned
            .lock()
            .retain(|kept, _| partitions.iter().all(|(gone, _)| gone != kept));
        self.consumer
            .incremental_unassign(&offset_list(partitions))
            .or_system("giving up partitions")
    }

    pub fn poll(&self, wait: Duration) -> Result<Option<Record<'_>>> {
        let polled = self.consumer.poll(wait);
        let is_corrupt = matches!(&polled, Some(Err(error)) if is_unreadable(error));
        interpret(polled, &self.errors).map_err(|error| {
            if is_corrupt {
                self.find_corrupt_batch().unwrap_or(error)
            } else {
                error
            }
        })
    }

    /// The error for a corrupt batch does not name its partition. So this reads the next record of
    /// each partition in turn, and returns the same error with its place.
    fn find_corrupt_batch(&self) -> Option<Error> {
        let preferred = [
            ("enable.partition.eof", "true"),
            ("queued.min.messages", "1"),
            ("fetch.wait.max.ms", "10"),
        ];
        let (probe, start) = (
            Self::with_properties(&self.settings, &preferred).ok()?,
            Instant::now(),
        );
        let mut positions = self.assigned.lock().clone();
        positions.extend(self.positions());
        for (partition, next) in positions {
            probe
                .consumer
                .assign(&offset_list(&[(partition.clone(), next)]))
                .ok()?;
            match probe.consumer.poll(LONGEST_SEARCH.checked_sub(start.elapsed())?) {
                Some(Err(error)) if is_unreadable(&error) => {
                    return interpret(Some(Err(error)), &probe.errors)
                        .err()
                        .map(|error| error.at(partition));
                }
                _ => {}
            }
        }
        None
    }

    /// Where each partition has got to, which can be past its last record: transaction markers take
    /// up offsets too.
    pub fn positions(&self) -> Vec<(Partition, Offset)> {
        let list = self.consumer.position().unwrap_or_default();
        let position =
            |entry: &rdkafka::topic_partition_list::TopicPartitionListElem<'_>| match entry.offset() {
                rdkafka::Offset::Offset(offset) => Some((
                    Partition { topic: entry.topic().to_owned(), number: entry.partition() },
                    Offset(offset),
                )),
                _ => None,
            };
        list.elements().iter().filter_map(position).collect()
    }
}

fn is_unreadable(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::*;
    matches!(
        error,
        KafkaError::MessageConsumption(BadCompression | BadMessage | InvalidMessage | NotImplemented)
            | KafkaError::MessageConsumptionFatal(_)
    )
}

/// Turns a poll's result into a record. It ignores errors that librdkafka recovers from, and fails on those
/// that would skip records or never end.
pub(super) fn interpret<'a>(
    polled: Option<KafkaResult<BorrowedMessage<'a>>>,
    errors: &ClientErrors,
) -> Result<Option<Record<'a>>> {
    use RDKafkaErrorCode::*;
    let error = match polled.transpose() {
        Ok(message) => return Ok(message.map(Record)),
        Err(error) => error,
    };
    errors.check()?;
    let cause = errors.latest().unwrap_or_else(|| error.to_string());
    match error {
        KafkaError::MessageConsumption(AutoOffsetReset | OffsetOutOfRange | LogTruncation) => {
            Err(Error::system(format!(
                "the log no longer holds the next record ({cause}). Set kafka.accept_loss=true to go on without it"
            )))
        }
        _ if is_unreadable(&error) => Err(Error::system(format!(
            "a batch of records cannot be read ({cause}). Mend the partition, or delete its records up to that batch"
        ))),
        KafkaError::MessageConsumption(code) => {
            denied(code, "reading").map_or(Ok(None), |error| Err(error.at(cause)))
        }
        _ => Ok(None),
    }
}
