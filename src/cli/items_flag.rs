//! `--items`: a catalogue that is known before the first event.

use std::path::{Path, PathBuf};

use clap::Args;
use foldin_core::engine::Writer;
use foldin_core::error::{Error, Result};
use foldin_core::event::Event;
use foldin_core::outbox::Queue;
use foldin_ingest::{CheckedFile, EventFile, FileOptions, Purpose};

use super::catalog_columns::CatalogColumns;
use super::output::check_distinct;

#[derive(Args)]
pub(super) struct ItemsFlag {
    /// A catalogue, known from the start: item, title, description, categories, vector and attributes
    #[arg(long, value_name = "FILE")]
    items: Option<PathBuf>,
    #[command(flatten)]
    columns: CatalogColumns,
}

/// The file that `--items` names, if any, once it has been found usable.
pub(super) struct Catalogue(Option<CheckedFile>);

impl ItemsFlag {
    pub fn path(&self) -> Option<&Path> {
        self.items.as_deref()
    }

    /// `log` is the file of events, and `options` are its options.
    pub fn open(&self, log: Option<&Path>, options: &FileOptions) -> Result<Catalogue> {
        let options = catalogue_options(self.path(), log, options)?;
        let options = self.columns.added_to(options);
        let file = self.path().map(|path| EventFile::open(path, &options)?.check());
        file.transpose().map(Catalogue)
    }
}

/// How to read a catalogue that comes with a `log`. Of the log's `options`, only `--strict` is about it too.
pub(super) fn catalogue_options(
    catalogue: Option<&Path>,
    log: Option<&Path>,
    options: &FileOptions,
) -> Result<FileOptions> {
    if catalogue == log && log == Some(Path::new("-")) {
        return Err(Error::usage(
            "the events and --items cannot both be standard input. Save one of them as a file",
        ));
    }
    check_distinct(options.rejects.as_deref(), &[catalogue])?;
    Ok(FileOptions { purpose: Purpose::Items, strict: options.strict, ..FileOptions::default() })
}

impl Catalogue {
    /// Gives the engine an `item` event for each row. That makes no list pending.
    pub fn add_to(&self, engine: &mut Writer) -> Result<()> {
        let rejected = self.0.as_ref().map_or(0, |file| file.tally.rejected);
        engine.count(|progress| progress.rejected += rejected);
        self.read(|events| engine.record(events, Queue::Backlog))
    }

    /// An `item` event for each row.
    pub fn events(&self) -> Result<Vec<Event>> {
        let mut all = Vec::new();
        self.read(|events| all.extend_from_slice(events))?;
        Ok(all)
    }

    fn read(&self, mut take: impl FnMut(&[Event])) -> Result<()> {
        let Some(file) = &self.0 else { return Ok(()) };
        file.read(1024, |events| {
            take(events);
            Ok(())
        })
    }
}
