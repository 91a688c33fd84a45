//! Where the user's latest items point among the factors. A candidate that lies that way is like them, or like what
//! people take after them, even if nobody has yet gone from one to the other.

use foldin_als::Vector;

use crate::index::ItemIndex;
use crate::model::Factors;
use crate::signals::Transitions;

/// How many of the user's latest items are mixed, and how much each counts beside the next newer one.
const LATEST: usize = 8;
const FADE: f32 = 0.7;
/// A successor with less than this share of the strongest one's weight is left out, and so are all but so many.
const WEAKEST_SHARE: f32 = 0.3;
const MOST_SUCCESSORS: usize = 24;

/// Each has length 1, or is all zeros.
pub(super) struct Directions {
    last: Vector,
    latest: Vector,
    /// Of the items that have most often followed the last one.
    successors: Vector,
}

impl Directions {
    /// `recent` is the user's latest liked items, oldest first.
    pub fn of(recent: &[ItemIndex], factors: Factors<'_>, transitions: &Transitions) -> Self {
        let fades = std::iter::successors(Some(1.0), |weight| Some(weight * FADE));
        let latest = || recent.iter().rev().copied().zip(fades.clone());
        let successors = || {
            recent
                .last()
                .into_iter()
                .flat_map(|&last| transitions.of(last).iter())
        };
        let floor = WEAKEST_SHARE * successors().map(|(_, weight)| weight).fold(0.0, f32::max);
        let strong = successors()
            .filter(|&(_, weight)| weight >= floor)
            .take(MOST_SUCCESSORS);
        Self {
            last: mix(latest().take(1), factors),
            latest: mix(latest().take(LATEST), factors),
            successors: mix(strong.map(|(item, weight)| (item, weight * weight)), factors),
        }
    }

    /// The item's cosine with the last item, with the latest few, and with the last one's successors.
    #[inline]
    pub fn cosines(&self, item: ItemIndex, factors: Factors<'_>) -> [f32; 3] {
        let Some(row) = factors.row(item) else {
            return [0.0; 3];
        };
        let others = [
            row,
            self.last.blocks(),
            self.latest.blocks(),
            self.successors.blocks(),
        ];
        let [square, dots @ ..] = factors.kernel.four_dots(row, others);
        let scale = inverse_length(square);
        dots.map(|dot| dot * scale)
    }
}

/// The direction of a weighted sum of the items' directions.
fn mix(items: impl Iterator<Item = (ItemIndex, f32)>, factors: Factors<'_>) -> Vector {
    let (mut sum, kernel) = (Vector::zeros(factors.rows.width()), factors.kernel);
    for (row, weight) in items.filter_map(|(item, weight)| Some((factors.row(item)?, weight))) {
        kernel.add_columns(
            sum.blocks_mut(),
            row,
            &[weight * inverse_length(kernel.dot(row, row))],
        );
    }
    let scale = inverse_length(kernel.dot(sum.blocks(), sum.blocks()));
    for value in sum.iter_mut() {
        *value *= scale;
    }
    sum
}

#[inline]
fn inverse_length(square: f32) -> f32 {
    square.max(1e-20).sqrt().recip()
}
