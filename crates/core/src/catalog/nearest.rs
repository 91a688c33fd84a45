//! Choosing an item's nearest neighbours from those that a search has scored.

use std::sync::Arc;

use crate::index::ItemIndex;
use crate::select::{Scored, best_of};

/// How many neighbours by text an item has at most.
pub const NEAREST: usize = 30;

/// The best `count` positive scores, best first. Of equal scores the newest item wins, since an old one has had
/// its chance to be found by its events.
pub(super) fn best(scores: impl Iterator<Item = Scored>, count: usize) -> impl Iterator<Item = Scored> {
    let reversed = scores
        .filter(|scored| scored.score > 0.0)
        .map(|scored| (!scored.index.0, scored.score));
    best_of(reversed, count).map(|Scored { index, score }| Scored { index: ItemIndex(!index), score })
}

/// Neighbours, best first, with their cosines.
pub type Nearest = Arc<[Scored]>;
