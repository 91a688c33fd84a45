//! What a history holds, in a few numbers.

use serde::Serialize;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use super::event_types::EventTypes;
use super::ids::Ids;
use super::user::UserHistory;
use crate::index::{ItemIndex, UserIndex};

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

impl Spread {
    /// Zeros are left out.
    pub fn of(counts: impl Iterator<Item = u64>) -> Self {
        let mut counts: Vec<u64> = counts.filter(|&count| count > 0).collect();
        counts.sort_unstable();
        let Some(last) = counts.len().checked_sub(1) else {
            return Self::default();
        };
        let at = |percent: usize| counts[last * percent / 100];
        let mean = counts.iter().sum::<u64>() as f64 / counts.len() as f64;
        Self { min: at(0), median: at(50), p90: at(90), p99: at(99), max: at(100), mean }
    }
}

impl Summary {
    pub(super) fn new(by_user: &[UserHistory], item_pairs: &[u32], digest: u128) -> Self {
        let by_user = || by_user.iter().map(|user| user.pairs.len() as u64);
        let by_item = || item_pairs.iter().map(|&pairs| u64::from(pairs));
        let (users, items) = (
            by_user().filter(|&n| n > 0).count(),
            by_item().filter(|&n| n > 0).count(),
        );
        let pairs = by_user().sum();
        Self {
            users,
            items,
            pairs,
            density: pairs as f64 / (users as f64 * items as f64).max(1.0),
            digest: format!("{digest:032x}"),
            pairs_per_user: Spread::of(by_user()),
            pairs_per_item: Spread::of(by_item()),
        }
    }
}

/// A sum of hashes, so the digests of histories with no user in common add up.
pub(super) fn digest(
    by_user: &[UserHistory],
    users: &Ids<UserIndex>,
    items: &Ids<ItemIndex>,
    types: &EventTypes,
) -> u128 {
    let items: Vec<u64> = (0..items.len() as u32)
        .map(|item| xxh3_64(items.name(ItemIndex(item)).as_bytes()))
        .collect();
    let mut total = 0_u128;
    for (user, history) in by_user.iter().enumerate() {
        let mut bytes = [0; 20];
        bytes[..8].copy_from_slice(&xxh3_64(users.name(UserIndex(user as u32)).as_bytes()).to_le_bytes());
        for pair in &history.pairs {
            bytes[8..16].copy_from_slice(&items[pair.item.at()].to_le_bytes());
            bytes[16..].copy_from_slice(&types.strength(pair).to_le_bytes());
            total = total.wrapping_add(xxh3_128(&bytes));
        }
    }
    total
}
