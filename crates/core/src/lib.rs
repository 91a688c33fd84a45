//! The engine of foldin: synchronous and deterministic, with no clock,
//! no broker, no database and no unseeded randomness.
//!
//! This crate is a part of foldin, and its interface may change in any release. Depend on `foldin` instead.
#![forbid(unsafe_code)]

pub mod budget;
pub mod catalog;
pub mod change;
pub mod config;
pub mod engine;
pub mod erasure;
pub mod error;
pub mod event;
pub mod experiment;
pub mod expiry;
pub mod expression;
pub mod fleet;
pub mod history;
pub mod homes;
pub mod index;
pub mod ledger;
pub mod lists;
pub mod model;
pub mod outbox;
pub mod output;
mod pool;
pub mod progress;
pub mod query;
pub mod ranking;
pub mod rows;
pub mod select;
mod sets;
pub mod settings;
pub mod signals;
pub mod storage;
pub mod workers;
