//! What the service keeps in the same commit as the history: where reading resumes, and the rejects
//! that have yet to reach their topic. The engine only stores these, and decides nothing by them.

use std::collections::BTreeMap;

use crate::event::Time;
use crate::sets::LazySet;

#[derive(Default)]
pub struct Ledger {
    positions: Positions,
    rejects: BTreeMap<u64, PendingReject>,
    next_reject: u64,
    reject_bytes: usize,
    dirty: Dirty,
}

/// What has changed since it was last saved.
#[derive(Default)]
pub(crate) struct Dirty {
    pub positions: bool,
    pub rejects: LazySet<u64>,
}

/// Where reading resumes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Positions {
    /// Tells this state from another that uses the same group.
    pub reader: String,
    pub cluster: Option<String>,
    pub topics: BTreeMap<String, TopicPositions>,
    /// `None` unless the state is a fleet member's cache.
    pub fleet: Option<FleetPositions>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct FleetPositions {
    pub role: FleetRole,
    /// When the cache was last known to be current.
    pub current_at: Option<Time>,
    /// The checksum that the serving model has on the model topic.
    pub model: Option<u64>,
    /// For each partition whose users are cached: how far their events have been read.
    pub cursors: BTreeMap<i32, Cursor>,
}

/// The part of the engine's work that a member of a fleet does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FleetRole {
    Users,
    Items,
}

/// Where reading resumes, for one partition number of every events topic.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Cursor {
    /// Set while `foldin scale-out` has yet to write all of the partition's users.
    pub unfinished: bool,
    /// Each topic's id, and its next offset.
    pub topics: BTreeMap<String, (Option<String>, i64)>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct TopicPositions {
    pub id: Option<String>,
    /// The next offset to read, by partition.
    pub offsets: BTreeMap<i32, i64>,
}

/// A message that is not an event, and has yet to reach the rejects topic.
#[derive(Clone, Debug, PartialEq)]
pub struct PendingReject {
    pub topic: String,
    pub partition: i32,
    pub offset: i64,
    pub reason: String,
    pub key: Option<Vec<u8>>,
    pub payload: Vec<u8>,
}

impl Cursor {
    /// Moves a topic on to the offset `next`. Returns `false` if it was there already.
    pub fn advance(&mut self, topic: &str, next: i64) -> bool {
        let stored = self.topics.get_mut(topic).filter(|(_, stored)| *stored < next);
        stored.map(|(_, stored)| *stored = next).is_some()
    }
}

impl PendingReject {
    /// The headers that it gets on the rejects topic.
    pub fn headers(&self) -> [(&'static str, String); 4] {
        [
            ("reason", self.reason.clone()),
            ("topic", self.topic.clone()),
            ("partition", self.partition.to_string()),
            ("offset", self.offset.to_string()),
        ]
    }

    pub fn describe(&self) -> String {
        format!(
            "the reject from {} partition {} offset {}, where {}",
            self.topic, self.partition, self.offset, self.reason
        )
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.payload.len() + self.key.as_ref().map_or(0, Vec::len) + self.reason.len()
    }
}

impl Ledger {
    pub fn positions(&self) -> &Positions {
        &self.positions
    }

    /// The next commit stores the change, together with the events that it covers.
    pub fn positions_mut(&mut self) -> &mut Positions {
        self.dirty.positions = true;
        &mut self.positions
    }

    /// Keeps a reject until [`Self::ack_reject`] is given the number that this returns.
    pub fn add_reject(&mut self, reject: PendingReject) -> u64 {
        let number = self.next_reject;
        self.restore_reject(number, reject);
        number
    }

    pub(crate) fn restore_reject(&mut self, number: u64, reject: PendingReject) {
        self.reject_bytes += reject.size();
        self.next_reject = number + 1;
        self.rejects.insert(number, reject);
        self.dirty.rejects.insert(number);
    }

    pub fn ack_reject(&mut self, number: u64) {
        if let Some(reject) = self.rejects.remove(&number) {
            self.reject_bytes -= reject.size();
            self.dirty.rejects.insert(number);
        }
    }

    pub fn rejects(&self) -> &BTreeMap<u64, PendingReject> {
        &self.rejects
    }

    /// About how much memory the rejects take. The service stops reading while this is large.
    pub fn reject_bytes(&self) -> usize {
        self.reject_bytes
    }

    pub(crate) fn dirty(&mut self) -> &mut Dirty {
        &mut self.dirty
    }
}
