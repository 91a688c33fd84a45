//! The metrics themselves, on plain numbers.

use std::collections::BTreeMap;

use serde::Serialize;

/// Metrics by name. A metric with nothing to measure is left out.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Metrics(pub BTreeMap<&'static str, f64>);

impl Metrics {
    /// Every name in the order to show them, and whether a lower value is better.
    pub const ALL: [(&'static str, bool); 13] = [
        ("rmse", true),
        ("mse", true),
        ("mae", true),
        ("r2", false),
        ("hit_rate", false),
        ("hit_rate_published", false),
        ("precision", false),
        ("recall", false),
        ("ndcg", false),
        ("map", false),
        ("coverage", false),
        ("percentile_rank", true),
        ("roem", true),
    ];

    pub fn set(&mut self, name: &'static str, value: f64) {
        if value.is_finite() {
            self.0.insert(name, value);
        }
    }

    pub fn mean<'a>(all: impl Iterator<Item = &'a Self>) -> Self {
        let mut means: BTreeMap<&'static str, Mean> = BTreeMap::new();
        all.flat_map(|metrics| &metrics.0)
            .for_each(|(name, &value)| means.entry(name).or_default().add(value, 1.0));
        Self(
            means
                .into_iter()
                .map(|(name, mean)| (name, mean.value()))
                .collect(),
        )
    }

    /// From `(rating, prediction)` pairs.
    pub(super) fn add_rating_errors(&mut self, rows: &[(f64, f64)]) {
        let mean = |of: &dyn Fn(f64, f64) -> f64| {
            rows.iter()
                .map(|&(rating, prediction)| of(rating, prediction))
                .sum::<f64>()
                / rows.len() as f64
        };
        let (mse, mean_rating) = (
            mean(&|rating, prediction| (rating - prediction).powi(2)),
            mean(&|rating, _| rating),
        );
        self.set("mse", mse);
        self.set("rmse", mse.sqrt());
        self.set("mae", mean(&|rating, prediction| (rating - prediction).abs()));
        self.set(
            "r2",
            1.0 - mse / mean(&|rating, _| (rating - mean_rating).powi(2)),
        );
    }

    /// The metrics of one list of up to `n` items. `hits` says for each position whether it holds one of the
    /// user's `relevant` items.
    pub(super) fn of_list(hits: &[bool], relevant: usize, n: usize) -> Self {
        let places: Vec<usize> = (1..)
            .zip(hits)
            .filter(|&(_, &hit)| hit)
            .map(|(place, _)| place)
            .collect();
        let (found, attainable) = (places.len() as f64, relevant.min(n));
        let gain = |place: usize| 1.0 / (place as f64 + 1.0).log2();
        let precisions = (1..)
            .zip(&places)
            .map(|(count, &place)| f64::from(count) / place as f64);
        Self(BTreeMap::from([
            ("hit_rate", found.min(1.0)),
            ("precision", found / n as f64),
            ("recall", found / relevant as f64),
            (
                "ndcg",
                places.iter().copied().map(gain).sum::<f64>() / (1..=attainable).map(gain).sum::<f64>(),
            ),
            ("map", precisions.sum::<f64>() / attainable as f64),
        ]))
    }
}

/// A weighted mean. It is NaN if nothing was added.
#[derive(Clone, Copy, Default)]
pub(super) struct Mean {
    sum: f64,
    weight: f64,
}

impl Mean {
    pub fn add(&mut self, value: f64, weight: f64) {
        self.sum += value * weight;
        self.weight += weight;
    }

    pub fn merged(self, other: Self) -> Self {
        Self { sum: self.sum + other.sum, weight: self.weight + other.weight }
    }

    pub fn value(self) -> f64 {
        self.sum / self.weight + 0.0
    }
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

    fn assert_near(metrics: &Metrics, expected: &[(&str, f64)]) {
        for (name, value) in expected {
            assert!(
                (metrics.0[name] - value).abs() < 1e-6,
                "{name} is {}, not {value}",
                metrics.0[name]
            );
        }
    }

    #[test]
    fn rating_errors_match_values_worked_by_hand() {
        // The errors are 1, -1, 0 and 2. The ratings have the mean 3 and the variance 2.5.
        let mut metrics = Metrics::default();
        metrics.add_rating_errors(&[(5.0, 4.0), (1.0, 2.0), (2.0, 2.0), (4.0, 2.0)]);
        assert_near(
            &metrics,
            &[("mse", 1.5), ("rmse", 1.224_745), ("mae", 1.0), ("r2", 0.4)],
        );
    }

    #[test]
    fn list_metrics_match_values_worked_by_hand() {
        // Hits at places 2 and 4 of 5, of 3 relevant items. DCG is 0.630930 + 0.430677, of a best
        // 1 + 0.630930 + 0.5. Average precision is (1/2 + 2/4) / 3.
        let metrics = Metrics::of_list(&[false, true, false, true, false], 3, 5);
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
            &Metrics::of_list(&[true, true], 9, 2),
            &[("ndcg", 1.0), ("map", 1.0), ("recall", 2.0 / 9.0)],
        );
        assert_near(&Metrics::of_list(&[], 1, 10), &[("hit_rate", 0.0), ("ndcg", 0.0)]);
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
