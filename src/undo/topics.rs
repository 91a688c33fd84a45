//! Reading the events topics for an undo.

use std::ops::ControlFlow;

use foldin_core::error::Result;
use foldin_core::event::Decoder;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::plan::Planner;
use crate::kafka::{Cluster, KafkaSettings, Partition, read_merged};

/// Shows the planner every event that the topics hold.
pub(crate) fn read_topics(kafka: &KafkaSettings, decoder: &Decoder, planner: &mut Planner) -> Result<()> {
    let metadata = Cluster::new(kafka)?.require_metadata(&kafka.events)?;
    let ranges = metadata.topics.iter().flat_map(|(topic, found)| {
        (0..)
            .zip(&found.partitions)
            .map(|(number, held)| (Partition { topic: topic.clone(), number }, held.clone()))
    });
    read_merged(kafka, &ranges.collect::<Vec<_>>(), &mut |record| {
        if let Some(message) = record.message() {
            let (record, mut element) = (
                format!("{} {} {}", record.topic(), record.partition(), record.offset().0),
                0,
            );
            decoder.decode(&message, &mut |event, _| {
                element += 1;
                if let Ok(event) = event {
                    planner.see_record(&event, xxh3_64_with_seed(record.as_bytes(), element));
                }
            });
        }
        Ok(ControlFlow::Continue(()))
    })
}
