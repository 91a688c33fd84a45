//! From ids to dense numbers, and back.

use std::collections::BTreeSet;
use std::hash::BuildHasher;
use std::marker::PhantomData;

use foldin_als::prefetch_at;
use hashbrown::HashTable;
use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_64;

use crate::event::Id;
use crate::index::grown;

/// The memory that this many events touch fits the first-level cache.
pub const EVENTS_AHEAD: usize = 32;

/// One value for each of up to [`EVENTS_AHEAD`] events.
pub type Few<T> = SmallVec<[T; EVENTS_AHEAD]>;

/// What a store finds an id by. Many ids share each value, so it tells nothing of one that was forgotten.
pub fn id_hash(id: &str) -> u32 {
    xxh3_64(id.as_bytes()) as u32
}

pub struct Ids<T> {
    /// Empty where an id was removed.
    names: Vec<Id>,
    table: HashTable<u32>,
    /// The numbers that have been released, which are given out again, lowest first.
    vacant: BTreeSet<u32>,
    // Seeded at random, which no result depends on, so that no one can pick ids that collide.
    hasher: foldhash::fast::RandomState,
    index: PhantomData<T>,
}

impl<T> Default for Ids<T> {
    fn default() -> Self {
        Self {
            names: Vec::new(),
            table: HashTable::new(),
            vacant: BTreeSet::new(),
            hasher: Default::default(),
            index: PhantomData,
        }
    }
}

impl<T: From<u32> + Into<u32> + Copy> Ids<T> {
    /// One more than the highest number given out.
    pub fn len(&self) -> usize {
        self.names.len()
    }

    pub fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    /// How many ids there are, removed ones apart.
    pub fn count(&self) -> usize {
        self.table.len()
    }

    pub fn all(&self) -> impl Iterator<Item = T> {
        (0..self.names.len() as u32)
            .filter(|&number| !self.names[number as usize].is_empty())
            .map(T::from)
    }

    #[inline]
    pub fn find(&self, name: &str) -> Option<T> {
        let number = self.table.find(self.hasher.hash_one(name), |&number| {
            self.names[number as usize] == name
        })?;
        Some(T::from(*number))
    }

    /// Nearly always what [`Self::find`] would say of those that are known, without waiting for the
    /// ids themselves to be read.
    #[inline]
    pub(super) fn guess<'a>(&self, names: impl Iterator<Item = &'a Id>) -> Few<T> {
        let hashes: Few<u64> = names.map(|name| self.hasher.hash_one(name.as_str())).collect();
        let places: Few<&u32> = hashes
            .iter()
            .filter_map(|&hash| self.table.iter_hash(hash).next())
            .collect();
        places
            .iter()
            .for_each(|&&number| prefetch_at(&self.names, number as usize));
        places.into_iter().map(|&number| T::from(number)).collect()
    }

    #[inline]
    pub fn name(&self, index: T) -> &str {
        self.names.get(index.into() as usize).map_or("", Id::as_str)
    }

    /// For an id that is not here.
    #[inline]
    pub(super) fn add(&mut self, name: Id) -> T {
        let index = T::from(self.vacant.pop_first().unwrap_or(self.names.len() as u32));
        self.restore(index, name);
        index
    }

    pub(super) fn restore(&mut self, index: T, name: Id) {
        let hash = self.hasher.hash_one(name.as_str());
        self.vacant.extend(self.names.len() as u32..index.into());
        *grown(&mut self.names, index.into() as usize) = name;
        self.table.insert_unique(hash, index.into(), |&number| {
            self.hasher.hash_one(self.names[number as usize].as_str())
        });
    }

    /// Takes the id out. Its number stays unused until it is released.
    pub(super) fn remove(&mut self, index: T) -> Id {
        let name = std::mem::take(&mut self.names[index.into() as usize]);
        let hash = self.hasher.hash_one(name.as_str());
        if let Ok(entry) = self.table.find_entry(hash, |&number| number == index.into()) {
            entry.remove();
        }
        name
    }

    pub(super) fn release(&mut self, index: T) {
        self.vacant.insert(index.into());
    }
}
