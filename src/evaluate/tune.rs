//! Searching a grid of settings by cross-validation.

use std::collections::BTreeMap;

use foldin_core::config::EngineSettings;
use foldin_core::error::{Error, Result};
use foldin_core::event::Event;
use foldin_core::settings::Settings;
use serde::Serialize;

use super::{Holdout, Metrics, Report, folds, random};

const MOST_TRIALS: usize = 10_000;

/// Keys, each with the values to try.
pub(crate) type Grid = Vec<(String, Vec<String>)>;

pub(crate) struct Tuning<'a> {
    pub settings: &'a Settings,
    /// The `item` events that come before every row.
    pub catalogue: &'a [Event],
    pub grid: &'a Grid,
    pub metric: &'static str,
    pub folds: usize,
    /// The share of the pairs that the search never sees.
    pub test_share: f64,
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

    /// Scores the trials and puts the best first. Returns how that one does on the held-out pairs.
    pub fn run(&self, events: &[&Event], trials: &mut [Trial], on_fold: &dyn Fn()) -> Result<Report> {
        let outer = random(events, self.test_share, self.seed);
        let inner: Vec<_> = folds(&outer.train, self.folds, self.seed).collect();
        for trial in trials.iter_mut() {
            let settings = self.settings_of(trial)?;
            let holdout = Holdout {
                settings: &settings,
                catalogue: self.catalogue,
                cold_rows: None,
                knn: None,
                only: Some(self.metric),
            };
            let reports = inner
                .iter()
                .map(|split| holdout.run(split, None).inspect(|_| on_fold()))
                .collect::<Result<Vec<_>>>()?;
            trial.score = Report::across(&reports).model.0.get(self.metric).copied();
        }
        let sign = if Metrics::ALL.contains(&(self.metric, true)) {
            1.0
        } else {
            -1.0
        };
        let badness = |trial: &Trial| trial.score.map_or(f64::INFINITY, |score| sign * score);
        trials.sort_by(|a, b| badness(a).total_cmp(&badness(b)));
        let best = trials.first().filter(|best| best.score.is_some());
        let best = best.ok_or_else(|| {
            Error::input(format!(
                "{} cannot be measured on this data with these settings",
                self.metric
            ))
        })?;
        Holdout {
            settings: &self.settings_of(best)?,
            catalogue: self.catalogue,
            cold_rows: None,
            knn: None,
            only: None,
        }
        .run(&outer, None)
    }
}
