use std::path::PathBuf;

use clap::{Args, ValueEnum};
use foldin_core::error::{Error, Result};
use foldin_core::event::Event;
use foldin_ingest::{FileOptions, progress_bar};

use super::file_flags::FileFlags;
use super::global::Global;
use super::items_flag::ItemsFlag;
use super::output::{Output, check_distinct, grouped, print, print_json, table};
use crate::evaluate::{self, ColdRows, Dump, DumpRow, Holdout, Metrics, Report, Split, Stream};

/// How many events the stream evaluation tests on by default, unless that is over a fifth of the log.
const USUAL_WINDOW: usize = 20_000;

/// Train on part of a file and score on the rest, beside baselines
#[derive(Args)]
#[command(after_help = "Example:\n  foldin evaluate ratings.csv --folds 5 --set model.feedback=explicit")]
#[command(group = clap::ArgGroup::new("how").args(["test", "split", "folds"]))]
pub(super) struct Evaluate {
    /// The events; - is standard input
    file: PathBuf,
    /// Train on all of FILE, and score on this one
    #[arg(long, value_name = "FILE")]
    test: Option<PathBuf>,
    /// How to choose the test rows [default: random]
    #[arg(long, value_enum)]
    split: Option<SplitKind>,
    /// Cross-validate with this many folds
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u16).range(2..))]
    folds: Option<u16>,
    /// The share of a random or time split that is tested on [default: 0.2]
    #[arg(long, value_name = "SHARE", value_parser = share, conflicts_with_all = ["test", "folds"])]
    test_share: Option<f64>,
    /// How many of a stream's last events are tested on [default: 20000, or a fifth]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    last: Option<u32>,
    /// Run the retrains that fall due among a stream's test events
    #[arg(long)]
    retrain: bool,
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
    /// Write one JSON line for each test row to this file
    #[arg(long, value_name = "FILE")]
    dump: Option<PathBuf>,
    #[command(flatten)]
    items: ItemsFlag,
    #[command(flatten)]
    flags: FileFlags,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum SplitKind {
    /// Pairs at random, by model.seed
    Random,
    /// The latest events
    Time,
    /// Each user's last event
    Last,
    /// The last events one by one, each predicted and then learned from
    Stream,
}

impl Evaluate {
    pub fn run(self, global: &Global) -> Result<()> {
        self.check()?;
        let engine_settings = global.settings_with_named_state()?;
        let settings = self
            .count
            .iter()
            .try_fold(engine_settings.given.clone(), |settings, count| {
                settings.with("ranking.count", count)
            })?;
        let options = self.flags.options(&engine_settings.events);
        let catalogue = self.items.open(Some(&self.file), &options)?.events()?;
        let events = foldin_ingest::read_all(&self.file, &options)?;
        // The second file's bad rows would overwrite the first's.
        let options = FileOptions { rejects: None, ..options };
        let test_events = self
            .test
            .as_ref()
            .map(|path| foldin_ingest::read_all(path, &options))
            .transpose()?;
        let (events, seed): (Vec<&Event>, _) = (events.iter().collect(), engine_settings.model.als.seed);

        let mut output = self
            .dump
            .as_deref()
            .map(|path| Output::to(Some(path)))
            .transpose()?;
        let mut write = output
            .as_mut()
            .map(|output| |row: &DumpRow<'_>| output.json_line(row));
        let holdout = Holdout {
            settings: &settings,
            catalogue: &catalogue,
            cold_rows: self.cold_start,
            knn: self.knn.map(usize::from),
            only: None,
        };
        let mut run =
            |split: Split<'_>| holdout.run(&split, write.as_mut().map(|write| write as &mut Dump<'_>));
        let test_share = self.test_share.unwrap_or(0.2);
        let report = match (&test_events, self.folds.map(usize::from), self.split) {
            (Some(test), ..) => run(Split {
                train: events,
                test: test.iter().filter(|event| event.addition().is_some()).collect(),
            })?,
            (_, Some(count), _) => {
                let progress = progress_bar("evaluating".into(), count as u64);
                Report::across(
                    &progress
                        .wrap_iter(evaluate::folds(&events, count, seed))
                        .map(run)
                        .collect::<Result<Vec<_>>>()?,
                )
            }
            (.., None | Some(SplitKind::Random)) => run(evaluate::random(&events, test_share, seed))?,
            (.., Some(SplitKind::Time)) => run(evaluate::latest(&events, test_share))?,
            (.., Some(SplitKind::Last)) => run(evaluate::last_of_each_user(&events))?,
            (.., Some(SplitKind::Stream)) => {
                let last = self
                    .last
                    .map_or(USUAL_WINDOW.min(events.len().div_ceil(5)), |last| last as usize);
                let progress = progress_bar("evaluating".into(), last as u64);
                let stream = Stream {
                    settings: &settings,
                    catalogue: &catalogue,
                    last,
                    retrains: self.retrain,
                    ablates: self.ablate,
                    on_progress: &|| progress.inc(1),
                };
                stream.run(&events, write.as_mut().map(|write| write as &mut Dump<'_>))?
            }
        };
        output.map(Output::finish).transpose()?;
        if global.json {
            print_json(&report)
        } else {
            print(describe(&report))
        }
    }

    fn check(&self) -> Result<()> {
        [Some(&*self.file), self.test.as_deref(), self.items.path()]
            .into_iter()
            .try_for_each(|input| check_distinct(self.dump.as_deref(), input))?;
        if self.test_share.is_some() && matches!(self.split, Some(SplitKind::Last | SplitKind::Stream)) {
            return Err(Error::usage("--test-share goes with --split random or time"));
        }
        match self.split == Some(SplitKind::Stream) {
            true if self.knn.is_some() || self.cold_start.is_some() => Err(Error::usage(
                "--knn and --cold-start do not go with --split stream",
            )),
            false if self.last.is_some() || self.retrain || self.ablate => {
                Err(Error::usage("--last, --retrain and --ablate need --split stream"))
            }
            _ => Ok(()),
        }
    }
}

pub(super) fn describe(report: &Report) -> String {
    let methods: Vec<(&str, &Metrics)> = [("foldin", &report.model)]
        .into_iter()
        .chain(
            report
                .baselines
                .iter()
                .map(|(name, metrics)| (name.as_str(), metrics)),
        )
        .collect();
    let mut rows = vec![
        [""].into_iter()
            .chain(methods.iter().map(|&(name, _)| name))
            .map(str::to_owned)
            .collect::<Vec<_>>(),
    ];
    for (name, _) in Metrics::ALL
        .into_iter()
        .filter(|(name, _)| report.model.0.contains_key(name))
    {
        let cells = methods.iter().map(|(_, metrics)| {
            metrics
                .0
                .get(name)
                .map_or_else(String::new, |value| format!("{value:.4}"))
        });
        rows.push([name.to_owned()].into_iter().chain(cells).collect());
    }
    let [train, test, cold] = [report.train_rows, report.test_rows, report.cold_rows].map(grouped);
    format!(
        "{train} rows to train on and {test} to test on, of which {cold} were cold; lists of {}\n\n{}",
        report.n,
        table(&rows)
    )
}

pub(super) fn share(text: &str) -> Result<f64> {
    text.parse()
        .ok()
        .filter(|&share| share > 0.0 && share < 1.0)
        .ok_or_else(|| Error::usage("a share is a number between 0 and 1"))
}
