//! Not adding up a user's whole history again for each event of a burst, such as a basket.
//!
//! All but a user's last few pairs are *settled*, and are added up apart from the rest. The sums are
//! kept with exactly what went into them, so reusing them changes no digit and nothing has to invalidate them.

use foldin_als::{Equations, Matrix, Sums};
use parking_lot::Mutex;

use crate::history::UserHistory;
use crate::index::{ItemIndex, UserIndex};

/// Pairs settle this many events at a time.
const STEP: u32 = 16;
/// A shorter history is quicker to add up than to look for.
const FEWEST_PAIRS: usize = 48;
/// How many users' sums are kept: few enough to stay in the processor's cache.
const SLOTS: usize = 16;

#[derive(Default)]
pub(super) struct SettledSums([Mutex<Option<Kept>>; SLOTS]);

struct Kept {
    pairs: Vec<Settled>,
    sums: Sums,
}

#[derive(PartialEq)]
pub(super) struct Settled {
    pub item: ItemIndex,
    pub row_version: u32,
    pub value: f32,
}

/// The pairs whose places are before this one are settled.
pub(super) fn first_unsettled(history: &UserHistory) -> u32 {
    if history.pairs.len() < FEWEST_PAIRS {
        0
    } else {
        history.next_place.saturating_sub(1) / STEP * STEP
    }
}

impl SettledSums {
    /// Starts a user's equations from `gram` and their settled pairs.
    pub fn start(
        &self,
        user: Option<UserIndex>,
        pairs: Vec<Settled>,
        items: &Matrix,
        gram: &Matrix,
        equations: &mut Equations,
    ) {
        if pairs.is_empty() {
            return equations.start(gram);
        }
        // Taken out meanwhile, so that no thread waits for another's sums.
        let slot = &self.0[user.map_or(0, UserIndex::at) % SLOTS];
        let kept = slot.lock().take();
        let mut kept = kept.unwrap_or_else(|| Kept { pairs: Vec::new(), sums: Sums::new(items.width()) });
        if kept.pairs != pairs {
            let rows = pairs
                .iter()
                .map(|pair| (items.row_blocks(pair.item.at()), pair.value));
            equations.add_up_into(rows, &mut kept.sums);
            kept.pairs = pairs;
        }
        equations.start_with(gram, &kept.sums);
        *slot.lock() = Some(kept);
    }
}
