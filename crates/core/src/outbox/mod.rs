//! Which users' lists are pending, in what order, and what was last published.
//!
//! A change gives its user a new *sequence number*, which is stored with the change. The user's list is
//! pending until the broker has acknowledged one made at that number, so a crash or a refusal can only repeat a list.

mod lap;
mod mailbox;
mod refresh;
mod schedule;

use std::collections::VecDeque;

use foldin_als::prefetch_at;
use mailbox::Mailbox;
pub use mailbox::{Delivery, LastList};
pub(crate) use refresh::{Activity, Refresher};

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
    sequence: u64,
}

#[derive(Default)]
pub(crate) struct Outbox {
    mailboxes: Vec<Mailbox>,
    /// Each queue holds a user at most once.
    live: VecDeque<UserIndex>,
    backlog: VecDeque<UserIndex>,
    /// How many users' lists are pending.
    pending: usize,
    last_sequence: u64,
    /// How many users' last lists hold each item.
    listings: Vec<u32>,
    /// How many items are on anybody's last list.
    listed_items: usize,
    /// The users whose [`Delivery`] has changed since it was last saved.
    dirty: IndexSet<UserIndex>,
}

impl Outbox {
    /// One more than the highest number of a user with a mailbox.
    pub fn users(&self) -> usize {
        self.mailboxes.len()
    }

    pub fn pending(&self) -> usize {
        self.pending
    }

    pub fn listed_items(&self) -> usize {
        self.listed_items
    }

    pub fn is_listed(&self, item: ItemIndex) -> bool {
        self.listings.get(item.at()).is_some_and(|&listings| listings > 0)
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

    #[inline]
    pub fn prefetch(&self, user: UserIndex) {
        prefetch_at(&self.mailboxes, user.at());
    }

    /// Makes the user's list pending, and queues them.
    #[inline]
    pub fn push(&mut self, user: UserIndex, queue: Queue) {
        self.make_pending(user);
        self.enqueue(user, queue);
    }

    #[inline]
    fn make_pending(&mut self, user: UserIndex) {
        let delivery = &mut grown(&mut self.mailboxes, user.at()).delivery;
        self.pending += usize::from(!delivery.is_pending());
        self.last_sequence += 1;
        delivery.sequence = self.last_sequence;
        self.dirty.insert(user);
    }

    pub fn enqueue(&mut self, user: UserIndex, queue: Queue) {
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

    pub fn is_queued(&self, user: UserIndex) -> bool {
        self.mailboxes
            .get(user.at())
            .is_some_and(|mailbox| mailbox.waits_live || mailbox.waits_in_backlog)
    }

    /// Whether the user has had a list, or been due one, and is in no queue.
    pub fn is_idle(&self, user: UserIndex) -> bool {
        self.delivery(user).is_some_and(|delivery| delivery.sequence > 0) && !self.is_queued(user)
    }

    /// Keeps a list that is about to be sent as the user's last.
    pub fn send(&mut self, user: UserIndex, list: LastList) -> Receipt {
        self.replace_last_list(user, list);
        Receipt { user, sequence: self.mailboxes[user.at()].delivery.sequence }
    }

    /// The same for a user who was not waiting, if the list differs from their last.
    pub fn send_if_changed(&mut self, user: UserIndex, list: LastList) -> Option<Receipt> {
        (list != self.mailboxes[user.at()].delivery.last_list).then(|| {
            self.make_pending(user);
            self.send(user, list)
        })
    }

    fn replace_last_list(&mut self, user: UserIndex, list: LastList) {
        for item in &list.items {
            let listings = grown(&mut self.listings, item.at());
            self.listed_items += usize::from(*listings == 0);
            *listings += 1;
        }
        let last_list = &mut grown(&mut self.mailboxes, user.at()).delivery.last_list;
        for item in std::mem::replace(last_list, list).items {
            self.listings[item.at()] -= 1;
            self.listed_items -= usize::from(self.listings[item.at()] == 0);
        }
        self.dirty.insert(user);
    }

    /// The broker has the list. Returns whether that leaves nothing pending for a user who had something.
    pub fn ack(&mut self, Receipt { user, sequence }: Receipt) -> bool {
        let delivery = &mut self.mailboxes[user.at()].delivery;
        let is_latest = sequence == delivery.sequence && delivery.is_pending();
        if is_latest {
            delivery.acked = sequence;
            self.pending -= 1;
            self.dirty.insert(user);
        }
        is_latest
    }

    /// The list did not arrive. It is made again unless a newer one is on its way.
    pub fn resend(&mut self, Receipt { user, sequence }: Receipt) {
        if sequence == self.mailboxes[user.at()].delivery.sequence {
            self.enqueue(user, Queue::Backlog);
        }
    }

    /// Leaves the mailbox as if the user had never been.
    pub fn erase(&mut self, user: UserIndex) {
        self.restore(user, Delivery::default());
        let mailbox = &mut self.mailboxes[user.at()];
        *mailbox = Mailbox { in_backlog: mailbox.in_backlog, ..Mailbox::default() };
    }

    /// The delivery of a list that another member of the fleet has published.
    pub fn delivered(&self, last_list: LastList) -> Delivery {
        Delivery { sequence: self.last_sequence + 1, acked: self.last_sequence + 1, last_list }
    }

    /// A user whose list is pending goes to the backlog.
    pub fn restore(&mut self, user: UserIndex, stored: Delivery) {
        let is_pending = stored.is_pending();
        let Delivery { sequence, acked, last_list } = stored;
        self.replace_last_list(user, last_list);
        let delivery = &mut self.mailboxes[user.at()].delivery;
        self.pending = self.pending + usize::from(is_pending) - usize::from(delivery.is_pending());
        delivery.sequence = sequence;
        delivery.acked = acked;
        self.last_sequence = self.last_sequence.max(sequence);
        if is_pending {
            self.enqueue(user, Queue::Backlog);
        }
    }

    pub fn dirty(&mut self) -> &mut IndexSet<UserIndex> {
        &mut self.dirty
    }
}
