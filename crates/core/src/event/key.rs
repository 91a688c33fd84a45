//! The user that a record's key names.

use std::cell::OnceCell;

use super::json::{self, Object};
use super::{Cell, Role};

/// A record's key. It is parsed at most once, however many events the record holds.
pub struct RecordKey<'a> {
    bytes: Option<&'a [u8]>,
    user: OnceCell<Cell<'a>>,
}

impl<'a> RecordKey<'a> {
    pub fn new(bytes: Option<&'a [u8]>) -> Self {
        Self { bytes, user: OnceCell::new() }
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
