//! The commands that need no broker, run as a user runs them, and the library.

#[path = "../support/mod.rs"]
mod support;

mod accuracy;
mod bad_files;
mod blend;
mod evaluation;
mod forms;
mod interface;
mod library;
mod offline;
mod project;
mod public_files;
mod replay;
mod spark;
