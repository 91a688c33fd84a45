use std::path::PathBuf;

use clap::Args;
use clap::builder::PossibleValuesParser;
use foldin_core::error::Result;
use foldin_ingest::progress_bar;

use super::evaluate::{describe, share};
use super::file_flags::FileFlags;
use super::global::{Global, key_and_value};
use super::items_flag::ItemsFlag;
use super::output::{Output, check_distinct, print, print_json, table};
use crate::evaluate::{Grid, Metrics, Trial, Tuning, usual_grid};

/// Search a grid of settings by cross-validation, and write the best as a settings file
#[derive(Args)]
#[command(after_help = "Example:\n  foldin tune ratings.csv --grid rank=10,20 --set model.feedback=explicit")]
pub(super) struct Tune {
    /// The events; - is standard input
    file: PathBuf,
    /// A setting and the values to try; may be repeated [default: rank, penalty and alpha]
    #[arg(long, value_name = "KEY=A,B,C", value_parser = key_and_value)]
    grid: Vec<(String, String)>,
    /// What to be best at [default: rmse for ratings, else ndcg]
    #[arg(long, value_parser = PossibleValuesParser::new(Metrics::ALL.map(|(name, _)| name).into_iter().filter(|&name| name != "hit_rate_published")))]
    metric: Option<String>,
    /// The folds of the cross-validation
    #[arg(long, value_name = "K", default_value_t = 3, value_parser = clap::value_parser!(u16).range(2..))]
    folds: u16,
    /// The share that the search never sees, for the final score
    #[arg(long, value_name = "SHARE", default_value = "0.2", value_parser = share)]
    test_share: f64,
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
        [Some(&*self.file), global.config.as_deref(), self.items.path()]
            .into_iter()
            .try_for_each(|input| check_distinct(Some(&self.out), input))?;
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
        let usual_metric = if settings.model.is_explicit() {
            "rmse"
        } else {
            "ndcg"
        };
        let metric = Metrics::ALL
            .into_iter()
            .map(|(name, _)| name)
            .find(|&name| Some(name) == self.metric.as_deref())
            .unwrap_or(usual_metric);
        let (folds, seed) = (usize::from(self.folds), settings.model.als.seed);
        let options = self.flags.options(&settings.events);
        let catalogue = self.items.open(Some(&self.file), &options)?.events()?;
        let tuning = Tuning {
            catalogue: &catalogue,
            settings: &settings.given,
            grid: &grid,
            metric,
            folds,
            test_share: self.test_share,
            seed,
        };
        let mut trials = tuning.trials()?;

        let events = foldin_ingest::read_all(&self.file, &options)?;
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
                "# The best of {} settings by {metric}, from foldin tune.\n{}",
                trials.len(),
                best.to_toml()
            )
            .as_bytes(),
        )?;
        output.finish()?;

        if global.json {
            return print_json(
                &serde_json::json!({ "metric": metric, "best": trials[0], "trials": trials, "held_out": held_out }),
            );
        }
        let header = ["rank", metric]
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
            "{}\n\nThe best, on pairs that the search never saw: {}\n\nUse it with --config {}",
            table(&rows),
            describe(&held_out),
            self.out.display()
        ))
    }
}
