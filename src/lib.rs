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
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod als;
#[cfg(feature = "cli")]
mod background;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "cli")]
mod demo;
mod engine;
mod error;
#[cfg(feature = "cli")]
mod evaluate;
mod event;
#[cfg(feature = "cli")]
mod files;
mod index;
#[cfg(feature = "cli")]
mod kafka;
mod rank;
mod schema;
#[cfg(feature = "cli")]
mod service;
mod settings;
mod store;

// The library alone takes the same settings files as the program, so it needs these sections too.
#[cfg(not(feature = "cli"))]
mod cli {
    pub mod log_settings;
}
#[cfg(not(feature = "cli"))]
mod kafka {
    pub mod settings;
}
#[cfg(not(feature = "cli"))]
mod service {
    pub mod http {
        pub mod settings;
    }
}

pub use engine::{Engine, List, Recommendation, Source, Update};
pub use error::{Error, ErrorKind, Result};
pub use event::Event;
pub use settings::Settings;
