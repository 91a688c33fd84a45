//! Events, and the one way from bytes or cells to an event.
//!
//! A message goes through [`Decoder`], and a table's row through its reader. Both fill in [`Fields`], so an
//! event means the same in every format.

mod array;
mod attribute;
mod cell;
mod connect;
mod constructors;
mod debezium;
mod decoder;
mod description;
mod fields;
mod id;
mod impression;
mod json;
mod key;
mod mapping;
mod message;
mod names;
mod picks;
mod pointer;
mod quoted;
mod reject;
mod row;
mod settings;
mod snowplow;
#[cfg(test)]
mod tests;
mod text;
mod time;
#[cfg(test)]
mod tracker_tests;
mod type_limit;
mod types;
mod unknown_fields;
mod wire;

pub use array::MAX_SEPARATE_REJECTS;
pub use attribute::{Attribute, MAX_ATTRIBUTES};
pub use cell::{Cell, Locale, Member};
pub use decoder::{Caller, Decoder, MAX_MESSAGE_BYTES, readable_text, text_of};
pub use description::{Description, Flaw, MAX_DESCRIPTION_BYTES, MAX_TITLE_BYTES, MAX_VECTOR_LENGTH};
pub use fields::Fields;
pub use id::{Id, id_from_cell};
pub use json::Nesting;
use key::RecordKey;
pub use message::Message;
pub use names::{Role, plain_name};
pub use picks::Picks;
pub use pointer::{Pointer, Reached};
pub use quoted::Quoted;
pub use reject::{Cause, Reject};
pub use row::{RowChange, RowChangeKind};
pub use settings::{EventKeys, EventSettings, fallbacks};
pub use snowplow::is_snowplow;
pub use text::excerpt;
pub use time::{DateOrder, Time};
pub use type_limit::{TypeLimit, check_room_for_type};
pub use types::{Action, Event, Op};
pub use unknown_fields::{OpFields, Origin, UnknownFields};
