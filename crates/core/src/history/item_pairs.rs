//! How many users have each item.
//!
//! With users evicted these counts cannot be made again from memory, so each commit stores those that it changed, as
//! one *page*. Page 0 has every item. The pages start again from there once they have grown as long as it is.

use crate::index::{ItemIndex, grown};
use crate::sets::IndexSet;

/// An item's neighbours and signals have about reached their full size at this many pairs.
const EARLY: u32 = 16;

#[derive(Default)]
pub(super) struct ItemPairs {
    counts: Vec<u32>,
    total: u64,
    early: u64,
    dirty: IndexSet<ItemIndex>,
    /// How many stored pages are current.
    pages: u32,
    /// How many more counts may be stored before page 0 is written again.
    room: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ItemPairsPage {
    pub number: u32,
    pub counts: Vec<(ItemIndex, u32)>,
}

impl ItemPairs {
    #[inline]
    pub fn of(&self, item: ItemIndex) -> u32 {
        self.counts.get(item.at()).copied().unwrap_or(0)
    }

    pub fn counts(&self) -> &[u32] {
        &self.counts
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    pub fn early(&self) -> u64 {
        self.early
    }

    pub fn pages(&self) -> u32 {
        self.pages
    }

    #[inline]
    pub fn add(&mut self, item: ItemIndex) {
        self.set(item, self.of(item).saturating_add(1));
        self.dirty.insert(item);
    }

    pub fn remove(&mut self, item: ItemIndex) {
        self.set(item, self.of(item).saturating_sub(1));
        self.dirty.insert(item);
    }

    #[inline]
    fn set(&mut self, item: ItemIndex, count: u32) {
        let before = std::mem::replace(grown(&mut self.counts, item.at()), count);
        self.total = self.total + u64::from(count) - u64::from(before);
        self.early = self.early + u64::from(count.min(EARLY)) - u64::from(before.min(EARLY));
    }

    /// `None` if no count has changed.
    pub fn take_page(&mut self) -> Option<ItemPairsPage> {
        if self.dirty.is_empty() {
            return None;
        }
        let mut items = self.dirty.take_sorted();
        match self.room.checked_sub(items.len()) {
            Some(room) => self.room = room,
            None => {
                items = (0..self.counts.len() as u32).map(ItemIndex).collect();
                (self.pages, self.room) = (0, items.len());
            }
        }
        self.pages += 1;
        let counts = items.into_iter().map(|item| (item, self.of(item))).collect();
        Some(ItemPairsPage { number: self.pages - 1, counts })
    }

    pub fn restore(&mut self, pages: Vec<ItemPairsPage>) {
        self.pages = pages.len() as u32;
        for (item, count) in pages.into_iter().flat_map(|page| page.counts) {
            self.set(item, count);
        }
    }

    /// The counts were made from the pairs, and so many stored pages say the same.
    pub fn note_loaded(&mut self, pages: u32) {
        self.dirty = IndexSet::default();
        (self.pages, self.room) = (pages, 0);
    }

    /// The counts were made from the pairs, and the store has no pages.
    pub fn note_unstored(&mut self) {
        self.note_loaded(0);
        (0..self.counts.len() as u32).for_each(|item| self.dirty.insert(ItemIndex(item)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_current_pages_bring_back_every_count_and_stay_few() {
        let (mut counts, mut stored) = (ItemPairs::default(), Vec::<ItemPairsPage>::new());
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            for _ in 0..random.usize(..4) {
                let item = ItemIndex(random.u32(..20));
                if random.bool() {
                    counts.add(item)
                } else {
                    counts.remove(item)
                }
            }
            if let Some(page) = counts.take_page() {
                stored.truncate(page.number as usize);
                stored.push(page);
            }
            let mut restored = ItemPairs::default();
            restored.restore(stored.clone());
            assert_eq!(
                (restored.counts(), restored.total()),
                (counts.counts(), counts.total())
            );
            assert!(counts.pages() as usize == stored.len() && stored.len() <= 21);
        }
    }
}
