//! What the order of events tells, beside the pairs themselves: each user's recent items, what is
//! trending, when items were taken, which follow which and go with which, and the stream's time.

mod activity;
mod clock;
mod companions;
mod journal;
mod leaders;
mod popularity;
mod stored;
mod transitions;
mod trending;

use std::collections::VecDeque;

pub use activity::{Activity, CLOCK_HALF_LIVES, ItemActivity};
use clock::StreamClock;
pub use companions::Companions;
use companions::is_one_order;
use foldin_als::{prefetch_all, prefetch_at};
use journal::{Counted, Journal};
pub use popularity::{Days, POPULAR_DAYS, Popularity};
use rayon::prelude::*;
pub use stored::{ItemSignals, StreamSignals};
use transitions::REACH;
pub use transitions::Transitions;
pub use trending::{HALF_LIVES, Trending};

use crate::config::{BlendMode, EngineSettings};
use crate::event::Time;
use crate::history::{Effect, History, Pair, PairChange, Pairs, Purchases, Upcoming};
use crate::index::{ItemIndex, UserIndex, UserNumber, grown};
use crate::sets::IndexSet;

/// How many of a user's latest liked items are kept in order.
const RECENT_ITEMS: usize = 128;
const LATEST_USERS: usize = 1024;

#[derive(Default)]
pub struct Signals {
    trending: Trending,
    activity: Activity,
    journal: Journal,
    transitions: Transitions,
    companions: Companions,
    popularity: Popularity,
    /// Only the blend uses the activity, the transitions and the companions.
    serves_blend: bool,
    /// For each resident user, oldest first. They are derived from the history, and never stored.
    recent_items: Vec<Vec<ItemIndex>>,
    /// Whose interactions were counted last, oldest first. Some may have been evicted since.
    latest_users: VecDeque<UserIndex>,
    clock: StreamClock,
    /// The items whose counts have changed since they were last saved.
    dirty: IndexSet<ItemIndex>,
}

impl Signals {
    pub(crate) fn new(settings: &EngineSettings) -> Self {
        let mut signals = Self::default();
        signals.configure(settings);
        signals
    }

    pub(crate) fn configure(&mut self, settings: &EngineSettings) {
        self.serves_blend = settings.blend != BlendMode::Off;
    }

    #[inline]
    pub fn trending(&self) -> &Trending {
        &self.trending
    }

    #[inline]
    pub fn activity(&self) -> &Activity {
        &self.activity
    }

    #[inline]
    pub fn transitions(&self) -> &Transitions {
        &self.transitions
    }

    pub fn companions(&self) -> &Companions {
        &self.companions
    }

    pub fn popularity(&self) -> &Popularity {
        &self.popularity
    }

    /// The user's latest liked items, oldest first.
    #[inline]
    pub fn recent_items(&self, user: UserIndex) -> &[ItemIndex] {
        self.recent_items.get(user.at()).map_or(&[], Vec::as_slice)
    }

    pub fn latest_users(&self) -> impl DoubleEndedIterator<Item = UserIndex> {
        self.latest_users.iter().copied()
    }

    /// Now, by the events' own times.
    pub fn stream_time(&self) -> Option<Time> {
        self.clock.now()
    }

    /// The time that a list is made for, or `None` if the events have no times. `latest` is a time that is known
    /// to have come, such as that of the user's last event. A wrong one far in the future is passed over.
    pub fn now(&self, latest: Option<Time>) -> Option<Time> {
        self.clock.present(latest)
    }

    /// The same for a caller that knows when the list is shown.
    pub fn now_at(&self, shown: Time) -> Option<Time> {
        self.clock.believed(shown)
    }

    /// What a service last said that its clock reads.
    pub fn wall_clock(&self) -> Option<Time> {
        self.clock.wall_clock()
    }

    pub(crate) fn set_wall_clock(&mut self, time: Option<Time>) {
        self.clock.set_wall_clock(time);
    }

    #[inline]
    pub(crate) fn note_time(&mut self, user: Option<UserIndex>, time: Time) {
        self.clock.note(user, time);
    }

    pub(crate) fn look_ahead(&self, upcoming: &Upcoming) {
        upcoming
            .users
            .iter()
            .for_each(|user| prefetch_at(&self.recent_items, user.at()));
        for &item in &upcoming.items {
            self.trending.prefetch(item);
            self.popularity.prefetch(item);
            self.journal.prefetch(item);
        }
        let last_few = || {
            upcoming
                .users
                .iter()
                .filter_map(|&user| self.recent_items(user).rchunks(REACH).next())
        };
        last_few().for_each(|items| prefetch_at(items, REACH));
        for &item in &upcoming.items {
            prefetch_all(self.popularity.days(item));
        }
        if self.serves_blend {
            for &item in &upcoming.items {
                self.activity.prefetch(item);
            }
            last_few()
                .flatten()
                .for_each(|&item| self.transitions.prefetch(item));
            last_few()
                .flatten()
                .for_each(|&item| self.transitions.of(item).prefetch());
        }
    }

    /// Counts a change to a pair in the signals that all users share. It comes before [`Self::follow`].
    #[inline]
    pub(crate) fn count(&mut self, user: UserIndex, change: &PairChange, history: &History) {
        let (item, number) = (change.item, history.cache().number(user));
        self.dirty.insert(item);
        if change.brings_like(2) {
            self.activity.record_repeater(item);
        }
        if self.serves_blend {
            self.count_companions(user, change, history);
        }
        let recent = grown(&mut self.recent_items, user.at());
        let before = if matches!(change.effect, Effect::Removed | Effect::Retracted) {
            let place = place_among(recent, change);
            if let Some(place) = place {
                self.transitions.retract(recent, place);
            }
            let left = history.item_pairs(item);
            let is_exact = change.effect == Effect::Retracted && left > 0;
            if let Some(Counted { tick, seconds }) =
                is_exact.then(|| self.journal.take(number, item)).flatten()
            {
                self.trending.take_back(item, tick);
                self.activity.take_back(item, seconds);
            } else {
                // When the pair was counted is not known, so the item loses an average pair's share.
                self.trending.scale(item, left as f32 / (left + 1) as f32);
                self.activity.scale(item, left as f32 / (left + 1) as f32);
            }
            if left == 0 {
                self.transitions.restore(item, &[], 0.0);
            }
            &recent[..place.unwrap_or(0)]
        } else if change.brings_like(1) && self.trending.record(number, item) {
            if self.latest_users.len() == LATEST_USERS {
                self.latest_users.pop_front();
            }
            self.latest_users.push_back(user);
            let now = self.serves_blend.then(|| self.clock.now()).flatten();
            let counted = Counted { tick: self.trending.tick(), seconds: now.map_or(0, Time::seconds) };
            self.journal.add(number, item, counted);
            if !self.serves_blend {
                return;
            }
            self.transitions.record(recent, item);
            if let Some(now) = now {
                self.activity.record(item, now.seconds());
            }
            &recent[..]
        } else {
            return;
        };
        for &earlier in before.iter().rev().take(REACH) {
            self.dirty.insert(earlier);
        }
    }

    #[inline]
    fn count_companions(&mut self, user: UserIndex, change: &PairChange, history: &History) {
        let (recent, pair) = (grown(&mut self.recent_items, user.at()), (user, change.item));
        let purchases = |pair: Option<&Pair>| history.types().purchases(pair?);
        match (
            purchases(change.earlier.as_ref()),
            purchases(history.user(user).pair(change.item)),
        ) {
            (Some(before), None) => self
                .companions
                .retract(pair, before, recent, history, &mut self.dirty),
            // A pair that a merge has moved brings no new like.
            _ if change.likes.1 <= change.likes.0 => {}
            (None, Some(now)) => {
                self.companions.record(
                    pair,
                    Purchases { count: 1, ..now },
                    recent,
                    history,
                    &mut self.dirty,
                );
            }
            (Some(before), Some(now)) if !is_one_order(before, now) => {
                self.companions
                    .record(pair, now, recent, history, &mut self.dirty);
            }
            _ => {}
        }
    }

    /// Keeps the item's users by day in line with a change to a pair. It must hear of every change.
    #[inline]
    pub(crate) fn count_users(&mut self, user: UserIndex, change: &PairChange, history: &History) {
        let time = |pair: Option<&Pair>| {
            pair.filter(|pair| history.strength(pair) > 0.0)
                .map_or(0, Pair::last_time)
        };
        let times = (
            time(change.earlier.as_ref()),
            time(history.user(user).pair(change.item)),
        );
        self.popularity
            .shift(change.item, times, || self.clock.now().map_or(0, Time::seconds));
        self.dirty.insert(change.item);
    }

    /// Works out every item's users by day from the pairs, which are ahead of the last checkpoint after a crash.
    pub(crate) fn recount_users(&mut self, history: &History) {
        let now = self.clock.now().map_or(0, Time::seconds);
        let oldest = now.saturating_sub(POPULAR_DAYS as u32 * 86_400);
        self.popularity = Popularity::default();
        for pair in history.users().all().flat_map(|user| &history.user(user).pairs) {
            if pair.last_time() >= oldest && history.strength(pair) > 0.0 {
                self.popularity.shift(pair.item, (0, pair.last_time()), || now);
            }
        }
    }

    /// Takes back the transitions and the companions among all the pairs that a user had.
    pub(crate) fn retract_user(&mut self, former: &Pairs, history: &History) {
        let liked = history.liked_in_order(former);
        for last in 0..liked.len() {
            self.transitions.retract(&liked[..=last], last);
        }
        self.companions.retract_all(former, history);
    }

    /// Brings the user's recent items in line with a change to a pair.
    #[inline]
    pub(crate) fn follow(&mut self, user: UserIndex, change: &PairChange) {
        if change.effect == Effect::Weakened {
            return;
        }
        let recent = grown(&mut self.recent_items, user.at());
        if let Some(place) = place_among(recent, change) {
            recent.remove(place);
        }
        if change.effect == Effect::Latest {
            if recent.len() == RECENT_ITEMS {
                recent.remove(0);
            }
            if recent.len() == recent.capacity() {
                recent.reserve_exact(4 + recent.len() / 3);
            }
            recent.push(change.item);
        }
    }

    pub(crate) fn set_recent_items(&mut self, user: UserIndex, items: Vec<ItemIndex>) {
        *grown(&mut self.recent_items, user.at()) = items;
    }

    /// Works out every resident user's recent items from their pairs.
    pub(crate) fn rebuild_recent_items(&mut self, history: &History) {
        self.recent_items = (0..history.users().len() as u32)
            .into_par_iter()
            .map(|user| recent_among(&history.user(user.into()).pairs, history))
            .collect();
    }

    /// Counts the latest interactions once more, oldest first, after all were counted in another order. They then
    /// decide what is trending. Each has a time unless the log has no clock.
    pub(crate) fn recount_latest(&mut self, latest: &[(Option<Time>, UserNumber, ItemIndex)]) {
        self.journal = Journal::default();
        self.clock.restore(Vec::new());
        if let Some(first) = latest.iter().find_map(|&(time, ..)| time) {
            self.activity.restart(first.seconds());
        }
        for &(time, user, item) in latest {
            if let Some(time) = time {
                self.clock.note(None, time);
            }
            if self.trending.record(user, item)
                && let Some(now) = self.clock.now().filter(|_| self.serves_blend)
            {
                self.activity.record(item, now.seconds());
            }
        }
    }

    /// Frees what is left of the counts of an item that has lost its last pair.
    pub(crate) fn clear_item(&mut self, item: ItemIndex) {
        self.companions.restore(item, &[], 0.0);
        self.popularity.restore(item, &[]);
    }

    /// Forgets what is trending, because the counts that follow are against another process's ticks.
    pub(crate) fn reset_trending(&mut self) {
        self.trending = Trending::default();
        self.journal = Journal::default();
    }

    /// Moves trending's clock on to a tick that another process has reached.
    pub(crate) fn advance_to(&mut self, tick: u64) {
        self.trending.restore_clock(tick.max(self.trending.tick()), &[]);
    }

    pub(crate) fn dirty(&mut self) -> &mut IndexSet<ItemIndex> {
        &mut self.dirty
    }
}

/// The latest liked items among a user's pairs, oldest first.
pub(crate) fn recent_among(pairs: &Pairs, history: &History) -> Vec<ItemIndex> {
    let liked = history.liked_in_order(pairs);
    liked[liked.len().saturating_sub(RECENT_ITEMS)..].to_vec()
}

/// Where the changed pair's item is among a user's recent items.
#[inline]
fn place_among(recent: &[ItemIndex], change: &PairChange) -> Option<usize> {
    if change.is_new() {
        None
    } else {
        recent.iter().rposition(|&item| item == change.item)
    }
}
