//! How a state stands, in the numbers that are cheap to know.

use serde::Serialize;

use super::model::Model;
use super::state::State;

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
}

impl State {
    pub fn overview(&self) -> Overview {
        let progress = &self.progress;
        Overview {
            events: progress.events,
            rejected: progress.rejected,
            duplicates: progress.duplicates,
            skipped: progress.skipped,
            undeliverable: progress.undeliverable,
            model: self.model_number(),
        }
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
