//! Events, and the one way from bytes or cells to an event.
//!
//! A message goes through [`Decoder`], and a table's row through its reader. Both fill in
//! [`Fields`], so an event means the same whichever road it took.

mod array;
mod debezium;
mod decoder;
mod fields;
mod id;
mod json;
mod key;
mod names;
mod quoted;
mod settings;
#[cfg(test)]
mod tests;
mod time;
mod unknown_fields;

use std::fmt::{self, Display};
use std::sync::LazyLock;

pub use array::MAX_SEPARATE_REJECTS;
use compact_str::CompactString;
pub use decoder::{Caller, Decoder, MAX_MESSAGE_BYTES, Message, text_of};
pub use fields::{Cell, Fields, Spelling};
pub use id::{Id, id_from_cell};
pub use json::Nesting;
pub use key::RecordKey;
pub use names::{Role, plain_name};
pub use quoted::Quoted;
use serde::Serialize;
pub use settings::{EventKeys, EventSettings};
pub use time::{DateOrder, Time};
pub use unknown_fields::{OpFields, Origin, UnknownFields};

use crate::error::{Error, Result};

/// Something that a user did, or a change to the catalogue.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    #[doc(hidden)]
    pub op: Op,
    /// The event's own time, if it is plausible.
    #[doc(hidden)]
    pub time: Option<Time>,
    /// The time of the record that brought it. It differs from road to road, so it never decides
    /// between two ratings.
    #[doc(hidden)]
    pub received: Option<Time>,
    #[doc(hidden)]
    pub id: Option<Id>,
}

/// What an event does.
#[derive(Clone, Debug, PartialEq)]
pub enum Op {
    Pair { user: Id, item: Id, action: Action },
    Forget { user: Id },
    Describe { item: Id, description: Box<Description> },
    Hide { item: Id, hidden: bool },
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

/// What an `item` event says. A part that it leaves out stays as it was.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Description {
    pub title: Option<String>,
    pub categories: Option<Vec<Id>>,
}

impl Event {
    /// One event in the JSON form that the events topic takes, such as
    /// `{"user": "u1", "item": "i9", "type": "purchase"}`.
    pub fn from_json(json: &str) -> Result<Self> {
        // One for all calls, so that a warning is given once.
        static DECODER: LazyLock<Decoder> = LazyLock::new(Decoder::default);
        let mut results = Vec::new();
        DECODER
            .decode_json(json, &Message::default(), Caller::default(), &mut |result, _| results.push(result));
        match <[_; 1]>::try_from(results) {
            Ok([result]) => result.map_err(Error::input),
            Err(all) => Err(Error::input(format!("the message holds {} events, not one", all.len()))),
        }
    }

    /// A click by `user` on `item`.
    pub fn click(user: &str, item: &str) -> Result<Self> {
        Self::of_pair(user, item, Role::Type, Cell::text("click"))
    }

    /// A rating, which replaces the user's earlier rating of the item.
    pub fn rating(user: &str, item: &str, rating: f64) -> Result<Self> {
        Self::of_pair(user, item, Role::Rating, Cell::Float(rating))
    }

    fn of_pair(user: &str, item: &str, role: Role, cell: Cell<'_>) -> Result<Self> {
        let mut fields = Fields::default();
        (fields[Role::User], fields[Role::Item], fields[role]) = (Cell::text(user), Cell::text(item), cell);
        fields.to_event(Spelling::default()).map_err(Error::input)
    }

    #[doc(hidden)]
    pub fn user(&self) -> Option<&Id> {
        match &self.op {
            Op::Pair { user, .. } | Op::Forget { user } => Some(user),
            Op::Describe { .. } | Op::Hide { .. } => None,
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

    /// The type of a counted event, which is empty for none.
    #[doc(hidden)]
    pub fn event_type(&self) -> Option<&str> {
        match &self.op {
            Op::Pair { action: Action::Count { kind, .. }, .. } => Some(kind),
            _ => None,
        }
    }

    /// The record key that keeps this event in order with those that it must follow.
    #[doc(hidden)]
    pub fn key(&self) -> &Id {
        match &self.op {
            Op::Pair { user, .. } | Op::Forget { user } => user,
            Op::Describe { item, .. } | Op::Hide { item, .. } => item,
        }
    }

    /// When it happened, as well as that is known.
    #[doc(hidden)]
    pub fn happened(&self) -> Option<Time> {
        self.time.or(self.received)
    }

    /// The message that decodes to this event.
    #[doc(hidden)]
    pub fn to_json(&self) -> String {
        let mut wire =
            Wire { time: self.time.map(|time| time.to_string()), id: self.id.as_deref(), ..Wire::default() };
        match &self.op {
            Op::Pair { user, item, action } => {
                (wire.user, wire.item) = (Some(user), Some(item));
                match action {
                    Action::Count { kind, value } => {
                        wire.kind = Some(kind.as_str()).filter(|kind| !kind.is_empty());
                        wire.value = Some(*value).filter(|&value| value != 1.0);
                    }
                    Action::Rate(rating) => wire.rating = Some(*rating),
                    Action::Delete => wire.op = Some("delete"),
                }
            }
            Op::Forget { user } => (wire.op, wire.user) = (Some("forget"), Some(user)),
            Op::Describe { item, description } => {
                (wire.op, wire.item) = (Some("item"), Some(item));
                (wire.title, wire.categories) =
                    (description.title.as_deref(), description.categories.as_deref());
            }
            Op::Hide { item, hidden } => {
                (wire.op, wire.item) = (Some(if *hidden { "hide" } else { "unhide" }), Some(item))
            }
        }
        serde_json::to_string(&wire).unwrap_or_default()
    }
}

#[derive(Default, Serialize)]
struct Wire<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    op: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<&'a Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    item: Option<&'a Id>,
    #[serde(skip_serializing_if = "Option::is_none", rename = "type")]
    kind: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rating: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    time: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    title: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    categories: Option<&'a [Id]>,
}

/// Why a message or a row is not an event.
#[derive(Clone, Debug, PartialEq)]
pub struct Reject {
    pub cause: Cause,
    pub reason: String,
}

/// The few kinds of reject, for counting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// Not in a format that foldin reads.
    Format,
    /// A required field is absent, or two claim to be it.
    Field,
    /// A field holds something that it cannot.
    Value,
    /// Past one of the limits.
    Limit,
    /// In a fleet: not keyed by its user.
    Key,
}

impl Cause {
    pub fn name(self) -> &'static str {
        match self {
            Self::Format => "format",
            Self::Field => "field",
            Self::Value => "value",
            Self::Limit => "limit",
            Self::Key => "key",
        }
    }

    #[cold]
    pub fn because(self, reason: impl Display) -> Reject {
        Reject { cause: self, reason: reason.to_string() }
    }
}

impl Display for Reject {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.reason)
    }
}

/// Quotes the start of some input, safely for a terminal.
pub fn excerpt(text: &str, characters: usize) -> String {
    match text.char_indices().nth(characters) {
        Some((cut, _)) => format!("{:?}…", &text[..cut]),
        None => format!("{text:?}"),
    }
}
