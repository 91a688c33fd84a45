//! What a history holds, in a few numbers.

use std::collections::BTreeMap;

use serde::Serialize;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use super::event_types::EventTypes;
use super::ids::Ids;
use super::pairs::Pairs;
use crate::index::ItemIndex;

#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    pub users: usize,
    pub items: usize,
    pub pairs: u64,
    pub density: f64,
    /// A hash of every pair's user id, item id and strength, in no order.
    pub digest: String,
    pub pairs_per_user: Spread,
    pub pairs_per_item: Spread,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Spread {
    pub min: u64,
    pub median: u64,
    pub p90: u64,
    pub p99: u64,
    pub max: u64,
    pub mean: f64,
}

/// How often each count above zero occurs.
#[derive(Default)]
struct Histogram(BTreeMap<u64, u64>);

/// Adds up a history one user at a time, in memory that does not grow with the users.
pub struct Summarizer<'a> {
    types: &'a EventTypes,
    item_hashes: Vec<u64>,
    item_pairs: Vec<u64>,
    by_user: Histogram,
    /// A sum of hashes, so the digests of histories with no user in common add up.
    digest: u128,
}

impl Spread {
    /// Zeros are left out.
    pub fn of(counts: impl Iterator<Item = u64>) -> Self {
        Histogram::of(counts).spread()
    }
}

impl Histogram {
    fn of(counts: impl Iterator<Item = u64>) -> Self {
        let mut histogram = Self::default();
        counts.for_each(|count| histogram.add(count));
        histogram
    }

    fn add(&mut self, count: u64) {
        if count > 0 {
            *self.0.entry(count).or_default() += 1;
        }
    }

    fn entries(&self) -> u64 {
        self.0.values().sum()
    }

    fn sum(&self) -> u64 {
        self.0.iter().map(|(count, times)| count * times).sum()
    }

    fn spread(&self) -> Spread {
        let Some(last) = self.entries().checked_sub(1) else {
            return Spread::default();
        };
        let at = |percent: u64| {
            let mut passed = 0;
            let reaches = |&(_, times): &(&u64, &u64)| {
                passed += times;
                passed > last * percent / 100
            };
            self.0.iter().find(reaches).map_or(0, |(&count, _)| count)
        };
        let mean = self.sum() as f64 / self.entries() as f64;
        Spread { min: at(0), median: at(50), p90: at(90), p99: at(99), max: at(100), mean }
    }
}

impl<'a> Summarizer<'a> {
    pub fn new(items: &Ids<ItemIndex>, types: &'a EventTypes) -> Self {
        let hash = |item| xxh3_64(items.name(ItemIndex(item)).as_bytes());
        Self {
            types,
            item_hashes: (0..items.len() as u32).map(hash).collect(),
            item_pairs: vec![0; items.len()],
            by_user: Histogram::default(),
            digest: 0,
        }
    }

    pub fn add(&mut self, user: &str, pairs: &Pairs) {
        let mut bytes = [0; 20];
        bytes[..8].copy_from_slice(&xxh3_64(user.as_bytes()).to_le_bytes());
        for pair in pairs {
            bytes[8..16].copy_from_slice(&self.item_hashes[pair.item.at()].to_le_bytes());
            bytes[16..].copy_from_slice(&self.types.strength(pair).to_le_bytes());
            self.digest = self.digest.wrapping_add(xxh3_128(&bytes));
            self.item_pairs[pair.item.at()] += 1;
        }
        self.by_user.add(pairs.len() as u64);
    }

    pub fn finish(self) -> Summary {
        let by_item = Histogram::of(self.item_pairs.into_iter());
        let (users, items, pairs) = (self.by_user.entries(), by_item.entries(), self.by_user.sum());
        Summary {
            users: users as usize,
            items: items as usize,
            pairs,
            density: pairs as f64 / (users as f64 * items as f64).max(1.0),
            digest: format!("{:032x}", self.digest),
            pairs_per_user: self.by_user.spread(),
            pairs_per_item: by_item.spread(),
        }
    }
}
