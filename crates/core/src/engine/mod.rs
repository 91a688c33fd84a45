//! The engine: the order of the steps, and little else.
//!
//! One [`Writer`] changes the [`State`], and any number of [`Reader`]s ask it questions. Every command drives the
//! writer through the same steps: [`Writer::record`], [`Writer::commit`], [`Writer::fold_in_items`] and
//! [`Writer::take_lists`]. [`Writer::apply`] is those steps in a row. Each file here is one step, and uses only
//! those before it in this order: `writer`, `residence`, `save`, `sweep`, `publish`, `fold_in`, `learn`, `record` with `merge`, `retrain`,
//! `restore`, and the rest.

mod adopt;
mod bulk;
mod capture;
mod changelog;
mod expire;
mod fold_in;
mod gather;
mod import;
mod learn;
mod lookup;
mod merge;
mod order;
mod partitions;
mod publish;
mod reader;
mod reconcile;
mod record;
mod rehearsal;
mod replay;
mod republish;
mod resequence;
mod residence;
mod restore;
mod retrain;
mod route;
mod sample;
mod save;
mod share;
mod shelf;
mod spoilt;
mod state;
mod sweep;
#[cfg(test)]
mod tests;
mod user_list;
mod writer;

pub use bulk::{Loaded, Log};
pub use expire::Expired;
pub use gather::Retrain;
pub use lookup::User;
pub use order::Order;
pub use publish::Refreshed;
pub use reader::{Reader, Snapshot};
pub use reconcile::{FoundList, TakeOver};
pub use republish::Republish;
pub use retrain::Clock;
pub use route::{Arrival, Routed};
pub use state::State;
pub use sweep::UserRecord;
pub use user_list::{Eligibility, UserList};
pub use writer::{Republished, Writer};
