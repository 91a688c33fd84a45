//! The ALS model: the items' factors, the fold-ins that keep them fresh, and training.

mod builder;
mod factors;
mod fold_in;
mod header;
mod item_solver;
mod long_histories;
pub mod neighbours;
mod search;
mod serving;
mod settled;
mod thin_items;
mod training;
mod user_vectors;
mod weighing;

pub(crate) use builder::ModelBuilder;
pub use factors::Factors;
pub use fold_in::FoldIn;
pub use header::{ModelHeader, ModelItem};
pub use item_solver::Solved;
pub(crate) use item_solver::{ItemCounts, ItemSolver};
pub use search::FactorIndex;
pub use serving::Model;
pub(crate) use serving::{Dirty, cells};
pub(crate) use thin_items::ThinItems;
pub use training::{Fitted, Gathered, Prepared, Trained};
pub(crate) use training::{Job, TrainingSet};
pub(crate) use user_vectors::Lag;
pub use weighing::Weighing;
