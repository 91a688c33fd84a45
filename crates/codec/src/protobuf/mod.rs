//! Protobuf: its schemas, and one message.

mod message;
mod parse;
mod types;
mod well_known;
mod wire;

pub(crate) use message::write_message;
pub use parse::imports_of;
pub(crate) use parse::parse;
pub(crate) use types::{MessageId, Types};
