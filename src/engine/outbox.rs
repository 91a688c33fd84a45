//! The lists and rejects that are still owed.
//!
//! A change gives its user a new *mark*, stored with the change. The user is owed a list until
//! the broker has acknowledged one made at that mark, so a crash or a refusal only ever repeats one.

use std::collections::{BTreeMap, VecDeque};

use super::Engine;
use super::lap::Lap;
use super::lists::{Ranked, Request};
use super::output::Update;
use super::state::State;
use super::workers::Threads;
use crate::index::{ItemIndex, UserIndex, grown};
use crate::store::records::{Half, Published, RejectRecord};

/// How many users' last lists are searched for hidden items between two polls.
const SEARCHED_AT_ONCE: usize = 4096;

/// Which users wait: those behind a live event go first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Queue {
    Live,
    Backlog,
}

/// Whose lists are sent again.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Republish {
    Owed,
    Everyone,
}

#[derive(Default)]
pub(super) struct Outbox {
    pub users: Vec<Mailbox>,
    live: VecDeque<UserIndex>,
    backlog: VecDeque<UserIndex>,
    /// How many users are owed a list.
    owed: usize,
    /// Compares every user's last list with the one that they would get now.
    sweep: Lap,
    /// Counts the starts of the sweep. It passes over a list that was made since the last.
    sweeps_started: u32,
    /// Whether an item was unhidden since the sweep last finished.
    pub has_unhidden: bool,
    /// Looks for last lists that hold a hidden item. It is not stored, but starts again with the process.
    search: Lap,
    /// Live lists made since this was last taken.
    pub live_lists: u32,
    /// How many users' lists hold each item, and how many items that is.
    listings: Vec<u32>,
    listed_items: usize,
    pub rejects: BTreeMap<u64, RejectRecord>,
    next_reject: u64,
    pub reject_bytes: usize,
}

#[derive(Default)]
pub(super) struct Mailbox {
    pub mark: u64,
    /// `items` are those last sent; `mark` is that last acknowledged.
    pub published: Published,
    /// The count of sweeps started when the last list was made.
    made_in_sweep: u32,
    waits_live: bool,
    waits_in_backlog: bool,
    /// Whether the user has a place in the backlog, which they may no longer need.
    in_backlog: bool,
}

/// Proof of what was sent, to hand back when its fate is known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Receipt {
    pub user: UserIndex,
    mark: u64,
}

impl Mailbox {
    pub fn is_owed(&self) -> bool {
        self.mark > self.published.mark
    }
}

impl Outbox {
    pub fn mark(&mut self, user: UserIndex, mark: u64, queue: Queue) {
        let mailbox = grown(&mut self.users, user.at());
        self.owed += usize::from(!mailbox.is_owed());
        mailbox.mark = mark;
        self.enqueue(user, queue);
    }

    fn enqueue(&mut self, user: UserIndex, queue: Queue) {
        let mailbox = &mut self.users[user.at()];
        match queue {
            _ if mailbox.waits_live => {}
            Queue::Live => {
                (mailbox.waits_live, mailbox.waits_in_backlog) = (true, false);
                self.live.push_back(user);
            }
            Queue::Backlog => {
                mailbox.waits_in_backlog = true;
                if !std::mem::replace(&mut mailbox.in_backlog, true) {
                    self.backlog.push_back(user);
                }
            }
        }
    }

    /// Queues everyone who was owed a list when the state was last written.
    pub fn resume(&mut self, state: &State) {
        if state.progress.sweep_owed {
            self.restart_sweep();
        }
        for item in state.history.items.all().filter(|&item| state.catalogue.is_hidden(item)) {
            self.note_hidden(item);
        }
        for user in 0..self.users.len() {
            if self.users[user].is_owed() {
                self.owed += 1;
                self.enqueue(UserIndex(user as u32), Queue::Backlog);
            }
        }
    }

    fn pop(&mut self, queue: Queue) -> Option<UserIndex> {
        if queue == Queue::Live {
            return self.live.pop_front().inspect(|user| self.users[user.at()].waits_live = false);
        }
        loop {
            let user = self.backlog.pop_front()?;
            let mailbox = &mut self.users[user.at()];
            mailbox.in_backlog = false;
            if std::mem::take(&mut mailbox.waits_in_backlog) {
                return Some(user);
            }
        }
    }

    /// The items of the user's last list, if they have had one.
    pub fn last_sent(&self, user: UserIndex) -> Option<&[ItemIndex]> {
        self.users.get(user.at()).map(|mailbox| &*mailbox.published.items).filter(|items| !items.is_empty())
    }

    /// Keeps what is being sent in place of the user's last list.
    pub fn note_sent(&mut self, user: UserIndex, sent: Published) {
        for item in &sent.items {
            let listings = grown(&mut self.listings, item.at());
            self.listed_items += usize::from(*listings == 0);
            *listings += 1;
        }
        let published = &mut grown(&mut self.users, user.at()).published;
        for item in
            std::mem::replace(published, Published { mark: published.mark.max(sent.mark), ..sent }).items
        {
            self.listings[item.at()] -= 1;
            self.listed_items -= usize::from(self.listings[item.at()] == 0);
        }
    }

    /// Takes note of a list that some member of the fleet has published.
    pub fn note_delivered(&mut self, user: UserIndex, delivered: Published) {
        let mailbox = grown(&mut self.users, user.at());
        self.owed -= usize::from(mailbox.is_owed());
        mailbox.mark = delivered.mark;
        self.note_sent(user, delivered);
    }

    pub fn note_hidden(&mut self, item: ItemIndex) {
        if self.listings.get(item.at()).is_some_and(|&listings| listings > 0) {
            self.search.start();
        }
    }

    pub fn restart_sweep(&mut self) {
        self.sweeps_started = self.sweeps_started.wrapping_add(1);
        self.sweep.start();
    }

    pub fn add_reject(&mut self, number: u64, reject: RejectRecord) {
        self.reject_bytes += reject.size();
        self.next_reject = number + 1;
        self.rejects.insert(number, reject);
    }
}

impl RejectRecord {
    fn size(&self) -> usize {
        size_of::<Self>() + self.payload.len() + self.key.as_ref().map_or(0, Vec::len) + self.reason.len()
    }
}

impl Engine {
    pub(crate) fn lists_owed(&self) -> usize {
        self.outbox.owed
    }

    /// The share of the items that are on somebody's list.
    pub(crate) fn coverage(&self) -> f64 {
        self.outbox.listed_items as f64 / self.state.read().history.items.len().max(1) as f64
    }

    pub(crate) fn is_waiting(&self, queue: Queue) -> bool {
        match queue {
            Queue::Live => !self.outbox.live.is_empty(),
            Queue::Backlog => !self.outbox.backlog.is_empty() || self.outbox.search.is_running(),
        }
    }

    /// Searches some more of the last lists, and queues the users whose lists hold a hidden item.
    fn search_for_hidden_items(&mut self, queue: Queue) {
        let (shared, users) = (self.state.clone(), self.outbox.users.len());
        let slice = self.outbox.search.ahead(users);
        let end = slice.end.min(slice.start.saturating_add(SEARCHED_AT_ONCE as u32));
        let state = shared.read();
        let holds_hidden = |user: &UserIndex| {
            let items = &self.outbox.users[user.at()].published.items;
            items.iter().any(|&item| state.catalogue.is_hidden(item)) && state.serves(*user)
        };
        let holders: Vec<UserIndex> = (slice.start..end).map(UserIndex).filter(holds_hidden).collect();
        drop(state);
        if !holders.is_empty() {
            let state = &mut *shared.write();
            holders.into_iter().for_each(|user| self.mark(state, user, queue));
        }
        self.outbox.search.advance(end, users);
    }

    /// Queues everyone whose last list holds a hidden item, for a driver with no live traffic to wait for.
    pub(super) fn queue_holders_of_hidden_items(&mut self) {
        while self.outbox.search.is_running() {
            self.search_for_hidden_items(Queue::Live);
        }
    }

    pub(super) fn request_sweep(&mut self, state: &mut State) {
        // An item instance publishes no user's list.
        if state.half != Some(Half::Items) {
            state.progress.sweep_owed = true;
            self.outbox.restart_sweep();
        }
    }

    /// Makes the lists of up to `limit` waiting users. Their marks must have been committed.
    pub(crate) fn take_lists(&mut self, queue: Queue, limit: usize) -> Vec<(Receipt, Update)> {
        if queue == Queue::Backlog && self.outbox.search.is_running() {
            self.search_for_hidden_items(queue);
        }
        let state = self.state.read();
        let waiting = std::iter::from_fn(|| self.outbox.pop(queue));
        let users: Vec<UserIndex> = waiting.filter(|&user| state.serves(user)).take(limit).collect();
        drop(state);
        if queue == Queue::Live {
            self.keep_sums_for(&users);
        }
        let state = self.state.read();
        let threads = self.workers.threads_for_each(users.len());
        let made = self.workers.map(&users, |&user| state.update_for(user, threads));
        let send = |(user, (update, sent)): (UserIndex, (Update, Published))| {
            self.outbox.note_sent(user, sent);
            self.outbox.users[user.at()].made_in_sweep = self.outbox.sweeps_started;
            self.outbox.live_lists += u32::from(queue == Queue::Live);
            self.unsaved.published.insert(user);
            (Receipt { user, mark: self.outbox.users[user.at()].mark }, update)
        };
        users.into_iter().zip(made).map(send).collect()
    }

    /// The broker has the list, or can never take it.
    pub(crate) fn settle(&mut self, Receipt { user, mark }: Receipt) {
        let mailbox = &mut self.outbox.users[user.at()];
        if mark == mailbox.mark && mailbox.is_owed() {
            mailbox.published.mark = mark;
            self.outbox.owed -= 1;
            self.unsaved.published.insert(user);
            self.erase_if_forgotten(user);
        }
    }

    /// The list did not arrive. It is made again unless a newer one is on its way.
    pub(crate) fn resend(&mut self, Receipt { user, mark }: Receipt) {
        if mark == self.outbox.users[user.at()].mark {
            self.outbox.enqueue(user, Queue::Backlog);
        }
    }

    /// Queues lists in the backlog, for a caller that will hand back no receipt from before. Returns how
    /// many of them were not owed yet. Their marks must be committed.
    pub(crate) fn republish(&mut self, whose: Republish) -> usize {
        let (shared, owed_before) = (self.state.clone(), self.outbox.owed);
        let state = &mut *shared.write();
        for user in (0..self.outbox.users.len() as u32).map(UserIndex) {
            let mailbox = &self.outbox.users[user.at()];
            if mailbox.is_owed() {
                self.outbox.enqueue(user, Queue::Backlog);
            } else if whose == Republish::Everyone && mailbox.mark > 0 && state.serves(user) {
                self.mark(state, user, Queue::Backlog);
            }
        }
        self.outbox.owed - owed_before
    }

    /// Drops the last trace of a forgotten user, whose tombstone is no longer owed.
    pub(super) fn erase_if_forgotten(&mut self, user: UserIndex) {
        if self.state.read().history.user(user).forgotten {
            let mut state = self.state.write();
            state.history.users.erase(user);
            state.progress.erasures_owed += 1;
            self.outbox.note_sent(user, Published::default());
            let mailbox = &mut self.outbox.users[user.at()];
            self.outbox.owed -= usize::from(mailbox.is_owed());
            *mailbox = Mailbox { in_backlog: mailbox.in_backlog, ..Mailbox::default() };
            self.unsaved.users.insert(user);
            self.unsaved.published.insert(user);
        }
    }

    pub(crate) fn is_sweeping(&self) -> bool {
        self.state.read().progress.sweep_owed
    }

    /// Compares up to `limit` more users' lists with what was last sent. Returns those that differ,
    /// to be published once the marks that this gives them have been committed.
    pub(crate) fn sweep(&mut self, limit: usize) -> Vec<(Receipt, Update)> {
        let outbox = &mut self.outbox;
        let state = self.state.read();
        let is_idle = |user: &UserIndex| {
            let mailbox = &outbox.users[user.at()];
            mailbox.mark > 0
                && mailbox.made_in_sweep != outbox.sweeps_started
                && !mailbox.waits_live
                && !mailbox.waits_in_backlog
                && !state.history.user(*user).forgotten
                && state.serves(*user)
        };
        let ahead = outbox.sweep.ahead(outbox.users.len());
        let users: Vec<UserIndex> = ahead.clone().map(UserIndex).filter(is_idle).take(limit).collect();
        let end = users.last().filter(|_| users.len() == limit).map_or(ahead.end, |last| last.0 + 1);
        let made = self.workers.map(&users, |&user| state.update_for(user, Threads::One));
        drop(state);
        let progress = &mut self.state.write().progress;
        let mut changed = Vec::new();
        for (user, (update, sent)) in users.into_iter().zip(made) {
            let mailbox = &mut outbox.users[user.at()];
            if (sent.personal, &sent.items) != (mailbox.published.personal, &mailbox.published.items) {
                outbox.owed += usize::from(!mailbox.is_owed());
                progress.last_mark += 1;
                mailbox.mark = progress.last_mark;
                outbox.note_sent(user, sent);
                self.unsaved.users.insert(user);
                self.unsaved.published.insert(user);
                changed.push((Receipt { user, mark: progress.last_mark }, update));
            }
        }
        outbox.sweep.advance(end, outbox.users.len());
        progress.sweep_owed = outbox.sweep.is_running();
        outbox.has_unhidden &= progress.sweep_owed;
        changed
    }

    /// Lets the sweep cover the users who wait from an earlier run, for a driver that does not
    /// publish to them. They stay owed.
    pub(super) fn set_backlog_aside(&mut self) {
        while self.outbox.pop(Queue::Backlog).is_some() {}
    }

    /// Keeps a message that is not an event until the rejects topic has it.
    pub(crate) fn owe_reject(&mut self, reject: RejectRecord) -> u64 {
        let number = self.outbox.next_reject;
        self.outbox.add_reject(number, reject);
        self.unsaved.rejects.insert(number);
        number
    }

    pub(crate) fn owed_rejects(&self) -> &BTreeMap<u64, RejectRecord> {
        &self.outbox.rejects
    }

    pub(crate) fn owed_reject_bytes(&self) -> usize {
        self.outbox.reject_bytes
    }

    pub(crate) fn settle_reject(&mut self, number: u64) {
        if let Some(reject) = self.outbox.rejects.remove(&number) {
            self.outbox.reject_bytes -= reject.size();
            self.unsaved.rejects.insert(number);
        }
    }
}

impl State {
    /// What to publish for a user now, and what to remember of it.
    fn update_for(&self, user: UserIndex, threads: Threads) -> (Update, Published) {
        let (name, profile) = (self.history.users.name(user), self.profile(Some(user)));
        if profile.history.forgotten {
            return (Update::Forgotten(name.to_owned()), Published::default());
        }
        let ranked = self.rank(profile, &Request { threads, ..Request::top(self.settings.count) });
        let list = self.list(name, profile, &ranked);
        let Ranked { items, personal, vector } = ranked;
        // The vectors are kept for item fold-ins, and a user instance makes none.
        if let Some((model, vector)) =
            self.model.as_ref().zip(vector).filter(|_| self.half != Some(Half::Users))
        {
            self.cache_vector(model, user, vector);
        }
        (
            Update::List(list),
            Published { mark: 0, personal, items: items.iter().map(|scored| scored.index).collect() },
        )
    }
}
