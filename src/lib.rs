//! foldin is a streaming recommender. This library is its engine, with no broker around it: feed
//! it events, and assert on the lists.
//!
//! ```
//! use foldin::{Engine, Event, Settings};
//!
//! let mut engine = Engine::in_memory(&Settings::default())?;
//! engine.apply(&[
//!     Event::click("ann", "teapot")?,
//!     Event::click("ann", "teacup")?,
//!     Event::click("bob", "teapot")?,
//! ])?;
//! assert_eq!(engine.recommend("bob").items[0].item, "teacup");
//! # Ok::<(), foldin::Error>(())
//! ```
//!
//! The `foldin` program drives this same engine, so a test here tests what production does.
#![deny(unsafe_code)]
#![warn(missing_docs)]

#[cfg(feature = "cli")]
mod background;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "cli")]
mod cut;
#[cfg(feature = "cli")]
mod demo;
#[cfg(feature = "cli")]
mod diff;
#[cfg(feature = "cli")]
mod evaluate;
#[cfg(feature = "cli")]
mod kafka;
mod library;
mod machine;
#[cfg(feature = "cli")]
mod registry;
#[cfg(feature = "cli")]
mod service;
mod settings;
mod state;
#[cfg(feature = "cli")]
mod undo;

pub use foldin_core::error::{Error, ErrorKind, Result};
pub use foldin_core::event::Event;
pub use foldin_core::output::{List, ListedItem, NamedList, Recommendation, Source, Update};
pub use foldin_core::query::{
    ArmClicks, ClickRates, Clicks, Difference, ExperimentClicks, Interval, ListClicks, ListQuery,
};
pub use library::{Decoder, Engine, Settings};
