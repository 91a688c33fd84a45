//! Which users' lists are pending, in what order, and what was last published.
//!
//! A change gives its user a new *sequence number*, which is stored with the change. The user's list is
//! pending until the broker has acknowledged one made at that number, so a crash or a refusal can only repeat a list.
//!
//! A user has one list for each topic that is keyed by user. List 0 is the recommendations topic's, and the named
//! lists follow. They share the user's sequence number, and the user is pending until the broker has them all.

mod lap;
mod listings;
mod mailbox;
mod refresh;
mod schedule;
mod waits;

use std::collections::VecDeque;

use foldin_als::prefetch_at;
pub use lap::Lap;
use listings::Listings;
pub(crate) use mailbox::ListSet;
use mailbox::Mailbox;
pub use mailbox::{Delivery, LastList, MAX_USER_TOPICS};
pub(crate) use refresh::{Activity, Refresher};
use waits::{CohortNumber, Waits};

use crate::event::Time;
use crate::index::{ItemIndex, UserIndex, grown};
use crate::sets::IndexSet;

/// Where a user waits for their list. Those behind a live event go first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Queue {
    Live,
    Backlog,
}

/// Says which list was sent. It is handed back when the broker has answered.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Receipt {
    pub user: UserIndex,
    /// The number of the list, which says what topic it is for.
    pub list: usize,
    sequence: u64,
}

#[derive(Default)]
pub(crate) struct Outbox {
    mailboxes: Vec<Mailbox>,
    /// Each queue holds a user at most once.
    live: VecDeque<UserIndex>,
    backlog: VecDeque<UserIndex>,
    /// The resident users whose lists are pending, and one more for all the evicted ones, if there are any.
    waits: Waits,
    /// How many evicted users are pending, and the cohort of the one who has waited longest.
    evicted: Option<(usize, CohortNumber)>,
    /// Looks for the evicted users who are pending.
    search: Lap,
    last_sequence: u64,
    /// How many named lists each user gets.
    named_lists: usize,
    /// Of the resident users, by the number of the list.
    listings: Vec<Listings>,
    /// The users whose [`Delivery`] has changed since it was last saved.
    dirty: IndexSet<UserIndex>,
}

impl Outbox {
    /// One more than the highest index of a user with a mailbox.
    pub fn users(&self) -> usize {
        self.mailboxes.len()
    }

    pub fn pending(&self) -> usize {
        self.waits.users() + self.evicted.map_or(0, |(users, _)| users - 1)
    }

    /// Since when the user who has been pending for longest has been so, as far as the ticks tell.
    pub fn pending_since(&self) -> Option<Time> {
        self.waits.longest_since()
    }

    pub fn tick(&mut self, now: Option<Time>) {
        self.waits.tick(now);
    }

    pub fn last_sequence(&self) -> u64 {
        self.last_sequence
    }

    /// How many lists each user gets.
    pub fn lists(&self) -> usize {
        1 + self.named_lists
    }

    pub fn set_named_lists(&mut self, count: usize) {
        self.named_lists = count;
    }

    /// How many items are on a resident user's list on the recommendations topic.
    pub fn listed_items(&self) -> usize {
        self.listings.first().map_or(0, Listings::item_count)
    }

    /// Whether a resident user's last list with this number holds the item.
    pub fn is_listed_in(&self, list: usize, item: ItemIndex) -> bool {
        self.listings
            .get(list)
            .is_some_and(|listings| listings.holds(item))
    }

    pub fn is_listed(&self, item: ItemIndex) -> bool {
        self.listings.iter().any(|listings| listings.holds(item))
    }

    pub fn delivery(&self, user: UserIndex) -> Option<&Delivery> {
        self.mailboxes.get(user.at()).map(|mailbox| &mailbox.delivery)
    }

    /// The items of the user's last list, if they have had one.
    pub fn last_items(&self, user: UserIndex) -> Option<&[ItemIndex]> {
        self.delivery(user)
            .map(|delivery| &*delivery.last_list.items)
            .filter(|items| !items.is_empty())
    }

    /// Whether any of the user's last lists holds the item.
    pub fn has_listed(&self, user: UserIndex, item: ItemIndex) -> bool {
        let mut lists = self.delivery(user).into_iter().flat_map(Delivery::lists);
        lists.any(|(_, list)| list.items.contains(&item))
    }

    #[inline]
    pub fn prefetch(&self, user: UserIndex) {
        prefetch_at(&self.mailboxes, user.at());
    }

    #[inline]
    pub fn prefetch_last_list(&self, user: UserIndex) {
        if let Some(delivery) = self.delivery(user) {
            prefetch_at(&delivery.last_list.items, 0);
        }
    }

    /// Makes the user's lists pending, and queues them.
    #[inline]
    pub fn push(&mut self, user: UserIndex, queue: Queue) {
        self.push_some(user, ListSet::ALL, queue);
    }

    #[inline]
    pub fn push_some(&mut self, user: UserIndex, lists: ListSet, queue: Queue) {
        self.make_pending(user, lists);
        self.enqueue(user, queue);
    }

    /// The new sequence number voids the receipts of any lists that are on their way, so those are unsent too.
    #[inline]
    pub fn make_pending(&mut self, user: UserIndex, lists: ListSet) {
        let mailbox = grown(&mut self.mailboxes, user.at());
        if !mailbox.delivery.is_pending() {
            mailbox.cohort = self.waits.begin();
        }
        self.last_sequence += 1;
        mailbox.delivery.sequence = self.last_sequence;
        mailbox.unacked = mailbox.unacked.union(lists);
        mailbox.unsent = mailbox.unacked;
        self.dirty.insert(user);
    }

    /// Queues a pending user again, for a caller that will hand back no receipt from before.
    pub fn requeue(&mut self, user: UserIndex) {
        let mailbox = &mut self.mailboxes[user.at()];
        mailbox.unsent = mailbox.unacked;
        self.enqueue(user, Queue::Backlog);
    }

    fn enqueue(&mut self, user: UserIndex, queue: Queue) {
        let mailbox = &mut self.mailboxes[user.at()];
        match queue {
            _ if mailbox.waits_live => {}
            Queue::Live => {
                mailbox.waits_live = true;
                mailbox.waits_in_backlog = false;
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

    pub fn live_queue_length(&self) -> usize {
        self.live.len()
    }

    pub fn has_waiting(&self, queue: Queue) -> bool {
        match queue {
            Queue::Live => !self.live.is_empty(),
            Queue::Backlog => !self.backlog.is_empty(),
        }
    }

    pub fn pop(&mut self, queue: Queue) -> Option<UserIndex> {
        if queue == Queue::Live {
            return self
                .live
                .pop_front()
                .inspect(|user| self.mailboxes[user.at()].waits_live = false);
        }
        loop {
            let user = self.backlog.pop_front()?;
            let mailbox = &mut self.mailboxes[user.at()];
            mailbox.in_backlog = false;
            if std::mem::take(&mut mailbox.waits_in_backlog) {
                return Some(user);
            }
        }
    }

    pub fn waits_live(&self, user: UserIndex) -> bool {
        self.mailboxes
            .get(user.at())
            .is_some_and(|mailbox| mailbox.waits_live)
    }

    pub fn is_queued(&self, user: UserIndex) -> bool {
        self.mailboxes
            .get(user.at())
            .is_some_and(|mailbox| mailbox.waits_live || mailbox.waits_in_backlog)
    }

    /// Whether the user has had a list, or been due one, and is in no queue.
    pub fn is_idle(&self, user: UserIndex) -> bool {
        self.delivery(user).is_some_and(|delivery| delivery.sequence > 0) && !self.is_queued(user)
    }

    /// The user's lists that are pending, and not on their way.
    pub fn unsent(&self, user: UserIndex) -> ListSet {
        self.mailboxes[user.at()].unsent
    }

    /// Keeps a list that is about to be sent as the user's last with this number.
    pub fn send(&mut self, user: UserIndex, number: usize, list: LastList) -> Receipt {
        self.set_last_list(user, number, list);
        let mailbox = &mut self.mailboxes[user.at()];
        mailbox.unsent.remove(number);
        Receipt { user, list: number, sequence: mailbox.delivery.sequence }
    }

    pub fn set_last_list(&mut self, user: UserIndex, number: usize, list: LastList) {
        let last = self.mailboxes[user.at()].delivery.list_mut(number);
        let listings = grown(&mut self.listings, number);
        listings.add(&list);
        listings.remove(&std::mem::replace(last, list));
        self.drop_void_lists(user);
        self.dirty.insert(user);
    }

    /// Earlier settings may have given the user more lists than they get now.
    fn drop_void_lists(&mut self, user: UserIndex) {
        let lists = &mut self.mailboxes[user.at()].delivery.named_lists;
        if lists.len() > self.named_lists {
            for (at, list) in lists.iter().enumerate().skip(self.named_lists) {
                grown(&mut self.listings, at + 1).remove(list);
            }
            *lists = lists[..self.named_lists].into();
        }
    }

    pub fn is_latest(&self, receipt: Receipt) -> bool {
        self.mailboxes[receipt.user.at()].delivery.sequence == receipt.sequence
    }

    /// The broker has the list. Returns whether that leaves nothing pending for a user who had something.
    pub fn ack(&mut self, Receipt { user, list, sequence }: Receipt) -> bool {
        let lists = self.lists();
        let mailbox = &mut self.mailboxes[user.at()];
        if sequence != mailbox.delivery.sequence || !mailbox.delivery.is_pending() {
            return false;
        }
        mailbox.unacked.remove(list);
        let is_last = mailbox.unacked.below(lists).next().is_none();
        if is_last {
            mailbox.delivery.acked = sequence;
            self.waits.end(mailbox.cohort);
            self.dirty.insert(user);
        }
        is_last
    }

    /// The list did not arrive. It is made again unless a newer one is on its way.
    pub fn resend(&mut self, Receipt { user, list, sequence }: Receipt) {
        let mailbox = &mut self.mailboxes[user.at()];
        if sequence == mailbox.delivery.sequence {
            mailbox.unsent.insert(list);
            self.enqueue(user, Queue::Backlog);
        }
    }

    /// For a list that no broker will answer for. It stays pending.
    pub fn abandon(&mut self, receipt: Receipt) {
        self.mailboxes[receipt.user.at()].unsent.insert(receipt.list);
    }

    /// Whether any of the user's lists waits for the broker's answer.
    pub fn is_in_flight(&self, user: UserIndex) -> bool {
        let mailbox = self.mailboxes.get(user.at());
        mailbox.is_some_and(|mailbox| mailbox.delivery.is_pending() && mailbox.unsent != mailbox.unacked)
    }

    /// The user must not be in the live queue. A list that is in flight will be sent again.
    pub fn evict(&mut self, user: UserIndex) {
        if self.is_queued(user) || self.is_in_flight(user) {
            self.search.start();
        }
        let mailbox = grown(&mut self.mailboxes, user.at());
        if mailbox.delivery.is_pending() {
            let cohort = self.waits.join(mailbox.cohort);
            self.add_evicted(1, cohort);
        }
        self.empty(user);
    }

    /// Counts so many more evicted users as pending, from now on, and sees that they are searched for.
    pub fn note_evicted_pending(&mut self, users: usize, last_sequence: u64) {
        self.last_sequence = self.last_sequence.max(last_sequence);
        if users > 0 {
            let cohort = self.waits.begin();
            self.add_evicted(users, cohort);
        }
        self.search.start();
    }

    /// `cohort` has been joined for these users.
    fn add_evicted(&mut self, users: usize, cohort: CohortNumber) {
        self.evicted = Some(match self.evicted {
            Some((before, kept)) => {
                self.waits.end(kept.max(cohort));
                (before + users, kept.min(cohort))
            }
            None => (users, cohort),
        });
    }

    /// Takes an evicted user back. If they are pending they go to the backlog.
    pub fn admit(&mut self, user: UserIndex, stored: Delivery) {
        if let Some((users, cohort)) = self.evicted.filter(|_| stored.is_pending()) {
            self.evicted = (users > 1).then_some((users - 1, cohort));
            if users == 1 {
                self.waits.end(cohort);
            }
        }
        self.set_delivery(user, stored);
    }

    /// The search for evicted users who are pending, if it has any to find.
    pub fn search(&self) -> Option<Lap> {
        Some(self.search).filter(|search| search.is_running() && self.evicted.is_some())
    }

    pub fn search_mut(&mut self) -> &mut Lap {
        &mut self.search
    }

    /// Leaves the mailbox as if the user had never been.
    pub fn erase(&mut self, user: UserIndex) {
        self.empty(user);
        self.dirty.insert(user);
    }

    fn empty(&mut self, user: UserIndex) {
        self.set_delivery(user, Delivery::default());
        let mailbox = &mut self.mailboxes[user.at()];
        *mailbox = Mailbox { in_backlog: mailbox.in_backlog, ..Mailbox::default() };
    }

    /// The delivery of lists that another member of the fleet has published.
    pub fn delivered(&self, last_list: LastList, named_lists: Box<[LastList]>) -> Delivery {
        Delivery { sequence: self.last_sequence + 1, acked: self.last_sequence + 1, last_list, named_lists }
    }

    /// A user whose lists are pending goes to the backlog.
    pub fn restore(&mut self, user: UserIndex, stored: Delivery) {
        self.set_delivery(user, stored);
        self.dirty.insert(user);
    }

    fn set_delivery(&mut self, user: UserIndex, stored: Delivery) {
        let is_pending = stored.is_pending();
        let mailbox = grown(&mut self.mailboxes, user.at());
        for (number, list) in stored.lists() {
            grown(&mut self.listings, number).add(list);
        }
        for (number, list) in mailbox.delivery.lists() {
            grown(&mut self.listings, number).remove(list);
        }
        match (mailbox.delivery.is_pending(), is_pending) {
            (false, true) => mailbox.cohort = self.waits.begin(),
            (true, false) => self.waits.end(mailbox.cohort),
            _ => {}
        }
        self.last_sequence = self.last_sequence.max(stored.sequence);
        mailbox.delivery = stored;
        mailbox.unacked = if is_pending {
            ListSet::ALL
        } else {
            ListSet::default()
        };
        mailbox.unsent = mailbox.unacked;
        if is_pending {
            self.enqueue(user, Queue::Backlog);
        }
    }

    pub fn dirty(&mut self) -> &mut IndexSet<UserIndex> {
        &mut self.dirty
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_wait_is_that_of_the_first_change_that_the_broker_has_not_caught_up_with() {
        let (mut outbox, mut random) = (Outbox::default(), fastrand::Rng::with_seed(1));
        // For each pending user, the tick that followed their first unpublished change.
        let mut since = [None; 6];
        for second in 1..2000 {
            for _ in 0..random.usize(..4) {
                let user = UserIndex(random.u32(..6));
                let since = &mut since[user.at()];
                match random.u8(..5) {
                    0 => {
                        outbox.erase(user);
                        *since = None;
                    }
                    1 if since.is_some() => {
                        let receipt = outbox.send(user, 0, LastList::default());
                        assert!(outbox.ack(receipt));
                        *since = None;
                    }
                    _ => {
                        outbox.push(user, Queue::Live);
                        since.get_or_insert(second);
                    }
                }
            }
            outbox.tick(Time::from_seconds(second));
            assert_eq!(outbox.pending(), since.iter().flatten().count());
            assert_eq!(
                outbox.pending_since().map(Time::seconds),
                since.into_iter().flatten().min()
            );
        }
    }
}
