//! Choosing items: which are allowed, and which score best. Every part that searches uses these.

mod filter;
mod top;

pub use filter::{Filter, ItemFlags};
pub use top::{Scored, Top};
pub(crate) use top::{best_of, keep_if, places_of_best};
