//! Producing, with a delivery report for every message.

use std::sync::Arc;
use std::time::{Duration, Instant};

use foldin_core::error::Result;
use parking_lot::Mutex;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseRecord, DeliveryResult, ProducerContext, ThreadedProducer};
use rdkafka::{ClientContext, IntoOpaque};

use super::client::{ClientErrors, create};
use crate::settings::kafka::KafkaSettings;

/// The bound on messages that have no delivery report yet.
const MAX_IN_FLIGHT: usize = 20_000;
/// How long messages go one to a batch after the broker found a batch too large.
const SINGLY_FOR: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct Outgoing<'a> {
    pub topic: &'a str,
    /// Chosen by the key when not given.
    pub partition: Option<i32>,
    pub key: Option<&'a [u8]>,
    /// `None` is a tombstone.
    pub payload: Option<&'a [u8]>,
    pub headers: &'a [(&'static str, String)],
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Delivery {
    Acknowledged,
    /// It may work another time.
    Failed(String),
    /// The topic does not take this message, as it is set up now.
    Refused(String),
}

/// A producer whose messages each carry a ticket, which comes back with their [`Delivery`].
pub(crate) struct Sink<T: Send + Sync + 'static> {
    settings: KafkaSettings,
    properties: Vec<(&'static str, String)>,
    producer: Arc<ThreadedProducer<Reports<T>>>,
    reports: Reports<T>,
    in_flight: usize,
    batching: Batching,
}

/// The broker refuses a whole batch for its size or for one bad record, so only a message that was
/// sent alone is known to be the one at fault.
#[derive(Clone, Copy, PartialEq)]
enum Batching {
    Together,
    DrainingToGoSingly,
    SinglySince(Instant),
}

struct Reports<T> {
    errors: ClientErrors,
    arrived: Arc<Mutex<Vec<(T, Delivery)>>>,
}

impl<T: Send + Sync + 'static> Sink<T> {
    pub fn new(settings: &KafkaSettings) -> Result<Self> {
        Self::with_properties(settings, Vec::new())
    }

    pub(super) fn with_properties(
        settings: &KafkaSettings,
        properties: Vec<(&'static str, String)>,
    ) -> Result<Self> {
        let reports = Reports { errors: ClientErrors::new(settings), arrived: Arc::default() };
        let producer = producer(settings, &properties, &reports, false)?;
        Ok(Self {
            settings: settings.clone(),
            properties,
            producer,
            reports,
            in_flight: 0,
            batching: Batching::Together,
        })
    }

    /// How many more messages may be sent now.
    pub fn room(&self) -> usize {
        if self.batching == Batching::DrainingToGoSingly {
            0
        } else {
            MAX_IN_FLIGHT.saturating_sub(self.in_flight)
        }
    }

    pub fn in_flight(&self) -> usize {
        self.in_flight
    }

    pub fn send(&mut self, message: &Outgoing<'_>, ticket: T) {
        self.in_flight += 1;
        if let Err((error, record)) = self.producer.send(record_of(message, Box::new(ticket))) {
            self.reports
                .arrived
                .lock()
                .push((*record.delivery_opaque, delivery_of(&error)));
        }
    }

    /// The delivery reports that have arrived since the last call.
    pub fn deliveries(&mut self) -> Result<Vec<(T, Delivery)>> {
        self.reports.errors.check()?;
        let mut arrived = std::mem::take(&mut *self.reports.arrived.lock());
        self.in_flight -= arrived.len();
        for (_, delivery) in &mut arrived {
            let Delivery::Refused(cause) = delivery else {
                continue;
            };
            if matches!(self.batching, Batching::SinglySince(_)) {
                self.batching = Batching::SinglySince(Instant::now());
            } else {
                *delivery = Delivery::Failed(std::mem::take(cause));
                self.batching = Batching::DrainingToGoSingly;
            }
        }
        // Producers change over only with nothing in flight, so that no message overtakes another.
        let next = match self.batching {
            Batching::DrainingToGoSingly if self.in_flight == 0 => Batching::SinglySince(Instant::now()),
            Batching::SinglySince(since) if self.in_flight == 0 && since.elapsed() > SINGLY_FOR => {
                Batching::Together
            }
            _ => return Ok(arrived),
        };
        self.producer = producer(
            &self.settings,
            &self.properties,
            &self.reports,
            next != Batching::Together,
        )?;
        self.batching = next;
        Ok(arrived)
    }
}

fn producer<T: Send + Sync + 'static>(
    settings: &KafkaSettings,
    properties: &[(&str, String)],
    reports: &Reports<T>,
    singly: bool,
) -> Result<Arc<ThreadedProducer<Reports<T>>>> {
    let preferred: Vec<(&str, &str)> = properties
        .iter()
        .map(|(key, value)| (*key, value.as_str()))
        .collect();
    let mut config = settings.properties(&preferred);
    if singly {
        config.set("batch.num.messages", "1");
    }
    create(
        settings,
        config,
        Reports { errors: reports.errors.clone(), arrived: reports.arrived.clone() },
    )
}

pub(super) fn record_of<'a, T: IntoOpaque>(
    message: &Outgoing<'a>,
    ticket: T,
) -> BaseRecord<'a, [u8], [u8], T> {
    let mut record = BaseRecord::with_opaque_to(message.topic, ticket);
    record.partition = message.partition;
    record.key = message.key;
    record.payload = message.payload;
    let add = |headers: OwnedHeaders, (key, value): &(&str, String)| {
        headers.insert(Header { key, value: Some(value) })
    };
    record.headers =
        (!message.headers.is_empty()).then(|| message.headers.iter().fold(OwnedHeaders::new(), add));
    record
}

pub(super) fn delivery_of(error: &KafkaError) -> Delivery {
    use RDKafkaErrorCode::*;
    match error.rdkafka_error_code() {
        Some(code @ (MessageSizeTooLarge | MessageBatchTooLarge | InvalidRecord)) => {
            Delivery::Refused(code.to_string())
        }
        code => Delivery::Failed(code.map_or_else(|| error.to_string(), |code| code.to_string())),
    }
}

impl<T: Send + Sync> ClientContext for Reports<T> {
    fn log(&self, level: rdkafka::config::RDKafkaLogLevel, facility: &str, message: &str) {
        self.errors.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.errors.error(error, reason);
    }
}

impl<T: Send + Sync> ProducerContext for Reports<T> {
    type DeliveryOpaque = Box<T>;

    fn delivery(&self, result: &DeliveryResult<'_>, ticket: Box<T>) {
        let delivery = result
            .as_ref()
            .map_or_else(|(error, _)| delivery_of(error), |_| Delivery::Acknowledged);
        self.arrived.lock().push((*ticket, delivery));
    }
}
