//! What is looked up once for a list, and then read by the features.

use super::directions::Directions;
use super::habits::Habits;
use super::own::OwnCandidates;
use super::parts::Parts;
use super::request::Profile;
use super::tallies::{Sums, Tallies, Tally};
use super::user_vectors::UserVectors;
use crate::catalog::Catalog;
use crate::index::ItemIndex;
use crate::signals::{HALF_LIVES, ItemActivity, Signals};

/// Text is compared with that of this many of the user's latest items. Each counts less than the next newer one,
/// by one factor for the last few and by another for many.
const COMPARED_BY_TEXT: usize = 32;
const TEXT_FADES: [f32; 3] = [0.0, 0.7, 0.97];

/// Everything that a feature may read. Each vector has an entry for each candidate, or is empty if there is
/// nothing to say.
pub struct Evidence<'a> {
    pub(super) signals: &'a Signals,
    pub(super) profile: Profile<'a>,
    /// In seconds. `None` if the events have no times.
    pub(super) now: Option<u32>,
    /// How many of the candidates came in the first round. They alone set a feature's scale, so that an item's
    /// score does not depend on how long a list is wanted.
    pub(super) first_round: usize,
    pub(super) habits: Habits,
    /// `None` unless repeats are allowed.
    pub(super) own: Option<OwnCandidates>,
    /// From the user's plain vector and their recent one.
    pub(super) predictions: Vec<[f32; 2]>,
    /// With each of the [`Directions`].
    pub(super) cosines: Vec<[f32; 3]>,
    pub(super) tallies: Vec<Sums>,
    /// `log2` of the decayed count at each half-life.
    pub(super) log_counts: Vec<[f32; HALF_LIVES.len()]>,
    pub(super) activity: Vec<ItemActivity>,
    /// How many users each candidate has.
    pub(super) users: Vec<f32>,
    /// The likeness of its text to that of the user's last item, of their last few, and of many.
    pub(super) likeness: Vec<[f32; 3]>,
}

/// What has been worked out for the user before there are candidates.
#[derive(Clone, Copy)]
pub(super) struct Viewer<'a> {
    pub profile: Profile<'a>,
    pub now: Option<u32>,
    /// `None` for a visitor, and for a user of whom the model can say nothing.
    pub vectors: Option<&'a UserVectors>,
    pub tallies: &'a Tallies,
}

impl<'a> Evidence<'a> {
    pub(super) fn gather(
        parts: Parts<'a>,
        viewer: Viewer<'a>,
        items: &[ItemIndex],
        first_round: usize,
    ) -> Self {
        let (Parts { settings, history, signals, fold_in, .. }, Viewer { profile, now, .. }) =
            (parts, viewer);
        let factors = fold_in.map(|fold_in| fold_in.model.factors()).zip(viewer.vectors);
        for &item in items {
            signals.trending().prefetch(item);
            signals.activity().prefetch(item);
            if let Some((factors, _)) = factors {
                factors.prefetch(item);
            }
        }
        let users_of = |item| parts.item_pairs(item) as f32;
        let tallies_of = |&item: &ItemIndex| {
            let mut sums = viewer.tallies.of(item);
            // Transitions may linger to an item whose pairs have all been taken back. The neighbours date from
            // the last retrain, and the item may have lost pairs since.
            let is_counted = f32::from(signals.trending().is_counted(item));
            let share_left = fold_in.map_or(1.0, |fold_in| fold_in.share_left(item));
            for (tally, sum) in sums.iter_mut().enumerate() {
                *sum *= if tally < Tally::Near as usize {
                    is_counted
                } else {
                    share_left
                };
            }
            sums
        };
        let predictions = factors.map(|(factors, vectors)| {
            let predict = |&item: &ItemIndex| {
                [&vectors.plain, &vectors.recent].map(|vector| factors.score(vector, item))
            };
            items.iter().map(predict).collect()
        });
        let cosines = factors.map(|(factors, _)| {
            let directions = Directions::of(profile.recent, factors, signals.transitions());
            items
                .iter()
                .map(|&item| directions.cosines(item, factors))
                .collect()
        });
        Self {
            signals,
            profile,
            now,
            first_round,
            habits: Habits::of(profile, history, signals, now, users_of),
            own: settings
                .repeat
                .then(|| OwnCandidates::among(items, profile, history, now)),
            tallies: items.iter().map(tallies_of).collect(),
            log_counts: items
                .iter()
                .map(|&item| std::array::from_fn(|half_life| signals.trending().log_count(item, half_life)))
                .collect(),
            activity: items.iter().map(|&item| signals.activity().of(item)).collect(),
            users: items.iter().map(|&item| users_of(item)).collect(),
            likeness: likeness(parts.catalog, profile, items),
            cosines: cosines.unwrap_or_default(),
            predictions: predictions.unwrap_or_default(),
        }
    }
}

fn likeness(catalog: &Catalog, profile: Profile<'_>, items: &[ItemIndex]) -> Vec<[f32; 3]> {
    if !catalog.has_text() {
        return Vec::new();
    }
    let (mut liked, mut weights, mut squares) = (Vec::new(), [1.0_f32; 3], [0.0_f32; 3]);
    for &item in profile.recent.iter().rev().take(COMPARED_BY_TEXT) {
        liked.push((item, weights));
        for which in 0..3 {
            squares[which] += weights[which] * weights[which];
            weights[which] *= TEXT_FADES[which];
        }
    }
    // As if the items had nothing in common, so that a long history does not flatten the likeness.
    for (_, weights) in &mut liked {
        *weights = std::array::from_fn(|which| weights[which] / squares[which].sqrt());
    }
    catalog.likeness(&liked, items)
}
