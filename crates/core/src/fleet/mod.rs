//! What the members of a fleet tell each other. They number users and items differently, so these values name them.
//!
//! User instances write [`Entry`] values to the changelog. The item instance reads those, and writes what is
//! [`Shared`] to the model topic. A [`Forward`] goes from one partition to another.

mod entry;
mod letter;
mod shard;
mod shared;

pub use entry::{Entry, ListedIds, NamedPair, NamedTally, NamedUser, SolvedVector};
pub use letter::{Body, Forward, Handover, Letter};
pub use shard::Shard;
pub(crate) use shared::Unshared;
pub use shared::{ModelItems, ModelUpdate, Shared, SharedClock, SharedItem, SharedModel, SharedSignals};
