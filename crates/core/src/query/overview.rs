//! How a state stands, in the numbers that are cheap to know.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::config::BlendMode;
use crate::engine::State;
use crate::ranking::{FEATURES, HitRates};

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
    /// The serving model's number: 0 before the first.
    pub model: u32,
    /// Null until a live event has been looked at.
    pub hit_rate: Option<HitRates>,
    /// The blend's shared weights, by signal; null when it is off.
    pub weights: Option<BTreeMap<String, f32>>,
}

pub fn overview(state: &State) -> Overview {
    let (progress, ranking) = (state.progress(), state.ranking());
    let weights = || {
        ranking
            .scorer()
            .shared_weights()
            .map(|(name, weight)| (name.to_owned(), weight))
            .collect()
    };
    Overview {
        events: progress.events,
        rejected: progress.rejected,
        duplicates: progress.duplicates,
        skipped: progress.skipped,
        undeliverable: progress.undeliverable,
        model: state.model_number(),
        hit_rate: ranking.scoreboard().rates(),
        weights: (state.settings().blend != BlendMode::Off).then(weights),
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
            let each = FEATURES
                .iter()
                .map(|feature| format!("{} {:.2}", feature.name, weights[feature.name]));
            each.collect::<Vec<_>>().join(", ")
        });
        let coverage =
            (coverage > 0.0).then(|| format!("{:.1}% of the items are on a list", 100.0 * coverage));
        [("hit rate", rates), ("coverage", coverage), ("weights", weights)]
            .into_iter()
            .filter_map(|(label, line)| Some((label, line?)))
            .collect()
    }
}
