//! What outlives a simulated process: the topics, and the seeded generator that decides every fault.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use foldin_core::error::{Error, Result};

use super::checker::LastLists;
use super::random_log::Message;
use crate::kafka::{ClusterMetadata, KafkaSettings, Offset, Partition, TopicMetadata};
use crate::service::clock;
use crate::service::outputs::Output;

/// The text of every error that the simulation causes.
pub(super) const INJECTED: &str = "an injected fault";

/// The payload of the unwinding that stands for a killed process.
pub(super) struct Crash;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fault {
    Crash,
    /// A clean stop, while the other faults go on.
    Stop,
    /// The process stands still for some seconds.
    Pause,
    FailedPoll,
    FailedWrite,
    FailedHousekeeper,
    /// A message does not reach its topic.
    LostMessage,
    /// A message reaches its topic, but is reported as failed.
    LostAck,
    RefusedList,
    /// The metadata shows so much lag that the loop paces itself as being behind.
    HugeLag,
    DeletedLists,
    DeletedTrending,
    AddedPartition,
}

/// Each fault, and in one of how many chances it usually strikes.
pub(super) const ODDS: [(Fault, u32); 13] = [
    (Fault::Crash, 250),
    (Fault::Stop, 200),
    (Fault::Pause, 10),
    (Fault::FailedPoll, 600),
    (Fault::FailedWrite, 200),
    (Fault::FailedHousekeeper, 500),
    (Fault::LostMessage, 25),
    (Fault::LostAck, 50),
    (Fault::RefusedList, 100),
    (Fault::HugeLag, 10),
    (Fault::DeletedLists, 150),
    (Fault::DeletedTrending, 150),
    (Fault::AddedPartition, 200),
];

/// A record of the events topic.
#[derive(Clone)]
pub(super) struct LogRecord {
    pub partition: Partition,
    pub offset: Offset,
    pub message: Message,
}

pub(super) struct World {
    pub random: fastrand::Rng,
    /// While this is set, no fault strikes.
    pub is_calm: bool,
    /// The odds of this run. Each seed makes a few faults frequent, so that rare coincidences come up.
    odds: BTreeMap<Fault, u32>,
    /// The faults that have struck, in order.
    pub faults: Vec<Fault>,
    pub kafka: KafkaSettings,
    /// The events topic, with all its partitions in the order that they were produced in.
    pub log: Vec<LogRecord>,
    /// The end of each of its partitions.
    ends: Vec<Offset>,
    pub lists: LastLists,
    /// The named list's topic, if there is one.
    pub named_lists: LastLists,
    /// How often each topic has been deleted, which serves as its id.
    deletions: BTreeMap<String, u32>,
    pub rejects: BTreeSet<Vec<u8>>,
    /// The next offset of each partition, as the state folder has it.
    pub committed: BTreeMap<Partition, Offset>,
    pub process: ProcessView,
}

/// What the fakes know of the running process. A new process starts with a blank one.
#[derive(Default)]
pub(super) struct ProcessView {
    /// The next offset that the consumer will read in each assigned partition.
    pub positions: BTreeMap<Partition, Offset>,
    /// The output topics that were created again, which the process has yet to hear of.
    pub recreated: Vec<(Output, String)>,
    /// How many users the housekeeper has erased and has yet to say so.
    pub erased: u64,
    pub has_had_refusal: bool,
    pub is_training: bool,
}

impl World {
    pub fn new(seed: u64, kafka: KafkaSettings) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let vary = |(fault, chances)| (fault, if random.u8(..3) == 0 { chances / 5 } else { chances });
        Self {
            odds: ODDS.map(vary).into(),
            random,
            is_calm: true,
            faults: Vec::new(),
            kafka,
            log: Vec::new(),
            ends: vec![Offset(0); 2],
            lists: LastLists::new(),
            named_lists: LastLists::new(),
            deletions: BTreeMap::new(),
            rejects: BTreeSet::new(),
            committed: BTreeMap::new(),
            process: ProcessView::default(),
        }
    }

    pub fn one_in(&mut self, chances: u32) -> bool {
        self.random.u32(..chances) == 0
    }

    pub fn strikes(&mut self, fault: Fault) -> bool {
        let strikes = !self.is_calm && self.one_in(self.odds[&fault]);
        if strikes {
            self.faults.push(fault);
        }
        strikes
    }

    /// Lets a little time pass, and may kill the process. The fakes call this whenever the loop calls them.
    pub fn tick(&mut self) {
        clock::sleep(Duration::from_micros(self.random.u64(..1000)));
        if self.strikes(Fault::Crash) {
            // Unlike a panic, this prints nothing.
            std::panic::resume_unwind(Box::new(Crash));
        }
    }

    /// A tick, after which `fault` may make the call fail.
    pub fn attempt(&mut self, fault: Fault) -> Result<()> {
        self.tick();
        if self.strikes(fault) {
            Err(Error::system(INJECTED))
        } else {
            Ok(())
        }
    }

    /// The faults that come from outside the process, between two steps of its loop.
    pub fn disturb(&mut self) {
        if self.strikes(Fault::Pause) {
            clock::sleep(Duration::from_millis(self.random.u64(..5000)));
        }
        if self.strikes(Fault::DeletedLists) {
            let topics: Vec<String> = self.kafka.user_topics().map(str::to_owned).collect();
            let topic = self.random.choice(topics).unwrap();
            // The checker wants a tombstone for each forgotten user, and an empty topic says the same.
            self.lists_on(&topic).retain(|_, list| list.is_null());
            *self.deletions.entry(topic.clone()).or_default() += 1;
            self.process.recreated.push((Output::UserLists, topic));
        }
        if self.strikes(Fault::DeletedTrending) {
            self.process
                .recreated
                .push((Output::SharedLists, self.kafka.trending.clone()));
        }
        if self.strikes(Fault::AddedPartition) {
            self.ends.push(Offset(0));
        }
    }

    pub fn produce(&mut self, message: Message) {
        let number = crate::kafka::usual_partition(&message.key, self.ends.len()) as usize;
        let partition = Partition { topic: self.kafka.events[0].clone(), number: number as i32 };
        self.log
            .push(LogRecord { partition, offset: self.ends[number], message });
        self.ends[number] = self.ends[number].next();
    }

    /// The earliest record that the consumer has not read, in an assigned partition or not.
    pub fn first_unread(&self) -> Option<&LogRecord> {
        let positions = &self.process.positions;
        self.log.iter().find(|record| {
            positions
                .get(&record.partition)
                .is_none_or(|&next| record.offset >= next)
        })
    }

    /// Whether the state folder holds everything before these offsets.
    pub fn has_committed<'a>(&self, mut offsets: impl Iterator<Item = (&'a Partition, &'a Offset)>) -> bool {
        offsets.all(|(partition, next)| next <= self.committed.get(partition).unwrap_or(&Offset(0)))
    }

    /// `unreadable` offsets are added to each partition's end, as an open transaction would add them.
    pub fn events_metadata(&self, unreadable: i64) -> ClusterMetadata {
        let partitions = self
            .ends
            .iter()
            .map(|end| Offset(0)..Offset(end.0 + unreadable))
            .collect();
        let topic = TopicMetadata { id: None, partitions };
        ClusterMetadata { cluster: None, topics: [(self.kafka.events[0].clone(), topic)].into() }
    }

    /// `topic` is one of those that are keyed by user.
    pub fn lists_on(&mut self, topic: &str) -> &mut LastLists {
        if topic == self.kafka.recommendations {
            &mut self.lists
        } else {
            &mut self.named_lists
        }
    }

    pub fn id_of(&self, topic: &str) -> Option<String> {
        Some(self.deletions.get(topic).unwrap_or(&0).to_string())
    }

    pub fn lists_metadata(&mut self) -> ClusterMetadata {
        let mut topics = BTreeMap::new();
        for topic in self.kafka.clone().user_topics() {
            let held = Offset(0)..Offset(self.lists_on(topic).len() as i64);
            topics.insert(
                topic.to_owned(),
                TopicMetadata { id: self.id_of(topic), partitions: vec![held] },
            );
        }
        ClusterMetadata { cluster: None, topics }
    }
}
