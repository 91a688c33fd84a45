//! The metrics themselves, on plain numbers.

use std::collections::BTreeMap;

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::estimate::{Cluster, ClusteredMean, Estimate, Mean, Range};

pub(crate) struct Metric {
    pub name: &'static str,
    range: Range,
    pub is_lower_better: bool,
}

/// Every metric, in the order to show them.
pub(crate) const METRICS: [Metric; 15] = [
    Metric::lower("rmse", Range::NotNegative),
    Metric::lower("mse", Range::NotNegative),
    Metric::lower("mae", Range::NotNegative),
    Metric::higher("hit_rate", Range::Share),
    Metric::higher("hit_rate_visit_start", Range::Share),
    Metric::lower("hit_rate_gap", Range::Gap),
    Metric::higher("hit_rate_published", Range::Share),
    Metric::higher("precision", Range::Share),
    Metric::higher("recall", Range::Share),
    Metric::higher("ndcg", Range::Share),
    Metric::higher("map", Range::Share),
    Metric::higher("coverage", Range::Share),
    Metric::lower("percentile_rank", Range::Share),
    Metric::lower("roem", Range::Share),
    Metric::higher("r2", Range::Any),
];

impl Metric {
    const fn higher(name: &'static str, range: Range) -> Self {
        Self { name, range, is_lower_better: false }
    }

    const fn lower(name: &'static str, range: Range) -> Self {
        Self { name, range, is_lower_better: true }
    }
}

/// One method's metrics by name. A metric with nothing to measure is left out.
#[derive(Clone, Debug, Default)]
pub(crate) struct Metrics(BTreeMap<&'static str, Estimate>);

/// Every member is a number, so an interval's ends are `NAME_low` and `NAME_high`.
impl Serialize for Metrics {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        for metric in &METRICS {
            if let Some(value) = self.value(metric.name) {
                map.serialize_entry(metric.name, &value)?;
            }
            if let Some([low, high]) = self.interval(metric) {
                map.serialize_entry(&format!("{}_low", metric.name), &low)?;
                map.serialize_entry(&format!("{}_high", metric.name), &high)?;
            }
        }
        map.end()
    }
}

impl Metrics {
    pub fn value(&self, name: &str) -> Option<f64> {
        self.0.get(name).map(|estimate| estimate.value)
    }

    /// The 95% confidence interval, for a metric that is a mean over rows or users.
    pub fn interval(&self, metric: &Metric) -> Option<[f64; 2]> {
        self.0.get(metric.name)?.interval(metric.range)
    }

    pub(super) fn set(&mut self, name: &'static str, estimate: impl Into<Estimate>) {
        let estimate = estimate.into();
        if estimate.value.is_finite() {
            self.0.insert(name, estimate);
        }
    }

    /// Each metric's mean over the folds that have it.
    pub(super) fn mean<'a>(folds: impl Iterator<Item = &'a Self>) -> Self {
        let mut by_name: BTreeMap<&'static str, Vec<&Estimate>> = BTreeMap::new();
        for (name, estimate) in folds.flat_map(|metrics| &metrics.0) {
            by_name.entry(name).or_default().push(estimate);
        }
        let mean =
            |all: &[&Estimate]| Estimate::weighted_sum(all.iter().map(|&one| (1.0 / all.len() as f64, one)));
        Self(by_name.iter().map(|(&name, all)| (name, mean(all))).collect())
    }

    /// Adds how far the model's hit rate is above this one. Both come from the same users, so the interval of
    /// the gap says more than whether their own intervals overlap.
    pub(super) fn add_gap_to(&mut self, model: &Self) {
        if let Some((ours, theirs)) = model.0.get("hit_rate").zip(self.0.get("hit_rate")) {
            self.set(
                "hit_rate_gap",
                Estimate::weighted_sum([(1.0, ours), (-1.0, theirs)]),
            );
        }
    }

    /// From each row's cluster, rating and prediction.
    pub(super) fn add_rating_errors(&mut self, rows: &[(Cluster, f64, f64)]) {
        let mean = |of: &dyn Fn(f64, f64) -> f64| {
            let mut mean = ClusteredMean::default();
            for &(cluster, rating, prediction) in rows {
                mean.add(cluster, of(rating, prediction));
            }
            mean.estimate()
        };
        let mse = mean(&|rating, prediction| (rating - prediction).powi(2));
        let mean_rating = mean(&|rating, _| rating).value;
        self.set(
            "r2",
            1.0 - mse.value / mean(&|rating, _| (rating - mean_rating).powi(2)).value,
        );
        self.set("rmse", mse.square_root());
        self.set("mse", mse);
        self.set("mae", mean(&|rating, prediction| (rating - prediction).abs()));
    }
}

/// Means by name, while they are being added up.
#[derive(Default)]
pub(super) struct Tally(BTreeMap<&'static str, ClusteredMean>);

impl Tally {
    pub fn add(&mut self, cluster: Cluster, values: impl IntoIterator<Item = (&'static str, f64)>) {
        for (name, value) in values {
            self.0.entry(name).or_default().add(cluster, value);
        }
    }

    pub fn metrics(&self) -> Metrics {
        let mut metrics = Metrics::default();
        self.0
            .iter()
            .for_each(|(name, mean)| metrics.set(name, mean.estimate()));
        metrics
    }
}

/// What a hit adds to the DCG at a place, which counts from 1.
pub(super) fn gain(place: usize) -> f64 {
    1.0 / (place as f64 + 1.0).log2()
}

/// The metrics of one list of up to `n` items. `hits` says for each position whether it holds one of the
/// user's `relevant` items.
pub(super) fn list_metrics(hits: &[bool], relevant: usize, n: usize) -> [(&'static str, f64); 5] {
    let places: Vec<usize> = (1..)
        .zip(hits)
        .filter(|&(_, &hit)| hit)
        .map(|(place, _)| place)
        .collect();
    let (found, attainable) = (places.len() as f64, relevant.min(n));
    let precisions = (1..)
        .zip(&places)
        .map(|(count, &place)| f64::from(count) / place as f64);
    [
        ("hit_rate", found.min(1.0)),
        ("precision", found / n as f64),
        ("recall", found / relevant as f64),
        (
            "ndcg",
            places.iter().copied().map(gain).sum::<f64>() / (1..=attainable).map(gain).sum::<f64>(),
        ),
        ("map", precisions.sum::<f64>() / attainable as f64),
    ]
}

/// The weighted mean of where `(score, weight)` rows stand among the scores of `all`, from 0 for
/// first to 1 for last. `ties` is the share of its equals that a row is put behind: SQL's
/// `percent_rank` uses none, and half is fair to a method that gives many items one score.
pub(super) fn percentile_rank(rows: &[(f32, f64)], mut all: Vec<f32>, ties: f64) -> Mean {
    all.sort_unstable_by(|a, b| b.total_cmp(a));
    let mut mean = Mean::default();
    for &(score, weight) in rows {
        let (above, not_below) = (
            all.partition_point(|&other| other > score),
            all.partition_point(|&other| other >= score),
        );
        let place = above as f64 + ties * (not_below - above).saturating_sub(1) as f64;
        mean.add(place / all.len().saturating_sub(1).max(1) as f64, weight.max(0.0));
    }
    mean
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of_list(hits: &[bool], relevant: usize, n: usize) -> Metrics {
        let mut tally = Tally::default();
        tally.add(Cluster(0), list_metrics(hits, relevant, n));
        tally.metrics()
    }

    fn assert_near(metrics: &Metrics, expected: &[(&str, f64)]) {
        for (name, value) in expected {
            assert!(
                (metrics.0[name].value - value).abs() < 1e-6,
                "{name} is {}, not {value}",
                metrics.0[name].value
            );
        }
    }

    #[test]
    fn rating_errors_match_values_worked_by_hand() {
        // The errors are 1, -1, 0 and 2. The ratings have the mean 3 and the variance 2.5.
        let mut metrics = Metrics::default();
        metrics.add_rating_errors(
            &[(5.0, 4.0), (1.0, 2.0), (2.0, 2.0), (4.0, 2.0)]
                .map(|(rating, said)| (Cluster(0), rating, said)),
        );
        assert_near(
            &metrics,
            &[("mse", 1.5), ("rmse", 1.224_745), ("mae", 1.0), ("r2", 0.4)],
        );
    }

    #[test]
    fn list_metrics_match_values_worked_by_hand() {
        // Hits at places 2 and 4 of 5, of 3 relevant items. DCG is 0.630930 + 0.430677, of a best
        // 1 + 0.630930 + 0.5. Average precision is (1/2 + 2/4) / 3.
        let metrics = of_list(&[false, true, false, true, false], 3, 5);
        assert_near(
            &metrics,
            &[
                ("hit_rate", 1.0),
                ("precision", 0.4),
                ("recall", 2.0 / 3.0),
                ("ndcg", 0.498_189),
                ("map", 1.0 / 3.0),
            ],
        );
        assert_near(
            &of_list(&[true, true], 9, 2),
            &[("ndcg", 1.0), ("map", 1.0), ("recall", 2.0 / 9.0)],
        );
        assert_near(&of_list(&[], 1, 10), &[("hit_rate", 0.0), ("ndcg", 0.0)]);
    }

    #[test]
    fn percentile_ranks_match_values_worked_by_hand() {
        // The first row is first of five, and the second shares places three and four.
        let (rows, all) = ([(0.9, 1.0), (0.2, 3.0)], vec![0.2, 0.9, 0.1, 0.5, 0.2]);
        assert_eq!(percentile_rank(&rows, all.clone(), 0.0).value(), 3.0 * 0.5 / 4.0);
        assert_eq!(percentile_rank(&rows, all, 0.5).value(), 3.0 * 0.625 / 4.0);
    }

    #[test]
    fn a_metric_of_nothing_is_left_out() {
        let mut metrics = Metrics::default();
        metrics.add_rating_errors(&[]);
        assert!(metrics.0.is_empty());
    }
}
