//! How the library's users make events. These go through the same checks as a message on the topic.

use std::sync::LazyLock;

use serde::Serialize;

use super::{
    Caller, Cell, Decoder, Description, Event, Fields, Flaw, Locale, Message, Op, Role, description,
    id_from_cell, json,
};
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

    /// Takes a user out of the model and the signals, until [`Self::unblock`].
    pub fn block(user: &str) -> Result<Self> {
        Self::of_user("block", user, Fields::default())
    }

    /// Brings a blocked user back, with all of their events.
    pub fn unblock(user: &str) -> Result<Self> {
        Self::of_user("unblock", user, Fields::default())
    }

    /// Says that `user` was shown these `items` of a list, or of an experiment.
    pub fn impression(user: &str, list: &str, items: &[&str]) -> Result<Self> {
        let mut fields = Fields::default();
        fields[Role::List] = Cell::text(list);
        fields[Role::Items] = Cell::List(items.iter().copied().map(Cell::text).collect());
        Self::of_user("impression", user, fields)
    }

    /// A `merge`, which moves a visitor's history to their account. Later events and questions that name the
    /// visitor are then about the account.
    pub fn merge(visitor: &str, account: &str) -> Result<Self> {
        let mut fields = Fields::default();
        fields[Role::Into] = Cell::text(account);
        Self::of_user("merge", visitor, fields)
    }

    /// An `item` event that changes nothing yet. Each `with_` method names one more field, and an empty value
    /// removes that field.
    pub fn item(item: &str) -> Result<Self> {
        let item = id_from_cell(&Cell::text(item), Role::Item).map_err(Error::input)?;
        let op = Op::Describe { item, description: Box::default() };
        Ok(Self { op, time: None, received: None, id: None })
    }

    /// Makes an `item` event set the title.
    pub fn with_title(self, title: &str) -> Result<Self> {
        let title = description::title(&Cell::text(title)).map_err(Error::input)?;
        self.with(|news, _| news.title = title)
    }

    /// Makes an `item` event set the description.
    pub fn with_description(self, text: &str) -> Result<Self> {
        self.with(|news, flaws| news.text = description::description(&Cell::text(text), flaws))
    }

    /// Makes an `item` event set the categories.
    pub fn with_categories(self, categories: &[&str]) -> Result<Self> {
        let list = Cell::List(categories.iter().copied().map(Cell::text).collect());
        let categories = description::categories(&list).map_err(Error::input)?;
        self.with(|news, _| news.categories = categories)
    }

    /// Makes an `item` event set one attribute, to a number, a text, a boolean or a list. Text that is an ISO 8601
    /// date is a time, and `None` removes the attribute.
    pub fn with_attribute(self, name: &str, value: impl Serialize) -> Result<Self> {
        let value = serde_json::to_string(&value).map_err(Error::input)?;
        let member = [(name.into(), json::cell(&value))];
        self.with(|news, flaws| {
            news.attributes
                .extend(description::attributes(&Cell::Empty, &member, flaws))
        })
    }

    /// Makes an `item` event set the vector by which the item is compared with others, such as a sentence model's.
    pub fn with_vector(self, vector: &[f32]) -> Result<Self> {
        let list = Cell::List(vector.iter().map(|&number| Cell::Float(number.into())).collect());
        self.with(|news, flaws| news.vector = description::vector(&list, flaws))
    }

    /// What a message would only be warned of is an error here, where the caller can see it.
    fn with(mut self, change: impl FnOnce(&mut Description, &mut Vec<Flaw>)) -> Result<Self> {
        let Op::Describe { description, .. } = &mut self.op else {
            return Err(Error::input(
                "only an item event has this field. Start from Event::item",
            ));
        };
        let mut flaws = Vec::new();
        change(description, &mut flaws);
        match flaws.pop() {
            Some(Flaw { field, problem }) => Err(Error::input(format!("{field} {problem}"))),
            None => Ok(self),
        }
    }

    fn of_user<'a>(op: &'a str, user: &'a str, mut fields: Fields<'a>) -> Result<Self> {
        fields[Role::Op] = Cell::text(op);
        fields[Role::User] = Cell::text(user);
        fields.to_event(Locale::default()).map_err(Error::input)
    }

    fn of_pair(user: &str, item: &str, role: Role, cell: Cell<'_>) -> Result<Self> {
        let mut fields = Fields::default();
        (fields[Role::User], fields[Role::Item], fields[role]) = (Cell::text(user), Cell::text(item), cell);
        fields.to_event(Locale::default()).map_err(Error::input)
    }
}
