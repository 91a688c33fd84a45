//! Measuring how good the lists and predictions are, through the real engine.

mod ablation;
mod holdout;
mod methods;
mod metrics;
mod split;
mod stream;
mod training;
mod tune;

use std::collections::BTreeMap;

use foldin_core::error::Result;
pub(crate) use holdout::{ColdRows, Holdout};
pub(crate) use metrics::Metrics;
use serde::Serialize;
pub(crate) use split::{Split, folds, last_of_each_user, latest, random};
pub(crate) use stream::Stream;
pub(crate) use tune::{Grid, Trial, Tuning, usual_grid};

#[derive(Clone, Default, Serialize)]
pub(crate) struct Report {
    pub train_rows: u64,
    pub test_rows: u64,
    /// Test rows whose user or item the model did not know.
    pub cold_rows: u64,
    /// The length of the lists.
    pub n: usize,
    #[serde(flatten)]
    pub model: Metrics,
    pub baselines: BTreeMap<String, Metrics>,
}

/// One test row, and the model's answer for it.
#[derive(Serialize)]
pub(crate) struct DumpRow<'a> {
    pub user: &'a str,
    pub item: &'a str,
    #[serde(flatten)]
    pub answer: Answer<'a>,
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Answer<'a> {
    /// Null for a cold row that was dropped.
    Prediction(Option<f32>),
    Items(Vec<&'a str>),
}

pub(crate) type Dump<'d> = dyn FnMut(&DumpRow<'_>) -> Result<()> + 'd;

impl Report {
    /// Combines the reports of several folds. Counts of rows are added up, and metrics are averaged.
    pub fn across(folds: &[Self]) -> Self {
        let total = |rows: fn(&Self) -> u64| folds.iter().map(rows).sum();
        let Some(first) = folds.first() else {
            return Self::default();
        };
        let baseline = |name: &String| {
            (
                name.clone(),
                Metrics::mean(folds.iter().filter_map(|fold| fold.baselines.get(name))),
            )
        };
        Self {
            train_rows: total(|fold| fold.train_rows) / folds.len() as u64,
            test_rows: total(|fold| fold.test_rows),
            cold_rows: total(|fold| fold.cold_rows),
            n: first.n,
            model: Metrics::mean(folds.iter().map(|fold| &fold.model)),
            baselines: first.baselines.keys().map(baseline).collect(),
        }
    }
}
