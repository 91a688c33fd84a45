//! What an event is, once it has been decoded.

use compact_str::CompactString;

use super::{Description, Id, RowChange, Time};

/// Something that a user did, or a change to the catalogue.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    #[doc(hidden)]
    pub op: Op,
    /// The event's own time, if it is plausible.
    #[doc(hidden)]
    pub time: Option<Time>,
    /// The timestamp of the record that brought the event. It depends on how the event was sent, so it never
    /// decides which of two ratings is the later.
    #[doc(hidden)]
    pub received: Option<Time>,
    #[doc(hidden)]
    pub id: Option<Id>,
}

/// What an event does.
#[derive(Clone, Debug, PartialEq)]
pub enum Op {
    Pair {
        user: Id,
        item: Id,
        action: Action,
    },
    Forget {
        user: Id,
    },
    /// Moves the history of `user` to the account `into`.
    Merge {
        user: Id,
        into: Id,
    },
    Describe {
        item: Id,
        description: Box<Description>,
    },
    Hide {
        item: Id,
        hidden: bool,
    },
    Block {
        user: Id,
        blocked: bool,
    },
    /// Takes back one earlier event that had this action, which is never [`Action::Delete`].
    Retract {
        user: Id,
        item: Id,
        action: Action,
    },
    /// The user was shown these items of a list, or of an experiment.
    Impression {
        user: Id,
        items: Vec<Id>,
        list: Id,
    },
    /// A database's row has changed. The engine turns this into plain events before it records them.
    Row(Box<RowChange<Event>>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Adds to the pair's sum for a type, which is in lower case and empty for none.
    Count {
        kind: CompactString,
        value: f32,
    },
    Rate(f32),
    Delete,
}

impl Event {
    #[doc(hidden)]
    pub fn user(&self) -> Option<&Id> {
        match &self.op {
            Op::Pair { user, .. } | Op::Forget { user } | Op::Merge { user, .. } => Some(user),
            Op::Block { user, .. } | Op::Retract { user, .. } | Op::Impression { user, .. } => Some(user),
            Op::Describe { .. } | Op::Hide { .. } | Op::Row(_) => None,
        }
    }

    pub(crate) fn user_mut(&mut self) -> Option<&mut Id> {
        match &mut self.op {
            Op::Pair { user, .. } | Op::Forget { user } | Op::Merge { user, .. } => Some(user),
            Op::Block { user, .. } | Op::Retract { user, .. } | Op::Impression { user, .. } => Some(user),
            Op::Describe { .. } | Op::Hide { .. } | Op::Row(_) => None,
        }
    }

    /// The user, item and action of an event that adds to a pair.
    #[doc(hidden)]
    pub fn addition(&self) -> Option<(&Id, &Id, &Action)> {
        match &self.op {
            Op::Pair { user, item, action } if *action != Action::Delete => Some((user, item, action)),
            _ => None,
        }
    }

    #[doc(hidden)]
    pub fn is_impression(&self) -> bool {
        matches!(self.op, Op::Impression { .. })
    }

    #[doc(hidden)]
    pub fn is_row(&self) -> bool {
        matches!(self.op, Op::Row(_))
    }

    /// The `retract` event that takes this one back. Only a counted event or a rating has one.
    pub fn retraction(&self) -> Option<Self> {
        let (user, item, action) = self.addition()?;
        let op = Op::Retract { user: user.clone(), item: item.clone(), action: action.clone() };
        Some(Self { op, time: self.happened(), received: None, id: None })
    }

    /// The type of a counted event, which is empty for none.
    #[doc(hidden)]
    pub fn event_type(&self) -> Option<&str> {
        match &self.op {
            Op::Pair { action: Action::Count { kind, .. }, .. } => Some(kind),
            Op::Row(change) => change.after.as_ref()?.event_type(),
            _ => None,
        }
    }

    /// The record key that keeps this event in order with those that it must follow.
    #[doc(hidden)]
    pub fn key(&self) -> &Id {
        match &self.op {
            Op::Pair { user, .. } | Op::Forget { user } | Op::Merge { user, .. } => user,
            Op::Block { user, .. } | Op::Retract { user, .. } | Op::Impression { user, .. } => user,
            Op::Describe { item, .. } | Op::Hide { item, .. } => item,
            Op::Row(change) => &change.table,
        }
    }

    /// The event's own time, or else the time when it was received.
    #[doc(hidden)]
    pub fn happened(&self) -> Option<Time> {
        self.time.or(self.received)
    }
}
