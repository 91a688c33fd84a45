use std::path::{Path, PathBuf};

use clap::Args;
use foldin_core::config::EngineSettings;
use foldin_core::engine::Writer;
use foldin_core::error::{Error, ErrorKind, Result};
use foldin_core::event::Event;
use foldin_core::settings::Settings;
use foldin_ingest::{FileOptions, ListFile, progress_bar};

use super::file_flags::FileFlags;
use super::global::Global;
use super::items_flag::ItemsFlag;
use super::output::{Output, check_distinct, print, print_json};
use super::report::describe;
use crate::evaluate::{self, ColdRows, Dump, DumpRow, Holdout, Report, Split, SplitKind, Stream};
use crate::state;

const REFIT: &str = "--refit trains a new model under the state's settings instead";

/// Train on part of a file and score on the rest, beside baselines
///
/// With --state it scores that state's own model on the file, and changes nothing in it.
#[derive(Args)]
#[command(after_help = "Example:\n  foldin evaluate ratings.csv --folds 5 --set model.feedback=explicit")]
#[command(group = clap::ArgGroup::new("how").args(["test", "split", "folds"]))]
pub(super) struct Evaluate {
    /// The events; - is standard input
    file: PathBuf,
    /// Train on all of FILE, and score on this one
    #[arg(long, value_name = "FILE")]
    test: Option<PathBuf>,
    /// How to choose the test rows [default: random, or with --state all of FILE]
    #[arg(long, value_enum)]
    split: Option<SplitKind>,
    /// Cross-validate with this many folds
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u16).range(2..))]
    folds: Option<u16>,
    /// The share of a random or time split that is tested on [default: 0.2]
    #[arg(long, value_name = "SHARE", value_parser = share, conflicts_with_all = ["test", "folds"])]
    test_share: Option<f64>,
    /// How many of a stream's last events are tested on [default: 20000 or a fifth, or with --state all]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    last: Option<u32>,
    /// Run the retrains that fall due among a stream's test events
    #[arg(long)]
    retrain: bool,
    /// Refresh this many idle users' lists for each test event [default: refresh.per_event if it is set, or 0]
    #[arg(long, value_name = "N")]
    refreshes: Option<u32>,
    /// Also score a stream's blend without each of its signals
    #[arg(long)]
    ablate: bool,
    /// The length of the lists [default: ranking.count]
    #[arg(short = 'n', long = "count", value_name = "N")]
    count: Option<u32>,
    /// Add item-based cosine neighbours, K an item, as a baseline
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u16).range(1..))]
    knn: Option<u16>,
    /// What to do with unknown users and items [default: drop for ratings, else fallback]
    #[arg(long, value_enum)]
    cold_start: Option<ColdRows>,
    /// Also score another system's lists: JSON lines, or rows of user, item and rank or score
    #[arg(long, value_name = "FILE", conflicts_with = "folds")]
    lists: Option<PathBuf>,
    /// Take only the settings from --state, and train a new model
    #[arg(long)]
    refit: bool,
    /// Write one JSON line for each test row to this file
    #[arg(long, value_name = "FILE")]
    dump: Option<PathBuf>,
    #[command(flatten)]
    items: ItemsFlag,
    #[command(flatten)]
    flags: FileFlags,
}

/// What the flags name, once it has been read.
struct Inputs<'a> {
    settings: &'a Settings,
    seed: u64,
    catalogue: &'a [Event],
    events: Vec<&'a Event>,
    test_events: Option<Vec<&'a Event>>,
    lists: Option<&'a ListFile>,
    /// A copy in memory of the state to score. With none, a new model is trained.
    saved: Option<Writer>,
}

impl Evaluate {
    pub fn run(self, global: &Global) -> Result<()> {
        let scored_state = global.named_state.as_deref().filter(|_| !self.refit);
        self.check(scored_state.is_some())?;
        let mut saved = scored_state
            .map(|folder| open_to_score(folder, &self.with_count(&global.settings)?))
            .transpose()?;
        let engine_settings = global.settings_with_named_state()?;
        let settings = self.with_count(&engine_settings.given)?;
        let options = self.flags.options(&engine_settings.events);
        let catalogue = self.items.open(Some(&self.file), &options)?;
        if let Some(engine) = &mut saved {
            catalogue.add_to(engine)?;
        }
        let catalogue = catalogue.events()?;
        let lists = self
            .lists
            .as_ref()
            .map(|path| ListFile::read(path, &options))
            .transpose()?;
        let events = foldin_ingest::read_all(&self.file, &options)?;
        warn_of_no_times(self.split.unwrap_or(SplitKind::Random), &events);
        // The second file's bad rows would overwrite the first's.
        let options = FileOptions { rejects: None, ..options };
        let test_events = self
            .test
            .as_ref()
            .map(|path| foldin_ingest::read_all(path, &options))
            .transpose()?;
        let inputs = Inputs {
            settings: &settings,
            seed: engine_settings.model.als.seed,
            catalogue: &catalogue,
            events: events.iter().collect(),
            test_events: test_events.as_ref().map(|events| events.iter().collect()),
            lists: lists.as_ref(),
            saved,
        };

        let mut output = self
            .dump
            .as_deref()
            .map(|path| Output::to(Some(path)))
            .transpose()?;
        let mut write = output
            .as_mut()
            .map(|output| |row: &DumpRow<'_>| output.json_line(row));
        let dump = write.as_mut().map(|write| write as &mut Dump<'_>);
        let mut report = match self.split {
            Some(SplitKind::Stream) => self.stream(inputs, dump)?,
            _ => self.hold_out(&inputs, dump)?,
        };
        report.state = scored_state.map(|folder| folder.display().to_string());
        output.map(Output::finish).transpose()?;
        if global.json {
            print_json(&report)
        } else {
            print(describe(&report))
        }
    }

    fn with_count(&self, settings: &Settings) -> Result<Settings> {
        match self.count {
            Some(count) => settings.clone().with("ranking.count", count),
            None => Ok(settings.clone()),
        }
    }

    fn hold_out(&self, inputs: &Inputs<'_>, mut dump: Option<&mut Dump<'_>>) -> Result<Report> {
        let Inputs { settings, seed, catalogue, ref events, lists, .. } = *inputs;
        let knn = self.knn.map(usize::from);
        let holdout = Holdout { settings, catalogue, cold_rows: self.cold_start, knn, lists, only: None };
        if let Some(count) = self.folds {
            let progress = progress_bar("evaluating".into(), count.into());
            let splits = progress.wrap_iter(evaluate::folds(events, count.into(), seed));
            let reports = splits.map(|split| holdout.run(&split, dump.as_deref_mut()));
            return Ok(Report::across(&reports.collect::<Result<Vec<_>>>()?));
        }
        let test_share = self.test_share.unwrap_or(0.2);
        let split = match (&inputs.test_events, self.split) {
            (Some(test), _) => Split::given(events, test),
            (_, Some(SplitKind::Time)) => evaluate::latest(events, test_share),
            (_, Some(SplitKind::Last)) => evaluate::last_of_each_user(events),
            _ if inputs.saved.is_some() => Split::given(&[], events),
            _ => evaluate::random(events, test_share, seed),
        };
        let Some(engine) = &inputs.saved else {
            return holdout.run(&split, dump);
        };
        if !split.train.is_empty() {
            tracing::info!(
                "the state's model is scored as it is, so the training rows are not used. {REFIT}"
            );
        }
        holdout.run_on(engine, &split, dump)
    }

    fn stream(&self, inputs: Inputs<'_>, dump: Option<&mut Dump<'_>>) -> Result<Report> {
        let Inputs { settings, catalogue, events, lists, saved, .. } = inputs;
        let last = match (self.last, &saved) {
            (Some(last), _) => last as usize,
            (None, Some(_)) => events.len(),
            (None, None) => evaluate::usual_window(events.len()),
        };
        let progress = progress_bar("evaluating".into(), last as u64);
        let with_refreshes = match self.refreshes {
            Some(count) => settings.clone().with("refresh.per_event", count)?,
            None => settings.clone(),
        };
        let stream = Stream {
            settings,
            catalogue,
            last,
            retrains: self.retrain,
            refreshes: EngineSettings::read(&with_refreshes)?
                .refresh
                .per_replayed_event(),
            ablates: self.ablate,
            compares: true,
            lists,
            on_progress: &|| progress.inc(1),
        };
        match saved {
            Some(engine) => stream.run_on(engine, &events, dump),
            None => stream.run(&events, dump),
        }
    }

    fn check(&self, scores_state: bool) -> Result<()> {
        let (test, lists) = (self.test.as_deref(), self.lists.as_deref());
        check_distinct(
            self.dump.as_deref(),
            &[Some(&self.file), test, lists, self.items.path()],
        )?;
        self.flags.check_rejects(&[test, lists])?;
        if self.test_share.is_some() && matches!(self.split, Some(SplitKind::Last | SplitKind::Stream)) {
            return Err(Error::usage("--test-share goes with --split random or time"));
        }
        let is_random = self.folds.is_some()
            || self
                .split
                .map_or(self.test_share.is_some(), |split| split == SplitKind::Random);
        if scores_state && (is_random || self.ablate) {
            return Err(Error::usage(format!(
                "--state scores the state's own model, but a random split, --folds and --ablate need to train \
                 one. {REFIT}"
            )));
        }
        match self.split == Some(SplitKind::Stream) {
            true if self.knn.is_some() || self.cold_start.is_some() => Err(Error::usage(
                "--knn and --cold-start do not go with --split stream",
            )),
            false if self.last.is_some() || self.retrain || self.ablate => {
                Err(Error::usage("--last, --retrain and --ablate need --split stream"))
            }
            false if self.refreshes.is_some() => Err(Error::usage("--refreshes needs --split stream")),
            _ => Ok(()),
        }
    }
}

/// A copy in memory of a whole state that has a model. Its retrains are off.
fn open_to_score(folder: &Path, settings: &Settings) -> Result<Writer> {
    let refusal = |problem: Error| Error::usage(format!("{problem}. {REFIT}"));
    let mut engine = state::copy_in_memory(folder, settings).map_err(|error| match error.kind() {
        ErrorKind::System => error,
        _ => refusal(error),
    })?;
    if engine.ledger().positions().fleet.is_some() {
        let problem = "this is the cache of a member of a fleet, not a whole state";
        return Err(refusal(Error::usage(problem).at(folder.display())));
    }
    if let Err(error) = engine.read().require_model() {
        return Err(refusal(error.at(folder.display())));
    }
    engine.enable_retrains(false);
    Ok(engine)
}

pub(super) fn warn_of_no_times(split: SplitKind, events: &[Event]) {
    if split != SplitKind::Random && events.iter().all(|event| event.time.is_none()) {
        tracing::warn!("the events have no times, so the order of the file stands for them");
    }
}

pub(super) fn share(text: &str) -> Result<f64> {
    text.parse()
        .ok()
        .filter(|&share| share > 0.0 && share < 1.0)
        .ok_or_else(|| Error::usage("a share is a number between 0 and 1"))
}
