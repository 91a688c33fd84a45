//! Which items people buy in one order.
//!
//! Events name no order, so an order is what one user buys within a few minutes. A user counts once for two items:
//! in the order where they first buy either.

use super::transitions::{Successors, Transitions};
use crate::history::{History, Pair, Pairs, Purchases};
use crate::index::{ItemIndex, UserIndex};
use crate::sets::IndexSet;

/// Purchases this close together are one order.
const ORDER_SECONDS: u32 = 600;
/// A purchase goes with at most this many others of its order, so that a huge order costs and counts little more.
const MOST_LINES: usize = 16;

#[derive(Default)]
pub struct Companions {
    /// Each count is kept under both items.
    counts: Transitions,
}

impl Companions {
    /// The items that have been bought with this one, each with its number of users.
    #[inline]
    pub fn of(&self, item: ItemIndex) -> &Successors {
        self.counts.of(item)
    }

    /// Counts a purchase with the earlier lines of its order. `recent` is the user's latest items, oldest first.
    pub(super) fn record(
        &mut self,
        (user, item): (UserIndex, ItemIndex),
        bought: Purchases,
        recent: &[ItemIndex],
        history: &History,
        dirty: &mut IndexSet<ItemIndex>,
    ) {
        let own = history.user(user);
        let pairs = recent
            .iter()
            .rev()
            .filter(|&&other| other != item)
            .filter_map(|&other| own.pair(other));
        let lately = pairs.take_while(|pair| pair.last_time() + ORDER_SECONDS >= bought.last_time);
        for (other, earlier) in purchases(lately, history).take(MOST_LINES) {
            if is_one_order(bought, earlier) && bought.count.min(earlier.count) == 1 {
                self.counts.add(item, other, 1.0);
                self.counts.add(other, item, 1.0);
                dirty.insert(other);
            }
        }
    }

    /// Takes back what a pair that is gone had added, with those of the user's `recent` items that they still have.
    pub(super) fn retract(
        &mut self,
        (user, item): (UserIndex, ItemIndex),
        bought: Purchases,
        recent: &[ItemIndex],
        history: &History,
        dirty: &mut IndexSet<ItemIndex>,
    ) {
        let own = history.user(user);
        let pairs = recent
            .iter()
            .filter(|&&other| other != item)
            .filter_map(|&other| own.pair(other));
        for (other, _) in purchases(pairs, history).filter(|&(_, other)| is_one_order(bought, other)) {
            self.subtract(item, other);
            dirty.insert(other);
        }
    }

    /// Takes back all that a user had added, as far as their last purchases of each item tell.
    pub(super) fn retract_all(&mut self, former: &Pairs, history: &History) {
        let mut lines: Vec<_> = purchases(former.iter(), history).collect();
        lines.sort_by_key(|(_, bought)| bought.last_time);
        for (at, &(item, bought)) in lines.iter().enumerate() {
            let earlier = lines[..at].iter().rev().take(MOST_LINES);
            for &(other, _) in earlier.filter(|&&(_, other)| is_one_order(bought, other)) {
                self.subtract(item, other);
            }
        }
    }

    fn subtract(&mut self, one: ItemIndex, other: ItemIndex) {
        self.counts.subtract(one, other, 1.0);
        self.counts.subtract(other, one, 1.0);
    }

    pub(super) fn restore(&mut self, item: ItemIndex, companions: &[(ItemIndex, f32)], total: f32) {
        self.counts.restore(item, companions, total);
    }
}

/// A purchase with no time is in no order.
pub(super) fn is_one_order(one: Purchases, other: Purchases) -> bool {
    one.last_time.min(other.last_time) > 0 && one.last_time.abs_diff(other.last_time) <= ORDER_SECONDS
}

fn purchases<'p>(
    pairs: impl Iterator<Item = &'p Pair>,
    history: &History,
) -> impl Iterator<Item = (ItemIndex, Purchases)> {
    pairs.filter_map(|pair| Some((pair.item, history.types().purchases(pair)?)))
}
