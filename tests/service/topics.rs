//! Producing and consuming as a user's own programs would.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::message::{Headers, Message as _, OwnedMessage};
use rdkafka::producer::{BaseProducer, BaseRecord, DeliveryResult, Producer as _, ProducerContext};
use rdkafka::{ClientConfig, ClientContext, TopicPartitionList};

use crate::broker::Admin;
use crate::support::process::{eventually, holds};
use crate::support::random_log::Message;

pub const TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Failures(Mutex<Vec<String>>);

impl ClientContext for Failures {}

impl ProducerContext for Failures {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        self.0
            .lock()
            .unwrap()
            .extend(result.as_ref().err().map(|(error, _)| error.to_string()));
    }
}

pub struct Producer {
    pub client: BaseProducer<Failures>,
    topic: String,
}

impl Producer {
    pub fn new(address: &str, topic: &str, properties: &[(&str, &str)]) -> Self {
        let mut config = ClientConfig::new();
        let usual = [
            ("bootstrap.servers", address),
            ("partitioner", "murmur2_random"),
            ("enable.idempotence", "true"),
        ];
        usual
            .iter()
            .chain(properties)
            .for_each(|(key, value)| _ = config.set(*key, *value));
        Self { client: config.create_with_context(Failures::default()).unwrap(), topic: topic.to_owned() }
    }

    /// Returns once the broker has them all. An empty key is sent as none.
    pub fn send(&self, messages: &[Message]) {
        for messages in messages.chunks(50_000) {
            for Message { key, payload } in messages {
                let key = Some(key.as_str()).filter(|key| !key.is_empty());
                self.client
                    .send(BaseRecord { key, ..self.record().payload(payload) })
                    .map_err(|(error, _)| error)
                    .unwrap();
            }
            self.flush();
        }
    }

    pub fn record<'a>(&'a self) -> BaseRecord<'a, str, [u8]> {
        BaseRecord::to(&self.topic)
    }

    pub fn send_record(&self, record: BaseRecord<'_, str, [u8]>) {
        self.client.send(record).map_err(|(error, _)| error).unwrap();
        self.flush();
    }

    pub fn flush(&self) {
        eventually(|| {
            self.client.poll(Duration::from_millis(5));
            holds(self.client.in_flight_count() == 0, "messages are in flight")
        });
        assert_eq!(*self.client.context().0.lock().unwrap(), [""; 0]);
    }
}

/// Reads a topic from its start, as a `read_committed` consumer.
pub struct Follower(BaseConsumer);

impl Follower {
    pub fn new(address: &str, topic: &str) -> Self {
        let admin = Admin::at(address);
        let partitions = eventually(|| {
            Some(admin.partitions(topic))
                .filter(|&count| count > 0)
                .ok_or(topic.into())
        });
        let mut all = TopicPartitionList::new();
        all.add_partition_range(topic, 0, partitions as i32 - 1);
        all.set_all_offsets(rdkafka::Offset::Beginning).unwrap();
        let mut config = ClientConfig::new();
        config
            .set("bootstrap.servers", address)
            .set("group.id", "tests")
            .set("enable.auto.commit", "false");
        config
            .set("isolation.level", "read_committed")
            .set("fetch.wait.max.ms", "50")
            .set("fetch.queue.backoff.ms", "10");
        let consumer: BaseConsumer = config.create().unwrap();
        consumer.assign(&all).unwrap();
        Self(consumer)
    }

    /// The records that have come since the last call, or some of them.
    pub fn more(&self) -> impl Iterator<Item = OwnedMessage> {
        std::iter::from_fn(|| self.0.poll(Duration::from_millis(50)))
            .flatten()
            .map(|record| record.detach())
    }

    /// Waits for `count` more records.
    pub fn take(&self, count: usize) -> Vec<OwnedMessage> {
        let mut records = Vec::new();
        eventually(|| {
            records.extend(self.more());
            holds(records.len() >= count, records.len())
        });
        records
    }

    /// Brings a compacted view of a JSON topic up to date. A tombstone is `Null`.
    pub fn compact_into(&self, last: &mut BTreeMap<String, serde_json::Value>) {
        let latest: BTreeMap<String, OwnedMessage> =
            self.more().map(|record| (key_of(&record), record)).collect();
        let parse =
            |record: OwnedMessage| serde_json::from_slice(record.payload().unwrap_or(b"null")).unwrap();
        last.extend(latest.into_iter().map(|(key, record)| (key, parse(record))));
    }
}

pub fn key_of(record: &OwnedMessage) -> String {
    String::from_utf8_lossy(record.key().unwrap_or_default()).into_owned()
}

pub fn header_of(record: &OwnedMessage, name: &str) -> String {
    let header = record
        .headers()
        .unwrap()
        .iter()
        .find(|header| header.key == name)
        .unwrap();
    String::from_utf8_lossy(header.value.unwrap()).into_owned()
}
