//! Making a list, as a pipeline: candidate sources put items forward, named features describe each of
//! them, the scorer weighs the features, and rules say what a list may hold and fill up a short one.
//!
//! The pipeline borrows the history, the catalogue, the model and the signals, and changes none of them.

mod evidence;
mod features;
mod learned;
mod pipeline;
mod request;
mod rules;
mod sampler;
mod scoreboard;
mod scorer;
mod sources;
mod tallies;

pub use features::{Candidates, FEATURES, Feature, Group};
pub use learned::{Learned, Ranking};
pub use pipeline::{Described, Ranked, Ranker};
pub use request::{Profile, Request};
pub(crate) use sampler::{Sampler, Uptake};
pub use scoreboard::{HitRates, Scoreboard};
pub use scorer::{NamedLayer, NamedWeights, Scorer, Situation};
