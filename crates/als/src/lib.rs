//! Alternating least squares: the maths alone, with no ids, files or clock.
//!
//! For one row `x` (a user, or an item with the roles swapped), with the opposite rows `y` fixed
//! and `r` the strength of each of its pairs:
//!
//! ```text
//! implicit   (YᵀY + Σ w·yyᵀ + λI) x = Σ[r>0] (1 + w)·y
//! explicit   (Σ yyᵀ + λI) x = Σ r·y
//! ```
//!
//! [`Objective`] holds those definitions, [`Equations`] solves them exactly for one row (a
//! fold-in), and [`Trainer`] alternates over all rows.
//!
//! This crate is a part of foldin, and its interface may change in any release. Depend on `foldin` instead.
#![deny(unsafe_code)]

mod block;
mod equations;
mod factors;
pub mod kernel;
mod loss;
mod matrix;
mod objective;
mod prefetching;
mod products;
mod ratings;
pub mod reference;
mod train;

#[cfg(test)]
mod tests;

pub use block::{Block, BytePairs, LANES};
pub use equations::{Equations, Sums};
pub use factors::Factors;
pub use kernel::{ByteScales, HIDDEN, Kernel, prefetch_all, prefetch_at};
pub use matrix::{Matrix, Vector};
pub use objective::{Confidence, Feedback, ModelSettings, Objective};
pub use ratings::{Entry, Ratings, Sparse};
pub use train::Trainer;
