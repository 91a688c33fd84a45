//! Overlapping the waits for memory.
//!
//! An event follows a chain of pointers, and in a large history each link is a cache miss. Taking
//! one link at a time for many events lets the misses overlap.

use foldin_als::{prefetch_all, prefetch_at};

use super::ids::Few;
use super::pair::Pair;
use super::pairs::Pairs;
use crate::index::{ItemIndex, UserIndex};

/// A longer history is prefetched only where a binary search starts.
const FEW_PAIRS: usize = 64;

/// The users and items that the next few events probably name.
pub struct Upcoming {
    pub users: Few<UserIndex>,
    pub items: Few<ItemIndex>,
}

pub(super) fn prefetch_pairs(pairs: &Pairs) {
    let pairs = pairs.around(ItemIndex(0));
    if pairs.len() <= FEW_PAIRS {
        prefetch_all(pairs);
    } else {
        (1..=16).for_each(|part| prefetch_at(pairs, pairs.len() * part / 16));
    }
}

/// Searches several sorted ranges for one item. The searches halve their ranges in turn.
pub(super) fn find_in_each(mut ranges: Few<&[Pair]>, item: ItemIndex) -> impl Iterator<Item = Option<&Pair>> {
    let longest = ranges.iter().map(|range| range.len()).max().unwrap_or(0);
    for _ in 0..longest.next_power_of_two().ilog2() {
        for range in ranges.iter_mut().filter(|range| !range.is_empty()) {
            let half = range.len() / 2;
            let start = std::hint::select_unpredictable(range[half].item <= item, half, 0);
            *range = &range[start..][..range.len() - half];
        }
    }
    ranges
        .into_iter()
        .map(move |range| range.first().filter(|pair| pair.item == item))
}
