//! Format 2, which this release writes. It is frozen: nothing in `types` may change, because postcard has no field
//! names. It grows only by extensions, which `encoding` describes, and by new tables and kinds of record.

mod convert;
mod erasure;
mod state;
mod tables;
pub(crate) mod types;
mod users;

pub(crate) use erasure::erase_deleted;
pub(crate) use state::{STATE_FORMAT, read, settings, write};
