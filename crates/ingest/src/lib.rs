//! Users' files, in and out.
//!
//! A file is either read as it is, or refused with the cause. One line of the log always says how it was
//! understood. [`EventFile`] opens a `source`, which by its `format` is either JSON `messages` for the same decoder
//! as the topic's, or a `table` (delimited text, a sheet, Parquet) whose `layout` turns rows into events. A table's
//! `columns` get their roles from flags, from its `header`, or from a `guess` by their `contents`.
//!
//! This crate is a part of foldin, and its interface may change in any release. Depend on `foldin` instead.

mod archive;
mod attributes;
mod avro;
mod baskets;
mod blocks;
mod columns;
mod compound_names;
mod contents;
mod delimited;
mod delta;
mod destination;
mod dump;
mod escapes;
mod folder;
mod format;
mod guess;
mod header;
mod input;
mod layout;
mod lines;
mod list_entries;
mod lists;
mod messages;
mod missing;
mod notation;
mod odd_ids;
mod options;
mod output;
mod parquet;
mod places;
mod positions;
mod progress;
mod reader;
mod rejects;
mod report;
mod screen;
mod shape;
mod sheet;
mod source;
mod spark;
mod table;
mod table_writer;
#[cfg(test)]
mod tests;
mod text_parts;
mod wide;

pub use archive::split_path;
pub use destination::{Destination, STANDARD_OUTPUT};
pub use lists::{GivenList, ListFile};
pub use options::{FileOptions, Purpose};
pub use output::CsvWriter;
pub use progress::progress_bar;
pub use reader::{CheckedFile, EventFile, read_all};
pub use spark::{RowSource, SparkExport, SparkModel};
pub use table_writer::{Datum, TableWriter};
