//! Taking over topics that another process has been publishing to.

use std::ops::Range;

use super::writer::Writer;
use crate::index::UserIndex;
use crate::outbox::{LastList, ListSet, Queue};

/// A user's last list on a topic.
pub struct FoundList {
    pub version: u64,
    pub list: LastList,
}

/// The moment at which this process began to publish.
#[derive(Clone, Copy)]
pub struct TakeOver {
    last_sequence: u64,
}

impl Writer {
    /// Queues the `recent` users, whose lists the topics are likely to lack, and whoever is pending. The caller hands
    /// back no receipt from before.
    pub fn take_over(&mut self, recent: impl IntoIterator<Item = UserIndex>) -> TakeOver {
        let moment = TakeOver { last_sequence: self.outbox.last_sequence() };
        let everyone = (0..self.outbox.users() as u32).map(UserIndex);
        let pending: Vec<UserIndex> = everyone
            .filter(|&user| {
                self.outbox
                    .delivery(user)
                    .is_some_and(|delivery| delivery.is_pending())
            })
            .collect();
        let recent: Vec<UserIndex> = recent
            .into_iter()
            .filter(|&user| self.is_due_lists(user))
            .collect();
        for user in recent.into_iter().chain(pending) {
            self.outbox.push(user, Queue::Backlog);
        }
        moment
    }

    fn is_due_lists(&self, user: UserIndex) -> bool {
        self.outbox
            .delivery(user)
            .is_some_and(|delivery| delivery.sequence > 0)
    }

    /// Compares these users' lists with the topics'. `found` gives a topic's list by its number and its user.
    /// A list with the user's current version stands, and counts as the last one sent. Any other is replaced.
    /// Returns how many users that queued.
    pub fn reconcile(
        &mut self,
        since: TakeOver,
        users: Range<u32>,
        mut found: impl FnMut(usize, &str) -> Option<FoundList>,
    ) -> usize {
        let (state, mut queued) = (self.state.read(), 0);
        for user in users.map(UserIndex) {
            let Some(delivery) = self
                .outbox
                .delivery(user)
                .filter(|delivery| delivery.sequence > 0)
            else {
                continue;
            };
            if !state.has_list(user) {
                continue;
            }
            let (name, version) = (state.history.users().name(user), state.history.user(user).version);
            // What this process has sent since may be later than what was found.
            let has_sent = delivery.sequence > since.last_sequence;
            let mut stale = ListSet::default();
            for number in 0..self.outbox.lists() {
                let own = self
                    .outbox
                    .delivery(user)
                    .and_then(|delivery| delivery.list(number));
                match found(number, name).filter(|found| found.version == version) {
                    Some(found) if own == Some(&found.list) => {}
                    Some(found) if !has_sent => self.outbox.set_last_list(user, number, found.list),
                    _ => stale.insert(number),
                }
            }
            if !stale.is_empty() {
                self.outbox.push_some(user, stale, Queue::Backlog);
                queued += 1;
            }
        }
        queued
    }

    /// The lists that were found may hold an item that no longer qualifies, or be of an older model.
    pub fn finish_take_over(&mut self) {
        self.take_over_lists(&[]);
    }
}
