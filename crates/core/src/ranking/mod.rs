//! Making a list, as a pipeline: candidate sources put items forward, named features describe each of
//! them, the scorer weighs the features, and rules say what a list may hold and fill up a short one.
//!
//! The pipeline borrows the history, the catalogue, the model and the signals, and changes none of them.

mod adam;
mod arrangement;
mod basket;
mod candidates;
mod directions;
mod evidence;
mod features;
mod habits;
mod kinds;
mod learned;
mod named;
mod network;
mod observation;
mod own;
mod parts;
mod pipeline;
mod request;
mod rules;
mod scaling;
mod scoreboard;
mod scorer;
mod search;
mod sinking;
mod sources;
mod tallies;
mod teacher;
mod user_vectors;

pub(crate) use arrangement::Arrangement;
pub(crate) use basket::{WithBasket, top_rating};
pub use candidates::Candidates;
pub use features::{FEATURES, Feature, Group};
pub use learned::{Learned, Ranking};
pub use named::{NamedNetwork, NamedWeights};
pub(crate) use observation::{Uptake, observe};
pub(crate) use parts::Parts;
pub use pipeline::Ranker;
pub use request::{Profile, Request, Seen};
pub(crate) use rules::ItemTest;
pub use scoreboard::{HitRates, Scoreboard};
pub use scorer::Scorer;
pub use search::Ranked;
pub(crate) use teacher::Teacher;
pub use teacher::{LESSONS_TO_BE_TAUGHT, Lesson};
