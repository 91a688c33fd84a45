//! Starting a state on the events topics: its name in the group, and its first offsets.

use std::ops::ControlFlow;

use foldin_core::engine::{State, Writer};
use foldin_core::error::Result;
use foldin_core::event::{Decoder, Op, Time};
use foldin_core::ledger::{Positions, TopicPositions};

use super::metrics::now;
use super::positions::{KafkaPositions, first_offset};
use crate::kafka::{
    Cluster, ClusterMetadata, KafkaSettings, Offset, Partition, Start, TopicMetadata, read_events,
};

/// How many of each partition's first records are compared with the end of a history that came from a file.
const SAMPLE: i64 = 100;

/// The name that tells this state from others in its consumer group. A new state gets a random one.
pub(super) fn name_reader(engine: &mut Writer) -> String {
    if engine.ledger().positions().reader.is_empty() {
        engine.ledger_mut().positions_mut().reader = random_name();
    }
    engine.ledger().positions().reader.clone()
}

fn random_name() -> String {
    format!("foldin {:016x}", fastrand::u64(..))
}

/// A hash of what the state began with, which is the end of its name. Two states with the same origin get the same
/// history from the same topics. `None` for a state that an earlier release named.
pub(super) fn origin(positions: &Positions) -> Option<u64> {
    u64::from_str_radix(positions.reader.split_once('.')?.1, 16).ok()
}

fn name_origin(positions: &mut Positions, state: &State) -> Result<()> {
    let topics = Vec::from_iter(positions.topics.keys().cloned());
    let mut began = state.summary()?.digest;
    for (partition, first) in positions
        .offsets_of(&topics)
        .into_iter()
        .filter(|(_, first)| first.0 > 0)
    {
        began += &format!(" {} {} {}", partition.topic, partition.number, first.0);
    }
    positions.reader += &format!(".{:x}", xxhash_rust::xxh3::xxh3_64(began.as_bytes()));
    Ok(())
}

/// The state's stored offsets, checked against the cluster. `kafka.start` decides those of a topic that the
/// state has never read. A state with no name gets one.
pub(super) fn positions(
    engine: &Writer,
    kafka: &KafkaSettings,
    decoder: &Decoder,
    metadata: &ClusterMetadata,
) -> Result<Positions> {
    let mut positions = engine.ledger().positions().clone();
    let has_read_nothing = positions.topics.is_empty();
    for (topic, found) in &metadata.topics {
        if !positions.topics.contains_key(topic) {
            let mut stored = TopicPositions { id: found.id.clone(), ..TopicPositions::default() };
            let numbers: Vec<i32> = (0..found.partitions.len() as i32).collect();
            for (number, offset) in (0..).zip(offsets(kafka, topic, found, &numbers)?) {
                stored.offsets.insert(number, offset.0);
            }
            positions.topics.insert(topic.clone(), stored);
        }
    }
    positions.reconcile(metadata, true, kafka.accept_loss)?;
    if positions.reader.is_empty() {
        positions.reader = random_name();
        if has_read_nothing {
            name_origin(&mut positions, &engine.read())?;
        }
    }
    if has_read_nothing && engine.read().history().pairs() > 0 {
        warn_of_overlap(engine, kafka, decoder, metadata, &positions)?;
    }
    Ok(positions)
}

/// Where `kafka.start` puts each of these partitions of a topic.
pub(super) fn offsets(
    kafka: &KafkaSettings,
    topic: &str,
    found: &TopicMetadata,
    numbers: &[i32],
) -> Result<Vec<Offset>> {
    let by_time = match kafka.start {
        Start::At(time) => Cluster::new(kafka)?.offsets_from(topic, found.partitions.len(), time)?,
        Start::Earliest | Start::Latest => Vec::new(),
    };
    let offset = |&number: &i32| {
        let held = &found.partitions[number as usize];
        let wanted = match kafka.start {
            Start::Earliest => held.start,
            Start::Latest => return held.end,
            Start::At(_) => by_time[number as usize].map_or(held.end, |offset| offset.min(held.end)),
        };
        if wanted > held.start {
            wanted
        } else {
            first_offset(&Partition { topic: topic.to_owned(), number }, held)
        }
    };
    Ok(numbers.iter().map(offset).collect())
}

/// A history that came from a file may hold the events that the topics are about to bring again.
fn warn_of_overlap(
    engine: &Writer,
    kafka: &KafkaSettings,
    decoder: &Decoder,
    metadata: &ClusterMetadata,
    positions: &Positions,
) -> Result<()> {
    let topics: Vec<String> = metadata.topics.keys().cloned().collect();
    let mut heads = metadata.ranges_from(positions.offsets_of(&topics));
    for (_, head) in &mut heads {
        head.end = head.end.min(Offset(head.start.0 + SAMPLE));
    }
    let mut earliest: Option<(Time, String)> = None;
    read_events(kafka, &heads, &mut |record| {
        let Some(message) = record.message() else {
            return Ok(ControlFlow::Continue(()));
        };
        decoder.decode(&message, &mut |event, _| {
            if let Ok(event) = event
                && matches!(event.op, Op::Pair { .. })
                && let Some(time) = event.happened()
                && earliest.as_ref().is_none_or(|(before, _)| time < *before)
            {
                earliest = Some((time, record.topic().to_owned()));
            }
        });
        Ok(ControlFlow::Continue(()))
    })?;
    let Some((first, topic)) = earliest else {
        return Ok(());
    };
    let remedy = "To count each once, train a new state and start it with --set kafka.start=";
    match now()
        .map(|now| last_event_time(&engine.read(), now))
        .transpose()?
        .flatten()
    {
        // The history keeps whole seconds.
        Some(last) if first.seconds() <= last.seconds() => tracing::warn!(
            "{topic} is read from an event of {first}, but the history from a file goes up to {last}. \
             Events that are in both will count twice. {remedy}{}",
            Time::from_seconds(last.seconds() + 1).unwrap_or(last)
        ),
        None if kafka.start == Start::Earliest => tracing::warn!(
            "{topic} is read from an event of {first}, and the history from a file has no times to compare with that. \
             Any events that are in both will count twice. {remedy}<the time of the export>"
        ),
        _ => {}
    }
    Ok(())
}

/// The latest time in the history, to the second. Those after `now` come from wrong clocks.
fn last_event_time(state: &State, now: Time) -> Result<Option<Time>> {
    let mut last = None;
    for users in state.all_users() {
        let users = users?;
        let pairs = users.iter().flat_map(|user| &user.history().pairs);
        let times = pairs.filter_map(|pair| Time::from_seconds(pair.last_time()));
        last = last.max(times.filter(|&time| time <= now).max());
    }
    Ok(last)
}
