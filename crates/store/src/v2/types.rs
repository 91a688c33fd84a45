//! The values of format 2. Users and items are their numbers, and a time is in nanoseconds unless it says otherwise.

use std::collections::BTreeMap;

use compact_str::CompactString as Id;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

// These are the same as in format 1.
pub use crate::v1::types::{
    Cursor, ModelItem, Objective, Pointer, Positions, Reject, RetrainPoint, Scoreboard,
};

#[derive(Serialize, Deserialize)]
pub struct Progress {
    pub events: u64,
    pub impressions: u64,
    pub duplicates: u64,
    pub rejected: u64,
    pub skipped: u64,
    pub undeliverable: u64,
    pub last_retrain: RetrainPoint,
    pub erasures_pending: u64,
    pub erasures: u64,
    pub traces: u64,
    pub expired_users: u64,
    pub expired_items: u64,
    /// In seconds.
    pub expiry_clock: u32,
}

#[derive(Serialize, Deserialize)]
pub enum Erasure {
    Ids(Vec<u32>),
    AllDeleted,
}

#[derive(Serialize, Deserialize)]
pub enum TracedRecord {
    User,
    Links,
    Row,
}

#[derive(Serialize, Deserialize)]
pub struct Item {
    pub id: Id,
    pub hidden: bool,
    pub retired: bool,
    /// In seconds.
    pub active_until: u32,
    /// Empty if it was removed.
    pub title: Option<String>,
    pub categories: Vec<Id>,
    pub description: String,
    /// Sorted by name.
    pub attributes: Vec<(Id, Attribute)>,
    pub vector: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Attribute {
    Number(Digits),
    Text(Id),
    Boolean(bool),
    /// In milliseconds.
    Time(i64),
    Set(Vec<Id>),
}

/// A number as text. The changelog is JSON, whose reader may round the last digit of a bare number.
#[derive(Clone, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Digits(pub f64);

impl From<Digits> for String {
    fn from(digits: Digits) -> Self {
        format!("{:?}", digits.0)
    }
}

impl TryFrom<String> for Digits {
    type Error = std::num::ParseFloatError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse().map(Self)
    }
}

/// All that is stored of a user beside their pairs and event ids, so that a user can be read on their own.
#[derive(Serialize, Deserialize)]
pub struct User {
    pub id: Id,
    pub version: u64,
    pub next_place: u32,
    /// In seconds.
    pub last_time: u32,
    /// How many of the user's pairs count.
    pub pairs: u32,
    pub event_ids: u64,
    pub forgotten: bool,
    pub expired: bool,
    pub partition: Option<i32>,
    pub sequence: u64,
    pub acked: u64,
    pub personal: bool,
    pub listed: Vec<u32>,
    /// `personal` and `listed` for each named list's topic.
    pub named_lists: Vec<(bool, Vec<u32>)>,
    pub blocked: bool,
    pub impressions: Option<Impressions>,
}

/// On the changelog, as JSON. Format 1 had the same but for the fields with a default, so this reads both.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UserEntry {
    pub version: u64,
    pub next_place: u32,
    /// In seconds.
    #[serde(default)]
    pub last_time: u32,
    pub event_ids: u64,
    pub listed: Vec<Id>,
    pub personal: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub named_lists: Vec<ListEntry>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub blocked: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub impressions: Option<Impressions>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ListEntry {
    pub listed: Vec<Id>,
    pub personal: bool,
}

/// It is on the changelog too, as JSON. Its times are in seconds.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Impressions {
    /// Each item, how often it was shown, and when it last was.
    pub ignored: Vec<(Id, u8, u32)>,
    pub recent: Vec<Showing>,
    /// Each with its impressions and its clicks.
    pub counts: Vec<(Placement, u32, u32)>,
}

/// The hash of the event's id, its time, its items' hashes, and the places in `counts` that a click would add to.
pub type Showing = (Option<u32>, u32, Vec<u32>, Vec<u8>);

/// A list's name, or an experiment's with an arm's.
pub type Placement = (Id, Option<Id>);

#[derive(Serialize, Deserialize)]
pub struct Totals {
    pub users: u64,
    /// This and `catalogue_bytes` are estimates of memory. They decide only whether a start reads every user.
    pub user_bytes: u64,
    pub next_number: u32,
    pub catalogue_bytes: u64,
    pub identities_made: u64,
    pub pending: u64,
    pub last_sequence: u64,
    pub item_pairs_pages: u32,
}

/// It is on the model topic too.
#[derive(Serialize, Deserialize)]
pub struct ClickSums {
    pub users: u64,
    pub impressions: u64,
    pub clicks: u64,
    pub impressions_squared: u64,
    pub clicks_squared: u64,
    pub clicks_by_impressions: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Pair {
    pub place: u32,
    pub tallies: SmallVec<[Tally; 1]>,
    pub rating: Option<Rating>,
}

#[derive(Serialize, Deserialize)]
pub struct Tally {
    pub event_type: u16,
    pub count: u32,
    pub sum: f64,
    /// In seconds.
    pub last_time: u32,
    /// The seconds from the first time to the last. It is mostly 0, which takes one byte.
    pub span: u32,
}

#[derive(Serialize, Deserialize)]
pub struct Rating {
    pub value: f32,
    pub rated_at: Option<i64>,
    /// In seconds.
    pub last_time: u32,
}

#[derive(Serialize, Deserialize)]
pub struct ModelHeader {
    pub number: u32,
    pub objective: Objective,
    pub settings: String,
    pub imported: bool,
    pub made_at: Option<i64>,
    /// In seconds.
    pub reference_time: u32,
    /// The lowest rating that is fitted, and the highest.
    pub rating_scale: (f32, f32),
    pub cold_start_pairs: u64,
    pub sample_share: f32,
    pub chunks: u32,
    pub user_gram: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
pub struct Signals {
    pub tick: u64,
    pub contributors: Vec<u32>,
    pub recent_times: Vec<i64>,
}

#[derive(Serialize, Deserialize)]
pub struct Learned {
    pub lessons: u64,
    pub steps: u64,
    /// The names of the features that each network's `linear`, `centre` and `input` stand for.
    pub features: Vec<String>,
    pub serving: Network,
    /// Adam's own weights, and its running means of their gradients and of their squares.
    pub optimiser: [Network; 3],
    pub scoreboard: Scoreboard,
    pub credit: f32,
}

#[derive(Serialize, Deserialize)]
pub struct Network {
    pub linear: Vec<f32>,
    pub centre: Vec<f32>,
    /// For each feature, its weight into each hidden unit.
    pub input: Vec<Vec<f32>>,
    pub bias: Vec<f32>,
    pub output: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
pub struct LiveItem {
    pub model: u32,
    pub row: Vec<f32>,
    pub pairs_when_solved: u32,
    pub changes_since: u32,
    /// At half-lives of 32, 256, 2,048, 16,384 and 262,144 interactions.
    pub levels: Vec<f64>,
    pub last_user: Option<u32>,
    pub successors: Vec<(u32, f32)>,
    pub successors_total: f32,
    pub activity: Activity,
    pub companions: Vec<(u32, f32)>,
    pub companions_total: f32,
    /// Days since 1970, in ascending order.
    pub users_by_day: Vec<(u16, u32)>,
}

/// Its times are in seconds.
#[derive(Serialize, Deserialize)]
pub struct Activity {
    pub first_time: u32,
    pub last_time: u32,
    /// At half-lives of ten minutes, an hour, a day and a week.
    pub counts: [f32; 4],
    pub repeaters: f32,
}

/// On the model topic.
#[derive(Serialize, Deserialize)]
pub struct SharedItem {
    pub id: Id,
    pub author: u64,
    pub tick: u64,
    pub model: Option<u64>,
    pub row: Vec<f32>,
    pub pairs: u32,
    pub levels: Vec<f64>,
    pub successors: Vec<(Id, f32)>,
    pub successors_total: f32,
    pub activity: Activity,
    pub companions: Vec<(Id, f32)>,
    pub companions_total: f32,
    /// Days since 1970, in ascending order.
    pub users_by_day: Vec<(u16, u32)>,
}

/// On the changelog, as JSON. Format 1 had the same but for `events` and `last_rated`, so this reads both.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PairEntry {
    pub sums: BTreeMap<Id, f64>,
    /// Each type's count, first time and last time, in seconds. A type that is left out had one event, at `last_time`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub events: BTreeMap<Id, (u32, u32, u32)>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rating: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rated_at: Option<i64>,
    /// The latest time of any rating, in seconds, if that is not `last_time`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_rated: Option<u32>,
    /// In seconds.
    pub last_time: u32,
    pub place: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub moved: Option<Moved>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Moved {
    Whole,
    Joined,
    SetAside,
}

#[derive(Serialize, Deserialize)]
pub struct Identity {
    pub id: Id,
    pub partition: Option<i32>,
    pub links: Links,
}

/// It is on the changelog too, as JSON.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Links {
    pub account: Option<Id>,
    pub aliases: Vec<Id>,
}

/// It is on the changelog too, as JSON.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Note {
    pub home: Option<i32>,
    /// The `forget`, and when it was applied, in milliseconds.
    pub forgotten: Option<(Stamp, i64)>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stamp {
    pub topic: Id,
    pub partition: i32,
    pub offset: i64,
    pub index: u32,
    pub millis: i64,
}

/// A row behind change data capture. It is on the changelog too, as JSON. Times are in nanoseconds.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Row {
    pub table: u64,
    pub sent: i64,
    pub content: RowContent,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum RowContent {
    Event {
        user: Id,
        item: Id,
        /// `None` for a rating.
        event_type: Option<Id>,
        value: f32,
        time: Option<i64>,
        received: Option<i64>,
    },
    Product(Id),
    Nothing,
    Hidden,
    Truncated,
}

/// On the model topic.
#[derive(Serialize, Deserialize)]
pub struct SharedSignals {
    pub author: u64,
    pub tick: u64,
    pub recent_times: Vec<i64>,
    pub learned: Option<Learned>,
    pub clicks: Vec<(Placement, ClickSums)>,
    /// In seconds.
    pub expiry_clock: u32,
}
