//! Making the lists that are pending, and hearing what became of them.

use super::state::State;
use super::sweep::FETCHED_AT_ONCE;
use super::user_list::{FollowedList, UserList};
use super::writer::{Republished, Writer};
use crate::config::RefreshSettings;
use crate::event::Time;
use crate::history::UserHistory;
use crate::index::UserIndex;
use crate::outbox::{Activity, Delivery, LastList, ListSet, Queue, Receipt, Refresher};
use crate::output::{Source, Update};
use crate::ranking::{Ranked, Request};
use crate::workers::Threads;

/// An event of this age counts for a quarter of a new one in its user's activity.
pub(super) const WEEK_IN_SECONDS: f32 = 7.0 * 86_400.0;

/// One of a user's lists: what to publish, and what to remember of it.
struct Made {
    number: usize,
    update: Update,
    list: LastList,
}

/// What came of making some idle users' lists again.
#[derive(Default)]
pub struct Refreshed {
    /// How many users' lists were made.
    pub made: usize,
    /// The lists that differ from those last sent. They are now pending, and may be published after the next commit.
    pub changed: Vec<(Receipt, Update)>,
}

impl Writer {
    /// From now on each user gets these lists too, numbered from 1. The caller sees to it that every user is
    /// published again if they differ from those that the state had before.
    pub fn publish_too(&mut self, lists: impl IntoIterator<Item = impl UserList + 'static>) {
        self.named_lists = lists
            .into_iter()
            .map(|list| FollowedList::new(Box::new(list)))
            .collect();
        self.outbox.set_named_lists(self.named_lists.len());
        self.follow_filters();
    }

    /// How many users have a list pending.
    pub fn pending_lists(&self) -> usize {
        self.outbox.pending()
    }

    /// Since when the list that has been pending for longest has been so. It is one of the times that
    /// [`Self::set_wall_clock`] was given, and `None` if no list has been pending since before the last.
    pub fn pending_since(&self) -> Option<Time> {
        self.outbox.pending_since()
    }

    pub fn republished(&self) -> Republished {
        self.republished
    }

    /// The share of the items that are on a resident user's list.
    pub fn coverage(&self) -> f64 {
        self.outbox.listed_items() as f64 / self.state.read().history.items().len().max(1) as f64
    }

    /// How many users wait for a list in the live queue. None of them can be evicted.
    pub fn live_queue_length(&self) -> usize {
        self.outbox.live_queue_length()
    }

    /// Whether [`Self::take_lists`] has anything to do.
    pub fn is_waiting(&self, queue: Queue) -> bool {
        let is_searching = self.is_searching() || self.outbox.search().is_some();
        self.outbox.has_waiting(queue) || (queue == Queue::Backlog && is_searching)
    }

    /// Whether lists are still being brought into line with a new model, or with an item that was unhidden.
    pub fn is_refreshing(&self) -> bool {
        self.refresher.as_ref().is_some_and(Refresher::is_in_round)
    }

    /// Whether [`Self::refresh`] has anything to do.
    pub fn has_refreshes_due(&self) -> bool {
        self.is_refreshing() || self.refresher.as_ref().is_some_and(Refresher::has_credit)
    }

    /// Makes the lists of up to `limit` waiting users. Their events must have been committed.
    pub fn take_lists(&mut self, queue: Queue, limit: usize) -> Vec<(Receipt, Update)> {
        if queue == Queue::Backlog {
            self.search_last_lists(queue);
            self.fetch_pending(limit);
        }
        let state = self.state.read();
        let waiting = std::iter::from_fn(|| self.outbox.pop(queue));
        let users: Vec<UserIndex> = waiting.filter(|&user| state.serves(user)).take(limit).collect();
        drop(state);
        if queue == Queue::Live {
            self.keep_running_sums(&users);
            if let Some(teacher) = &mut self.teacher {
                teacher.note_live_lists(users.len());
            }
        }
        let threads = self.workers.threads_for_each(users.len());
        let made = self.make_lists(&users, |user| self.outbox.unsent(user), threads);
        self.note_lists(&users);
        let mut sent = Vec::with_capacity(users.len());
        for (user, lists) in users.into_iter().zip(made) {
            sent.extend(self.send(user, lists));
        }
        sent
    }

    /// Once the backlog is empty, brings it up to `limit` evicted users who are pending.
    fn fetch_pending(&mut self, limit: usize) {
        let Some(mut lap) = self
            .outbox
            .search()
            .filter(|_| !self.outbox.has_waiting(Queue::Backlog))
        else {
            return;
        };
        if !self.has_room_for_backlog() {
            return;
        }
        self.sweep(&mut lap, limit.min(FETCHED_AT_ONCE), |_, state, user| {
            !user.is_resident && user.delivery.is_pending() && state.serves_partition(user.counters.partition)
        });
        *self.outbox.search_mut() = lap;
    }

    /// Brings a round that has run out of resident users up to `limit` evicted ones.
    pub(super) fn fetch_for_round(&mut self, limit: usize) {
        let Some(mut lap) = self.refresher.as_ref().and_then(Refresher::awaited_lap) else {
            return;
        };
        self.sweep(&mut lap, limit.min(FETCHED_AT_ONCE), |_, state, user| {
            !user.is_resident && user.delivery.sequence > 0 && state.serves_partition(user.counters.partition)
        });
        if let Some(refresher) = &mut self.refresher {
            refresher.note_fetched(lap);
        }
    }

    /// Gives receipts to those of the lists that are unsent.
    fn send(&mut self, user: UserIndex, lists: Vec<Made>) -> impl Iterator<Item = (Receipt, Update)> {
        let unsent = self.outbox.unsent(user);
        lists
            .into_iter()
            .filter(move |made| unsent.contains(made.number))
            .map(move |Made { number, update, list }| (self.outbox.send(user, number, list), update))
    }

    /// Makes up to `limit` idle users' lists again, as far as `refresh.per_event` and `refresh.per_retrain` allow.
    pub fn refresh(&mut self, limit: usize) -> Refreshed {
        self.fetch_for_round(limit);
        self.refresh_chosen(|refresher, settings, activity| refresher.take_due(limit, settings, activity))
    }

    pub(super) fn refresh_chosen(
        &mut self,
        choose: impl FnOnce(&mut Refresher, &RefreshSettings, Activity<'_>) -> Vec<UserIndex>,
    ) -> Refreshed {
        let Some(refresher) = &mut self.refresher else {
            return Refreshed::default();
        };
        let state = self.state.read();
        let now = state.signals.stream_time();
        let users = choose(refresher, &state.settings.refresh, &|user| {
            let history = state.history.user(user);
            (self.outbox.is_idle(user) && state.has_list(user) && state.serves(user))
                .then(|| activity(history, now))
        });
        drop(state);
        let made = self.make_lists(&users, |_| ListSet::ALL, Threads::One);
        self.note_lists(&users);
        let mut changed = Vec::new();
        for (&user, lists) in users.iter().zip(made) {
            let last = |number| self.outbox.delivery(user)?.list(number);
            let differing = lists.iter().filter(|made| last(made.number) != Some(&made.list));
            let differing: ListSet = differing.map(|made| made.number).collect();
            if !differing.is_empty() {
                self.outbox.make_pending(user, differing);
                changed.extend(self.send(user, lists));
            }
        }
        Refreshed { made: users.len(), changed }
    }

    /// Tells the refresher of the events that have been recorded.
    pub(super) fn age_lists(&mut self) {
        if let Some(refresher) = &mut self.refresher {
            let state = self.state.read();
            refresher.note_events(state.progress.changes(), &state.settings.refresh);
        }
    }

    fn note_lists(&mut self, users: &[UserIndex]) {
        if let Some(refresher) = &mut self.refresher {
            users.iter().for_each(|&user| refresher.note_list(user));
        }
    }

    /// Sees to the lists of users whom this member has begun to serve. They may hold an item that has been hidden
    /// since, or be of an older model.
    pub(super) fn take_over_lists(&mut self, users: &[UserIndex]) {
        for &user in users {
            if self.outbox.delivery(user).is_some_and(Delivery::is_pending) {
                self.outbox.requeue(user);
            }
        }
        self.outbox.search_mut().start();
        self.note_lists(users);
        if let Some(refresher) = &mut self.refresher {
            refresher.start_search();
            refresher.start_round();
        }
    }

    /// The `wanted` lists of each user, as of now.
    fn make_lists(
        &self,
        users: &[UserIndex],
        wanted: impl Fn(UserIndex) -> ListSet + Sync,
        threads: Threads,
    ) -> Vec<Vec<Made>> {
        let state: &State = &self.state.read();
        self.workers.map(users, |&user| {
            let make = |number: usize| {
                let name = state.history.users().name(user);
                let (update, list) = match number.checked_sub(1) {
                    _ if !state.has_list(user) => (Update::Forgotten(name.to_owned()), LastList::default()),
                    None => self.make_recommendations(state, user, threads),
                    Some(at) => self.make_named_list(state, at, name),
                };
                Made { number, update, list }
            };
            wanted(user).below(self.outbox.lists()).map(make).collect()
        })
    }

    fn make_recommendations(&self, state: &State, user: UserIndex, threads: Threads) -> (Update, LastList) {
        let (ranker, request) = (
            state.ranker(),
            Request { threads, ..Request::top(state.settings.count) },
        );
        let profile = ranker.profile(Some(user));
        let ranked = ranker.rank(profile, &request);
        let list = state.list(state.history.users().name(user), profile, &ranked);
        let Ranked { items, personal, vector, .. } = ranked;
        // The users' vectors are worth keeping only for item fold-ins, here or in a fleet's item instance.
        match state.fold_in().zip(vector) {
            Some((cache, vector)) if self.solver.is_some() => cache.cache_vector(user, vector),
            Some((_, vector)) => drop(self.unsent_vectors.lock().insert(user, vector)),
            None => {}
        }
        (
            Update::List(list),
            LastList { personal, items: items.iter().map(|scored| scored.index).collect() },
        )
    }

    fn make_named_list(&self, state: &State, at: usize, user: &str) -> (Update, LastList) {
        let list = self.named_lists[at].list.for_user(state, user);
        let last = LastList { personal: list.source == Source::Personal, items: state.numbers_in(&list) };
        (Update::Named(list.into()), last)
    }

    /// Makes sure of the running sums of those users, about to be listed, who have long histories.
    fn keep_running_sums(&mut self, users: &[UserIndex]) {
        let state = self.state.read();
        let sums = state
            .fold_in()
            .map(|fold_in| fold_in.running_sums_for(users, &self.workers))
            .unwrap_or_default();
        drop(state);
        if !sums.is_empty()
            && let Some(model) = &mut self.state.write().model
        {
            model.keep_running_sums(sums);
        }
    }

    pub(super) fn start_refresh(&mut self) {
        if let Some(refresher) = &mut self.refresher {
            refresher.start_round();
        }
    }

    /// Whether the list is its user's latest. If not, the receipt's index may be someone else's by now.
    pub fn is_latest(&self, receipt: Receipt) -> bool {
        self.outbox.is_latest(receipt)
    }

    /// The broker has the list, or can never take it.
    pub fn ack(&mut self, receipt: Receipt) {
        if self.outbox.ack(receipt) {
            self.erase_if_forgotten(receipt.user);
        }
    }

    /// The list did not arrive. It is made again unless a newer one is on its way.
    pub fn resend(&mut self, receipt: Receipt) {
        self.outbox.resend(receipt);
    }
}

/// How likely the user is to return: their pairs, each counted less the longer ago its last event was. It comes from
/// the history alone, so it outlasts a restart and follows a partition. In a log with no times, every pair counts 1.
fn activity(user: &UserHistory, now: Option<Time>) -> f32 {
    let now = now.map_or(0, Time::seconds);
    let ages = user.pairs.iter().map(|pair| now.saturating_sub(pair.last_time()));
    ages.map(|age| (1.0 + age as f32 / WEEK_IN_SECONDS).powi(-2))
        .sum()
}
