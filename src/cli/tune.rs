use std::path::PathBuf;

use clap::Args;
use clap::builder::PossibleValuesParser;
use foldin_core::error::{Error, Result};
use foldin_ingest::progress_bar;

use super::evaluate::{share, warn_of_no_times};
use super::file_flags::FileFlags;
use super::global::{Global, key_and_value};
use super::items_flag::ItemsFlag;
use super::output::{Output, check_distinct, print, print_json, table};
use super::report::describe;
use crate::evaluate::{Grid, METRICS, SplitKind, Trial, Tuning, usual_grid};

/// Search a grid of settings, test the winner on other rows, and write it as a settings file
#[derive(Args)]
#[command(after_help = "Example:\n  foldin tune ratings.csv --grid rank=10,20 --set model.feedback=explicit")]
pub(super) struct Tune {
    /// The events; - is standard input
    file: PathBuf,
    /// A setting and the values to try; may be repeated [default: rank, penalty and alpha]
    #[arg(long, value_name = "KEY=A,B,C", value_parser = key_and_value)]
    grid: Vec<(String, String)>,
    /// How to choose the test rows, both in the search and for the final score [default: random]
    #[arg(long, value_enum)]
    split: Option<SplitKind>,
    /// What to be best at [default: rmse for ratings outside a stream, else ndcg]
    #[arg(long, value_parser = PossibleValuesParser::new(METRICS.map(|metric| metric.name).into_iter().filter(|&name| name != "hit_rate_gap")))]
    metric: Option<String>,
    /// How many times each setting is scored [default: 3 for a random split, else 1]
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u16).range(1..))]
    folds: Option<u16>,
    /// The share of a random or time split that the search never sees [default: 0.2]
    #[arg(long, value_name = "SHARE", value_parser = share)]
    test_share: Option<f64>,
    /// How many of a stream's last events the search never sees [default: 20000, or a fifth]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    last: Option<u32>,
    /// Where to write the best settings
    #[arg(long, value_name = "FILE", default_value = "tuned.toml")]
    out: PathBuf,
    #[command(flatten)]
    items: ItemsFlag,
    #[command(flatten)]
    flags: FileFlags,
}

impl Tune {
    pub fn run(self, global: &Global) -> Result<()> {
        let split = self.split.unwrap_or(SplitKind::Random);
        self.check(global, split)?;
        let settings = global.settings_with_named_state()?;
        let axis = |(key, values): &(String, String)| {
            let key = if key.contains('.') || key == "preset" {
                key.clone()
            } else {
                format!("model.{key}")
            };
            (
                key,
                values.split(',').map(|value| value.trim().to_owned()).collect(),
            )
        };
        let grid: Grid = if self.grid.is_empty() {
            usual_grid(&settings)
        } else {
            self.grid.iter().map(axis).collect()
        };
        let usual_metric = if settings.model.is_explicit() && split != SplitKind::Stream {
            "rmse"
        } else {
            "ndcg"
        };
        let name = self.metric.as_deref().unwrap_or(usual_metric);
        let metric = METRICS.iter().find(|metric| metric.name == name);
        let folds = self
            .folds
            .map_or(if split == SplitKind::Random { 3 } else { 1 }, usize::from);
        let options = self.flags.options(&settings.events);
        let catalogue = self.items.open(Some(&self.file), &options)?.events()?;
        let tuning = Tuning {
            catalogue: &catalogue,
            settings: &settings.given,
            grid: &grid,
            metric: metric.ok_or_else(|| Error::usage(format!("there is no metric {name}")))?,
            split,
            folds,
            test_share: self.test_share.unwrap_or(0.2),
            last: self.last.map(|last| last as usize),
            seed: settings.model.als.seed,
        };
        tuning.check_metric()?;
        let mut trials = tuning.trials()?;

        let events = foldin_ingest::read_all(&self.file, &options)?;
        warn_of_no_times(split, &events);
        let progress = progress_bar("tuning".into(), (trials.len() * folds) as u64);
        let held_out = tuning.run(&events.iter().collect::<Vec<_>>(), &mut trials, &|| {
            progress.inc(1)
        })?;
        drop(progress);
        // Only what decides the lists goes in the file: the rest may hold secrets.
        let deciding = settings
            .given
            .remembered()
            .over(&settings.given.only(&["ranking."]));
        let best = Tuning { settings: &deciding, ..tuning }.settings_of(&trials[0])?;
        let mut output = Output::to(Some(&self.out))?;
        output.bytes(
            format!(
                "# The best of {} settings by {name}, from foldin tune.\n{}",
                trials.len(),
                best.to_toml()
            )
            .as_bytes(),
        )?;
        output.finish()?;

        if global.json {
            return print_json(
                &serde_json::json!({ "metric": name, "split": split, "best": trials[0], "trials": trials, "held_out": held_out }),
            );
        }
        let header = ["rank", name]
            .into_iter()
            .map(str::to_owned)
            .chain(trials[0].settings.keys().cloned())
            .collect();
        let row = |(place, trial): (usize, &Trial)| {
            let score = trial
                .score
                .map_or_else(String::new, |score| format!("{score:.4}"));
            [place.to_string(), score]
                .into_iter()
                .chain(trial.settings.values().cloned())
                .collect()
        };
        let rows: Vec<Vec<String>> = [header].into_iter().chain((1..).zip(&trials).map(row)).collect();
        print(format_args!(
            "{}\n\nThe best, on rows that the search never saw: {}\n\nUse it with --config {}",
            table(&rows),
            describe(&held_out),
            self.out.display()
        ))
    }

    fn check(&self, global: &Global, split: SplitKind) -> Result<()> {
        let inputs = [Some(&*self.file), global.config.as_deref(), self.items.path()];
        check_distinct(Some(&self.out), &inputs)?;
        let problem = match split {
            SplitKind::Random if self.folds == Some(1) => "a random split needs --folds 2 or more",
            SplitKind::Last | SplitKind::Stream if self.test_share.is_some() => {
                "--test-share goes with --split random or time"
            }
            _ if self.last.is_some() && split != SplitKind::Stream => "--last needs --split stream",
            _ => return Ok(()),
        };
        Err(Error::usage(problem))
    }
}
