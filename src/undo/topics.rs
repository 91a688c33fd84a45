//! Reading the events topics for an undo.

use std::ops::ControlFlow;

use foldin_core::error::Result;
use foldin_core::event::Decoder;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::plan::{Place, Planner};
use crate::kafka::{Cluster, KafkaSettings, read_events};

/// Shows the planner every event that the topics hold.
pub(crate) fn read_topics(kafka: &KafkaSettings, decoder: &Decoder, planner: &mut Planner) -> Result<()> {
    let metadata = Cluster::new(kafka)?.require_metadata(&kafka.events)?;
    read_events(kafka, &metadata.ranges(), &mut |record| {
        if let Some(message) = record.message() {
            let mut events = Vec::new();
            decoder.decode(&message, &mut |event, _| events.push(event));
            let origin = format!("{} {} {}", record.topic(), record.partition(), record.offset().0);
            let partition = (record.topic() == kafka.events[0]).then(|| record.partition());
            for (element, event) in (1..).zip(events) {
                if let Ok(event) = event {
                    let hash = xxh3_64_with_seed(origin.as_bytes(), element);
                    planner.see_record(&event, Place { hash, partition })?;
                }
            }
        }
        Ok(ControlFlow::Continue(()))
    })
}
