//! How a state stands, in the numbers that are cheap to know.

use std::collections::BTreeMap;

use serde::Serialize;

use super::Engine;
use super::model::Model;
use super::scoreboard::HitRates;
use super::settings::BlendMode;
use super::state::State;
use crate::event::Time;
use crate::rank::SIGNAL_NAMES;

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "cli", derive(utoipa::ToSchema))]
pub(crate) struct Overview {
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

impl State {
    pub fn overview(&self) -> Overview {
        let (progress, learned) = (&self.progress, &self.signals.learned);
        Overview {
            events: progress.events,
            rejected: progress.rejected,
            duplicates: progress.duplicates,
            skipped: progress.skipped,
            undeliverable: progress.undeliverable,
            model: self.model_number(),
            hit_rate: learned.scoreboard.rates(),
            weights: (self.settings.blend != BlendMode::Off).then(|| {
                SIGNAL_NAMES.map(str::to_owned).into_iter().zip(learned.blend.shared_weights()).collect()
            }),
        }
    }
}

impl Engine {
    pub(crate) fn has_history(&self) -> bool {
        self.state.read().history.pairs() > 0
    }

    /// The latest time in the history, to the second. Those after `now` come from wrong clocks.
    pub(crate) fn last_event_time(&self, now: Time) -> Option<Time> {
        let history = &self.state.read().history;
        let pairs = history.users.all().flat_map(|user| &history.user(user).pairs);
        pairs.filter_map(|pair| Time::from_seconds(pair.last_time())).filter(|&time| time <= now).max()
    }
}

impl Overview {
    /// The scoreboard in words, a label and a line for each part that is known.
    pub fn scoreboard(&self, coverage: f64) -> Vec<(&'static str, String)> {
        let rates = self.hit_rate.map(|rates| {
            format!("{:.3} as published, beside {:.3} for trending alone", rates.published, rates.trending)
        });
        let weights = self
            .weights
            .as_ref()
            .map(|weights| SIGNAL_NAMES.map(|name| format!("{name} {:.2}", weights[name])).join(", "));
        let coverage =
            (coverage > 0.0).then(|| format!("{:.1}% of the items are on a list", 100.0 * coverage));
        [("hit rate", rates), ("coverage", coverage), ("weights", weights)]
            .into_iter()
            .filter_map(|(label, line)| Some((label, line?)))
            .collect()
    }
}

impl Model {
    pub fn describe(&self) -> String {
        let (header, objective) = (&self.header, self.objective());
        let feedback = if objective.is_implicit() { "implicit" } else { "explicit" };
        let origin = if header.imported { ", imported" } else { "" };
        format!(
            "{}: {feedback}, rank {}, reg {}, reg_flat {}{origin}",
            header.number, objective.rank, objective.reg, objective.reg_flat
        )
    }
}
