//! Taking over topics that another process has been publishing to.

use foldhash::HashMap;

use super::sweep::{FETCHED_AT_ONCE, UserRecord};
use super::writer::Writer;
use crate::error::Result;
use crate::event::Id;
use crate::index::UserIndex;
use crate::outbox::{Lap, LastList, ListSet, Queue};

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
        self.outbox.search_mut().start();
        moment
    }

    fn is_due_lists(&self, user: UserIndex) -> bool {
        self.outbox
            .delivery(user)
            .is_some_and(|delivery| delivery.sequence > 0)
    }

    /// Compares some more users' lists with the topics'. `found` gives a user's list on each topic, by the list's
    /// number, or `None` to pass the user over. A list with the user's current version stands, and counts as the last
    /// one sent. Any other is replaced. Returns how many users that queued.
    pub fn reconcile(
        &mut self,
        since: TakeOver,
        lap: &mut Lap,
        mut found: impl FnMut(&str) -> Option<Vec<Option<FoundList>>>,
    ) -> Result<usize> {
        let mut differing = HashMap::<Id, _>::default();
        let users = self.sweep(
            lap,
            FETCHED_AT_ONCE,
            |_, state, UserRecord { id, counters, delivery, .. }| {
                // Impressions alone give nobody a list, so what the topics have of such a user is left over.
                let has_list = !counters.forgotten && (counters.version > 0 || state.is_imported());
                let is_published = has_list && delivery.sequence > 0;
                let Some(mut lists) = is_published.then(|| found(id)).flatten() else {
                    return false;
                };
                for list in &mut lists {
                    list.take_if(|list| list.version != counters.version);
                }
                let is_ours = |(number, list): (usize, &Option<FoundList>)| {
                    list.as_ref()
                        .is_some_and(|found| delivery.list(number) == Some(&found.list))
                };
                let differs = !lists.iter().enumerate().all(is_ours);
                differing.extend(differs.then(|| (id.into(), lists)));
                differs
            },
        );
        let (state, mut queued) = (self.state.read(), 0);
        for user in users.into_iter().filter(|&user| state.has_list(user)) {
            let lists = differing
                .remove(state.history.users().name(user))
                .unwrap_or_default();
            // What this process has sent since may be later than what was found.
            let has_sent = self
                .outbox
                .delivery(user)
                .is_some_and(|own| own.sequence > since.last_sequence);
            let mut stale = ListSet::default();
            for (number, found) in lists.into_iter().enumerate() {
                let own = self.outbox.delivery(user).and_then(|own| own.list(number));
                match found {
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
        drop(state);
        self.make_room().map(|()| queued)
    }

    /// The lists that were found may hold an item that no longer qualifies, or be of an older model.
    pub fn finish_take_over(&mut self) {
        self.take_over_lists(&[]);
    }
}
