//! Searching a grid of settings on a part of the log, and testing the winner on the rest.

use std::collections::BTreeMap;

use foldin_core::config::EngineSettings;
use foldin_core::error::{Error, Result};
use foldin_core::event::Event;
use foldin_core::settings::Settings;
use serde::Serialize;

use super::split::in_time_order;
use super::{
    Holdout, Metric, Report, Split, SplitKind, Stream, folds, last_of_each_user, latest, random, usual_window,
};

const MOST_TRIALS: usize = 10_000;

/// Keys, each with the values to try.
pub(crate) type Grid = Vec<(String, Vec<String>)>;

pub(crate) struct Tuning<'a> {
    pub settings: &'a Settings,
    /// The `item` events that come before every row.
    pub catalogue: &'a [Event],
    pub grid: &'a Grid,
    pub metric: &'static Metric,
    pub split: SplitKind,
    /// How many times each trial is scored.
    pub folds: usize,
    /// The share of a random or a time split that the search never sees.
    pub test_share: f64,
    /// How many of a stream's last events the search never sees. Each fold tests on as many.
    pub last: Option<usize>,
    pub seed: u64,
}

#[derive(Serialize)]
pub(crate) struct Trial {
    pub settings: BTreeMap<String, String>,
    /// The mean over the folds; null if the metric could not be measured.
    pub score: Option<f64>,
}

/// The default grid: values around the default settings.
pub(crate) fn usual_grid(settings: &EngineSettings) -> Grid {
    let model = &settings.model.als;
    let axes: [(&str, &str); 3] = match (settings.model.is_explicit(), model.reg_flat > 0.0) {
        (true, true) => [
            ("rank", "10,20,50"),
            ("reg", "0.01,0.03,0.1"),
            ("reg_flat", "5,15,40"),
        ],
        (false, true) => [
            ("rank", "32,64,128"),
            ("alpha", "0.7,2,6"),
            ("reg_flat", "10,30,100"),
        ],
        (true, false) => [
            ("rank", "10,20,50"),
            ("reg", "0.03,0.06,0.1,0.2,0.4"),
            ("iterations", "10"),
        ],
        (false, false) => [("rank", "10,32,64"), ("alpha", "1,5,25"), ("reg", "0.01,0.1,0.5")],
    };
    axes.map(|(key, values)| {
        (
            format!("model.{key}"),
            values.split(',').map(str::to_owned).collect(),
        )
    })
    .to_vec()
}

impl Tuning<'_> {
    /// Every point of the grid, each checked before any is tried.
    pub fn trials(&self) -> Result<Vec<Trial>> {
        let mut points = vec![BTreeMap::new()];
        for (key, values) in self.grid {
            if points.len().saturating_mul(values.len()) > MOST_TRIALS || points[0].contains_key(key) {
                return Err(Error::usage(format!(
                    "--grid must name each key once, and have at most {MOST_TRIALS} points"
                )));
            }
            let with = |point: &BTreeMap<String, String>, value: &String| {
                point
                    .clone()
                    .into_iter()
                    .chain([(key.clone(), value.clone())])
                    .collect()
            };
            points = points
                .iter()
                .flat_map(|point| values.iter().map(move |value| with(point, value)))
                .collect();
        }
        let trials: Vec<Trial> = points
            .into_iter()
            .map(|settings| Trial { settings, score: None })
            .collect();
        trials
            .iter()
            .try_for_each(|trial| EngineSettings::read(&self.settings_of(trial)?).map(drop))
            .map_err(|error| error.at("--grid"))?;
        Ok(trials)
    }

    pub fn settings_of(&self, trial: &Trial) -> Result<Settings> {
        trial
            .settings
            .iter()
            .try_fold(self.settings.clone(), |settings, (key, value)| {
                settings.with(key, value)
            })
    }

    /// Refuses a metric that the split does not measure.
    pub fn check_metric(&self) -> Result<()> {
        let (fits, splits) = match self.metric.name {
            "hit_rate" | "ndcg" | "coverage" => return Ok(()),
            "hit_rate_published" => (self.split == SplitKind::Stream, "stream"),
            "hit_rate_visit_start" => (self.split != SplitKind::Random, "time, last or stream"),
            "roem" => (
                matches!(self.split, SplitKind::Random | SplitKind::Time),
                "random or time",
            ),
            _ => (self.split != SplitKind::Stream, "random, time or last"),
        };
        if !fits {
            return Err(Error::usage(format!(
                "--metric {} needs --split {splits}",
                self.metric.name
            )));
        }
        Ok(())
    }

    /// Scores the trials and puts the best first. Returns how that one does on the held-out rows.
    pub fn run(&self, events: &[&Event], trials: &mut [Trial], on_fold: &dyn Fn()) -> Result<Report> {
        let window = self.last.unwrap_or(usual_window(events.len()));
        let outer = self.cut(events, window)?;
        let inner = self.folds_of(&outer.train, window)?;
        for trial in trials.iter_mut() {
            let settings = self.settings_of(trial)?;
            let reports = inner
                .iter()
                .map(|split| {
                    self.score(&settings, split, Some(self.metric.name))
                        .inspect(|_| on_fold())
                })
                .collect::<Result<Vec<_>>>()?;
            trial.score = Report::across(&reports).model.value(self.metric.name);
        }
        let sign = if self.metric.is_lower_better { 1.0 } else { -1.0 };
        let badness = |trial: &Trial| trial.score.map_or(f64::INFINITY, |score| sign * score);
        trials.sort_by(|a, b| badness(a).total_cmp(&badness(b)));
        let best = trials.first().filter(|best| best.score.is_some());
        let best = best.ok_or_else(|| {
            Error::input(format!(
                "{} cannot be measured on this data with these settings",
                self.metric.name
            ))
        })?;
        self.score(&self.settings_of(best)?, &outer, None)
    }

    /// Cuts the test rows off the events. A stream's test is its last `window` events, of whatever kind.
    fn cut<'e>(&self, events: &[&'e Event], window: usize) -> Result<Split<'e>> {
        Ok(match self.split {
            SplitKind::Random => random(events, self.test_share, self.seed),
            SplitKind::Time => latest(events, self.test_share),
            SplitKind::Last => last_of_each_user(events),
            SplitKind::Stream if window >= events.len() => {
                return Err(Error::usage(format!(
                    "the log is too short for {} tests of {window} events each, and some history. \
                     Give a lower --last, or fewer --folds",
                    self.folds + 1
                )));
            }
            SplitKind::Stream => {
                let mut train = in_time_order(events);
                let test = train.split_off(events.len() - window);
                Split { train, test, is_random: false }
            }
        })
    }

    /// Where order matters, each fold is cut off the training rows of the one before, and so never trains on
    /// what came after its test.
    fn folds_of<'e>(&self, events: &[&'e Event], window: usize) -> Result<Vec<Split<'e>>> {
        if self.split == SplitKind::Random {
            return Ok(folds(events, self.folds, self.seed).collect());
        }
        let mut splits: Vec<Split<'e>> = Vec::new();
        for _ in 0..self.folds {
            splits.push(self.cut(splits.last().map_or(events, |later| &later.train), window)?);
        }
        Ok(splits)
    }

    /// With `only`, nothing but that metric of the model need be measured.
    fn score(&self, settings: &Settings, split: &Split<'_>, only: Option<&str>) -> Result<Report> {
        let catalogue = self.catalogue;
        if self.split != SplitKind::Stream {
            return Holdout { settings, catalogue, cold_rows: None, knn: None, lists: None, only }
                .run(split, None);
        }
        let stream = Stream {
            settings,
            catalogue,
            last: split.test.len(),
            retrains: false,
            refreshes: 0,
            ablates: false,
            compares: only.is_none(),
            lists: None,
            on_progress: &|| {},
        };
        stream.run(&[&split.train[..], &split.test].concat(), None)
    }
}
