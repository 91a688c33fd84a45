//! The hot loops, compiled once for each instruction set and chosen at run time.
//!
//! Closures do not inherit a function's instruction set, so the kernels use plain loops.
#![allow(unsafe_code, clippy::needless_range_loop)]

mod conjugate_gradient;
mod dense;
mod dispatch;
mod lanes;
mod network;
mod scan;
#[cfg(target_arch = "x86_64")]
mod x86;

pub use conjugate_gradient::RowSystem;
pub use dispatch::Kernel;
pub use lanes::{prefetch_all, prefetch_at};
pub use network::HIDDEN;
pub use scan::ByteScales;
