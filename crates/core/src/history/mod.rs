//! Users' pairs, and what each kind of event does to them.
//!
//! The result depends only on the order of each user's own events, so it is the same from a file
//! or a topic keyed by user, in batches of any size.
//!
//! Under a memory budget the history holds only the *resident* users, and totals that cover everyone. The engine
//! makes a user resident before anything here is asked to change them.

mod apply;
mod cache;
mod clicks;
mod event_ids;
mod event_types;
mod identities;
mod ids;
mod impressions;
mod inherit;
mod interleave;
mod item_pairs;
mod look_ahead;
mod outcome;
mod outliers;
mod pair;
mod pairs;
mod residence;
mod restore;
mod summary;
mod tables;
mod user;

pub use cache::{Cache, CacheTotals};
pub use clicks::{ClickSums, ClickTotals};
pub use event_types::{EventTypes, UNTYPED};
pub use identities::{Identities, Identity, Links};
pub use ids::{EVENTS_AHEAD, Ids, id_hash};
pub(crate) use impressions::REMEMBERED_ITEMS;
pub use impressions::{ClickCount, Ignored, Impression, Impressions, Showing};
pub use interleave::Moved;
pub use item_pairs::ItemPairsPage;
pub use look_ahead::Upcoming;
pub use outcome::{Applied, Effect, PairChange};
pub use outliers::{LatestTime, RatingScale};
pub use pair::{Pair, PairStats, Purchases, Rating, Tally};
pub use pairs::Pairs;
pub use summary::{Spread, Summarizer, Summary};
pub(crate) use tables::Dirty;
pub use tables::History;
pub(crate) use user::NOBODY;
pub use user::{UserCounters, UserHistory};
