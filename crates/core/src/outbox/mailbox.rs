//! What the outbox knows of one user.

use crate::index::ItemIndex;

/// The part of a mailbox that is stored.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Delivery {
    /// The sequence number of the user's last change. It is 0 for someone who has never been due a list.
    pub sequence: u64,
    /// The sequence number of the last list that the broker acknowledged.
    pub acked: u64,
    pub last_list: LastList,
}

/// A list as it was last sent, without its scores.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LastList {
    pub personal: bool,
    pub items: Box<[ItemIndex]>,
}

#[derive(Default)]
pub(super) struct Mailbox {
    pub delivery: Delivery,
    pub waits_live: bool,
    pub waits_in_backlog: bool,
    /// Whether the user has a place in the backlog, which they may no longer need.
    pub in_backlog: bool,
}

impl Delivery {
    pub fn is_pending(&self) -> bool {
        self.sequence > self.acked
    }
}
