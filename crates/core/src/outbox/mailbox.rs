//! What the outbox knows of one user.

use super::waits::CohortNumber;
use crate::index::ItemIndex;

/// How many named lists may have a topic that is keyed by user.
pub const MAX_USER_TOPICS: usize = u32::BITS as usize - 1;

/// The part of a mailbox that is stored.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Delivery {
    /// The sequence number of the user's last change. It is 0 for someone who has never been due a list.
    pub sequence: u64,
    /// The last sequence number at which the broker had acknowledged all of the user's lists.
    pub acked: u64,
    /// The list on the recommendations topic.
    pub last_list: LastList,
    /// The lists numbered from 1. They are void once the settings have changed, which makes every user pending.
    pub named_lists: Box<[LastList]>,
}

/// A list as it was last sent, without its scores.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LastList {
    pub personal: bool,
    pub items: Box<[ItemIndex]>,
}

/// Some of a user's lists, by their numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct ListSet(u32);

#[derive(Default)]
pub(super) struct Mailbox {
    pub delivery: Delivery,
    /// The lists that the broker has yet to acknowledge. This is not stored, so after a crash it is all of them.
    pub unacked: ListSet,
    /// Those of them that are not on their way. No list is on its way twice with one sequence number.
    pub unsent: ListSet,
    /// While the user is pending, it says since when. Further changes leave it as it is.
    pub cohort: CohortNumber,
    pub waits_live: bool,
    pub waits_in_backlog: bool,
    /// Whether the user has a place in the backlog, which they may no longer need.
    pub in_backlog: bool,
}

impl Delivery {
    pub fn is_pending(&self) -> bool {
        self.sequence > self.acked
    }

    pub fn list(&self, number: usize) -> Option<&LastList> {
        match number.checked_sub(1) {
            None => Some(&self.last_list),
            Some(at) => self.named_lists.get(at),
        }
    }

    pub(super) fn list_mut(&mut self, number: usize) -> &mut LastList {
        let Some(at) = number.checked_sub(1) else {
            return &mut self.last_list;
        };
        if at >= self.named_lists.len() {
            let mut lists = std::mem::take(&mut self.named_lists).into_vec();
            lists.resize(at + 1, LastList::default());
            self.named_lists = lists.into();
        }
        &mut self.named_lists[at]
    }

    /// Each list with its number.
    pub(super) fn lists(&self) -> impl Iterator<Item = (usize, &LastList)> {
        std::iter::once(&self.last_list)
            .chain(&self.named_lists)
            .enumerate()
    }
}

impl ListSet {
    pub const ALL: Self = Self(u32::MAX);

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn contains(self, number: usize) -> bool {
        self.0 & (1 << number) != 0
    }

    pub fn insert(&mut self, number: usize) {
        self.0 |= 1 << number;
    }

    pub fn remove(&mut self, number: usize) {
        self.0 &= !(1 << number);
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// The numbers in it, of those below `end`.
    pub fn below(self, end: usize) -> impl Iterator<Item = usize> {
        (0..end).filter(move |&number| self.contains(number))
    }
}

impl FromIterator<usize> for ListSet {
    fn from_iter<T: IntoIterator<Item = usize>>(numbers: T) -> Self {
        Self(numbers.into_iter().fold(0, |set, number| set | (1 << number)))
    }
}
