//! Overlapping the waits for memory.
//!
//! An event follows a chain of pointers, and in a large history each link is a cache miss. Taking
//! one link at a time for many events lets the misses overlap.

use smallvec::SmallVec;

use super::{History, Pair};
use crate::als::{prefetch_all, prefetch_at};
use crate::event::Event;
use crate::index::{ItemIndex, UserIndex};

/// What this many events touch fits the first-level cache.
pub(crate) const EVENTS_AHEAD: usize = 32;
/// A longer history is asked for only where a search starts.
const FEW_PAIRS: usize = 64;

pub(crate) type Few<T> = SmallVec<[T; EVENTS_AHEAD]>;

pub(crate) struct Upcoming {
    pub users: Few<UserIndex>,
    pub items: Few<ItemIndex>,
}

impl History {
    /// Asks early for what the events will touch. No result depends on it.
    pub fn look_ahead(&self, events: &[Event]) -> Upcoming {
        let additions = || events.iter().filter_map(Event::addition);
        let upcoming = Upcoming {
            users: self.users.guess(additions().map(|(user, ..)| user)),
            items: self.items.guess(additions().map(|(_, item, _)| item)),
        };
        upcoming.users.iter().for_each(|user| prefetch_at(&self.by_user, user.at()));
        upcoming.items.iter().for_each(|item| prefetch_at(&self.item_pairs, item.at()));
        for pairs in upcoming.users.iter().map(|&user| self.user(user).pairs.around(ItemIndex(0))) {
            if pairs.len() <= FEW_PAIRS {
                prefetch_all(pairs);
            } else {
                (1..=16).for_each(|part| prefetch_at(pairs, pairs.len() * part / 16));
            }
        }
        upcoming
    }

    /// Each of a few users' pair with one item. The searches halve their ranges in turn.
    pub fn pairs_with(&self, item: ItemIndex, users: &[UserIndex]) -> impl Iterator<Item = Option<&Pair>> {
        let mut ranges: Few<&[Pair]> = users.iter().map(|&user| self.user(user).pairs.around(item)).collect();
        let longest = ranges.iter().map(|range| range.len()).max().unwrap_or(0);
        for _ in 0..longest.next_power_of_two().ilog2() {
            for range in ranges.iter_mut().filter(|range| !range.is_empty()) {
                let half = range.len() / 2;
                let start = std::hint::select_unpredictable(range[half].item <= item, half, 0);
                *range = &range[start..][..range.len() - half];
            }
        }
        ranges.into_iter().map(move |range| range.first().filter(|pair| pair.item == item))
    }
}
