//! Asking memory early for what the next events will touch.
//!
//! An event follows a chain of pointers, and in a large history each link is a cache miss. Taking
//! one link at a time for many events lets the misses overlap. No result depends on any of this.

use smallvec::SmallVec;

use super::History;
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
    pub fn look_ahead(&self, events: &[Event]) -> Upcoming {
        let additions = || events.iter().filter_map(Event::addition);
        let upcoming = Upcoming {
            users: self.users.guess(additions().map(|(user, ..)| user)),
            items: self.items.guess(additions().map(|(_, item, _)| item)),
        };
        upcoming
            .users
            .iter()
            .for_each(|user| prefetch_all(self.by_user.get(user.at()..=user.at()).unwrap_or_default()));
        upcoming.items.iter().for_each(|item| prefetch_at(&self.item_pairs, item.at()));
        for pairs in upcoming.users.iter().map(|&user| &self.user(user).pairs) {
            if pairs.len() <= FEW_PAIRS {
                prefetch_all(pairs);
            } else {
                (1..=16).for_each(|part| prefetch_at(pairs, pairs.len() * part / 16));
            }
        }
        upcoming
    }
}
