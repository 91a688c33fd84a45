//! Format 1. It is frozen: nothing in `types` may change, because postcard has no field names. This release reads
//! it, and writes only those of its types that format 2 has kept.

pub(crate) mod convert;
mod state;
pub(crate) mod types;

pub(crate) use state::{read, settings};
