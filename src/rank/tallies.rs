//! Adding up what the followers and the neighbours of a user's latest items say.

use wide::f32x4;

use super::neighbours::KEPT;
use super::top::places_of_best;
use super::{Filter, Followers, Marks};
use crate::als::{Sparse, prefetch_all};
use crate::index::ItemIndex;

/// How many of the user's latest items are asked, and what each counts beside the one after it.
const FOLLOWED: (usize, f32) = (12, 0.8);
const NEAR: (usize, f32) = (20, 0.8);
const FAR: (usize, f32) = (64, 0.966);
/// Damps the followers of an item that has had few.
const FOLLOWER_SHRINK: f32 = 10.0;
/// All of the latest item's neighbours are asked, half as many at this age, a third at twice it, and so on.
const NEIGHBOURS_HALVE_AT: usize = 4;

/// A user's latest items, and what is known of where items lead.
pub(crate) struct Trail<'a> {
    /// Liked items, oldest first.
    pub latest: &'a [ItemIndex],
    pub followers: &'a Followers,
    pub neighbours: &'a Sparse,
}

#[derive(Default)]
pub(crate) struct Tallies {
    /// By item: followers, next, near and far. Zeros, but for the items that are `named`.
    sums: Vec<f32x4>,
    named: Vec<ItemIndex>,
    /// Blank between calls.
    pub(super) met: Marks,
}

impl Tallies {
    /// Replaces the tallies with those of the trail, in a catalogue of so many items.
    pub(super) fn add_up(&mut self, trail: &Trail<'_>, items: usize) {
        let latest = || trail.latest.iter().copied().rev().take(FAR.0).enumerate();
        let neighbours_of = |age: usize, item: ItemIndex| {
            let all = trail.neighbours.row(item.at());
            &all[..all.len().min(KEPT * NEIGHBOURS_HALVE_AT / (age + NEIGHBOURS_HALVE_AT))]
        };
        latest().for_each(|(age, item)| prefetch_all(neighbours_of(age, item)));
        latest().take(FOLLOWED.0).for_each(|(_, item)| trail.followers.of(item).prefetch());
        self.named.drain(..).for_each(|item| self.sums[item.at()] = f32x4::ZERO);
        self.sums.resize(items.max(self.sums.len()), f32x4::ZERO);

        let (mut followed, mut near, mut far) = (1.0, 1.0, 1.0);
        for (age, item) in latest() {
            if age < FOLLOWED.0 {
                let followers = trail.followers.of(item);
                let scale = 1.0 / (followers.total + FOLLOWER_SHRINK).sqrt();
                self.add(followers.iter(), [scale * followed, if age == 0 { scale } else { 0.0 }, 0.0, 0.0]);
            }
            let neighbours =
                neighbours_of(age, item).iter().map(|entry| (ItemIndex(entry.index), entry.value));
            self.add(neighbours, [0.0, 0.0, if age < NEAR.0 { near } else { 0.0 }, far]);
            (followed, near, far) = (followed * FOLLOWED.1, near * NEAR.1, far * FAR.1);
        }
        // Leaving repeats out as they came would make each step wait for the one before.
        self.met.drop_repeats(&mut self.named, items);
    }

    #[inline]
    fn add(&mut self, weights: impl Iterator<Item = (ItemIndex, f32)> + Clone, scales: [f32; 4]) {
        self.named.extend(weights.clone().map(|(item, _)| item));
        let (sums, scales) = (&mut self.sums[..], f32x4::from(scales));
        weights.for_each(|(item, weight)| sums[item.at()] += scales * weight);
    }

    /// So many of the best items by followers, and then so many by neighbours.
    pub(super) fn best(&self, [followers, neighbours]: [usize; 2], filter: Filter<'_>) -> Vec<ItemIndex> {
        let mut by_followers = filter.ones_for_allowed(&self.named);
        let mut by_neighbours = vec![0.0; self.named.len()];
        for ((item, allowed), by_neighbours) in
            self.named.iter().zip(&mut by_followers).zip(&mut by_neighbours)
        {
            let [followed, _, near, far] = self.sums[item.at()].to_array();
            (*allowed, *by_neighbours) = (followed * *allowed, (near + far) * *allowed);
        }
        let best = places_of_best(&by_followers, &self.named, followers);
        best.chain(places_of_best(&by_neighbours, &self.named, neighbours)).map(|at| self.named[at]).collect()
    }

    /// Followers, next, near and far.
    #[inline]
    pub(super) fn of(&self, item: ItemIndex) -> [f32; 4] {
        self.sums[item.at()].to_array()
    }
}
