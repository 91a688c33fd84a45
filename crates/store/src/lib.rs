//! Everything that foldin stores, by format version: the state folder, and a fleet's internal topics.
//! This is the only user of RocksDB.
//!
//! The stored types are apart from those that the engine works with, so that the engine can change freely.
//! Both versions are frozen. Module `v1` is only read, and module `v2` is what this release writes.
//!
//! This crate is a part of foldin, and its interface may change in any release. Depend on `foldin` instead.
#![forbid(unsafe_code)]

pub mod changelog;
mod compaction;
mod database;
mod encoding;
mod folder;
pub mod forwards;
mod json;
mod key;
mod migration;
pub mod model_topic;
mod pairs;
mod rocks;
mod savepoint;
mod scan;
mod store;
#[cfg(test)]
mod tests;
mod transfer;
mod v1;
mod v2;

pub use store::Store;
pub use transfer::{receive_backup, send_backup};
