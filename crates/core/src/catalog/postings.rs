//! The items that have one term.

use roaring::RoaringBitmap;
use smallvec::SmallVec;

/// Up to this many, moving the later items up costs less than a bitmap does.
const MOST_IN_A_LIST: usize = 1024;

/// Most terms belong to a few items, and a few terms to most.
pub(super) enum Postings {
    /// In ascending order.
    List(SmallVec<[u32; 4]>),
    Bitmap(RoaringBitmap),
}

impl Default for Postings {
    fn default() -> Self {
        Self::List(SmallVec::new())
    }
}

impl Postings {
    pub fn len(&self) -> usize {
        match self {
            Self::List(items) => items.len(),
            Self::Bitmap(items) => items.len() as usize,
        }
    }

    pub fn insert(&mut self, item: u32) {
        match self {
            Self::List(items) => {
                if let Err(place) = items.binary_search(&item) {
                    items.insert(place, item);
                }
                if items.len() > MOST_IN_A_LIST {
                    *self = Self::Bitmap(items.iter().collect());
                }
            }
            Self::Bitmap(items) => {
                items.insert(item);
            }
        }
    }

    pub fn remove(&mut self, item: u32) {
        match self {
            Self::List(items) => {
                if let Ok(place) = items.binary_search(&item) {
                    items.remove(place);
                }
            }
            Self::Bitmap(items) => {
                items.remove(item);
            }
        }
    }

    /// Visits the `count` items with the highest numbers.
    pub fn for_newest(&self, count: usize, visit: impl FnMut(u32)) {
        match self {
            Self::List(items) => items.iter().copied().rev().take(count).for_each(visit),
            Self::Bitmap(items) => items.iter().rev().take(count).for_each(visit),
        }
    }
}
