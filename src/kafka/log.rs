//! Reading partitions up to fixed ends, in an order that repeats.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::{ControlFlow, Range};
use std::time::{Duration, Instant};

use foldin_core::error::{Error, Result};
use rdkafka::consumer::base_consumer::PartitionQueue;
use rdkafka::error::KafkaError;

use super::client::ClientErrors;
use super::partition::{Offset, Partition};
use super::record::Record;
use super::source::{Source, interpret};
use crate::registry::Schemas;
use crate::settings::kafka::KafkaSettings;

/// How long a partition may give nothing before the read is given up.
const PATIENCE: Duration = Duration::from_secs(60);
/// The same for a schema registry that is down.
const REGISTRY_PATIENCE: Duration = Duration::from_secs(300);

type Visit<'v> = dyn FnMut(&Record<'_>) -> Result<ControlFlow<()>> + 'v;

/// As [`read_merged`], for events topics, whose Avro and Protobuf records come as JSON.
pub(crate) fn read_events(
    settings: &KafkaSettings,
    ranges: &[(Partition, Range<Offset>)],
    visit: &mut Visit<'_>,
) -> Result<()> {
    let mut schemas = Schemas::open(&settings.registry)?;
    merge(settings, ranges, &mut |mut record| {
        let mut waits_since = None;
        while !record.apply_schemas(&mut schemas, Duration::from_millis(100))? {
            let waited = waits_since.get_or_insert_with(Instant::now).elapsed();
            if let Some(obstacle) = schemas.obstacle()
                && (obstacle.needs_mending || waited > REGISTRY_PATIENCE)
            {
                return Err(
                    Error::system(format!("gave up waiting for {}", obstacle.reason)).at(record.origin())
                );
            }
        }
        visit(&record)
    })
}

/// Visits the records in the ranges, merged by timestamp, topic, partition and offset. Each
/// partition keeps its own order, whatever its timestamps say.
pub(crate) fn read_merged(
    settings: &KafkaSettings,
    ranges: &[(Partition, Range<Offset>)],
    visit: &mut Visit<'_>,
) -> Result<()> {
    merge(settings, ranges, &mut |record| visit(&record))
}

fn merge(
    settings: &KafkaSettings,
    ranges: &[(Partition, Range<Offset>)],
    visit: &mut dyn FnMut(Record<'_>) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let mut ranges: Vec<_> = ranges.iter().filter(|(_, range)| !range.is_empty()).collect();
    ranges.sort_by_key(|(partition, _)| partition);
    // Each partition has its own queue, so each gets a small one.
    let preferred = [
        ("enable.partition.eof", "true"),
        ("queued.min.messages", "10000"),
        ("queued.max.messages.kbytes", "1024"),
        ("fetch.wait.max.ms", "10"),
    ];
    let Source { consumer, errors, .. } = Source::with_properties(settings, &preferred)?;
    let split = |(partition, _): &&(Partition, _)| {
        consumer
            .split_partition_queue(&partition.topic, partition.number)
            .ok_or_else(|| Error::system("it cannot be read").at(partition))
    };
    // Split before assigning, so that no record reaches the shared queue.
    let queues: Vec<PartitionQueue<ClientErrors>> = ranges.iter().map(split).collect::<Result<_>>()?;
    let starts: Vec<_> = ranges
        .iter()
        .map(|(partition, range)| (partition.clone(), range.start))
        .collect();
    rdkafka::consumer::Consumer::assign(&*consumer, &super::cluster::offset_list(&starts))
        .map_err(Error::system)?;

    let next = |at: usize| {
        let (partition, range) = ranges[at];
        let start = Instant::now();
        while start.elapsed() < PATIENCE {
            // The last offset may be a transaction marker, which is never delivered.
            match queues[at].poll(Duration::from_millis(100)) {
                Some(Err(KafkaError::PartitionEOF(_))) => return Ok(None),
                None if interpret(consumer.poll(Duration::ZERO), &errors)?.is_some() => {
                    return Err(Error::system("a record came out of turn").at(partition));
                }
                polled => {
                    if let Some(record) = interpret(polled, &errors).map_err(|error| error.at(partition))? {
                        return Ok(Some(record).filter(|record| record.offset() < range.end));
                    }
                }
            }
        }
        Err(Error::system(format!(
            "nothing came for a minute ({})",
            errors.latest().unwrap_or_default()
        ))
        .at(partition))
    };
    let mut heads: Vec<Option<Record<'_>>> = (0..ranges.len()).map(next).collect::<Result<_>>()?;
    let turn = |at: usize, head: &Option<Record<'_>>| {
        head.as_ref()
            .map(|record| Reverse((record.timestamp_millis(), at)))
    };
    let mut turns: BinaryHeap<_> = heads
        .iter()
        .enumerate()
        .filter_map(|(at, head)| turn(at, head))
        .collect();
    while let Some(Reverse((_, at))) = turns.pop() {
        let Some(record) = heads[at].take() else { continue };
        let after = record.offset().next();
        if visit(record)?.is_break() {
            break;
        }
        heads[at] = if after < ranges[at].1.end { next(at)? } else { None };
        turns.extend(turn(at, &heads[at]));
    }
    Ok(())
}
