//! What a record's key names: a user, or a table's row.

use std::borrow::Cow;
use std::cell::OnceCell;

use super::connect;
use super::id::MAX_ID_BYTES;
use super::json::{self, Object};
use super::{Cell, Role};

/// Far more than a primary key takes, with its schema. Each change in a message hashes the key anew.
const MAX_ROW_KEY_BYTES: usize = 16 << 10;

/// A record's key. It is parsed at most once, however many events the record holds.
pub struct RecordKey<'a> {
    bytes: Option<&'a [u8]>,
    user: OnceCell<Cell<'a>>,
    columns: OnceCell<Vec<(String, String)>>,
}

impl<'a> RecordKey<'a> {
    pub fn new(bytes: Option<&'a [u8]>) -> Self {
        Self { bytes, user: OnceCell::new(), columns: OnceCell::new() }
    }

    /// The names and values of a key that is a JSON object, as a table's primary key is. Any other key has none.
    pub(super) fn columns(&self) -> &[(String, String)] {
        self.columns
            .get_or_init(|| self.read_columns().unwrap_or_default())
    }

    fn read_columns(&self) -> Option<Vec<(String, String)>> {
        let text = str::from_utf8(self.bytes.filter(|bytes| bytes.len() <= MAX_ROW_KEY_BYTES)?).ok()?;
        let outer = json::check_depth(text).and_then(|()| Object::parse(text)).ok()?;
        let json = if connect::is_envelope(&outer) {
            connect::payload(&outer)?
        } else {
            text.into()
        };
        let column = |(name, value): &(Cow<'_, str>, &str)| match json::cell(value) {
            cell if cell.is_plain() => (name.to_string(), cell.to_text().into_owned()),
            _ => (name.to_string(), (*value).to_owned()),
        };
        Some(Object::parse(&json).ok()?.0.iter().map(column).collect())
    }

    /// A key that is one value, and no object.
    pub(super) fn text(&self) -> Option<String> {
        let bare = self.user().filter(|_| self.columns().is_empty())?;
        bare.as_str()
            .filter(|text| (1..=MAX_ID_BYTES).contains(&text.len()))
            .map(str::to_owned)
    }

    /// `None` for a record with no key.
    pub(super) fn user(&self) -> Option<Cell<'_>> {
        let bytes = self.bytes?;
        Some(self.user.get_or_init(|| user_in_key(bytes)).borrowed())
    }
}

/// A key is the id itself, or JSON: a string, or an object with the user's field.
fn user_in_key(key: &[u8]) -> Cell<'_> {
    let Some(text) = std::str::from_utf8(key)
        .ok()
        .filter(|text| !text.contains(char::is_control))
    else {
        return Cell::Other("a binary record key");
    };
    if let Ok(outer) = Object::parse(text) {
        let object = outer
            .get("payload")
            .and_then(|inner| Object::parse(inner).ok())
            .unwrap_or(outer);
        let user = object
            .0
            .iter()
            .find(|(name, _)| Role::usually_named(name) == Some(Role::User));
        return match user {
            Some((_, json)) if json.starts_with('[') => Cell::Other("a list"),
            Some((_, json)) => json::cell(json),
            None => Cell::Empty,
        };
    }
    serde_json::from_str(text).map_or(Cell::text(text), |id: String| Cell::Text(id.into()))
}
