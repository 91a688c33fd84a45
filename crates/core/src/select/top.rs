//! Keeping the best few of many scores.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use wide::f32x4;

use crate::index::ItemIndex;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scored<T = ItemIndex> {
    pub index: T,
    pub score: f32,
}

/// The best `count` offers. Of equal scores the lower index wins, whatever the order of offers.
pub struct Top {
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
    let bits = if ordered >> 31 == 1 {
        ordered & !(1 << 31)
    } else {
        !ordered
    };
    Scored { index: T::from(!(entry as u32)), score: f32::from_bits(bits) }
}

/// The same as offering each to a [`Top`], and quicker where a large share of them is kept.
pub(crate) fn best_of(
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

/// The best `count` of some items, which have these scores. One that is not finite leaves its item out.
pub(crate) fn best_scored(items: &[ItemIndex], scores: &[f32], count: usize) -> Vec<Scored> {
    let finite = items.iter().zip(scores).filter(|(_, score)| score.is_finite());
    best_of(finite.map(|(item, &score)| (item.0, score)), count)
        .map(|best| Scored { index: best.index.into(), score: best.score })
        .collect()
}

/// Where the best `count` positive scores are, in no order. Of equal scores the lower item wins.
pub(crate) fn places_of_best(
    scores: &[f32],
    items: &[ItemIndex],
    count: usize,
) -> impl Iterator<Item = usize> {
    // Deal the scores into buckets. If `count` buckets reach a floor, so do that many scores, and
    // few more. That takes no branch that depends on a score.
    let mut floor = f32::MIN_POSITIVE;
    if count > 0 && count <= scores.len() / 4 {
        let mut buckets = vec![f32x4::ZERO; count.div_ceil(2)];
        for round in scores.as_chunks::<4>().0.chunks(buckets.len()) {
            buckets
                .iter_mut()
                .zip(round)
                .for_each(|(most, &four)| *most = most.fast_max(four.into()));
        }
        // Positive floats order as their bits do.
        let bits: &mut [i32] = bytemuck::cast_slice_mut(&mut buckets);
        floor = floor.max(f32::from_bits(
            *bits.select_nth_unstable(bits.len() - count).1 as u32,
        ));
    }
    let mut places = places_from(floor, scores);
    if places.len() > count {
        places.select_nth_unstable_by_key(count, |&at| {
            Reverse(pack(items[at as usize].0, scores[at as usize]))
        });
        places.truncate(count);
    }
    places.into_iter().map(|at| at as usize)
}

/// Where the scores of at least `floor` are, if they are few.
fn places_from(floor: f32, scores: &[f32]) -> Vec<u32> {
    let (runs, rest) = scores.as_chunks::<32>();
    let mut places = Vec::with_capacity(64);
    for (run, first) in runs.iter().zip((0..).step_by(32)) {
        let fours = run.as_chunks::<4>().0.iter().rev();
        let mut reach = fours.fold(0, |bits, &four| {
            bits << 4 | f32x4::from(four).simd_ge(f32x4::splat(floor)).to_bitmask()
        });
        while reach != 0 {
            places.push(first + reach.trailing_zeros());
            reach &= reach - 1;
        }
    }
    let last = (scores.len() - rest.len()..scores.len()).filter(|&at| scores[at] >= floor);
    places.extend(last.map(|at| at as u32));
    places
}

/// `Vec::retain`, with no branch for the processor to guess wrong.
#[inline(always)]
pub(crate) fn keep_if<T: Copy>(all: &mut Vec<T>, mut stays: impl FnMut(&T) -> bool) {
    let (entries, mut kept) = (all.as_mut_slice(), 0);
    for at in 0..entries.len() {
        let entry = entries[at];
        entries[kept] = entry;
        kept += usize::from(stays(&entry));
    }
    all.truncate(kept);
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    #[test]
    fn the_places_of_the_best_are_those_that_a_full_sort_finds() {
        for seed in 0..300 {
            let random = &mut Rng::with_seed(seed);
            let (length, count, levels) = (random.usize(0..500), random.usize(0..40), random.i32(1..200));
            let scores: Vec<f32> = (0..length).map(|_| random.i32(-3..levels) as f32).collect();
            let mut items: Vec<ItemIndex> = (0..length as u32).map(ItemIndex).collect();
            random.shuffle(&mut items);
            let mut expected: Vec<usize> = (0..length).filter(|&at| scores[at] > 0.0).collect();
            expected.sort_by(|&a, &b| scores[b].total_cmp(&scores[a]).then(items[a].cmp(&items[b])));
            expected.truncate(count);
            expected.sort_unstable();
            let mut found: Vec<usize> = places_of_best(&scores, &items, count).collect();
            found.sort_unstable();
            assert_eq!(found, expected, "seed {seed}");
        }
    }
}
