//! The items with the highest levels, kept in order as levels change one at a time.

use crate::index::ItemIndex;

/// How many items are kept in order.
const CAPACITY: usize = 256;

pub(super) struct Leaders {
    /// Highest first. Of equal levels the lower item comes first.
    entries: Vec<(f64, ItemIndex)>,
    /// No item that is missing from `entries` has a higher level than this, or than the last of a full list.
    cutoff: f64,
}

impl Default for Leaders {
    fn default() -> Self {
        Self { entries: Vec::new(), cutoff: f64::NEG_INFINITY }
    }
}

impl Leaders {
    pub fn of(levels: impl Iterator<Item = f64>) -> Self {
        let mut leaders = Self::default();
        for (level, item) in levels.zip(0..) {
            leaders.update(ItemIndex(item), f64::NEG_INFINITY, level);
        }
        leaders
    }

    pub fn items(&self) -> impl Iterator<Item = ItemIndex> {
        self.entries.iter().map(|&(_, item)| item)
    }

    /// Whether so many leaders have fallen out that the list should be made again from every item.
    pub fn is_depleted(&self) -> bool {
        self.entries.len() < CAPACITY / 2 && self.cutoff > f64::NEG_INFINITY
    }

    #[inline]
    pub fn update(&mut self, item: ItemIndex, old: f64, new: f64) {
        if new > old {
            self.promote(item, old, new);
        } else if new < old {
            self.demote(item, old, new);
        }
    }

    /// Where the item belongs at this level.
    fn place(&self, item: ItemIndex, level: f64) -> usize {
        self.entries.partition_point(|other| is_above(other, item, level))
    }

    fn promote(&mut self, item: ItemIndex, old: f64, new: f64) {
        let is_too_low = self
            .entries
            .get(CAPACITY - 1)
            .is_some_and(|last| is_above(last, item, new));
        if is_too_low || new < self.cutoff {
            return;
        }
        let (mut from, to) = (self.place(item, old), self.place(item, new));
        if self.entries.get(from).is_none_or(|other| other.1 != item) {
            if self.entries.len() < CAPACITY {
                self.entries.push((old, item));
            }
            from = self.entries.len() - 1;
        }
        self.entries.copy_within(to..from, to + 1);
        self.entries[to] = (new, item);
    }

    fn demote(&mut self, item: ItemIndex, old: f64, new: f64) {
        let from = self.place(item, old);
        if self.entries.get(from).is_none_or(|other| other.1 != item) {
            return;
        }
        if let Some(&(last, _)) = self.entries.get(CAPACITY - 1) {
            self.cutoff = last;
        }
        self.entries.remove(from);
        if new > self.cutoff {
            self.entries.insert(self.place(item, new), (new, item));
        }
    }
}

fn is_above(other: &(f64, ItemIndex), item: ItemIndex, level: f64) -> bool {
    other.0 > level || (other.0 == level && other.1 < item)
}
