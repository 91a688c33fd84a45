//! The engine: the order of the steps, and little else.
//!
//! One [`Writer`] changes the [`State`], and any number of [`Reader`]s ask it questions. Every command drives the
//! writer through the same steps: [`Writer::record`], [`Writer::commit`], [`Writer::fold_in_items`] and
//! [`Writer::take_lists`]. [`Writer::apply`] is those steps in a row. The other files add their methods to the one [`Writer`]:
//!
//! | Job | Files |
//! |---|---|
//! | Taking events in | `record`, `capture`, `merge`, `learn`, `expire` |
//! | Storing, and loading | `dirty`, `save`, `erase`, `restore` |
//! | Users in and out of memory | `residence`, `sweep`, `shelf`, `lookup` |
//! | Lists | `publish`, `user_list`, `spoilt`, `republish`, `reconcile` |
//! | The model | `fold_in`, `retrain`, `gather`, `sample`, `import` |
//! | Files and replays | `bulk`, `order`, `resequence`, `rehearsal`, `replay` |
//! | A fleet | `changelog`, `follow`, `route`, `partitions`, `share`, `adopt` |

mod adopt;
mod bulk;
mod capture;
mod changelog;
mod dirty;
mod erase;
mod expire;
mod fold_in;
mod follow;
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
