//! Measuring how good the lists and predictions are, through the real engine.

mod ablation;
mod estimate;
mod holdout;
mod leaks;
mod lists;
mod methods;
mod metrics;
mod rules;
mod split;
mod stream;
mod test_set;
mod training;
mod tune;
mod visits;

use std::collections::BTreeMap;

use foldin_core::error::Result;
pub(crate) use holdout::{ColdRows, Holdout};
use lists::Matched;
pub(crate) use metrics::{METRICS, Metric, Metrics};
use rules::Rule;
use serde::Serialize;
pub(crate) use split::{Split, SplitKind, folds, last_of_each_user, latest, random};
pub(crate) use stream::{Stream, usual_window};
pub(crate) use tune::{Grid, Trial, Tuning, usual_grid};

#[derive(Clone, Default, Serialize)]
pub(crate) struct Report {
    /// The folder of the saved state that was scored, if no new model was trained.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state: Option<String>,
    pub train_rows: u64,
    pub test_rows: u64,
    /// Test rows whose user or item the model did not know.
    pub cold_rows: u64,
    /// Test rows that start a visit. It is `None` for a split that takes no heed of order.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub visit_start_rows: Option<u64>,
    /// The length of the lists.
    pub n: usize,
    #[serde(flatten)]
    pub model: Metrics,
    pub baselines: BTreeMap<&'static str, Metrics>,
    /// That of the baseline `best_trending`, in events.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trending_half_life: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lists: Option<ListsReport>,
}

/// How another system's lists did.
#[derive(Clone, Serialize)]
pub(crate) struct ListsReport {
    pub users_without_list: u64,
    pub rows_without_list: u64,
    #[serde(flatten)]
    pub metrics: Metrics,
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
        let baseline = |&name: &&'static str| {
            (
                name,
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
            ..Self::default()
        }
    }

    /// The model's metrics must be in place.
    fn add_baseline(&mut self, name: &'static str, mut metrics: Metrics) {
        metrics.add_gap_to(&self.model);
        self.baselines.insert(name, metrics);
    }

    /// Of the rules that share a name, the one with the best hit rate stays.
    fn add_rule(&mut self, rule: Rule, metrics: Metrics) {
        let kept = self.baselines.get(rule.name());
        if kept.is_none_or(|kept| metrics.value("hit_rate") > kept.value("hit_rate")) {
            self.trending_half_life = rule.half_life().or(self.trending_half_life);
            self.add_baseline(rule.name(), metrics);
        }
    }

    fn add_lists(&mut self, matched: &Matched<'_>, mut metrics: Metrics) {
        metrics.add_gap_to(&self.model);
        let Matched { users_without_list, rows_without_list, .. } = *matched;
        self.lists = Some(ListsReport { users_without_list, rows_without_list, metrics });
    }
}
