use std::path::PathBuf;
use std::time::Instant;

use clap::Args;
use foldin_core::config::EngineSettings;
use foldin_core::engine::{Clock, Loaded, Log, Writer};
use foldin_core::error::{Error, Result};
use foldin_core::event::Event;
use foldin_ingest::{CheckedFile, EventFile, progress_bar};
use foldin_store::Store;
use serde::Serialize;

use super::file_flags::FileFlags;
use super::global::Global;
use super::items_flag::ItemsFlag;
use super::output::{grouped, print, print_json};
use crate::state;

/// Add a file to the history, if one is given, and retrain
#[derive(Args)]
#[command(after_help = "Example:\n  foldin train ratings.csv --state movies --set model.feedback=explicit")]
pub(super) struct Train {
    /// The events to add; - is standard input
    file: Option<PathBuf>,
    #[command(flatten)]
    items: ItemsFlag,
    #[command(flatten)]
    flags: FileFlags,
}

#[derive(Serialize)]
struct Report {
    model: u32,
    /// The events that the file added.
    events: u64,
    rejected: u64,
    pairs: usize,
    loss: f64,
    /// The time from having the pairs in memory to having finished factors.
    train_seconds: f64,
    neighbours_seconds: f64,
    /// The time for the first fit, and for teaching the scorer the events that it left out.
    teaching_seconds: f64,
}

impl Train {
    pub fn run(self, global: &Global) -> Result<()> {
        let settings = EngineSettings::read(&state::settings_in(global.state(), &global.settings)?)?;
        let options = self.flags.options(&settings.events);
        let catalogue = self.items.open(self.file.as_deref(), &options)?;
        let file = self
            .file
            .map(|path| EventFile::open(&path, &options)?.check())
            .transpose()?;
        if file.as_ref().is_none_or(|file| file.tally.events == 0) && !Store::exists(global.state())? {
            let problem = match &file {
                Some(file) => format!("{} has no event to start one from", file.name()),
                None => "no event to start one from".to_owned(),
            };
            return Err(Error::input(format!("there is no state here yet, and {problem}"))
                .at(global.state().display()));
        }
        let mut engine = state::open_to_replace_model(global.state(), &global.settings)?;
        catalogue.add_to(&mut engine)?;
        let (mut events, mut rejected, mut teaching_seconds) = (0, 0, 0.0);
        if let Some(file) = &file {
            let added = load(&mut engine, file)?;
            (events, rejected) = (added.events, added.rejected);
            let start = Instant::now();
            with_log(file, |log| engine.rehearse(log, &added.loaded, &mut |_, _| {}))?;
            teaching_seconds = start.elapsed().as_secs_f64();
            engine.expire_after_log()?;
        }

        // The file is committed with the model, so a retrain that fails leaves the state as it was.
        let start = Instant::now();
        let progress = progress_bar("training".into(), settings.model.als.iterations as u64);
        let should_continue = || {
            progress.inc(1);
            true
        };
        let (mut train_seconds, mut neighbours_seconds) = (0.0, 0.0);
        let retrain = engine.begin_retrain(Clock::Wall(crate::service::now()));
        let trained = retrain.run(|gathered| {
            engine.workers().run(|| {
                let gathered_at = Instant::now();
                let prepared = gathered.find_neighbours();
                neighbours_seconds = gathered_at.elapsed().as_secs_f64();
                let fitted = prepared.fit(&should_continue)?;
                train_seconds = start.elapsed().as_secs_f64() - neighbours_seconds;
                fitted.check(crate::service::now())
            })
        })?;
        drop(progress);
        let report = Report {
            model: trained.model.header().number,
            events,
            rejected,
            pairs: trained.pairs,
            loss: trained.loss,
            train_seconds,
            neighbours_seconds,
            teaching_seconds,
        };
        engine.end_retrain(Ok(trained))?;
        engine.close()?;

        if global.json {
            return print_json(&report);
        }
        print(format_args!(
            "trained model {} on {} pairs in {train_seconds:.2} s, and saved it in {}",
            report.model,
            grouped(report.pairs),
            global.state().display()
        ))
    }
}

/// What a file added to the history.
pub(super) struct Added {
    pub events: u64,
    /// How many rows were bad.
    pub rejected: u64,
    loaded: Loaded,
}

fn with_log<T>(file: &CheckedFile, work: impl FnOnce(Log<'_>) -> T) -> T {
    let read = |take: &mut dyn FnMut(&[Event])| {
        file.read(4096, |events| {
            take(events);
            Ok(())
        })
    };
    work(Log { events: file.tally.events, order: None, read: &read })
}

/// Adds a file to the history. Nothing of it counts as stored until the engine commits or is closed.
pub(super) fn load(engine: &mut Writer, file: &CheckedFile) -> Result<Added> {
    let before = engine.read().progress().clone();
    let had_history = engine.read().history().pairs() > 0;
    let loaded = with_log(file, |log| engine.load_log(log))?;
    engine.count(|progress| progress.rejected += file.tally.rejected);
    let after = engine.read().progress().clone();
    warn_of_duplicates(after.duplicates - before.duplicates);
    if had_history {
        let [added, held] = [after.events - before.events, before.events].map(grouped);
        tracing::info!(
            "adding {added} events to the {held} that the state holds, so any that it has already now count twice. \
             To start afresh, give a new folder with --state. To retrain alone, name no file"
        );
    }
    Ok(Added { events: after.events - before.events, rejected: after.rejected - before.rejected, loaded })
}

pub(super) fn warn_of_duplicates(count: u64) {
    if count > 0 {
        tracing::warn!(
            "skipped {} events that repeat an earlier one's id; --id-col none keeps them",
            grouped(count)
        );
    }
}
