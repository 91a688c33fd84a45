//! Undoing a batch of events, by working out the `retract` events that take it back.
//!
//! The log is read from its start into a history of its own. That shows which of the batch's events are still there
//! to take back. A retraction for any other would hit a real event of the same kind instead.

mod fingerprint;
mod plan;
mod report;
mod topics;

pub(crate) use fingerprint::fingerprint_of_all;
pub(crate) use plan::{Batch, Narrowing, Planner};
pub(crate) use report::Report;
pub(crate) use topics::read_topics;
