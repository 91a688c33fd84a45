//! What the order of events tells, beside the pairs themselves.

use std::collections::VecDeque;

use rayon::prelude::*;

use super::history::{Effect, History, PairChange, Upcoming};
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
/// A user whose times leap ahead by more than this counts once among those, however many events they send.
const LEAP_SECONDS: u32 = 86_400;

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
    /// Whose event gave the last of those times.
    last_timed_user: Option<UserIndex>,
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
    pub(super) fn record(
        &mut self,
        user: UserIndex,
        change: &PairChange,
        history: &History,
        changed: &mut IndexSet<ItemIndex>,
    ) {
        match change.effect {
            Effect::Latest => self.take_up(user, change, changed),
            Effect::Weakened => {}
            Effect::NotLiked => _ = self.drop_from_latest(user, change),
            Effect::Removed => {
                if !self.are_told {
                    self.take_back(user, change.item, history.item_pairs(change.item), changed);
                }
                self.drop_from_latest(user, change);
            }
        }
    }

    /// Takes a pair that has gone out of the counts. Its item has `pairs_left`.
    fn take_back(
        &mut self,
        user: UserIndex,
        item: ItemIndex,
        pairs_left: u32,
        changed: &mut IndexSet<ItemIndex>,
    ) {
        let latest = grown(&mut self.latest, user.at());
        if let Some(at) = latest.iter().rposition(|&other| other == item) {
            self.followers.retract(latest, at);
            latest[..at].iter().rev().take(REACH).for_each(|&before| changed.insert(before));
        }
        // When the pair was counted is not known, so the item loses an average pair's share.
        self.trending.scale(item, pairs_left as f32 / (pairs_left + 1) as f32);
        if pairs_left == 0 {
            self.followers.restore(item, &[], 0.0);
        }
    }

    /// Takes back the transitions between a forgotten user's liked items, which are given oldest first.
    pub(super) fn forget(&mut self, user: UserIndex, liked: &[ItemIndex]) {
        *grown(&mut self.latest, user.at()) = Vec::new();
        if !self.are_told {
            (0..liked.len()).for_each(|at| self.followers.retract(&liked[..=at], at));
        }
    }

    /// Returns where the item was among the user's latest.
    fn drop_from_latest(&mut self, user: UserIndex, change: &PairChange) -> Option<usize> {
        let latest = grown(&mut self.latest, user.at());
        let at = if change.is_new { None } else { latest.iter().rposition(|&item| item == change.item) };
        at.inspect(|&at| _ = latest.remove(at))
    }

    fn take_up(&mut self, user: UserIndex, change: &PairChange, changed: &mut IndexSet<ItemIndex>) {
        let earlier = self.drop_from_latest(user, change);
        let latest = &mut self.latest[user.at()];
        if latest.len() == LATEST {
            latest.remove(0);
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
        let latest_of = |user: u32| {
            let liked = history.liked_in_order(&history.user(user.into()).pairs);
            liked[liked.len().saturating_sub(LATEST)..].to_vec()
        };
        self.latest = (0..history.users.len() as u32).into_par_iter().map(latest_of).collect();
    }

    #[inline]
    pub fn note_time(&mut self, user: Option<UserIndex>, time: Time) {
        let mut last_two = self.recent_times.iter().rev().map(|time| time.seconds());
        let has_leapt =
            last_two.next().zip(last_two.next()).is_some_and(|(last, before)| last > before + LEAP_SECONDS);
        if std::mem::replace(&mut self.last_timed_user, user) == user && has_leapt {
            self.recent_times.pop_back();
        } else if self.recent_times.len() >= CLOCK_SAMPLES {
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
