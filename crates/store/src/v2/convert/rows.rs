//! Between the engine's rows of change data capture, and format 2's.

use foldin_core::event::{Action, Event, Op, Time};
use foldin_core::rows::{Content, Row};

use crate::v1::convert::time;
use crate::v2::types as v2;

impl From<Row> for v2::Row {
    fn from(value: Row) -> Self {
        let Row { table, sent, content } = value;
        let content = match content {
            Content::Event(event) => stored(*event),
            Content::Product(item) => v2::RowContent::Product(item),
            Content::Nothing => v2::RowContent::Nothing,
            Content::Hidden => v2::RowContent::Hidden,
            Content::Truncated => v2::RowContent::Truncated,
        };
        Self { table, sent, content }
    }
}

fn stored(event: Event) -> v2::RowContent {
    let (user, item, event_type, value) = match event.op {
        Op::Pair { user, item, action: Action::Count { kind, value } } => (user, item, Some(kind), value),
        Op::Pair { user, item, action: Action::Rate(rating) } => (user, item, None, rating),
        // No row stands for any other event.
        _ => return v2::RowContent::Nothing,
    };
    let [time, received] = [event.time, event.received].map(|time| time.map(Time::nanos));
    v2::RowContent::Event { user, item, event_type, value, time, received }
}

impl From<v2::Row> for Row {
    fn from(value: v2::Row) -> Self {
        let v2::Row { table, sent, content } = value;
        let content = match content {
            v2::RowContent::Event { user, item, event_type, value, time: own, received } => {
                let action = event_type.map_or(Action::Rate(value), |kind| Action::Count { kind, value });
                let op = Op::Pair { user, item, action };
                let event =
                    Event { op, time: own.and_then(time), received: received.and_then(time), id: None };
                Content::Event(event.into())
            }
            v2::RowContent::Product(item) => Content::Product(item),
            v2::RowContent::Nothing => Content::Nothing,
            v2::RowContent::Hidden => Content::Hidden,
            v2::RowContent::Truncated => Content::Truncated,
        };
        Self { table, sent, content }
    }
}
