//! Not adding up a user's whole history again for each event of a burst, such as a basket.
//!
//! All but a user's last few pairs are *settled*, and are added up apart from the rest. The sums are
//! kept with exactly what went into them, so a hit changes no digit and nothing has to void them.

use parking_lot::Mutex;

use super::history::UserHistory;
use super::model::Model;
use crate::als::{Equations, Sums};
use crate::index::{ItemIndex, UserIndex};

/// Pairs settle this many events at a time.
const STEP: u32 = 16;
/// A shorter history is quicker to add up than to look for.
const FEWEST_PAIRS: usize = 48;
/// Few enough to stay in the processor's cache.
const SLOTS: usize = 16;

#[derive(Default)]
pub(super) struct SettledSums([Mutex<Option<Kept>>; SLOTS]);

struct Kept {
    pairs: Vec<Settled>,
    sums: Sums,
}

#[derive(PartialEq)]
pub(super) struct Settled {
    item: ItemIndex,
    row_version: u32,
    value: f32,
}

/// The pairs whose places are before this one are settled.
pub(super) fn first_unsettled(history: &UserHistory) -> u32 {
    if history.pairs.len() < FEWEST_PAIRS { 0 } else { history.next_place.saturating_sub(1) / STEP * STEP }
}

impl Model {
    #[inline]
    pub(super) fn settled(&self, item: ItemIndex, value: f32) -> Settled {
        Settled { item, row_version: self.row_version(item), value }
    }

    /// Starts a user's equations, with their settled pairs in them.
    pub(super) fn start_user(&self, user: Option<UserIndex>, pairs: Vec<Settled>, equations: &mut Equations) {
        if pairs.is_empty() {
            return equations.start(&self.item_gram);
        }
        // Taken out meanwhile, so that no thread waits for another's sums.
        let slot = &self.settled_sums.0[user.map_or(0, UserIndex::at) % SLOTS];
        let kept = slot.lock().take();
        let mut kept =
            kept.unwrap_or_else(|| Kept { pairs: Vec::new(), sums: Sums::new(self.items.width()) });
        if kept.pairs != pairs {
            let rows = pairs.iter().map(|pair| (self.items.row_blocks(pair.item.at()), pair.value));
            equations.add_up_into(rows, &mut kept.sums);
            kept.pairs = pairs;
        }
        equations.start_with(&self.item_gram, &kept.sums);
        *slot.lock() = Some(kept);
    }
}
