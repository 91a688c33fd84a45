//! Following the model topic.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::mpsc::SyncSender;
use std::time::Duration;

use foldhash::HashMap;
use foldin_core::error::{Error, Result};
use foldin_core::fleet::Shared;
use foldin_store::model_topic::{Assembler, Part};
use parking_lot::Mutex;

use crate::background::Task;
use crate::kafka::{Cluster, KafkaSettings, Offset, Partition, Record, Source, read_merged};

/// How many updates the loop takes between two polls for events.
const UPDATES_AT_ONCE: usize = 512;

/// A key's latest record: its offset and its payload.
type Held = (Offset, Vec<u8>);

/// The latest record of each key in the model topic.
pub(super) struct Snapshot {
    pub model: Option<Shared>,
    /// Everything but the model: fold-ins, the catalogue and the signals. Each is decoded only when it is
    /// taken, because decoding all at once would set a new member's peak of memory.
    pub live: Box<dyn Iterator<Item = Result<Shared>>>,
    /// The chunks that have no tombstone yet.
    pub chunks: BTreeSet<String>,
    pub end: Offset,
}

/// The model topic's records after a snapshot, read and decoded on a thread.
pub(super) struct ModelFeed {
    updates: Task<Shared>,
    chunks: Arc<Mutex<BTreeSet<String>>>,
}

impl Snapshot {
    /// Reads the topic as if it had just been compacted. `None` if `carry_on` says to stop.
    pub fn read(kafka: &KafkaSettings, carry_on: &dyn Fn() -> bool) -> Result<Option<Self>> {
        let Some(metadata) = Cluster::new(kafka)?.wait_for(std::slice::from_ref(&kafka.model), carry_on)?
        else {
            return Ok(None);
        };
        let [held] = &metadata.topics[&kafka.model].partitions[..] else {
            return Err(Error::system("the model topic must have one partition").at(&kafka.model));
        };
        let mut latest: HashMap<String, Held> = HashMap::default();
        read_merged(kafka, &[(partition(kafka), held.clone())], &mut |record| {
            match record.payload() {
                Some(payload) => latest.insert(key_of(record), (record.offset(), payload.to_vec())),
                None => latest.remove(&key_of(record)),
            };
            Ok(ControlFlow::Continue(()))
        })?;
        let chunks = latest
            .keys()
            .filter(|key| Part::of(key) == Part::Chunk)
            .cloned()
            .collect();
        let mut records: Vec<_> = latest.into_iter().collect();
        records.sort_unstable_by_key(|(key, (offset, _))| (Part::of(key), *offset));
        let live = records.split_off(records.partition_point(|(key, _)| Part::of(key) != Part::Live));
        let model = decoded(&kafka.model, records).next().transpose()?;
        Ok(Some(Self {
            model,
            live: Box::new(decoded(&kafka.model, live)),
            chunks,
            end: held.end,
        }))
    }
}

fn decoded(topic: &str, records: Vec<(String, Held)>) -> impl Iterator<Item = Result<Shared>> + use<> {
    let (topic, mut assembler) = (topic.to_owned(), Assembler::default());
    records.into_iter().filter_map(move |(key, (offset, payload))| {
        let origin = |error: Error| error.at(format!("{topic} offset {}", offset.0));
        assembler.take(&key, Some(&payload)).map_err(origin).transpose()
    })
}

impl ModelFeed {
    /// With `models_only`, fold-ins, the catalogue and the live signals are passed over.
    pub fn follow(kafka: &KafkaSettings, snapshot: &Snapshot, models_only: bool) -> Result<Self> {
        let source = Source::with_small_buffer(kafka)?;
        source.assign(&[(partition(kafka), snapshot.end)])?;
        let chunks = Arc::new(Mutex::new(snapshot.chunks.clone()));
        let shared_chunks = chunks.clone();
        let updates = Task::start("foldin-model", UPDATES_AT_ONCE, move |sender, carry_on| {
            read(&source, sender, &shared_chunks, models_only, carry_on)
        })?;
        Ok(Self { updates, chunks })
    }

    pub fn updates(&self) -> Result<Vec<Shared>> {
        std::iter::from_fn(|| self.updates.try_next().transpose())
            .take(UPDATES_AT_ONCE)
            .collect()
    }

    /// The chunks that the next model makes obsolete.
    pub fn chunks(&self) -> BTreeSet<String> {
        self.chunks.lock().clone()
    }
}

fn read(
    source: &Source,
    sender: &SyncSender<Result<Shared>>,
    chunks: &Mutex<BTreeSet<String>>,
    models_only: bool,
    carry_on: &dyn Fn() -> bool,
) -> Result<()> {
    let mut assembler = Assembler::default();
    while carry_on() {
        let Some(record) = source.poll(Duration::from_millis(100))? else {
            continue;
        };
        let key = key_of(&record);
        if models_only && Part::of(&key) == Part::Live {
            continue;
        }
        let update = assembler
            .take(&key, record.payload())
            .map_err(|error| error.at(record.origin()))?;
        match record.payload() {
            Some(_) if Part::of(&key) == Part::Chunk => chunks.lock().insert(key),
            Some(_) => false,
            None => chunks.lock().remove(&key),
        };
        if update.is_some_and(|update| sender.send(Ok(update)).is_err()) {
            break;
        }
    }
    Ok(())
}

pub(super) fn partition(kafka: &KafkaSettings) -> Partition {
    Partition { topic: kafka.model.clone(), number: 0 }
}

fn key_of(record: &Record<'_>) -> String {
    String::from_utf8_lossy(record.key().unwrap_or_default()).into_owned()
}
