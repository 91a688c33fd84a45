//! What `make bench` runs beside the service, with the same Kafka client settings.
//!
//! ```text
//! kafka_peers relay BROKERS FROM TO             copies records, and does nothing else
//! kafka_peers parse BROKERS TOPIC COUNT         only parses each record's JSON
//! kafka_peers probe BROKERS EVENTS LISTS RATE   sends the events on standard input, and times the answers
//! ```

use std::collections::{HashMap, VecDeque};
use std::error::Error;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::producer::{BaseRecord, DefaultProducerContext, ThreadedProducer};
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};
use serde::Deserialize;

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;
type Producer = ThreadedProducer<DefaultProducerContext>;

const PATIENCE: Duration = Duration::from_secs(60);

/// An event or a list. A probe's events carry the version that will answer them, so that the
/// relay's copy counts as the answer too.
#[derive(Deserialize)]
struct Line {
    user: String,
    #[serde(default)]
    version: u64,
    #[serde(default)]
    item: String,
    #[serde(default)]
    items: Vec<Entry>,
}

#[derive(Deserialize)]
struct Entry {
    item: String,
}

#[derive(Default)]
struct User {
    list: Vec<Entry>,
    unanswered: VecDeque<(u64, Instant)>,
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["relay", brokers, from, to] => relay(brokers, from, to),
        ["parse", brokers, topic, count] => parse(brokers, topic, count.parse()?),
        ["probe", brokers, events, lists, rate] => probe(brokers, events, lists, rate.parse()?),
        _ => Err("see the top of bench/kafka_peers.rs".into()),
    }
}

/// As in `src/kafka/settings.rs`.
fn config(brokers: &str) -> ClientConfig {
    let settings = [
        ("bootstrap.servers", brokers),
        ("group.id", "kafka_peers"),
        ("enable.auto.commit", "false"),
        ("enable.auto.offset.store", "false"),
        ("isolation.level", "read_committed"),
        ("enable.idempotence", "true"),
        ("partitioner", "murmur2_random"),
        ("socket.nagle.disable", "true"),
        ("fetch.queue.backoff.ms", "10"),
        ("queued.min.messages", "30000"),
        ("queued.max.messages.kbytes", "16384"),
        ("fetch.wait.max.ms", "250"),
        ("linger.ms", "0"),
    ];
    settings
        .into_iter()
        .map(|(key, value)| (key.to_owned(), value.to_owned()))
        .collect()
}

/// A consumer of the whole topic, and the number of its partitions.
fn consume(config: &ClientConfig, topic: &str) -> Result<(BaseConsumer, usize)> {
    let (consumer, mut all) = (config.create::<BaseConsumer>()?, TopicPartitionList::new());
    let partitions = consumer.fetch_metadata(Some(topic), PATIENCE)?.topics()[0]
        .partitions()
        .len();
    all.add_partition_range(topic, 0, partitions as i32 - 1);
    all.set_all_offsets(Offset::Beginning)?;
    consumer.assign(&all)?;
    Ok((consumer, partitions))
}

fn send(producer: &Producer, topic: &str, key: &[u8], payload: &[u8]) -> Result<()> {
    Ok(producer
        .send(BaseRecord::to(topic).key(key).payload(payload))
        .map_err(|(error, _)| error)?)
}

fn relay(brokers: &str, from: &str, to: &str) -> Result<()> {
    let ((consumer, _), producer) = (consume(&config(brokers), from)?, config(brokers).create()?);
    consumer.iter().flatten().try_for_each(|record| {
        send(
            &producer,
            to,
            record.key().unwrap_or_default(),
            record.payload().unwrap_or_default(),
        )
    })
}

fn parse(brokers: &str, topic: &str, count: usize) -> Result<()> {
    for record in consume(&config(brokers), topic)?.0.iter().flatten().take(count) {
        std::hint::black_box(serde_json::from_slice::<Line>(
            record.payload().unwrap_or_default(),
        )?);
    }
    Ok(())
}

fn probe(brokers: &str, events: &str, lists: &str, rate: f64) -> Result<()> {
    let lines: Vec<String> = std::io::stdin().lines().collect::<std::io::Result<_>>()?;
    let (users, producer) = (
        Mutex::new(HashMap::<String, User>::new()),
        config(brokers).create()?,
    );
    let mut milliseconds = Vec::new();
    let mut receive = |payload: &[u8]| -> Result<usize> {
        let (now, list) = (Instant::now(), serde_json::from_slice::<Line>(payload)?);
        let mut users = users.lock().map_err(|_| "a thread panicked")?;
        let user = users.entry(list.user).or_default();
        while let Some((_, sent)) = user
            .unanswered
            .pop_front_if(|(version, _)| *version <= list.version)
        {
            milliseconds.push((now - sent).as_secs_f64() * 1000.0);
        }
        user.list = list.items;
        Ok(milliseconds.len())
    };

    // The lists that are there already count towards the hit rate.
    let (consumer, mut unfinished) = consume(config(brokers).set("enable.partition.eof", "true"), lists)?;
    while unfinished > 0 {
        match consumer.poll(PATIENCE).ok_or("the lists cannot be read")? {
            Err(KafkaError::PartitionEOF(_)) => unfinished -= 1,
            record => drop(receive(record?.payload().unwrap_or_default())?),
        }
    }

    let send_all = || -> Result<usize> {
        let (start, mut hits) = (Instant::now(), 0);
        for (number, line) in lines.iter().enumerate() {
            let event: Line = serde_json::from_str(line)?;
            std::thread::sleep(Duration::from_secs_f64(number as f64 / rate).saturating_sub(start.elapsed()));
            let mut users = users.lock().map_err(|_| "a thread panicked")?;
            let user = users.entry(event.user.clone()).or_default();
            hits += usize::from(user.list.iter().any(|entry| entry.item == event.item));
            user.unanswered.push_back((event.version, Instant::now()));
            send(&producer, events, event.user.as_bytes(), line.as_bytes())?;
        }
        Ok(hits)
    };
    let hits = std::thread::scope(|scope| -> Result<usize> {
        let (sender, mut answered) = (scope.spawn(send_all), 0);
        while answered < lines.len() {
            if let Ok(record) = consumer.poll(PATIENCE).ok_or("an event was never answered")? {
                answered = receive(record.payload().unwrap_or_default())?;
            }
        }
        sender.join().map_err(|_| "a thread panicked")?
    })?;
    println!(
        "{}",
        serde_json::json!({ "hit_rate": hits as f64 / lines.len() as f64, "milliseconds": milliseconds })
    );
    Ok(())
}
