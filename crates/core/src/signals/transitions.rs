//! Which items people take soon after which, counted as events arrive.

use foldin_als::{prefetch_all, prefetch_at};
use wide::u32x4;

use crate::index::{ItemIndex, grown};

/// An item follows each of this many of the user's earlier items, at one over the distance.
pub const REACH: usize = 5;
/// An item keeps at most this many successors. When it is full, the weakest quarter are dropped.
const CAPACITY: usize = 128;
/// The weights are multiplied by this whenever some are dropped, so that an old favourite can be displaced.
const KEPT_WEIGHT: f32 = 0.97;
/// A smaller count is only what rounding left of one that was taken back.
const ROUNDING: f32 = 0.01;
/// While one item's successors are searched, those of the item this many places on are fetched from memory.
const LISTS_AHEAD: usize = 4;

#[derive(Default)]
pub struct Transitions {
    items: Vec<Successors>,
}

/// The items that have followed one item, each with its weight.
#[derive(Default)]
pub struct Successors {
    /// Apart from the weights, so that looking for one is a vector compare.
    items: Vec<ItemIndex>,
    weights: Vec<f32>,
    /// The sum of the weights, including those of the items that were dropped to make room.
    pub total: f32,
}

impl Transitions {
    /// `earlier` is the user's latest items, oldest first.
    pub(super) fn record(&mut self, earlier: &[ItemIndex], item: ItemIndex) {
        for (distance, &before) in earlier.iter().rev().take(REACH).enumerate() {
            self.add(before, item, 1.0 / (distance + 1) as f32);
        }
    }

    #[inline]
    pub(super) fn add(&mut self, from: ItemIndex, to: ItemIndex, weight: f32) {
        grown(&mut self.items, from.at()).add(to, weight);
    }

    pub(super) fn subtract(&mut self, from: ItemIndex, to: ItemIndex, weight: f32) {
        if let Some(successors) = self.items.get_mut(from.at()) {
            successors.subtract(to, weight);
        }
    }

    /// Takes back the steps to and from one item of a user's `sequence`, as far as they are still counted.
    pub(super) fn retract(&mut self, sequence: &[ItemIndex], at: usize) {
        let steps_to = (at.saturating_sub(REACH)..at).map(|from| (from, at));
        let steps_from = (at + 1..sequence.len()).take(REACH).map(|to| (at, to));
        for (from, to) in steps_to.chain(steps_from) {
            self.subtract(sequence[from], sequence[to], 1.0 / (to - from) as f32);
        }
    }

    #[inline]
    pub fn of(&self, item: ItemIndex) -> &Successors {
        static NONE: Successors = Successors { items: Vec::new(), weights: Vec::new(), total: 0.0 };
        self.items.get(item.at()).unwrap_or(&NONE)
    }

    #[inline]
    pub fn prefetch(&self, item: ItemIndex) {
        prefetch_at(&self.items, item.at());
    }

    /// The weight with which `to` has followed each of the items.
    pub fn weights_to(&self, to: ItemIndex, items: &[ItemIndex], weights: &mut [f32]) {
        items.iter().for_each(|&item| self.prefetch(item));
        for (at, (&item, weight)) in items.iter().zip(weights).enumerate() {
            if let Some(&later) = items.get(at + LISTS_AHEAD) {
                prefetch_all(&self.of(later).items);
            }
            *weight = self.of(item).weight(to);
        }
    }

    pub(super) fn restore(&mut self, item: ItemIndex, successors: &[(ItemIndex, f32)], total: f32) {
        // The room that adding them one by one would have left. Doubling an exact fit would pass `CAPACITY`.
        let room = if successors.is_empty() {
            0
        } else {
            successors.len().next_power_of_two()
        };
        let mut lists = (Vec::with_capacity(room), Vec::with_capacity(room));
        lists.extend(successors.iter().copied());
        *grown(&mut self.items, item.at()) = Successors { items: lists.0, weights: lists.1, total };
    }
}

impl Successors {
    #[inline]
    pub fn prefetch(&self) {
        prefetch_all(&self.items);
        prefetch_all(&self.weights);
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (ItemIndex, f32)> + Clone {
        self.items.iter().copied().zip(self.weights.iter().copied())
    }

    /// The weight with which the item has followed.
    #[inline]
    pub fn weight(&self, item: ItemIndex) -> f32 {
        self.place_of(item).map_or(0.0, |at| self.weights[at])
    }

    #[inline]
    fn place_of(&self, item: ItemIndex) -> Option<usize> {
        // With no early exit, this is a few vector compares and no branch to mispredict.
        let (groups, rest) = self.items.as_chunks::<4>();
        let (wanted, mut places, mut found) = (u32x4::splat(item.0), u32x4::from([1, 2, 3, 4]), u32x4::ZERO);
        for group in groups {
            found |= u32x4::from(group.map(|known| known.0)).simd_eq(wanted) & places;
            places += u32x4::splat(4);
        }
        let in_rest = rest
            .iter()
            .zip(places.to_array())
            .map(|(&known, place)| if known == item { place } else { 0 });
        let found: u32 = found.to_array().into_iter().chain(in_rest).sum();
        found.checked_sub(1).map(|at| at as usize)
    }

    #[inline]
    fn add(&mut self, item: ItemIndex, weight: f32) {
        self.total += weight;
        if let Some(at) = self.place_of(item) {
            self.weights[at] += weight;
            return;
        }
        if self.items.len() >= CAPACITY {
            self.make_room();
        }
        self.items.push(item);
        self.weights.push(weight);
    }

    fn subtract(&mut self, item: ItemIndex, weight: f32) {
        let Some(at) = self.place_of(item) else {
            return;
        };
        self.total = (self.total - weight.min(self.weights[at])).max(0.0);
        self.weights[at] -= weight;
        if self.weights[at] < ROUNDING {
            self.items.remove(at);
            self.weights.remove(at);
        }
    }

    fn make_room(&mut self) {
        // Positive floats order as their bits do. Of equal weights the older goes.
        let key = |(at, weight): (usize, &f32)| u64::from(weight.to_bits()) << 32 | at as u64;
        let mut keys: smallvec::SmallVec<[u64; CAPACITY]> =
            self.weights.iter().enumerate().map(key).collect();
        let weakest_kept = *keys.select_nth_unstable(self.items.len() / 4).1;
        let mut kept = 0;
        for at in 0..self.items.len() {
            let stays = key((at, &self.weights[at])) >= weakest_kept;
            (self.items[kept], self.weights[kept]) = (self.items[at], self.weights[at] * KEPT_WEIGHT);
            kept += usize::from(stays);
        }
        self.items.truncate(kept);
        self.weights.truncate(kept);
        self.total *= KEPT_WEIGHT;
    }
}
