//! Avro: its schemas, one datum, and container files.
//!
//! A datum is always read with the schema that wrote it, so a schema may change in any way within a topic.

mod container;
mod datum;
mod logical;
mod parse;
mod types;

pub use container::Container;
pub(crate) use datum::write_datum;
pub(crate) use parse::parse;
pub(crate) use types::Types;
