//! Cutting a small log out of a large one, to keep as a test's fixture.
//!
//! `selection` chooses the events, and `pseudonyms` replaces what would identify someone. Neither changes what
//! the engine makes of those events, so the cut gives the same lists under other names.

mod pseudonyms;
mod selection;

pub(crate) use pseudonyms::{Kept, Pseudonyms};
pub(crate) use selection::{Selection, select};
