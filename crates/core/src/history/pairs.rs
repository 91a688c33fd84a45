//! One user's pairs, in order of item.
//!
//! Nearly every history is one sorted vector. A long one is cut into chunks, so that adding or
//! removing a pair moves a bounded number of others, even for a crawler that walks the catalogue.

use std::iter::Flatten;
use std::slice;

use super::pair::Pair;
use crate::index::ItemIndex;

const MAX_CHUNK: usize = 2048;

#[derive(Clone, Debug)]
pub struct Pairs(Layout);

#[derive(Clone, Debug)]
enum Layout {
    Short(Vec<Pair>),
    Long(Box<Chunks>),
}

#[derive(Clone, Debug)]
struct Chunks {
    /// There is at least one, and none is empty.
    chunks: Vec<Vec<Pair>>,
    len: usize,
}

impl Pairs {
    pub const fn new() -> Self {
        Self(Layout::Short(Vec::new()))
    }

    /// `pairs` must be in order of item.
    pub fn from_sorted(pairs: Vec<Pair>) -> Self {
        if pairs.len() <= MAX_CHUNK {
            return Self(Layout::Short(pairs));
        }
        let chunks = pairs.chunks(MAX_CHUNK / 2).map(<[Pair]>::to_vec).collect();
        Self(Layout::Long(Box::new(Chunks { chunks, len: pairs.len() })))
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Layout::Short(pairs) => pairs.len(),
            Layout::Long(long) => long.len,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn iter(&self) -> Flatten<slice::Iter<'_, Vec<Pair>>> {
        match &self.0 {
            Layout::Short(pairs) => slice::from_ref(pairs).iter().flatten(),
            Layout::Long(long) => long.chunks.iter().flatten(),
        }
    }

    /// The sorted run of pairs that holds the item's pair, if the user has one.
    #[inline]
    pub fn around(&self, item: ItemIndex) -> &[Pair] {
        match &self.0 {
            Layout::Short(pairs) => pairs,
            Layout::Long(long) => &long.chunks[long.chunk_of(item)],
        }
    }

    #[inline]
    pub fn get(&self, item: ItemIndex) -> Option<&Pair> {
        let pairs = self.around(item);
        position(pairs, item).ok().map(|at| &pairs[at])
    }

    #[inline]
    pub(super) fn get_mut(&mut self, item: ItemIndex) -> Option<&mut Pair> {
        let pairs = match &mut self.0 {
            Layout::Short(pairs) => pairs,
            Layout::Long(long) => {
                let chunk = long.chunk_of(item);
                &mut long.chunks[chunk]
            }
        };
        position(pairs, item).ok().map(|at| &mut pairs[at])
    }

    /// Adds a pair for an item that has none.
    #[inline]
    pub(super) fn insert(&mut self, pair: Pair) {
        match &mut self.0 {
            Layout::Short(pairs) => {
                insert_sorted(pairs, pair);
                if pairs.len() > MAX_CHUNK {
                    *self = Self::from_sorted(std::mem::take(pairs));
                }
            }
            Layout::Long(long) => {
                let chunk = long.chunk_of(pair.item);
                insert_sorted(&mut long.chunks[chunk], pair);
                long.len += 1;
                if long.chunks[chunk].len() > MAX_CHUNK {
                    let upper_half = long.chunks[chunk].split_off(MAX_CHUNK / 2);
                    long.chunks[chunk].shrink_to_fit();
                    long.chunks.insert(chunk + 1, upper_half);
                }
            }
        }
    }

    pub(super) fn remove(&mut self, item: ItemIndex) -> Option<Pair> {
        let long = match &mut self.0 {
            Layout::Short(pairs) => return Some(pairs.remove(position(pairs, item).ok()?)),
            Layout::Long(long) => long,
        };
        let chunk = long.chunk_of(item);
        let at = position(&long.chunks[chunk], item).ok()?;
        let removed = long.chunks[chunk].remove(at);
        long.len -= 1;
        if long.len == 0 {
            *self = Self::new();
        } else if long.chunks[chunk].is_empty() {
            long.chunks.remove(chunk);
        }
        Some(removed)
    }
}

impl Default for Pairs {
    fn default() -> Self {
        Self::new()
    }
}

impl<'a> IntoIterator for &'a Pairs {
    type Item = &'a Pair;
    type IntoIter = Flatten<slice::Iter<'a, Vec<Pair>>>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl Chunks {
    /// The last chunk that starts at or before the item, or else the first.
    fn chunk_of(&self, item: ItemIndex) -> usize {
        self.chunks
            .partition_point(|chunk| chunk[0].item <= item)
            .saturating_sub(1)
    }
}

#[inline]
fn position(pairs: &[Pair], item: ItemIndex) -> Result<usize, usize> {
    pairs.binary_search_by_key(&item, |pair| pair.item)
}

#[inline]
fn insert_sorted(pairs: &mut Vec<Pair>, pair: Pair) {
    // Pairs are most of the memory, so they grow by less than the usual doubling.
    if pairs.len() == pairs.capacity() {
        pairs.reserve_exact(2 + pairs.len() / 6);
    }
    pairs.insert(pairs.partition_point(|other| other.item < pair.item), pair);
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_long_history_stays_in_order_and_no_change_moves_more_than_a_chunk() {
        let (mut pairs, mut expected) = (Pairs::new(), BTreeSet::new());
        let mut random = fastrand::Rng::with_seed(1);
        for step in 0..60_000 {
            let item = ItemIndex(random.u32(..20_000));
            assert_eq!(pairs.get(item).is_some(), expected.contains(&item));
            if step % 4 == 0 {
                assert_eq!(pairs.remove(item).is_some(), expected.remove(&item));
            } else if expected.insert(item) {
                pairs.insert(Pair::new(item, 0, Default::default()));
            }
            assert!(pairs.around(item).len() <= MAX_CHUNK);
        }
        assert!(pairs.len() == expected.len() && pairs.len() > 5 * MAX_CHUNK);
        assert!(pairs.iter().map(|pair| pair.item).eq(expected.iter().copied()));
        assert!(expected.into_iter().all(|item| pairs.remove(item).is_some()));
        assert!(pairs.is_empty() && pairs.get(ItemIndex(0)).is_none());
    }
}
