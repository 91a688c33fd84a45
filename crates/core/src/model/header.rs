//! The pieces that a model is stored and shared in.

use foldin_als::Objective;

use crate::event::Time;
use crate::history::RatingScale;
use crate::index::ItemIndex;

/// Everything about a model but its items.
#[derive(Clone, Debug, PartialEq)]
pub struct ModelHeader {
    /// Counts models from 1.
    pub number: u32,
    pub objective: Objective,
    /// The remembered settings that it was trained under, as TOML.
    pub settings: String,
    pub imported: bool,
    /// By the wall clock. The engine has none, so its driver fills this in, except in a replay.
    pub made_at: Option<Time>,
    /// The moment that the ages of pairs are counted from, in seconds.
    pub reference_time: u32,
    pub rating_scale: RatingScale,
    /// How many pairs the history had when training last started from random factors.
    pub cold_start_pairs: u64,
    /// The share of the history's pairs that it was fitted to. An item's fold-in counts each pair for this much.
    pub sample_share: f32,
    /// How many chunks of items it is stored in.
    pub chunks: u32,
    /// `XᵀX` as it was in training, row after row.
    pub user_gram: Vec<f32>,
}

/// One item as it was trained. A chunk is a list of these.
#[derive(Clone, Debug, PartialEq)]
pub struct ModelItem {
    pub item: ItemIndex,
    pub pairs: u32,
    pub row: Vec<f32>,
    pub neighbours: Vec<(ItemIndex, f32)>,
}
