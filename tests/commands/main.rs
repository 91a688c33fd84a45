//! The commands that need no broker, run as a user runs them, and the library.

#[path = "../support/mod.rs"]
mod support;

mod accuracy;
mod avro_files;
mod backups;
mod bad_files;
mod blend;
mod capture;
mod catalogues;
mod checker;
mod containers;
mod cut;
mod diff;
mod evaluating_lists;
mod evaluating_states;
mod evaluation;
mod examples;
mod expiry;
mod failed_writes;
mod forms;
mod future;
mod given_ids;
mod imports;
mod impressions;
mod interface;
mod kinds;
mod kinds_measured;
mod layouts;
mod library;
mod memory;
mod merges;
mod mistakes;
mod named_lists;
mod offline;
mod outsized_records;
mod project;
mod public_files;
mod ranker;
mod replay;
mod spark;
mod teaching;
mod trackers;
mod unknown_fields;
mod wrong_lists;
