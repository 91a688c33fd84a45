//! Format 2, which this release writes. Once it is released, its types change only by extensions, which
//! `encoding` describes, and by new tables and kinds of record.

pub(crate) mod convert;
mod derived;
mod erasure;
mod identity;
mod impressions;
mod rows;
mod state;
mod tables;
mod totals;
pub(crate) mod types;
mod users;

pub(crate) use erasure::erase_deleted;
pub(crate) use state::{STATE_FORMAT, read, settings, write};
