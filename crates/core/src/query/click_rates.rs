//! Each list's and each arm's click rate, and how sure it is.
//!
//! One user's impressions are alike, so users are the independent units. The rate is a ratio of two sums over users,
//! whose variance comes from the delta method. That gives the number of independent impressions which would say as
//! much, and Wilson's interval is taken for that number. Newcombe's method joins two such intervals for a difference.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::engine::State;
use crate::experiment::{self, MAX_ARMS, Placement};
use crate::history::ClickSums;

/// The normal quantiles for 95% confidence, shared between one comparison, two, and so on (Bonferroni's correction).
const QUANTILES: [f64; MAX_ARMS - 1] = [1.960, 2.241, 2.394, 2.498, 2.576, 2.638, 2.690];
/// With fewer users in an arm, the variance between them is itself too unsure to call a difference real.
const FEWEST_USERS: u64 = 30;

#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ClickRates {
    /// The lists that impressions have named, by name.
    pub lists: Vec<ListClicks>,
    /// Those in the settings and those that impressions have counted for, by name.
    pub experiments: Vec<ExperimentClicks>,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ListClicks {
    pub list: String,
    #[serde(flatten)]
    pub clicks: Clicks,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ExperimentClicks {
    pub experiment: String,
    /// The first is the baseline, which the others are compared with.
    pub arms: Vec<ArmClicks>,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ArmClicks {
    pub arm: String,
    /// Null if the settings do not have the arm.
    pub list: Option<String>,
    #[serde(flatten)]
    pub clicks: Clicks,
    /// This arm's rate less the baseline's. Null for the baseline, and until both have had an impression.
    pub difference: Option<Difference>,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Clicks {
    pub users: u64,
    pub impressions: u64,
    /// How many of the impressions led to a click.
    pub clicks: u64,
    /// Null until there has been an impression.
    pub rate: Option<Interval>,
}

/// An estimate, with its 95% confidence interval.
#[derive(Clone, Copy, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Interval {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Difference {
    #[serde(flatten)]
    pub interval: Interval,
    /// Whether chance could still explain it.
    pub noise: bool,
}

pub fn click_rates(state: &State) -> ClickRates {
    let mut lists = Vec::new();
    let mut experiments: BTreeMap<String, BTreeMap<String, (Option<String>, ClickSums)>> = BTreeMap::new();
    for (name, experiment) in state.settings().experiments.iter() {
        let arms = experiment
            .arms
            .iter()
            .map(|(arm, list)| (arm.clone(), (Some(list.clone()), ClickSums::default())));
        experiments.insert(name.clone(), arms.collect());
    }
    for (Placement { name, arm }, sums) in state.click_sums() {
        match arm {
            Some(arm) => {
                experiments
                    .entry(name.into())
                    .or_default()
                    .entry(arm.into())
                    .or_default()
                    .1 = sums
            }
            None => lists.push(ListClicks { list: name.into(), clicks: Clicks::of(&sums) }),
        }
    }
    lists.sort_by(|a, b| a.list.cmp(&b.list));
    let compared = |(experiment, arms)| ExperimentClicks { experiment, arms: compare(&arms) };
    ClickRates { lists, experiments: experiments.into_iter().map(compared).collect() }
}

/// `arms` has each arm's list and sums, by its name.
fn compare(arms: &BTreeMap<String, (Option<String>, ClickSums)>) -> Vec<ArmClicks> {
    let Some(baseline) = experiment::baseline(arms.keys().map(String::as_str)) else {
        return Vec::new();
    };
    let quantile = QUANTILES[arms.len().clamp(2, MAX_ARMS) - 2];
    let describe = |(arm, (list, sums)): (&String, &(Option<String>, ClickSums))| ArmClicks {
        arm: arm.clone(),
        list: list.clone(),
        clicks: Clicks::of(sums),
        difference: difference(sums, &arms[baseline].1, quantile).filter(|_| arm != baseline),
    };
    let mut described: Vec<ArmClicks> = arms.iter().map(describe).collect();
    described.sort_by_key(|described| described.arm != baseline);
    described
}

fn rate(sums: &ClickSums, quantile: f64) -> Option<Interval> {
    if sums.impressions == 0 {
        return None;
    }
    let (users, impressions) = (sums.users as f64, sums.impressions as f64);
    let value = sums.clicks as f64 / impressions;
    // Σ (clicks − rate × impressions)² over the users.
    let scatter = sums.clicks_squared as f64 - 2.0 * value * sums.clicks_by_impressions as f64
        + value * value * sums.impressions_squared as f64;
    let variance = scatter / (impressions * impressions) * users / (users - 1.0);
    let independent = if sums.users >= FEWEST_USERS && variance > 0.0 {
        (value * (1.0 - value) / variance).clamp(1.0, impressions)
    } else {
        // Nothing shows how much users differ, so each is taken to click always or never.
        impressions * impressions / sums.impressions_squared as f64
    };
    let pull = quantile * quantile / independent;
    let centre = (value + pull / 2.0) / (1.0 + pull);
    let half = (pull * value * (1.0 - value) + pull * pull / 4.0).sqrt() / (1.0 + pull);
    Some(Interval {
        value,
        low: (centre - half).max(0.0).min(value),
        high: (centre + half).min(1.0).max(value),
    })
}

fn difference(arm: &ClickSums, baseline: &ClickSums, quantile: f64) -> Option<Difference> {
    let (own, base) = (rate(arm, quantile)?, rate(baseline, quantile)?);
    let value = own.value - base.value;
    let low = value - (own.value - own.low).hypot(base.high - base.value);
    let high = value + (own.high - own.value).hypot(base.value - base.low);
    let noise = (low <= 0.0 && high >= 0.0) || arm.users.min(baseline.users) < FEWEST_USERS;
    Some(Difference { interval: Interval { value, low, high }, noise })
}

impl Clicks {
    fn of(sums: &ClickSums) -> Self {
        Self {
            users: sums.users,
            impressions: sums.impressions,
            clicks: sums.clicks,
            rate: rate(sums, QUANTILES[0]),
        }
    }

    fn in_words(&self) -> String {
        let Some(Interval { value, low, high }) = self.rate else {
            return "no impression yet".to_owned();
        };
        let [value, low, high] = [value, low, high].map(|share| 100.0 * share);
        format!(
            "{value:.1}% ({low:.1}% to {high:.1}%) of {} impressions for {} users",
            self.impressions, self.users
        )
    }
}

impl ClickRates {
    /// A label and a line for each list and each arm.
    pub(super) fn in_words(&self) -> Vec<(&'static str, String)> {
        let of_list =
            |list: &ListClicks| ("click rate", format!("{}: {}", list.list, list.clicks.in_words()));
        let mut lines: Vec<_> = self.lists.iter().map(of_list).collect();
        for ExperimentClicks { experiment, arms } in &self.experiments {
            for arm in arms {
                let verdict = arm.difference.map(
                    |Difference { interval: Interval { value, low, high }, noise }| {
                        let [value, low, high] = [value, low, high].map(|share| 100.0 * share);
                        let verdict = if noise { "still noise" } else { "more than noise" };
                        format!(
                            "; {value:+.1} points ({low:+.1} to {high:+.1}) beside {}, which is {verdict}",
                            arms[0].arm
                        )
                    },
                );
                let line = format!(
                    "{experiment}, arm {}: {}{}",
                    arm.arm,
                    arm.clicks.in_words(),
                    verdict.unwrap_or_default()
                );
                lines.push(("experiment", line));
            }
        }
        lines
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    /// Users who differ a lot in how often they come, and in how readily they click. Their mean rate is `ceiling / 3`.
    fn arm(random: &mut Rng, users: u64, ceiling: f64) -> ClickSums {
        let mut sums = ClickSums { users, ..ClickSums::default() };
        for _ in 0..users {
            let (impressions, readiness) = (
                1 + (60.0 * random.f64().powi(3)) as u64,
                ceiling * random.f64().powi(2),
            );
            let clicks = (0..impressions).filter(|_| random.f64() < readiness).count() as u64;
            sums.impressions += impressions;
            sums.clicks += clicks;
            sums.impressions_squared += impressions * impressions;
            sums.clicks_squared += clicks * clicks;
            sums.clicks_by_impressions += clicks * impressions;
        }
        sums
    }

    fn real_in_1000(ceiling: f64) -> usize {
        let random = &mut Rng::with_seed(1);
        let is_real = |_: &u32| {
            !difference(&arm(random, 200, ceiling), &arm(random, 200, 0.6), QUANTILES[0])
                .unwrap()
                .noise
        };
        (0..1000).filter(is_real).count()
    }

    #[test]
    fn equal_arms_are_called_different_about_once_in_twenty_though_each_user_s_clicks_are_alike() {
        let false_alarms = real_in_1000(0.6);
        assert!((25..=80).contains(&false_alarms), "{false_alarms}");
    }

    #[test]
    fn a_real_difference_is_found() {
        assert!(real_in_1000(1.0) > 850);
    }

    #[test]
    fn the_interval_holds_the_true_rate_about_nineteen_times_in_twenty() {
        let random = &mut Rng::with_seed(2);
        let holds = |_: &u32| {
            let Interval { low, high, .. } = rate(&arm(random, 200, 0.6), QUANTILES[0]).unwrap();
            (low..=high).contains(&0.2)
        };
        let held = (0..1000).filter(holds).count();
        assert!((920..=975).contains(&held), "{held}");
    }

    #[test]
    fn one_user_s_many_impressions_prove_nothing() {
        let one_user = |clicks: u64| ClickSums {
            users: 1,
            impressions: 1000,
            clicks,
            impressions_squared: 1_000_000,
            clicks_squared: clicks * clicks,
            clicks_by_impressions: 1000 * clicks,
        };
        let Difference { interval, noise } = difference(&one_user(900), &one_user(0), QUANTILES[0]).unwrap();
        assert!(noise && interval.low < 0.0, "{interval:?}");
    }
}
