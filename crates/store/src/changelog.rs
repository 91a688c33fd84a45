//! The records of a fleet's changelog topic. Keys and values are JSON, because Spark reads them too.
//!
//! Keys are the same in every format, so that a new record replaces an old one in compaction. A payload is
//! `{"format": 2, "value": …}`. Optional fields go under a third member, `optional`, and a later release gives the
//! key of an optional kind `"optional": true`. A reader skips those that it does not know, and stops at anything else.

use std::borrow::Cow;

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use foldin_core::error::{Context, Error, Result};
use foldin_core::event::Id;
use foldin_core::fleet::{Entry, NamedUser, SolvedVector};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use crate::encoding::{Unreadable, unknown_format};
use crate::json;
use crate::v2::types as v2;

const FORMAT: u32 = 2;

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Kind {
    Pair,
    EventId,
    User,
    Expired,
    Links,
    Note,
    Row,
    Title,
    Categories,
    Description,
    Attribute,
    Vector,
    Hidden,
    Cursor,
}

/// Compaction compares keys as bytes, so the order of these fields is part of the format.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Key {
    kind: Kind,
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    item: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    slot: Option<u8>,
    /// An attribute's.
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<Id>,
    /// A note's, or a row's.
    #[serde(skip_serializing_if = "Option::is_none")]
    hash: Option<u64>,
}

/// What any key has, whichever release wrote it.
#[derive(Deserialize)]
struct KeyOutline {
    kind: Id,
    #[serde(default)]
    optional: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Payload<T, O> {
    format: u32,
    value: T,
    #[serde(skip_serializing_if = "Option::is_none")]
    optional: Option<O>,
}

/// The optional members of a user's payload.
#[derive(Serialize, Deserialize)]
struct UserOptions<'a> {
    #[serde(borrow)]
    vector: Option<PackedVector<'a>>,
}

#[derive(Serialize, Deserialize)]
struct PackedVector<'a> {
    model: u64,
    /// In base64, each coordinate as the upper two bytes of its `f32`, low byte first.
    #[serde(borrow)]
    bfloat16: Cow<'a, str>,
}

impl PackedVector<'_> {
    fn of(SolvedVector { model, values }: SolvedVector) -> Self {
        let rounded = |value: &f32| ((value.to_bits().saturating_add(1 << 15) >> 16) as u16).to_le_bytes();
        let bytes: Vec<u8> = values.iter().flat_map(rounded).collect();
        Self { model, bfloat16: BASE64_STANDARD_NO_PAD.encode(bytes).into() }
    }

    /// `None` if it is damaged, as the reader can do without it.
    fn unpack(self) -> Option<SolvedVector> {
        let bytes = BASE64_STANDARD_NO_PAD.decode(&*self.bfloat16).ok()?;
        let value = |&two: &[u8; 2]| f32::from_bits(u32::from(u16::from_le_bytes(two)) << 16);
        Some(SolvedVector { model: self.model, values: bytes.as_chunks().0.iter().map(value).collect() })
    }
}

/// An entry's key, and its payload or else a tombstone.
pub fn encode(entry: Entry) -> Result<(Vec<u8>, Option<Vec<u8>>)> {
    let key = |kind| Key { kind, user: None, item: None, slot: None, name: None, hash: None };
    let of_user = |kind, user| Key { user: Some(user), ..key(kind) };
    let of_item = |kind, item| Key { item: Some(item), ..key(kind) };
    let (key, payload) = match entry {
        Entry::Pair { user, item, value } => (
            Key { item: Some(item), ..of_user(Kind::Pair, user) },
            write(value.map(v2::PairEntry::from)),
        ),
        Entry::EventId { user, slot, value } => (
            Key { slot: Some(slot), ..of_user(Kind::EventId, user) },
            write(value),
        ),
        Entry::User { user, value } => (of_user(Kind::User, user), write_user(value)),
        Entry::Expired { user } => (of_user(Kind::Expired, user), Ok(None)),
        Entry::Links { user, value } => (of_user(Kind::Links, user), write(value.map(v2::Links::from))),
        Entry::Note { hash, value } => (
            Key { hash: Some(hash), ..key(Kind::Note) },
            write(value.map(v2::Note::from)),
        ),
        Entry::Row { key: hash, value } => (
            Key { hash: Some(hash), ..key(Kind::Row) },
            write(value.map(v2::Row::from)),
        ),
        Entry::Title { item, value } => (of_item(Kind::Title, item), write(Some(value))),
        Entry::Categories { item, value } => (of_item(Kind::Categories, item), write(Some(value))),
        Entry::Description { item, value } => (of_item(Kind::Description, item), write(Some(value))),
        Entry::Attribute { item, name, value } => (
            Key { name: Some(name), ..of_item(Kind::Attribute, item) },
            write(value.map(v2::Attribute::from)),
        ),
        Entry::Vector { item, value } => (of_item(Kind::Vector, item), write(Some(value))),
        Entry::Hidden { item, value } => (of_item(Kind::Hidden, item), write(Some(value))),
        Entry::Cursor(value) => (key(Kind::Cursor), write(Some(v2::Cursor::from(value)))),
    };
    let key = serde_json::to_vec(&key);
    key.and_then(|key| Ok((key, payload?)))
        .or_system("writing a changelog record")
}

/// `None` for a record of an optional kind that this release does not know.
pub fn decode(key: &[u8], payload: Option<&[u8]>) -> Result<Option<Entry>> {
    let Key { kind, user, item, slot, name, hash } = match serde_json::from_slice(key) {
        Ok(known) => known,
        Err(_) => return skip_if_optional(key, payload).map(|()| None),
    };
    let [user, item] = [user, item].map(|id| id.filter(|id| !id.is_empty()));
    Ok(Some(match (kind, user, item, slot) {
        (Kind::Pair, Some(user), Some(item), None) => {
            Entry::Pair { user, item, value: read::<v2::PairEntry>(payload)?.map(Into::into) }
        }
        (Kind::EventId, Some(user), None, Some(slot)) => Entry::EventId { user, slot, value: read(payload)? },
        (Kind::User, Some(user), None, None) => Entry::User { user, value: read_user(payload)? },
        (Kind::Expired, Some(user), None, None) => Entry::Expired { user },
        (Kind::Links, Some(user), None, None) => {
            Entry::Links { user, value: read::<v2::Links>(payload)?.map(Into::into) }
        }
        (Kind::Note, None, None, None) => {
            Entry::Note { hash: hash.ok_or_else(foreign)?, value: read::<v2::Note>(payload)?.map(Into::into) }
        }
        (Kind::Row, None, None, None) => {
            Entry::Row { key: hash.ok_or_else(foreign)?, value: read::<v2::Row>(payload)?.map(Into::into) }
        }
        (Kind::Title, None, Some(item), None) => {
            Entry::Title { item, value: read(payload)?.unwrap_or_default() }
        }
        (Kind::Categories, None, Some(item), None) => {
            Entry::Categories { item, value: read(payload)?.unwrap_or_default() }
        }
        (Kind::Description, None, Some(item), None) => {
            Entry::Description { item, value: read(payload)?.unwrap_or_default() }
        }
        (Kind::Attribute, None, Some(item), None) => {
            let value = read::<v2::Attribute>(payload)?.map(Into::into);
            Entry::Attribute { item, name: name.ok_or_else(foreign)?, value }
        }
        (Kind::Vector, None, Some(item), None) => {
            Entry::Vector { item, value: read(payload)?.unwrap_or_default() }
        }
        (Kind::Hidden, None, Some(item), None) => {
            Entry::Hidden { item, value: read(payload)?.unwrap_or_default() }
        }
        (Kind::Cursor, None, None, None) => {
            Entry::Cursor(read::<v2::Cursor>(payload)?.ok_or_else(foreign)?.into())
        }
        _ => return Err(foreign()),
    }))
}

/// For a key with a kind or a member that this release does not know.
fn skip_if_optional(key: &[u8], payload: Option<&[u8]>) -> Result<()> {
    let KeyOutline { kind, optional } = serde_json::from_slice(key).map_err(|_| foreign())?;
    // A tombstone does not say what its format is.
    match payload.map_or(Some(FORMAT), json::format_of) {
        _ if optional => Ok(()),
        Some(..=FORMAT) => Err(Unreadable::Newer(format!("a new key, of the kind {kind:?}")).into()),
        Some(format) => Err(unknown_format(format, FORMAT)),
        None => Err(foreign()),
    }
}

fn foreign() -> Error {
    Error::system("this is not a record of foldin's. Name another topic with kafka.changelog")
}

fn write(value: Option<impl Serialize>) -> serde_json::Result<Option<Vec<u8>>> {
    value
        .map(|value| serde_json::to_vec(&Payload { format: FORMAT, value, optional: None::<()> }))
        .transpose()
}

fn write_user(user: Option<NamedUser>) -> serde_json::Result<Option<Vec<u8>>> {
    let Some(mut user) = user else { return Ok(None) };
    let vector = user.vector.take().map(PackedVector::of);
    let optional = vector.is_some().then_some(UserOptions { vector });
    serde_json::to_vec(&Payload { format: FORMAT, value: v2::UserEntry::from(user), optional }).map(Some)
}

fn read<'a, T: Deserialize<'a>>(payload: Option<&'a [u8]>) -> Result<Option<T>> {
    Ok(read_whole::<T, IgnoredAny>(payload)?.map(|whole| whole.value))
}

fn read_user(payload: Option<&[u8]>) -> Result<Option<NamedUser>> {
    let whole = read_whole::<v2::UserEntry, UserOptions<'_>>(payload)?;
    Ok(whole.map(|Payload { value, optional, .. }| NamedUser {
        vector: optional.and_then(|optional| optional.vector?.unpack()),
        ..value.into()
    }))
}

/// Every value of format 1 is one of format 2, with the same meaning.
fn read_whole<'a, T: Deserialize<'a>, O: Deserialize<'a>>(
    payload: Option<&'a [u8]>,
) -> Result<Option<Payload<T, O>>> {
    let Some(bytes) = payload else { return Ok(None) };
    match serde_json::from_slice::<Payload<T, O>>(bytes) {
        Ok(whole @ Payload { format: 1..=FORMAT, .. }) => Ok(Some(whole)),
        Ok(Payload { format, .. }) => Err(unknown_format(format, FORMAT)),
        Err(error) => Err(match json::format_of(bytes) {
            Some(format) if format > FORMAT => unknown_format(format, FORMAT),
            _ => json::unreadable(&error).into(),
        }),
    }
}
