//! The binary encoding of records, and the rule by which format 2 grows.
//!
//! A record is a value in postcard, which has no field names, followed by any number of *extensions*. Each is a
//! tag and some bytes. A later release adds a field as an extension. An odd tag marks it as optional, and a reader
//! that does not know it skips it. At an even tag that it does not know, a reader stops.

use std::fmt::{self, Display};

use foldin_core::error::{Context, Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Why a record cannot be read.
#[derive(Debug)]
pub(crate) enum Unreadable {
    Damaged(String),
    /// It has something that this release does not know, and may not skip.
    Newer(String),
}

impl Display for Unreadable {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Damaged(cause) => write!(formatter, "the record is damaged ({cause})"),
            Self::Newer(what) => {
                write!(
                    formatter,
                    "a newer foldin wrote this: it has {what}. Upgrade foldin"
                )
            }
        }
    }
}

impl From<Unreadable> for Error {
    fn from(unreadable: Unreadable) -> Self {
        Self::system(unreadable)
    }
}

#[inline]
pub(crate) fn append(value: &impl Serialize, bytes: &mut Vec<u8>) -> Result<()> {
    *bytes = postcard::to_extend(value, std::mem::take(bytes)).or_system("encoding a record")?;
    Ok(())
}

/// The first value, and the bytes after it.
#[inline]
pub(crate) fn take<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, &[u8]), Unreadable> {
    postcard::take_from_bytes(bytes).map_err(|error| Unreadable::Damaged(error.to_string()))
}

/// A whole record. Those of format 1 have no extensions.
#[inline]
pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Unreadable> {
    let (value, extensions) = take(bytes)?;
    skip_extensions(extensions).map(|()| value)
}

/// This release knows no extension.
pub(crate) fn skip_extensions(mut bytes: &[u8]) -> Result<(), Unreadable> {
    while !bytes.is_empty() {
        let ((tag, _), rest): ((u32, Vec<u8>), _) = take(bytes)?;
        if tag % 2 == 0 {
            return Err(Unreadable::Newer(format!("the field {tag}")));
        }
        bytes = rest;
    }
    Ok(())
}

/// For a record on one of a fleet's topics, whose format this release does not read.
pub(crate) fn unknown_format(format: u32, newest: u32) -> Error {
    Error::system(format!(
        "the record is in format {format}, and this foldin reads {newest}. Upgrade foldin"
    ))
}
