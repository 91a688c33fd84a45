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
use crate::v2::types as v2;

const FORMAT: u32 = 2;

#[derive(Default, Serialize, Deserialize)]
struct Key {
    kind: Id,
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
    #[serde(default, skip_serializing)]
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

/// What any payload has, whatever its format.
#[derive(Deserialize)]
struct Outline {
    format: u32,
}

/// An entry's key, and its payload or else a tombstone.
pub fn encode(entry: Entry) -> Result<(Vec<u8>, Option<Vec<u8>>)> {
    let key = |kind: &str| Key { kind: kind.into(), ..Key::default() };
    let of_user = |kind, user| Key { user: Some(user), ..key(kind) };
    let of_item = |kind, item| Key { item: Some(item), ..key(kind) };
    let (key, payload) = match entry {
        Entry::Pair { user, item, value } => (
            Key { item: Some(item), ..of_user("pair", user) },
            write(value.map(v2::PairEntry::from)),
        ),
        Entry::EventId { user, slot, value } => (
            Key { slot: Some(slot), ..of_user("event_id", user) },
            write(value),
        ),
        Entry::User { user, value } => (of_user("user", user), write_user(value)),
        Entry::Expired { user } => (of_user("expired", user), Ok(None)),
        Entry::Links { user, value } => (of_user("links", user), write(value.map(v2::Links::from))),
        Entry::Note { hash, value } => (
            Key { hash: Some(hash), ..key("note") },
            write(value.map(v2::Note::from)),
        ),
        Entry::Row { key: hash, value } => (
            Key { hash: Some(hash), ..key("row") },
            write(value.map(v2::Row::from)),
        ),
        Entry::Title { item, value } => (of_item("title", item), write(Some(value))),
        Entry::Categories { item, value } => (of_item("categories", item), write(Some(value))),
        Entry::Description { item, value } => (of_item("description", item), write(Some(value))),
        Entry::Attribute { item, name, value } => (
            Key { name: Some(name), ..of_item("attribute", item) },
            write(value.map(v2::Attribute::from)),
        ),
        Entry::Vector { item, value } => (of_item("vector", item), write(Some(value))),
        Entry::Hidden { item, value } => (of_item("hidden", item), write(Some(value))),
        Entry::Cursor(value) => (key("cursor"), write(Some(v2::Cursor::from(value)))),
    };
    let key = serde_json::to_vec(&key);
    key.and_then(|key| Ok((key, payload?)))
        .or_system("writing a changelog record")
}

/// `None` for a record of an optional kind that this release does not know.
pub fn decode(key: &[u8], payload: Option<&[u8]>) -> Result<Option<Entry>> {
    let foreign =
        || Error::system("this is not a record of foldin's. Name another topic with kafka.changelog");
    let Key { kind, user, item, slot, name, hash, optional } =
        serde_json::from_slice(key).map_err(|_| foreign())?;
    let [user, item] = [user, item].map(|id| id.filter(|id| !id.is_empty()));
    Ok(Some(match (kind.as_str(), user, item, slot) {
        ("pair", Some(user), Some(item), None) => {
            Entry::Pair { user, item, value: read::<v2::PairEntry>(payload)?.map(Into::into) }
        }
        ("event_id", Some(user), None, Some(slot)) => Entry::EventId { user, slot, value: read(payload)? },
        ("user", Some(user), None, None) => Entry::User { user, value: read_user(payload)? },
        ("expired", Some(user), None, None) => Entry::Expired { user },
        ("links", Some(user), None, None) => {
            Entry::Links { user, value: read::<v2::Links>(payload)?.map(Into::into) }
        }
        ("note", None, None, None) => {
            Entry::Note { hash: hash.ok_or_else(foreign)?, value: read::<v2::Note>(payload)?.map(Into::into) }
        }
        ("row", None, None, None) => {
            Entry::Row { key: hash.ok_or_else(foreign)?, value: read::<v2::Row>(payload)?.map(Into::into) }
        }
        ("title", None, Some(item), None) => Entry::Title { item, value: read(payload)?.unwrap_or_default() },
        ("categories", None, Some(item), None) => {
            Entry::Categories { item, value: read(payload)?.unwrap_or_default() }
        }
        ("description", None, Some(item), None) => {
            Entry::Description { item, value: read(payload)?.unwrap_or_default() }
        }
        ("attribute", None, Some(item), None) => {
            let value = read::<v2::Attribute>(payload)?.map(Into::into);
            Entry::Attribute { item, name: name.ok_or_else(foreign)?, value }
        }
        ("vector", None, Some(item), None) => {
            Entry::Vector { item, value: read(payload)?.unwrap_or_default() }
        }
        ("hidden", None, Some(item), None) => {
            Entry::Hidden { item, value: read(payload)?.unwrap_or_default() }
        }
        ("cursor", None, None, None) => {
            Entry::Cursor(read::<v2::Cursor>(payload)?.ok_or_else(foreign)?.into())
        }
        _ if optional => return Ok(None),
        _ => {
            read::<IgnoredAny>(payload)
                .ok()
                .flatten()
                .ok_or_else(|| newer_format(payload).unwrap_or_else(foreign))?;
            return Err(Unreadable::Newer(format!("a record of the kind {kind:?}")).into());
        }
    }))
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
        Err(error) => Err(newer_format(payload).unwrap_or_else(|| {
            let cause = error.to_string();
            match cause
                .strip_prefix("unknown field ")
                .and_then(|rest| rest.split(',').next())
            {
                Some(field) => Unreadable::Newer(format!("the field {field}")).into(),
                None => Unreadable::Damaged(cause).into(),
            }
        })),
    }
}

fn newer_format(payload: Option<&[u8]>) -> Option<Error> {
    let Outline { format } = serde_json::from_slice(payload?).ok()?;
    (format > FORMAT).then(|| unknown_format(format, FORMAT))
}
