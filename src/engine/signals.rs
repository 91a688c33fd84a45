//! What the order of events tells, beside the pairs themselves.

use std::collections::VecDeque;

use rayon::prelude::*;

use super::history::{History, PairChange, Upcoming};
use super::learning::Learned;
use super::sets::IndexSet;
use super::settings::{BlendMode, EngineSettings};
use crate::als::prefetch_at;
use crate::event::Time;
use crate::index::{ItemIndex, UserIndex, grown};
use crate::rank::{Followers, REACH, Trending};

/// How many of a user's latest liked items are kept in order.
pub(super) const LATEST: usize = 128;
/// The stream's time is the median of this many event times, so that a wrong one moves nothing.
const CLOCK_SAMPLES: usize = 15;

#[derive(Default)]
pub(crate) struct Signals {
    pub trending: Trending,
    pub followers: Followers,
    pub counts_followers: bool,
    /// A user instance is told the fleet's trending and followers, and counts none of its own.
    pub are_told: bool,
    pub learned: Learned,
    /// For each user, oldest first.
    latest: Vec<Vec<ItemIndex>>,
    pub recent_times: VecDeque<Time>,
}

impl Signals {
    pub fn new(settings: &EngineSettings) -> Self {
        Self { counts_followers: settings.blend != BlendMode::Off, ..Self::default() }
    }

    #[inline]
    pub fn latest(&self, user: UserIndex) -> &[ItemIndex] {
        self.latest.get(user.at()).map_or(&[], Vec::as_slice)
    }

    pub(super) fn look_ahead(&self, upcoming: &Upcoming) {
        upcoming.users.iter().for_each(|user| prefetch_at(&self.latest, user.at()));
        upcoming.items.iter().for_each(|&item| self.trending.prefetch(item));
        let last_few = || upcoming.users.iter().filter_map(|&user| self.latest(user).rchunks(REACH).next());
        last_few().for_each(|items| prefetch_at(items, REACH));
        if self.counts_followers {
            last_few().flatten().for_each(|&item| self.followers.prefetch(item));
            last_few().flatten().for_each(|&item| self.followers.of(item).prefetch());
        }
    }

    /// Learns from a change to a pair, and notes in `changed` the items whose signals moved.
    pub(super) fn record(&mut self, user: UserIndex, change: &PairChange, changed: &mut IndexSet<ItemIndex>) {
        let latest = grown(&mut self.latest, user.at());
        let earlier = if change.is_new { None } else { latest.iter().rposition(|&item| item == change.item) };
        if let Some(at) = earlier.or((change.is_liked && latest.len() == LATEST).then_some(0)) {
            latest.remove(at);
        }
        if !change.is_liked {
            return;
        }
        // Coming back to an item says nothing new about what people take up.
        if earlier.is_none() && !self.are_told && self.trending.record(user, change.item) {
            changed.insert(change.item);
            if self.counts_followers {
                self.followers.record(latest, change.item);
                latest.iter().rev().take(REACH).for_each(|&before| changed.insert(before));
            }
        }
        if latest.len() == latest.capacity() {
            latest.reserve_exact(4 + latest.len() / 3);
        }
        latest.push(change.item);
    }

    /// Works out every user's latest items from their pairs.
    pub fn rebuild_latest(&mut self, history: &History) {
        let latest_of = |liked: &mut Vec<(u32, ItemIndex)>, user: u32| {
            let pairs =
                history.user(user.into()).pairs.iter().filter(|pair| history.weights.strength(pair) > 0.0);
            liked.clear();
            liked.extend(pairs.map(|pair| (pair.place, pair.item)));
            liked.sort_unstable_by_key(|&(place, _)| place);
            liked[liked.len().saturating_sub(LATEST)..].iter().map(|&(_, item)| item).collect()
        };
        self.latest = (0..history.users.len() as u32).into_par_iter().map_init(Vec::new, latest_of).collect();
    }

    #[inline]
    pub fn note_time(&mut self, time: Time) {
        if self.recent_times.len() >= CLOCK_SAMPLES {
            self.recent_times.pop_front();
        }
        self.recent_times.push_back(time);
    }

    /// Now, by the events' own times.
    pub fn stream_time(&self) -> Option<Time> {
        let mut times: smallvec::SmallVec<[Time; CLOCK_SAMPLES]> =
            self.recent_times.iter().copied().collect();
        let middle = times.len().checked_sub(1)? / 2;
        Some(*times.select_nth_unstable(middle).1)
    }
}
