//! The records of a fleet's changelog topic, format 1.
//!
//! Each record says how one thing stands now, so reading one twice changes nothing, and compaction
//! leaves the whole history. Keys and values are JSON, because Spark reads them too.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::records::Cursor;
use super::{FORMAT, check_format};
use crate::error::{Context, Error, Result};
use crate::event::{Id, Time};

/// A value of `None` is a tombstone.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Entry {
    Pair {
        user: Id,
        item: Id,
        value: Option<PairValue>,
    },
    /// The hash of an event id, in one slot of the user's ring.
    EventId {
        user: Id,
        slot: u8,
        value: Option<u64>,
    },
    User {
        user: Id,
        value: Option<UserValue>,
    },
    Title {
        item: Id,
        value: String,
    },
    Categories {
        item: Id,
        value: Vec<Id>,
    },
    Hidden {
        item: Id,
        value: bool,
    },
    Cursor(Cursor),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct PairValue {
    /// By event type, which is empty for none.
    pub sums: BTreeMap<Id, f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rating: Option<f32>,
    /// In nanoseconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rated_at: Option<Time>,
    /// In seconds; 0 if none of its events had a time.
    pub last_time: u32,
    pub place: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct UserValue {
    pub version: u64,
    pub next_place: u32,
    pub event_ids: u64,
    /// The list that was last published.
    pub listed: Vec<Id>,
    pub personal: bool,
}

#[derive(Serialize, Deserialize)]
struct Key {
    kind: Id,
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    item: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    slot: Option<u8>,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    value: T,
}

impl Entry {
    /// The record's key and payload.
    pub fn encode(&self) -> Result<(Vec<u8>, Option<Vec<u8>>)> {
        let (kind, user, item, slot, payload) = match self {
            Self::Pair { user, item, value } => ("pair", Some(user), Some(item), None, write(value.as_ref())),
            Self::EventId { user, slot, value } => {
                ("event_id", Some(user), None, Some(*slot), write(value.as_ref()))
            }
            Self::User { user, value } => ("user", Some(user), None, None, write(value.as_ref())),
            Self::Title { item, value } => ("title", None, Some(item), None, write(Some(value))),
            Self::Categories { item, value } => ("categories", None, Some(item), None, write(Some(value))),
            Self::Hidden { item, value } => ("hidden", None, Some(item), None, write(Some(value))),
            Self::Cursor(value) => ("cursor", None, None, None, write(Some(value))),
        };
        let key =
            serde_json::to_vec(&Key { kind: kind.into(), user: user.cloned(), item: item.cloned(), slot });
        key.and_then(|key| Ok((key, payload?))).or_system("writing a changelog record")
    }

    pub fn decode(key: &[u8], payload: Option<&[u8]>) -> Result<Self> {
        let foreign =
            || Error::system("this is not a record of foldin's. Name another topic with kafka.changelog");
        let Key { kind, user, item, slot } = serde_json::from_slice(key).map_err(|_| foreign())?;
        let [user, item] = [user, item].map(|id| id.filter(|id| !id.is_empty()));
        Ok(match (kind.as_str(), user, item, slot) {
            ("pair", Some(user), Some(item), None) => Self::Pair { user, item, value: read(payload)? },
            ("event_id", Some(user), None, Some(slot)) => Self::EventId { user, slot, value: read(payload)? },
            ("user", Some(user), None, None) => Self::User { user, value: read(payload)? },
            ("title", None, Some(item), None) => {
                Self::Title { item, value: read(payload)?.unwrap_or_default() }
            }
            ("categories", None, Some(item), None) => {
                Self::Categories { item, value: read(payload)?.unwrap_or_default() }
            }
            ("hidden", None, Some(item), None) => {
                Self::Hidden { item, value: read(payload)?.unwrap_or_default() }
            }
            ("cursor", None, None, None) => Self::Cursor(read(payload)?.ok_or_else(foreign)?),
            _ => return read::<serde::de::IgnoredAny>(payload).and(Err(foreign())),
        })
    }
}

fn write(value: Option<&impl Serialize>) -> serde_json::Result<Option<Vec<u8>>> {
    value.map(|value| serde_json::to_vec(&Versioned { format: FORMAT, value })).transpose()
}

fn read<T: DeserializeOwned>(payload: Option<&[u8]>) -> Result<Option<T>> {
    let Some(payload) = payload else { return Ok(None) };
    match serde_json::from_slice::<Versioned<T>>(payload) {
        Ok(Versioned { format, value }) => check_format(format).map(|()| Some(value)),
        Err(error) => {
            let outline = serde_json::from_slice::<Versioned<serde::de::IgnoredAny>>(payload);
            outline.iter().try_for_each(|outline| check_format(outline.format))?;
            Err(Error::system(format!("the record is damaged ({error})")))
        }
    }
}
