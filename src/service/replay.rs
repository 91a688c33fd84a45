//! Replaying topics: the service's intake, with batches cut by count and no clock.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use foldin_core::engine::Writer;
use foldin_core::error::Result;
use foldin_core::event::{Decoder, Event, Time};

use super::intake::Intake;
use super::positions::KafkaPositions;
use super::start;
use crate::kafka::{Cluster, KafkaSettings, Partition, read_events};

pub(crate) type TakeBatch<'a> = &'a mut dyn FnMut(&mut Writer, &[Event]) -> Result<()>;

/// Which events a replay takes. One with no time goes with the event before it.
pub(crate) struct Until {
    limit: Option<Time>,
    is_past: bool,
}

impl Until {
    pub fn new(limit: Option<Time>) -> Self {
        Self { limit, is_past: false }
    }

    pub fn admits(&mut self, event: &Event) -> bool {
        if let Some((time, limit)) = event.happened().zip(self.limit) {
            self.is_past = time > limit;
        }
        !self.is_past
    }
}

/// Reads from the engine's stored offsets up to the topics' present ends, and moves the offsets on,
/// so that a service started on the same state counts nothing twice. A batch ends with the message that brings it
/// to `size` events.
pub(crate) fn replay_topics(
    engine: &mut Writer,
    settings: &KafkaSettings,
    topics: &[String],
    until: &mut Until,
    size: usize,
    take: TakeBatch<'_>,
) -> Result<()> {
    let metadata = Cluster::new(settings)?.require_metadata(topics)?;
    let decoder = Decoder::new(&engine.read().settings().events);
    *engine.ledger_mut().positions_mut() = start::positions(engine, settings, &decoder, &metadata)?;
    let ranges = metadata.ranges_from(engine.ledger().positions().offsets_of(topics));

    let mut intake = Intake::new(decoder, Default::default());
    // An offset cannot record that single events before it were left out. So a state that is kept stops each
    // partition at its first event past the limit, whereas a state in memory skips such events and reads on.
    let is_kept = engine.storage().is_some();
    let mut stopped = BTreeSet::new();
    read_events(settings, &ranges, &mut |record| {
        let partition = || Partition { topic: record.topic().to_owned(), number: record.partition() };
        if !stopped.is_empty() && stopped.contains(&partition()) {
            return Ok(if stopped.len() == ranges.len() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            });
        }
        let before = intake.events.len();
        intake.take(record, engine);
        if !intake.events[before..].iter().all(|event| until.admits(event)) {
            intake.events.truncate(before);
            if is_kept {
                stopped.insert(partition());
                return Ok(ControlFlow::Continue(()));
            }
        }
        engine.ledger_mut().positions_mut().advance(
            record.topic(),
            record.partition(),
            record.offset().next(),
        );
        if intake.events.len() >= size {
            take(engine, &std::mem::take(&mut intake.events))?;
        }
        Ok(ControlFlow::Continue(()))
    })?;
    for (partition, range) in ranges
        .iter()
        .filter(|(partition, _)| !stopped.contains(partition))
    {
        engine
            .ledger_mut()
            .positions_mut()
            .advance(&partition.topic, partition.number, range.end);
    }
    take(engine, &intake.events)
}
