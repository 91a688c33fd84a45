//! Keeping the best few of many scores.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::index::ItemIndex;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Scored<T = ItemIndex> {
    pub index: T,
    pub score: f32,
}

/// The best `count` offers. Of equal scores the lower index wins, whatever the order of offers.
pub(crate) struct Top {
    count: usize,
    /// Each entry is a score and an index packed so that a better one is a larger number.
    kept: BinaryHeap<Reverse<u64>>,
    floor: f32,
}

impl Top {
    pub fn new(count: usize) -> Self {
        let floor = if count == 0 { f32::INFINITY } else { f32::MIN };
        Self { count, kept: BinaryHeap::with_capacity(count.min(1024)), floor }
    }

    pub fn above_zero(count: usize) -> Self {
        let any = Self::new(count);
        Self { floor: any.floor.max(f32::MIN_POSITIVE), ..any }
    }

    /// No lower score can get in.
    #[inline]
    pub fn floor(&self) -> f32 {
        self.floor
    }

    /// Asks `is_allowed` only if the score is high enough to matter.
    #[inline]
    pub fn offer<T: Into<u32> + Copy>(&mut self, index: T, score: f32, is_allowed: impl FnOnce(T) -> bool) {
        if score >= self.floor && score < f32::INFINITY && is_allowed(index) {
            self.keep(pack(index.into(), score));
        }
    }

    fn keep(&mut self, entry: u64) {
        if self.kept.len() < self.count {
            self.kept.push(Reverse(entry));
        } else if let Some(mut worst) = self.kept.peek_mut() {
            worst.0 = worst.0.max(entry);
        }
        if let Some(worst) = self.kept.peek().filter(|_| self.kept.len() == self.count) {
            self.floor = unpack::<u32>(worst.0).score;
        }
    }

    /// Whether an offer that was made is among the best.
    pub fn holds(&self, index: ItemIndex, score: f32) -> bool {
        self.kept.peek().is_some_and(|worst| pack(index.0, score) >= worst.0)
    }

    /// Best first.
    pub fn into_sorted<T: From<u32>>(self) -> Vec<Scored<T>> {
        let mut entries = self.kept.into_vec();
        entries.sort_unstable();
        entries.into_iter().map(|entry| unpack(entry.0)).collect()
    }
}

fn pack(index: u32, score: f32) -> u64 {
    let bits = (score + 0.0).to_bits();
    let ordered = if bits >> 31 == 0 { bits | 1 << 31 } else { !bits };
    u64::from(ordered) << 32 | u64::from(!index)
}

fn unpack<T: From<u32>>(entry: u64) -> Scored<T> {
    let ordered = (entry >> 32) as u32;
    let bits = if ordered >> 31 == 1 { ordered & !(1 << 31) } else { !ordered };
    Scored { index: T::from(!(entry as u32)), score: f32::from_bits(bits) }
}

/// The same as offering each to a [`Top`], and quicker where a large share of them is kept.
pub(super) fn best_of(
    scores: impl Iterator<Item = (u32, f32)>,
    count: usize,
) -> impl Iterator<Item = Scored<u32>> {
    let mut entries: Vec<Reverse<u64>> = scores.map(|(index, score)| Reverse(pack(index, score))).collect();
    if entries.len() > count {
        entries.select_nth_unstable(count);
        entries.truncate(count);
        // Collecting the result would otherwise keep this whole buffer.
        entries.shrink_to_fit();
    }
    entries.sort_unstable();
    entries.into_iter().map(|entry| unpack(entry.0))
}
