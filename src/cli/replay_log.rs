//! The log that `replay` reads: a file, or topics.

use foldin_core::engine::Writer;
use foldin_core::error::Result;
use foldin_core::event::{Event, Time};
use foldin_ingest::CheckedFile;

use crate::kafka::KafkaSettings;
use crate::service::{self, TakeBatch, Until};

pub(super) enum Log<'a> {
    File(Box<CheckedFile>),
    Topics(Box<KafkaSettings>, &'a [String]),
}

impl Log<'_> {
    /// Passes on the events up to `until` in batches of `size`. A topic's message is never split between two.
    /// The engine counts the rejects, and says where the topics begin.
    pub fn read(
        &self,
        engine: &mut Writer,
        until: Option<Time>,
        size: usize,
        take: TakeBatch<'_>,
    ) -> Result<()> {
        let mut until = Until::new(until);
        let file = match self {
            Self::File(file) => file,
            Self::Topics(kafka, topics) => {
                return service::replay_topics(engine, kafka, topics, &mut until, size, take);
            }
        };
        engine.count(|progress| progress.rejected += file.tally.rejected);
        let mut batch: Vec<Event> = Vec::new();
        file.read(size, |events| {
            for event in events.iter().filter(|event| until.admits(event)) {
                batch.push(event.clone());
                if batch.len() == size {
                    take(engine, &batch)?;
                    batch.clear();
                }
            }
            Ok(())
        })?;
        take(engine, &batch)
    }
}
