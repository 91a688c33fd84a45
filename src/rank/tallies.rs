//! Adding up what the followers and the neighbours of a user's latest items say.

use wide::f32x4;

use super::neighbours::KEPT;
use super::top::{keep_if, places_of_best};
use super::{Filter, Marks, Taste};
use crate::als::prefetch_all;
use crate::index::ItemIndex;

/// How many of the user's latest items are asked, and what each counts beside the one after it.
const FOLLOWED: (usize, f32) = (12, 0.8);
const NEAR: (usize, f32) = (20, 0.8);
const FAR: (usize, f32) = (64, 0.966);
/// Damps the followers of an item that has had few.
const FOLLOWER_SHRINK: f32 = 10.0;
/// All of the latest item's neighbours are asked, half as many at this age, a third at twice it, and so on.
const NEIGHBOURS_HALVE_AT: usize = 4;

/// Followers, next, near and far.
pub(super) type Sums = [f32; 4];

/// It is all zeros between uses.
#[derive(Default)]
pub(crate) struct Tallies {
    /// By item.
    sums: Vec<f32x4>,
    /// With repeats. Leaving those out would make each step wait for the one before.
    named: Vec<ItemIndex>,
    met: Marks,
}

impl Tallies {
    pub(super) fn add_up(&mut self, taste: Option<&Taste<'_>>, items: usize) {
        self.met.make_room(items);
        let Some(taste) = taste else { return };
        self.sums.resize(items.max(self.sums.len()), f32x4::ZERO);
        let latest = || taste.latest.iter().copied().rev().take(FAR.0).enumerate();
        let neighbours_of = |age: usize, item: ItemIndex| {
            let all = taste.neighbours.row(item.at());
            &all[..all.len().min(KEPT * NEIGHBOURS_HALVE_AT / (age + NEIGHBOURS_HALVE_AT))]
        };
        latest().for_each(|(age, item)| prefetch_all(neighbours_of(age, item)));
        latest().take(FOLLOWED.0).for_each(|(_, item)| taste.followers.of(item).prefetch());

        let (mut followed, mut near, mut far) = (1.0, 1.0, 1.0);
        for (age, item) in latest() {
            if age < FOLLOWED.0 {
                let followers = taste.followers.of(item);
                let scale = 1.0 / (followers.total + FOLLOWER_SHRINK).sqrt();
                self.add(followers.iter(), [scale * followed, if age == 0 { scale } else { 0.0 }, 0.0, 0.0]);
            }
            let neighbours =
                neighbours_of(age, item).iter().map(|entry| (ItemIndex(entry.index), entry.value));
            self.add(neighbours, [0.0, 0.0, if age < NEAR.0 { near } else { 0.0 }, far]);
            (followed, near, far) = (followed * FOLLOWED.1, near * NEAR.1, far * FAR.1);
        }
    }

    #[inline]
    fn add(&mut self, weights: impl Iterator<Item = (ItemIndex, f32)> + Clone, scales: Sums) {
        self.named.extend(weights.clone().map(|(item, _)| item));
        let (sums, scales) = (&mut self.sums[..], f32x4::from(scales));
        weights.for_each(|(item, weight)| sums[item.at()] += scales * weight);
    }

    /// Adds the best items by followers and by neighbours to `chosen`. Returns each of those once,
    /// with its sums, and leaves the tallies empty.
    pub(super) fn take_best(
        &mut self,
        mut chosen: Vec<ItemIndex>,
        [followers, neighbours]: [usize; 2],
        filter: Filter<'_>,
    ) -> (Vec<ItemIndex>, Vec<Sums>) {
        let Self { sums, named, met } = self;
        keep_if(&mut chosen, |&item| met.add(item));
        let mut their_sums: Vec<Sums> =
            chosen.iter().map(|item| sums.get(item.at()).map_or([0.0; 4], |sums| sums.to_array())).collect();

        // Taking an item's sums leaves zeros, so its repeats score nothing.
        let taken: Vec<Sums> = named.iter().map(|item| std::mem::take(&mut sums[item.at()]).into()).collect();
        let mut by_followers = filter.ones_for_allowed(named);
        let mut by_neighbours = vec![0.0; named.len()];
        for (([followed, _, near, far], allowed), by_neighbours) in
            taken.iter().zip(&mut by_followers).zip(&mut by_neighbours)
        {
            (*allowed, *by_neighbours) = (followed * *allowed, (near + far) * *allowed);
        }
        let best = places_of_best(&by_followers, named, followers);
        for at in best.chain(places_of_best(&by_neighbours, named, neighbours)) {
            if met.add(named[at]) {
                chosen.push(named[at]);
                their_sums.push(taken[at]);
            }
        }
        met.clear(chosen.iter().copied());
        named.clear();
        (chosen, their_sums)
    }
}
