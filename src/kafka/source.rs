//! Reading partitions from given offsets.
//!
//! The partitions are assigned, not shared out by the group. So one process always sees every user,
//! a restart waits for no session to expire, and no pause can cause a rebalance.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldin_core::error::{Context, Error, Result};
use parking_lot::Mutex;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::message::BorrowedMessage;

use super::client::{ClientErrors, create, denied};
use super::cluster::offset_list;
use super::partition::{Offset, Partition};
use super::record::Record;
use crate::registry::Schemas;
use crate::settings::kafka::KafkaSettings;

/// How long the search for the partition with a corrupt batch may take.
const LONGEST_SEARCH: Duration = Duration::from_secs(20);
/// How long a poll waits for a new schema before it holds the record back. Most come by then.
const SCHEMA_WAIT: Duration = Duration::from_millis(100);

pub(crate) struct Source {
    pub(super) consumer: Arc<BaseConsumer<ClientErrors>>,
    pub(super) errors: ClientErrors,
    settings: KafkaSettings,
    /// Where each partition was assigned, which the consumer does not tell until it has read a record.
    assigned: Mutex<BTreeMap<Partition, Offset>>,
    /// Only a source of events has them.
    schemas: Option<Mutex<Schemas>>,
    /// A record that waits for its schema. No other is read meanwhile.
    held: Mutex<Option<Record<'static>>>,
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
        let errors = ClientErrors::new(settings);
        let mut properties = settings.properties(preferred);
        properties.set("group.id", &settings.group);
        let consumer = create(settings, properties, errors.clone())?;
        Ok(Self {
            consumer,
            errors,
            settings: settings.clone(),
            assigned: Mutex::default(),
            schemas: None,
            held: Mutex::default(),
        })
    }

    /// Makes it a source of events, whose Avro and Protobuf records come as JSON.
    pub fn of_events(self) -> Result<Self> {
        Ok(Self { schemas: Some(Mutex::new(Schemas::open(&self.settings.registry)?)), ..self })
    }

    /// What reading is paused for, if it is.
    pub fn waiting_for(&self) -> Option<String> {
        Some(self.schemas.as_ref()?.lock().obstacle()?.reason.clone())
    }

    /// Starts reading more partitions.
    pub fn assign(&self, offsets: &[(Partition, Offset)]) -> Result<()> {
        self.assigned.lock().extend(offsets.iter().cloned());
        self.consumer
            .incremental_assign(&offset_list(offsets))
            .or_system("assigning partitions")
    }

    pub fn unassign(&self, partitions: &[(Partition, Offset)]) -> Result<()> {
        let is_gone = |record: &mut Record<'_>| partitions.iter().any(|(gone, _)| record.is_in(gone));
        if let (Some(_), Some(schemas)) = (self.held.lock().take_if(is_gone), &self.schemas) {
            schemas.lock().abandon();
        }
        self.assigned
            .lock()
            .retain(|kept, _| partitions.iter().all(|(gone, _)| gone != kept));
        self.consumer
            .incremental_unassign(&offset_list(partitions))
            .or_system("giving up partitions")
    }

    pub fn poll(&self, wait: Duration) -> Result<Option<Record<'_>>> {
        let Some(schemas) = &self.schemas else {
            return self.poll_consumer(wait);
        };
        // The lock is let go at once, because a poll that fails asks for the positions.
        let held = self.held.lock().take();
        let (mut record, wait) = match held {
            Some(record) => (record, wait),
            None => match self.poll_consumer(wait)? {
                Some(record) if self.settings.events.iter().any(|topic| topic == record.topic()) => {
                    (record, SCHEMA_WAIT)
                }
                other => return Ok(other),
            },
        };
        let outcome = record.apply_schemas(&mut schemas.lock(), wait);
        if let Ok(true) = outcome {
            return Ok(Some(record));
        }
        *self.held.lock() = Some(record.hold());
        outcome.map(|_| None)
    }

    fn poll_consumer(&self, wait: Duration) -> Result<Option<Record<'_>>> {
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
    /// up offsets too. A record that is held back has not been read.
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
        let mut positions: Vec<_> = list.elements().iter().filter_map(position).collect();
        if let Some(held) = &*self.held.lock() {
            positions.retain(|(partition, _)| !held.is_in(partition));
        }
        positions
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
        Ok(message) => return Ok(message.map(Record::new)),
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
