//! Choosing items: which are allowed, and which score best. Every part that searches uses these.

mod filter;
mod rounds;
mod top;

pub use filter::{Filter, ItemFlags};
pub use rounds::{FIRST_ROUND, append, in_rounds};
pub use top::{Scored, Top};
pub(crate) use top::{best_of, best_scored, keep_if, places_of_best};
