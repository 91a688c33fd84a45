//! Avro and Protobuf as JSON text.
//!
//! A [`Frame`] says which schema wrote a record's key or value. That [`Schema`] turns the bytes into the JSON that a
//! person would have written: unions are unwrapped, enums are names, decimals are numbers and times are ISO 8601.
//! The core's decoder reads that as any other message, so every format has the same field mapping.
//!
//! Bytes go straight to text, with no tree of values between, and every message is held to the limits in `json`.
//! Fetching schemas is the caller's job.
//!
//! This crate is a part of foldin, and its interface may change in any release. Depend on `foldin` instead.

mod avro;
mod bytes;
mod frame;
mod json;
mod protobuf;
mod schema;
#[cfg(test)]
mod tests;

pub use avro::Container;
pub use frame::{Frame, Part, SchemaId, Uuid};
pub use protobuf::imports_of;
pub use schema::{Definition, Language, MAX_SCHEMA_BYTES, Schema};
