//! How a state stands, in the numbers that are cheap to know.

use std::collections::BTreeMap;

use serde::Serialize;

use super::click_rates::{ClickRates, click_rates};
use crate::config::BlendMode;
use crate::engine::State;
use crate::ranking::HitRates;

/// In words, only so many of the heaviest weights are given.
const SHOWN_WEIGHTS: usize = 8;

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Overview {
    /// Accepted events, duplicates apart.
    pub events: u64,
    pub rejected: u64,
    pub duplicates: u64,
    /// Records with a null payload.
    pub skipped: u64,
    /// Lists and rejects that the broker would not take.
    pub undeliverable: u64,
    /// How many users `users.expire` has retired.
    pub expired_users: u64,
    /// How many items `items.expire` has retired.
    pub expired_items: u64,
    /// The serving model's number: 0 before the first.
    pub model: u32,
    /// Null until a live event has been looked at.
    pub hit_rate: Option<HitRates>,
    /// What came of the impressions, by list and by experiment.
    pub click_rates: ClickRates,
    /// The scorer's linear weights, by signal; null when it is off.
    pub weights: Option<BTreeMap<String, f32>>,
    /// How many events the scorer has learned from.
    pub lessons: u64,
}

pub fn overview(state: &State) -> Overview {
    let (progress, ranking) = (state.progress(), state.ranking());
    let weights = || {
        ranking
            .scorer()
            .weights()
            .map(|(name, weight)| (name.to_owned(), weight))
            .collect()
    };
    Overview {
        events: progress.events,
        rejected: progress.rejected,
        duplicates: progress.duplicates,
        skipped: progress.skipped,
        undeliverable: progress.undeliverable,
        expired_users: progress.expired_users,
        expired_items: progress.expired_items,
        model: state.model_number(),
        hit_rate: ranking.scoreboard().rates(),
        click_rates: click_rates(state),
        weights: (state.settings().blend != BlendMode::Off).then(weights),
        lessons: ranking.scorer().lessons(),
    }
}

impl Overview {
    /// The scoreboard in words, a label and a line for each part that is known.
    pub fn scoreboard(&self, coverage: f64) -> Vec<(&'static str, String)> {
        let rates = self.hit_rate.map(|rates| {
            format!(
                "{:.3} as published, beside {:.3} for trending alone",
                rates.published, rates.trending
            )
        });
        let weights = self.weights.as_ref().map(|weights| {
            let mut heaviest: Vec<_> = weights.iter().collect();
            heaviest.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
            let each = heaviest
                .iter()
                .take(SHOWN_WEIGHTS)
                .map(|(name, weight)| format!("{name} {weight:.2}"));
            format!(
                "{}, after {} lessons",
                each.collect::<Vec<_>>().join(", "),
                self.lessons
            )
        });
        let coverage =
            (coverage > 0.0).then(|| format!("{:.1}% of the items are on a list", 100.0 * coverage));
        [("hit rate", rates), ("coverage", coverage), ("weights", weights)]
            .into_iter()
            .filter_map(|(label, line)| Some((label, line?)))
            .chain(self.click_rates.in_words())
            .collect()
    }
}
