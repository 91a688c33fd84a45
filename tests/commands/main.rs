//! The commands that need no broker, run as a user runs them.

#[path = "../support/mod.rs"]
mod support;
