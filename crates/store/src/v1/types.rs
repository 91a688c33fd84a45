//! The values of format 1. Users and items are their numbers, and a time is in nanoseconds unless it says otherwise.

use std::collections::BTreeMap;

use compact_str::CompactString as Id;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

#[derive(Deserialize)]
pub struct Progress {
    pub events: u64,
    pub duplicates: u64,
    pub rejected: u64,
    pub skipped: u64,
    pub undeliverable: u64,
    pub _last_mark: u64,
    pub last_retrain: RetrainPoint,
    pub sweep_owed: bool,
    pub erasures_owed: u64,
}

#[derive(Serialize, Deserialize)]
pub struct RetrainPoint {
    pub events: u64,
    pub pairs: u64,
    pub time: Option<i64>,
}

#[derive(Serialize, Deserialize)]
pub struct Positions {
    pub reader: String,
    pub cluster: Option<String>,
    pub topics: BTreeMap<String, TopicPositions>,
    pub fleet: Option<FleetPositions>,
}

#[derive(Serialize, Deserialize)]
pub struct TopicPositions {
    pub id: Option<String>,
    pub offsets: BTreeMap<i32, i64>,
}

#[derive(Serialize, Deserialize)]
pub struct FleetPositions {
    pub role: Role,
    pub current_at: Option<i64>,
    pub model: Option<u64>,
    pub cursors: BTreeMap<i32, Cursor>,
}

#[derive(Serialize, Deserialize)]
pub enum Role {
    Users,
    Items,
}

/// It is on the changelog too, as JSON.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cursor {
    pub unfinished: bool,
    pub topics: BTreeMap<String, (Option<String>, i64)>,
}

#[derive(Deserialize)]
pub struct Item {
    pub id: Id,
    pub hidden: bool,
    pub title: Option<String>,
    pub categories: Vec<Id>,
}

#[derive(Deserialize)]
pub struct User {
    pub id: Id,
    pub version: u64,
    pub next_place: u32,
    pub event_ids: u64,
    pub mark: u64,
    pub forgotten: bool,
    pub partition: Option<i32>,
}

#[derive(Deserialize)]
pub struct Pair {
    pub sums: SmallVec<[(u16, f64); 1]>,
    pub rating: Option<(f32, Option<i64>)>,
    /// In seconds.
    pub last_time: u32,
    pub place: u32,
}

#[derive(Default, Deserialize)]
pub struct Published {
    pub mark: u64,
    pub personal: bool,
    pub items: Vec<u32>,
}

#[derive(Serialize, Deserialize)]
pub struct Reject {
    pub topic: String,
    pub partition: i32,
    pub offset: i64,
    pub reason: String,
    pub key: Option<Vec<u8>>,
    pub payload: Vec<u8>,
}

#[derive(Deserialize)]
pub struct ModelHeader {
    pub number: u32,
    pub objective: Objective,
    pub settings: String,
    pub imported: bool,
    pub made_at: Option<i64>,
    /// In seconds.
    pub reference_time: u32,
    pub cold_start_pairs: u64,
    pub chunks: u32,
    pub user_gram: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
pub struct Objective {
    pub feedback: Feedback,
    pub rank: usize,
    pub alpha: f32,
    pub confidence: Confidence,
    pub reg: f32,
    pub reg_flat: f32,
    pub biases: bool,
    pub nonnegative: bool,
    pub popularity_power: f32,
    pub activity_power: f32,
    pub mean: f32,
}

#[derive(Serialize, Deserialize)]
pub enum Feedback {
    Implicit,
    Explicit,
}

#[derive(Serialize, Deserialize)]
pub enum Confidence {
    Linear,
    Log,
    Binary,
}

#[derive(Serialize, Deserialize)]
pub struct ModelItem {
    pub item: u32,
    pub pairs: u32,
    pub row: Vec<f32>,
    pub neighbours: Vec<(u32, f32)>,
}

#[derive(Deserialize)]
pub struct LiveItem {
    pub model: u32,
    pub row: Vec<f32>,
    pub pairs_when_solved: u32,
    pub changes_since: u32,
    pub levels: Vec<f64>,
    pub last_user: Option<u32>,
    pub successors: Vec<(u32, f32)>,
    pub successors_total: f32,
}

#[derive(Deserialize)]
pub struct Signals {
    pub tick: u64,
    pub contributors: Vec<u32>,
    pub recent_times: Vec<i64>,
    /// A [`Learned`], as JSON.
    pub learned: String,
}

/// The features that the blend's arrays stand for.
pub const FEATURES: [&str; 10] = [
    "factors",
    "recency",
    "followers",
    "next",
    "recent_neighbours",
    "neighbours",
    "trending_256",
    "trending_2k",
    "trending_16k",
    "trending_256k",
];

#[derive(Deserialize)]
pub struct Learned {
    pub blend: Blend,
    pub scoreboard: Scoreboard,
    pub credit: f32,
}

#[derive(Deserialize)]
pub struct Blend {
    pub layers: Vec<Layer>,
}

#[derive(Deserialize)]
pub struct Layer {
    pub weights: Vec<f32>,
    pub curvature: Vec<Vec<f32>>,
}

#[derive(Serialize, Deserialize)]
pub struct Scoreboard {
    pub observed: u64,
    pub weight: f64,
    pub published_hits: f64,
    pub trending_hits: f64,
}

/// On the model topic. It follows a model's chunks, and makes that the fleet's model.
#[derive(Serialize, Deserialize)]
pub struct Pointer {
    pub checksum: u64,
    pub chunks: u32,
}

/// On the model topic.
#[derive(Deserialize)]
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
}

/// On the model topic.
#[derive(Deserialize)]
pub struct SharedSignals {
    pub author: u64,
    pub tick: u64,
    pub recent_times: Vec<i64>,
    /// A [`Learned`], as JSON.
    pub learned: String,
}
