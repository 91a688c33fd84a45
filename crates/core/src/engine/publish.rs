//! Making the lists that are pending, and hearing what became of them.

use super::state::State;
use super::writer::Writer;
use crate::config::RefreshSettings;
use crate::event::Time;
use crate::history::UserHistory;
use crate::index::{ItemIndex, UserIndex};
use crate::outbox::{Activity, Delivery, LastList, Queue, Receipt, Refresher};
use crate::output::Update;
use crate::ranking::{Ranked, Request};
use crate::workers::Threads;

/// An event of this age counts for a quarter of a new one in its user's activity.
const WEEK_IN_SECONDS: f32 = 7.0 * 86_400.0;

/// Whose lists are sent again.
#[derive(Clone, Copy, PartialEq)]
pub enum Republish {
    Pending,
    Everyone,
}

/// What came of making some idle users' lists again.
#[derive(Default)]
pub struct Refreshed {
    pub made: usize,
    /// The lists that differ from those last sent. They are now pending, and may be published after the next commit.
    pub changed: Vec<(Receipt, Update)>,
}

impl Writer {
    pub fn pending_lists(&self) -> usize {
        self.outbox.pending()
    }

    /// The share of the items that are on somebody's list.
    pub fn coverage(&self) -> f64 {
        self.outbox.listed_items() as f64 / self.state.read().history.items().len().max(1) as f64
    }

    /// Whether [`Self::take_lists`] has anything to do.
    pub fn is_waiting(&self, queue: Queue) -> bool {
        self.outbox.has_waiting(queue) || (queue == Queue::Backlog && self.is_searching())
    }

    /// Whether lists are still being brought into line with a new model, or with an item that was unhidden.
    pub fn is_refreshing(&self) -> bool {
        self.refresher.as_ref().is_some_and(Refresher::is_in_round)
    }

    /// Whether [`Self::refresh`] has anything to do.
    pub fn has_refreshes_due(&self) -> bool {
        self.is_refreshing() || self.refresher.as_ref().is_some_and(Refresher::has_credit)
    }

    pub(super) fn is_searching(&self) -> bool {
        self.refresher.as_ref().is_some_and(Refresher::is_searching)
    }

    /// Makes the lists of up to `limit` waiting users. Their events must have been committed.
    pub fn take_lists(&mut self, queue: Queue, limit: usize) -> Vec<(Receipt, Update)> {
        if queue == Queue::Backlog {
            self.search_for_hidden_items(queue);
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
        let made = self.make_lists(&users, self.workers.threads_for_each(users.len()));
        self.note_lists(&users);
        let send = |(user, (update, list))| (self.outbox.send(user, list), update);
        users.into_iter().zip(made).map(send).collect()
    }

    /// Makes up to `limit` idle users' lists again, as far as `refresh.per_event` and `refresh.per_retrain` allow.
    pub fn refresh(&mut self, limit: usize) -> Refreshed {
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
        let made = self.make_lists(&users, Threads::One);
        self.note_lists(&users);
        let send = |(&user, (update, list))| Some((self.outbox.send_if_changed(user, list)?, update));
        Refreshed { made: users.len(), changed: users.iter().zip(made).filter_map(send).collect() }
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
                self.outbox.enqueue(user, Queue::Backlog);
            }
        }
        self.note_lists(users);
        if let Some(refresher) = &mut self.refresher {
            refresher.start_search();
            refresher.start_round();
        }
    }

    /// What to publish for each user now, and what to remember of it.
    fn make_lists(&self, users: &[UserIndex], threads: Threads) -> Vec<(Update, LastList)> {
        let state: &State = &self.state.read();
        let (ranker, request) = (
            state.ranker(),
            Request { threads, ..Request::top(state.settings.count) },
        );
        // The users' vectors are worth keeping only for item fold-ins.
        let cache = state.fold_in().filter(|_| self.solver.is_some());
        self.workers.map(users, |&user| {
            let (name, profile) = (state.history.users().name(user), ranker.profile(Some(user)));
            if !state.has_list(user) {
                return (Update::Forgotten(name.to_owned()), LastList::default());
            }
            let ranked = ranker.rank(profile, &request);
            let list = state.list(name, profile, &ranked);
            let Ranked { items, personal, vector, .. } = ranked;
            if let Some((cache, vector)) = cache.zip(vector) {
                cache.cache_vector(user, vector);
            }
            (
                Update::List(list),
                LastList { personal, items: items.iter().map(|scored| scored.index).collect() },
            )
        })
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

    /// Sees to the published lists, after an item has been hidden or unhidden.
    pub(super) fn follow_visibility(&mut self, item: ItemIndex, is_hidden: bool) {
        match &mut self.refresher {
            Some(refresher) if !is_hidden => refresher.note_unhidden(),
            Some(refresher) if self.outbox.is_listed(item) => refresher.start_search(),
            _ => {}
        }
    }

    /// Searches some more of the last lists, and queues the users whose lists hold a hidden item.
    pub(super) fn search_for_hidden_items(&mut self, queue: Queue) {
        let Some(refresher) = &mut self.refresher else {
            return;
        };
        let state = self.state.read();
        for user in refresher.take_search_slice(self.outbox.users()).map(UserIndex) {
            let items = self.outbox.last_items(user).unwrap_or_default();
            if items.iter().any(|&item| state.catalog.is_hidden(item)) && state.serves(user) {
                self.outbox.push(user, queue);
            }
        }
    }

    pub(super) fn start_refresh(&mut self) {
        if let Some(refresher) = &mut self.refresher {
            refresher.start_round();
        }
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

    /// Queues lists in the backlog, for a caller that will hand back no receipt from before. Returns how many of
    /// them were not pending yet, which the next commit stores.
    pub fn republish(&mut self, whose: Republish) -> usize {
        let (state, pending_before) = (self.state.read(), self.outbox.pending());
        for user in (0..self.outbox.users() as u32).map(UserIndex) {
            let Some(delivery) = self.outbox.delivery(user) else {
                continue;
            };
            if delivery.is_pending() {
                self.outbox.enqueue(user, Queue::Backlog);
            } else if whose == Republish::Everyone && delivery.sequence > 0 && state.serves(user) {
                self.outbox.push(user, Queue::Backlog);
            }
        }
        self.outbox.pending() - pending_before
    }

    /// Drops the last trace of a forgotten user, whose tombstone is no longer pending.
    pub(super) fn erase_if_forgotten(&mut self, user: UserIndex) {
        if self.state.read().history.user(user).forgotten {
            self.erase(&mut self.state.clone().write(), user);
        }
    }

    pub(super) fn erase(&mut self, state: &mut State, user: UserIndex) {
        state.history.erase(user);
        state.progress.erasures_pending += 1;
        self.outbox.erase(user);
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
