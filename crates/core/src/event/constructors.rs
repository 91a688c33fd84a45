//! How the library's users make events. These go through the same checks as a message on the topic.

use std::sync::LazyLock;

use super::{Caller, Cell, Decoder, Event, Fields, Locale, Message, Role};
use crate::error::{Error, Result};

impl Event {
    /// One event in the JSON form that the events topic takes, such as
    /// `{"user": "u1", "item": "i9", "type": "purchase"}`.
    pub fn from_json(json: &str) -> Result<Self> {
        // One for all calls, so that a warning is given once.
        static DECODER: LazyLock<Decoder> = LazyLock::new(Decoder::default);
        let mut results = Vec::new();
        DECODER.decode_json(json, &Message::default(), Caller::default(), &mut |result, _| {
            results.push(result)
        });
        match <[_; 1]>::try_from(results) {
            Ok([result]) => result.map_err(Error::input),
            Err(all) => Err(Error::input(format!(
                "the message holds {} events, not one",
                all.len()
            ))),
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
        fields.to_event(Locale::default()).map_err(Error::input)
    }
}
