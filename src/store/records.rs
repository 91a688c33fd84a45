//! The values of format 1, encoded with postcard.
//!
//! The encoding has no field names: adding, removing or moving a field here makes a new format,
//! which needs a new [`super::FORMAT`] and a migration.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::als::Objective;
use crate::event::{Id, Time};
use crate::index::{ItemIndex, UserIndex};

/// Totals, and where the retrain triggers stand.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub events: u64,
    pub duplicates: u64,
    pub rejected: u64,
    /// Messages with a null payload.
    pub skipped: u64,
    /// Lists and rejects that the broker can never take.
    pub undeliverable: u64,
    pub last_mark: u64,
    pub last_retrain: RetrainPoint,
    /// Whether every list has yet to be compared with the serving model's.
    pub sweep_owed: bool,
    /// How many forgotten users' ids the files may still hold.
    pub erasures_owed: u64,
}

/// The state of history when a retrain last began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct RetrainPoint {
    pub events: u64,
    pub pairs: u64,
    pub time: Option<Time>,
}

/// Where reading resumes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Positions {
    /// Tells this state from another that uses the same group.
    pub reader: String,
    pub cluster: Option<String>,
    pub topics: BTreeMap<String, TopicPositions>,
    /// `None` unless the state is a fleet member's cache.
    pub fleet: Option<FleetPositions>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FleetPositions {
    pub half: Half,
    /// When the cache was last known to be current.
    pub current_at: Option<Time>,
    /// The checksum that the serving model has on the model topic.
    pub model: Option<u64>,
    /// For each partition whose users are cached: how far their events have been read.
    pub cursors: BTreeMap<i32, Cursor>,
}

/// The part of the engine's work that a member of a fleet does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Half {
    Users,
    Items,
}

/// Where reading resumes, for one partition number of every events topic.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Cursor {
    /// Set while `foldin scale-out` has yet to write all of the partition's users.
    pub unfinished: bool,
    /// Each topic's id, and its next offset.
    pub topics: BTreeMap<String, (Option<String>, i64)>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct TopicPositions {
    pub id: Option<String>,
    /// The next offset to read, by partition.
    pub offsets: BTreeMap<i32, i64>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct ItemRecord {
    pub id: Id,
    pub hidden: bool,
    pub title: Option<String>,
    pub categories: Vec<Id>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct UserRecord {
    pub id: Id,
    pub version: u64,
    pub next_place: u32,
    /// How many event ids have gone into the ring.
    pub event_ids: u64,
    /// The user is owed a list while this is above the published mark.
    pub mark: u64,
    /// Only the tombstone is left to publish.
    pub forgotten: bool,
    /// In a fleet, the partition that the user's events are in.
    pub partition: Option<i32>,
}

/// Everything known about one user and one item. The strength is derived from it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Facts {
    /// By event type.
    pub sums: SmallVec<[(u16, f64); 1]>,
    pub rating: Option<(f32, Option<Time>)>,
    /// The latest time of its events, in seconds; 0 if none had one.
    pub last_time: u32,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct PairRecord {
    pub facts: Facts,
    /// Orders the user's pairs by their latest events.
    pub place: u32,
}

/// A user's last published list.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Published {
    /// The mark that the broker has acknowledged.
    pub mark: u64,
    pub personal: bool,
    pub items: Box<[ItemIndex]>,
}

/// A message that is owed to the rejects topic.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct RejectRecord {
    pub topic: String,
    pub partition: i32,
    pub offset: i64,
    pub reason: String,
    pub key: Option<Vec<u8>>,
    pub payload: Vec<u8>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ModelHeader {
    pub number: u32,
    pub objective: Objective,
    /// The remembered settings that it was trained under, as TOML.
    pub settings: String,
    pub imported: bool,
    /// By the wall clock. The engine has none, so its driver fills this in, except in a replay.
    pub made_at: Option<Time>,
    /// The moment that the ages of pairs are counted from, in seconds.
    pub reference_time: u32,
    /// The size of history at the last start from random factors.
    pub cold_start_pairs: u64,
    pub chunks: u32,
    pub user_gram: Vec<f32>,
}

/// One item of a model. A chunk is a list of these.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct ModelItem {
    pub item: ItemIndex,
    pub pairs: u32,
    pub row: Vec<f32>,
    pub neighbours: Vec<(ItemIndex, f32)>,
}

/// What has been derived for one item since the serving model was trained.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct LiveItem {
    /// The model that `fold_in` belongs to. It is void under any other.
    pub model: u32,
    pub fold_in: FoldInRecord,
    pub heat: Vec<f64>,
    pub last_user: Option<UserIndex>,
    pub followers: Vec<(ItemIndex, f32)>,
    pub followed: f32,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct FoldInRecord {
    /// Empty while the item keeps its trained row.
    pub row: Vec<f32>,
    pub pairs_when_solved: u32,
    pub changes_since: u32,
}

/// The live signals that belong to no one item.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SignalsRecord {
    pub tick: u64,
    pub contributors: Vec<UserIndex>,
    pub recent_times: Vec<Time>,
    /// The blend's weights and the scoreboard, as JSON with names, so that signals can be added.
    pub learned: String,
}
