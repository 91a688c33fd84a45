//! Stand-ins for all that the loop talks to. Each may delay, fail or kill the process, as the world decides.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use foldin_core::change::{Change, ChangeSet};
use foldin_core::error::{Error, Result};
use foldin_core::event::Message;
use foldin_core::model::Trained;
use foldin_core::storage::{Scope, Storage, StoredUsers};
use parking_lot::Mutex;

use super::world::{Fault, INJECTED, LogRecord, World};
use crate::kafka::{ClusterMetadata, Delivery, Offset, Outgoing, Partition};
use crate::service::clock;
use crate::service::housekeeper::{HousekeeperEvent, Stored};
use crate::service::outputs::Recreated;
use crate::service::positions::KafkaPositions;
use crate::service::publisher::Ticket;
use crate::service::retrainer::{Training, TrainingRunner};
use crate::service::seams::{InputRecord, MessageSink, RecordSource};
use crate::service::single::Environment;
use crate::service::trending::TrendingLists;

pub(super) type SharedWorld = Arc<Mutex<World>>;

pub(super) struct FakeEnvironment(pub SharedWorld);

impl Environment for FakeEnvironment {
    type Source = FakeSource;
    type Sink = FakeSink;
    type Runner = FakeRunner;

    fn open_outputs(&self) -> Result<(FakeSink, TrendingLists)> {
        let capacity = self.0.lock().random.usize(1..60);
        let sink =
            FakeSink { world: self.0.clone(), capacity, sent: VecDeque::new(), reports: VecDeque::new() };
        Ok((sink, TrendingLists::new()))
    }

    fn recreated_output(&self) -> Result<Option<Recreated>> {
        let mut world = self.0.lock();
        world.tick();
        let output = if world.one_in(4) {
            world.process.recreated.pop()
        } else {
            None
        };
        Ok(output.map(|(output, topic)| Recreated { output, id: world.id_of(&topic), topic }))
    }

    fn fetch_metadata(&self) -> Option<ClusterMetadata> {
        Some(self.0.lock().events_metadata(0))
    }

    fn housekeeper_event(&self) -> Result<Option<HousekeeperEvent>> {
        let mut world = self.0.lock();
        world.attempt(Fault::FailedHousekeeper)?;
        Ok(match world.random.u8(..10) {
            0 => {
                let unreadable = if world.strikes(Fault::HugeLag) {
                    1_000_000
                } else {
                    0
                };
                Some(HousekeeperEvent::Metadata(world.events_metadata(unreadable)))
            }
            1 => Some(HousekeeperEvent::Erased(std::mem::take(
                &mut world.process.erased,
            ))),
            _ => None,
        })
    }

    fn report(&self, stored: Stored) {
        let mut world = self.0.lock();
        let offsets = stored.offsets.iter().map(|(partition, next)| (partition, next));
        assert!(
            world.has_committed(offsets),
            "the group was given offsets that the store does not hold"
        );
        world.process.erased = stored.erasures_pending;
        world.tick();
    }

    fn finish(self, last: Stored) {
        self.report(last);
    }
}

/// Reads the partitions in the order of the whole log, which is the order that the checker counts in.
pub(super) struct FakeSource(pub SharedWorld);

impl RecordSource for FakeSource {
    fn assign(&self, offsets: &[(Partition, Offset)]) -> Result<()> {
        self.0.lock().process.positions.extend(offsets.iter().cloned());
        Ok(())
    }

    fn poll(&self, wait: Duration) -> Result<Option<impl InputRecord>> {
        let mut world = self.0.lock();
        world.attempt(Fault::FailedPoll)?;
        let is_assigned = |record: &&LogRecord| world.process.positions.contains_key(&record.partition);
        let record = world.first_unread().filter(is_assigned).cloned();
        let Some(record) = record.filter(|_| !world.one_in(3)) else {
            clock::sleep(wait);
            return Ok(None);
        };
        world
            .process
            .positions
            .insert(record.partition.clone(), record.offset.next());
        Ok(Some(record))
    }

    fn positions(&self) -> Vec<(Partition, Offset)> {
        self.0.lock().process.positions.clone().into_iter().collect()
    }
}

impl InputRecord for LogRecord {
    fn topic(&self) -> &str {
        &self.partition.topic
    }

    fn partition(&self) -> i32 {
        self.partition.number
    }

    fn offset(&self) -> Offset {
        self.offset
    }

    fn timestamp_millis(&self) -> Option<i64> {
        None
    }

    fn bytes(&self) -> usize {
        self.message.key.len() + self.message.payload.len()
    }

    fn message(&self) -> Option<Message<'_>> {
        Some(Message {
            payload: &self.message.payload,
            key: Some(self.message.key.as_bytes()),
            ..Message::default()
        })
    }

    fn origin(&self) -> String {
        format!("{} offset {}", self.partition, self.offset.0)
    }
}

/// A message first waits to reach the broker, and then its report waits to reach the loop. Both keep their
/// order, as they do with an idempotent producer, and both are lost with the process.
pub(super) struct FakeSink {
    world: SharedWorld,
    capacity: usize,
    sent: VecDeque<SentMessage>,
    reports: VecDeque<(Ticket, Delivery)>,
}

struct SentMessage {
    topic: String,
    key: String,
    payload: Option<Vec<u8>>,
    ticket: Ticket,
}

impl FakeSink {
    /// Takes some of the sent messages to the broker.
    fn transmit(&mut self) {
        let mut world = self.world.lock();
        while !world.one_in(4)
            && let Some(message) = self.sent.pop_front()
        {
            let delivery = message.deliver(&mut world);
            self.reports.push_back((message.ticket, delivery));
        }
        world.tick();
    }
}

impl SentMessage {
    fn deliver(&self, world: &mut World) -> Delivery {
        if world.strikes(Fault::LostMessage) {
            return Delivery::Failed(INJECTED.into());
        }
        if world.kafka.user_topics().any(|topic| topic == self.topic) {
            if world.strikes(Fault::RefusedList) {
                world.process.has_had_refusal = true;
                return Delivery::Refused(INJECTED.into());
            }
            let list = serde_json::from_slice(self.payload.as_deref().unwrap_or(b"null")).unwrap();
            world.lists_on(&self.topic).insert(self.key.clone(), list);
        } else if self.topic == world.kafka.rejects {
            world.rejects.insert(self.payload.clone().unwrap());
        }
        if world.strikes(Fault::LostAck) {
            Delivery::Failed(INJECTED.into())
        } else {
            Delivery::Acknowledged
        }
    }
}

impl MessageSink<Ticket> for FakeSink {
    fn room(&self) -> usize {
        self.capacity.saturating_sub(self.in_flight())
    }

    fn in_flight(&self) -> usize {
        self.sent.len() + self.reports.len()
    }

    fn send(&mut self, message: &Outgoing<'_>, ticket: Ticket) {
        let mut world = self.world.lock();
        // The checker sees only the last lists, so it would miss one that a crash made premature.
        assert!(
            world.has_committed(world.process.positions.iter()),
            "a message was sent before the records that it may depend on were committed"
        );
        let is_prompt = world.one_in(4);
        drop(world);
        self.sent.push_back(SentMessage {
            topic: message.topic.to_owned(),
            key: String::from_utf8_lossy(message.key.unwrap_or_default()).into_owned(),
            payload: message.payload.map(<[u8]>::to_vec),
            ticket,
        });
        if is_prompt {
            self.transmit();
        }
    }

    fn deliveries(&mut self) -> Result<Vec<(Ticket, Delivery)>> {
        self.transmit();
        let count = self.world.lock().random.usize(..=self.reports.len());
        Ok(self.reports.drain(..count).collect())
    }
}

/// Trains on the loop's own thread at a random step, and hands over the outcome at a later one.
pub(super) struct FakeRunner {
    world: SharedWorld,
    waiting: Option<Training>,
    outcome: Option<Result<Trained>>,
}

impl FakeRunner {
    pub fn new(world: SharedWorld) -> Self {
        Self { world, waiting: None, outcome: None }
    }
}

impl TrainingRunner for FakeRunner {
    fn start(&mut self, training: Training) -> Result<()> {
        self.waiting = Some(training);
        self.world.lock().process.is_training = true;
        Ok(())
    }

    fn take_outcome(&mut self) -> Option<Result<Trained>> {
        if !self.world.lock().one_in(4) {
            return None;
        }
        if let Some(training) = self.waiting.take() {
            self.outcome = Some(training());
            return None;
        }
        self.world.lock().process.is_training = false;
        self.outcome.take()
    }

    fn discard(&mut self) {
        if let Some(training) = self.waiting.take() {
            drop(training());
        }
        self.outcome = None;
    }
}

/// The real store, where a write may fail, and the process may die just before or just after one.
pub(super) struct FaultyStorage {
    world: SharedWorld,
    store: Arc<dyn Storage>,
    /// A write that may lag is put off for as long as it can be.
    lagging: Mutex<Option<Vec<Change>>>,
    lagging_failure: Mutex<Option<Error>>,
}

impl FaultyStorage {
    pub fn new(world: SharedWorld, store: Arc<dyn Storage>) -> Self {
        Self { world, store, lagging: Mutex::default(), lagging_failure: Mutex::default() }
    }

    fn write_now(&self, set: ChangeSet<'_>) -> Result<()> {
        self.world.lock().attempt(Fault::FailedWrite)?;
        let mut positions = None;
        let changes = set.changes.inspect(|change| {
            if let Change::Positions(written) = change {
                positions = Some(written.clone());
            }
        });
        self.store
            .write(ChangeSet { changes: Box::new(changes), is_bulk: set.is_bulk, may_lag: false })?;
        let mut world = self.world.lock();
        if let Some(positions) = positions {
            world.committed = positions.offsets_of(&world.kafka.events).into_iter().collect();
        }
        world.tick();
        Ok(())
    }
}

impl Storage for FaultyStorage {
    fn write(&self, set: ChangeSet<'_>) -> Result<()> {
        self.finish_writes()?;
        if !set.may_lag {
            return self.write_now(set);
        }
        *self.lagging.lock() = Some(set.changes.collect());
        Ok(())
    }

    fn finish_writes(&self) -> Result<()> {
        let lagging = self.lagging.lock().take();
        if let Some(changes) = lagging {
            let set = ChangeSet { changes: Box::new(changes.into_iter()), is_bulk: false, may_lag: false };
            *self.lagging_failure.lock() = self.write_now(set).err();
        }
        self.lagging_failure.lock().clone().map_or(Ok(()), Err)
    }

    fn set_note(&self, name: &str, text: &str) -> Result<()> {
        self.world.lock().attempt(Fault::FailedWrite)?;
        self.store.set_note(name, text)?;
        self.world.lock().tick();
        Ok(())
    }

    fn read(&self, scope: Scope, restore: &mut dyn FnMut(Change) -> Result<()>) -> Result<()> {
        self.store.read(scope, restore)
    }

    fn users(&self) -> &dyn StoredUsers {
        // A failure shows at the next write.
        drop(self.finish_writes());
        self.store.users()
    }

    fn set_savepoint(&self) -> Result<()> {
        self.store.set_savepoint()
    }

    fn release_savepoint(&self) -> Result<()> {
        self.store.release_savepoint()
    }

    fn sync(&self) -> Result<()> {
        self.store.sync()
    }

    fn flush(&self) -> Result<()> {
        self.store.flush()
    }

    fn erase_deleted(&self) -> Result<()> {
        self.store.erase_deleted()
    }

    fn size_in_bytes(&self) -> u64 {
        self.store.size_in_bytes()
    }

    fn note(&self, name: &str) -> Result<Option<String>> {
        self.store.note(name)
    }
}
