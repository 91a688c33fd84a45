//! Turning records in Avro, Protobuf or JSON Schema into JSON, with schemas from a registry or from files.
//!
//! A record is rejected only when it is known that no schema can read it. While that is not known, as when the
//! registry is down, the record waits, and so does every record behind it.

mod api;
mod files;
mod http;
mod lookup;
mod schemas;

pub(crate) use schemas::{Encoded, Plain, Schemas};
