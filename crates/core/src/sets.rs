//! Sets that are filled often and emptied now and then.

use std::hash::Hash;

use crate::index::grown;

/// A set of users or items, which remembers the order that they came in.
pub(crate) struct IndexSet<T> {
    members: Vec<T>,
    is_member: Vec<bool>,
}

impl<T> Default for IndexSet<T> {
    fn default() -> Self {
        Self { members: Vec::new(), is_member: Vec::new() }
    }
}

impl<T: Copy + Ord + Into<u32>> IndexSet<T> {
    #[inline]
    pub fn insert(&mut self, index: T) {
        if !std::mem::replace(grown(&mut self.is_member, index.into() as usize), true) {
            self.members.push(index);
        }
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    /// Moves all the members of `other` here.
    pub fn take_from(&mut self, other: &mut Self) {
        for index in other.take_first(usize::MAX) {
            self.insert(index);
        }
    }

    /// Removes the one that came last.
    pub fn pop(&mut self) -> Option<T> {
        self.members
            .pop()
            .inspect(|&index| self.is_member[index.into() as usize] = false)
    }

    /// Removes up to `limit` of those that came first.
    pub fn take_first(&mut self, limit: usize) -> Vec<T> {
        let taken: Vec<T> = self.members.drain(..limit.min(self.members.len())).collect();
        taken
            .iter()
            .for_each(|&index| self.is_member[index.into() as usize] = false);
        taken
    }

    pub fn take_sorted(&mut self) -> Vec<T> {
        let mut members = self.take_first(usize::MAX);
        members.sort_unstable();
        members
    }
}

/// A set that tolerates repeats until they might double its size.
pub(crate) struct LazySet<T> {
    members: Vec<T>,
    distinct: u32,
}

impl<T> Default for LazySet<T> {
    fn default() -> Self {
        Self { members: Vec::new(), distinct: 0 }
    }
}

impl<T: Copy + Ord + Hash> LazySet<T> {
    #[inline]
    pub fn insert(&mut self, member: T) {
        self.members.push(member);
        if self.members.len() > 2 * self.distinct as usize + (1 << 20) {
            self.tidy();
        }
    }

    pub fn take_sorted(&mut self) -> Vec<T> {
        self.tidy();
        std::mem::take(self).members
    }

    /// Each member once, in the order that they last came. That order is lost past a million members.
    pub fn take_in_order(&mut self) -> Vec<T> {
        let mut seen = foldhash::HashSet::default();
        let latest_first = std::mem::take(self).members.into_iter().rev();
        let mut members: Vec<T> = latest_first.filter(|&member| seen.insert(member)).collect();
        members.reverse();
        members
    }

    fn tidy(&mut self) {
        self.members.sort_unstable();
        self.members.dedup();
        self.distinct = self.members.len() as u32;
    }
}
