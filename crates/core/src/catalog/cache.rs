//! What a search found for an item, kept for the next list that asks.

use parking_lot::Mutex;

use crate::index::{ItemIndex, grown};

/// An entry takes about 300 bytes.
const SLOTS: usize = 1 << 16;

/// Each item has one slot, which it shares with those whose numbers are a multiple of [`SLOTS`] away.
pub(super) struct Cache<T>(Vec<Mutex<Option<(ItemIndex, T)>>>);

impl<T> Default for Cache<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Clone> Cache<T> {
    pub fn make_room_for(&mut self, item: ItemIndex) {
        grown(&mut self.0, item.at() % SLOTS);
    }

    pub fn get(&self, item: ItemIndex) -> Option<T> {
        match &*self.0.get(item.at() % SLOTS)?.lock() {
            Some((owner, value)) if *owner == item => Some(value.clone()),
            _ => None,
        }
    }

    pub fn put(&self, item: ItemIndex, value: T) {
        if let Some(slot) = self.0.get(item.at() % SLOTS) {
            *slot.lock() = Some((item, value));
        }
    }
}
