//! Adding up what the transitions and the neighbours of a user's latest items say.

use foldin_als::{Sparse, prefetch_all};
use wide::f32x4;

use crate::index::ItemIndex;
use crate::model::neighbours::KEPT;
use crate::select::{Filter, ItemFlags, places_of_best};
use crate::signals::Transitions;

/// For each tally: how many of the user's latest items it reads, and how much each counts beside the next newer one.
const TRANSITIONS: (usize, f32) = (8, 0.8);
const NEAR: (usize, f32) = (20, 0.8);
const FAR: (usize, f32) = (64, 0.966);
/// Damps the transitions of an item that has had few.
const TRANSITION_SHRINK: f32 = 10.0;
/// The latest item gives all of its neighbours, one that is this many items older gives half, and so on.
const NEIGHBOURS_HALVE_AT: usize = 4;

/// What the tallies are added up from.
pub(super) struct Leads<'a> {
    /// The user's latest liked items, oldest first.
    pub recent: &'a [ItemIndex],
    pub transitions: &'a Transitions,
    /// `None` before the first model.
    pub neighbours: Option<&'a Sparse>,
}

/// The sums that are kept for each item.
#[derive(Clone, Copy)]
pub(super) enum Tally {
    /// The transitions from the last few items.
    Transitions,
    /// The transitions from the very last item.
    Next,
    /// The neighbours of the last few items.
    Near,
    /// The neighbours of many items, fading slowly.
    Far,
}

/// In the order of [`Tally`].
pub(super) type Sums = [f32; 4];

#[derive(Default)]
pub(super) struct Tallies {
    /// By item, in the order of [`Tally`]. They are zeros, but for the items that are `named`.
    sums: Vec<f32x4>,
    named: Vec<ItemIndex>,
    /// Blank between calls.
    met: ItemFlags,
}

impl Tallies {
    /// Replaces the tallies with those of the leads, in a catalogue of so many items.
    pub fn add_up(&mut self, leads: &Leads<'_>, items: usize) {
        let latest = || leads.recent.iter().copied().rev().take(FAR.0).enumerate();
        let neighbours_of = |age: usize, item: ItemIndex| {
            let all = leads
                .neighbours
                .map_or(&[][..], |neighbours| neighbours.row(item.at()));
            &all[..all
                .len()
                .min(KEPT * NEIGHBOURS_HALVE_AT / (age + NEIGHBOURS_HALVE_AT))]
        };
        latest().for_each(|(age, item)| prefetch_all(neighbours_of(age, item)));
        latest()
            .take(TRANSITIONS.0)
            .for_each(|(_, item)| leads.transitions.of(item).prefetch());
        self.named
            .drain(..)
            .for_each(|item| self.sums[item.at()] = f32x4::ZERO);
        self.sums.resize(items.max(self.sums.len()), f32x4::ZERO);

        let (mut followed, mut near, mut far) = (1.0, 1.0, 1.0);
        for (age, item) in latest() {
            if age < TRANSITIONS.0 {
                let successors = leads.transitions.of(item);
                let scale = 1.0 / (successors.total + TRANSITION_SHRINK).sqrt();
                self.add(
                    successors.iter(),
                    [scale * followed, if age == 0 { scale } else { 0.0 }, 0.0, 0.0],
                );
            }
            let neighbours = neighbours_of(age, item)
                .iter()
                .map(|entry| (ItemIndex(entry.index), entry.value));
            self.add(neighbours, [0.0, 0.0, if age < NEAR.0 { near } else { 0.0 }, far]);
            (followed, near, far) = (followed * TRANSITIONS.1, near * NEAR.1, far * FAR.1);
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

    /// So many of the best items by transitions, and then so many by neighbours.
    pub fn best(&self, [transitions, neighbours]: [usize; 2], filter: Filter<'_>) -> Vec<ItemIndex> {
        let mut by_transitions = filter.ones_for_allowed(&self.named);
        let mut by_neighbours = vec![0.0; self.named.len()];
        for ((item, allowed), by_neighbours) in
            self.named.iter().zip(&mut by_transitions).zip(&mut by_neighbours)
        {
            let [followed, next, near, far] = self.sums[item.at()].to_array();
            (*allowed, *by_neighbours) = ((followed + next) * *allowed, (near + far) * *allowed);
        }
        let best = places_of_best(&by_transitions, &self.named, transitions);
        best.chain(places_of_best(&by_neighbours, &self.named, neighbours))
            .map(|at| self.named[at])
            .collect()
    }

    #[inline]
    pub fn of(&self, item: ItemIndex) -> Sums {
        self.sums[item.at()].to_array()
    }

    /// Keeps the first of each item, in a catalogue of so many.
    pub fn drop_repeats(&mut self, list: &mut Vec<ItemIndex>, items: usize) {
        self.met.drop_repeats(list, items);
    }
}
