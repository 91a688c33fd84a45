//! Means over a test's rows or users, and how far another draw of users could move them.
//!
//! One user's rows are not independent, so the standard error is clustered by user. For the mean `m = Σs / Σw`
//! of `k` users' sums `s` and weights `w`, a user's influence is `e = (s - m·w) / Σw`, and the variance of the
//! mean is `k / (k - 1) · Σe²`. Influences add up, which gives the error of a difference or of a mean over folds.

use std::collections::BTreeMap;
use std::hash::BuildHasher;

/// Rows that may depend on each other: those of one user. Users are hashed into 65,536 clusters, which bounds
/// the memory. Users who share a cluster are just as independent of all the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Cluster(pub u16);

/// A weighted mean. It is NaN if nothing was added.
#[derive(Clone, Copy, Default)]
pub(super) struct Mean {
    sum: f64,
    weight: f64,
}

/// A weighted mean that keeps each cluster's part in it.
#[derive(Default)]
pub(super) struct ClusteredMean(BTreeMap<Cluster, Mean>);

/// A measured value, with each cluster's influence on it. A value that is no mean has none.
#[derive(Clone, Debug, Default)]
pub(crate) struct Estimate {
    pub value: f64,
    influences: BTreeMap<Cluster, f64>,
}

/// The values that a metric can take, which decides the form of its interval.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Range {
    /// From 0 to 1.
    Share,
    /// A difference of two shares, from -1 to 1.
    Gap,
    NotNegative,
    Any,
}

impl Cluster {
    pub fn of(user: &str) -> Self {
        Self(foldhash::quality::FixedState::default().hash_one(user) as u16)
    }
}

impl Mean {
    pub fn add(&mut self, value: f64, weight: f64) {
        self.sum += value * weight;
        self.weight += weight;
    }

    fn merged(self, other: Self) -> Self {
        Self { sum: self.sum + other.sum, weight: self.weight + other.weight }
    }

    pub fn value(self) -> f64 {
        self.sum / self.weight + 0.0
    }
}

impl ClusteredMean {
    pub fn add(&mut self, cluster: Cluster, value: f64) {
        self.0.entry(cluster).or_default().add(value, 1.0);
    }

    pub fn merge(&mut self, cluster: Cluster, mean: Mean) {
        if mean.weight > 0.0 {
            let part = self.0.entry(cluster).or_default();
            *part = part.merged(mean);
        }
    }

    pub fn estimate(&self) -> Estimate {
        let total = self.0.values().copied().fold(Mean::default(), Mean::merged);
        let value = total.value();
        let influence = |part: &Mean| (part.sum - value * part.weight) / total.weight;
        let influences = self.0.iter().map(|(&cluster, part)| (cluster, influence(part)));
        Estimate { value, influences: influences.collect() }
    }
}

impl From<f64> for Estimate {
    fn from(value: f64) -> Self {
        Self { value, influences: BTreeMap::new() }
    }
}

impl Estimate {
    /// `Σ factor × estimate`. The estimates may come from the same users.
    pub(super) fn weighted_sum<'a>(terms: impl IntoIterator<Item = (f64, &'a Self)>) -> Self {
        let mut sum = Self::default();
        for (factor, term) in terms {
            sum.value += factor * term.value;
            for (&cluster, influence) in &term.influences {
                *sum.influences.entry(cluster).or_default() += factor * influence;
            }
        }
        sum
    }

    pub(super) fn square_root(&self) -> Self {
        let value = self.value.sqrt();
        let slope = if value > 0.0 { 0.5 / value } else { 0.0 };
        Self { value, ..Self::weighted_sum([(slope, self)]) }
    }

    /// The 95% confidence interval. It takes two users to have one.
    pub(super) fn interval(&self, range: Range) -> Option<[f64; 2]> {
        let clusters = self.influences.len() as f64;
        if clusters < 2.0 {
            return None;
        }
        let squares: f64 = self.influences.values().map(|influence| influence.powi(2)).sum();
        let variance = squares * clusters / (clusters - 1.0);
        let t = student_quantile(clusters - 1.0);
        let [low, high] = [-t, t].map(|errors| self.value + errors * variance.sqrt());
        Some(match range {
            Range::Any => [low, high],
            Range::Gap => [low.max(-1.0), high.min(1.0)],
            Range::NotNegative => [low.max(0.0), high],
            Range::Share => {
                let share = self.value.clamp(0.0, 1.0);
                // With no hit, or no miss, the variance is 0 by chance. Each user then counts as one trial.
                let trials = share * (1.0 - share) / variance;
                wilson(share, if trials.is_normal() { trials } else { clusters }, t)
            }
        })
    }
}

/// Wilson's interval for a share of independent trials. Unlike `share ± t·error`, it holds near 0 and 1.
fn wilson(share: f64, trials: f64, t: f64) -> [f64; 2] {
    let pull = t * t / trials;
    let middle = (share + pull / 2.0) / (1.0 + pull);
    let radius = (pull * share * (1.0 - share) + pull * pull / 4.0).sqrt() / (1.0 + pull);
    [
        (middle - radius).clamp(0.0, share),
        (middle + radius).clamp(share, 1.0),
    ]
}

/// The 97.5th percentile of Student's t distribution, by Fisher's series in the degrees of freedom.
fn student_quantile(freedom: f64) -> f64 {
    // The series is within 1% from two degrees on.
    if freedom < 2.0 {
        return 12.706;
    }
    let terms = [1.959_964, 2.372_27, 2.822_50, 2.555_85, 1.589_53];
    terms.iter().rev().fold(0.0, |sum, term| sum / freedom + term)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The mean of each user's rows.
    fn mean_of(users: impl IntoIterator<Item = Vec<f64>>) -> Estimate {
        let mut mean = ClusteredMean::default();
        for (user, rows) in (0..).zip(users) {
            rows.into_iter().for_each(|value| mean.add(Cluster(user), value));
        }
        mean.estimate()
    }

    #[track_caller]
    fn assert_near(interval: Option<[f64; 2]>, expected: [f64; 2]) {
        let [low, high] = interval.unwrap();
        assert!(
            (low - expected[0]).abs() + (high - expected[1]).abs() < 2e-3,
            "{low} to {high}"
        );
    }

    #[test]
    fn one_row_for_each_user_gives_the_textbook_t_interval() {
        // The mean is 3, the standard error √(2.5 / 5), and t for four degrees of freedom 2.776.
        let mean = mean_of([1.0, 2.0, 3.0, 4.0, 5.0].map(|value| vec![value]));
        assert_near(mean.interval(Range::Any), [1.037, 4.963]);
    }

    #[test]
    fn copies_of_a_user_s_row_do_not_narrow_the_interval() {
        let hits = |copies| mean_of((0..40).map(|user| vec![f64::from(user % 4 == 0); copies]));
        assert_near(
            hits(50).interval(Range::Share),
            hits(1).interval(Range::Share).unwrap(),
        );
    }

    #[test]
    fn no_hits_leave_room_for_some_and_one_user_gives_no_interval() {
        // Wilson's bound for none of 100 is t² / (100 + t²), where t is 1.984.
        assert_near(
            mean_of(vec![vec![0.0; 3]; 100]).interval(Range::Share),
            [0.0, 0.0379],
        );
        assert_eq!(mean_of([vec![0.0, 1.0]]).interval(Range::Share), None);
    }

    #[test]
    fn what_two_methods_share_cancels_in_their_difference() {
        let [one, other] = [0.0, 0.5].map(|more| mean_of((0..9).map(|user| vec![f64::from(user) + more])));
        let difference = Estimate::weighted_sum([(1.0, &other), (-1.0, &one)]);
        assert_near(difference.interval(Range::Gap), [0.5, 0.5]);
    }

    #[test]
    fn the_intervals_of_a_hit_rate_and_of_a_root_hold_the_truth_19_times_in_20() {
        // Users differ in their number of rows and in their chance of a hit, which is a quarter on average.
        let (mut random, mut held) = (fastrand::Rng::with_seed(1), [0; 2]);
        for _ in 0..1000 {
            let mean = mean_of((0..100).map(|_| {
                let chance = random.f64().powi(3);
                (0..random.usize(1..30))
                    .map(|_| f64::from(random.f64() < chance))
                    .collect()
            }));
            let cases = [
                (mean.interval(Range::Share), 0.25),
                (mean.square_root().interval(Range::NotNegative), 0.5),
            ];
            for (held, (interval, truth)) in held.iter_mut().zip(cases) {
                *held += usize::from(interval.is_some_and(|[low, high]| low < truth && truth < high));
            }
        }
        assert!(held.iter().all(|held| (925..=975).contains(held)), "{held:?}");
    }
}
