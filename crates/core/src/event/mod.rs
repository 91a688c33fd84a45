//! Events, and the one way from bytes or cells to an event.
//!
//! A message goes through [`Decoder`], and a table's row through its reader. Both fill in [`Fields`], so an
//! event means the same in every format.

mod array;
mod cell;
mod constructors;
mod debezium;
mod decoder;
mod fields;
mod id;
mod json;
mod key;
mod names;
mod quoted;
mod reject;
mod settings;
#[cfg(test)]
mod tests;
mod text;
mod time;
mod type_limit;
mod types;
mod unknown_fields;
mod wire;

pub use array::MAX_SEPARATE_REJECTS;
pub use cell::{Cell, Locale};
pub use decoder::{Caller, Decoder, MAX_MESSAGE_BYTES, Message, text_of};
pub use fields::Fields;
pub use id::{Id, id_from_cell};
pub use json::Nesting;
pub use key::RecordKey;
pub use names::{Role, plain_name};
pub use quoted::Quoted;
pub use reject::{Cause, Reject};
pub use settings::{EventKeys, EventSettings};
pub use text::excerpt;
pub use time::{DateOrder, Time};
pub use type_limit::{TypeLimit, check_room_for_type};
pub use types::{Action, Description, Event, Op};
pub use unknown_fields::{OpFields, Origin, UnknownFields};
