//! The ranking's own state: what it has learned from the stream.

use super::named::NamedWeights;
use super::scoreboard::Scoreboard;
use super::scorer::Scorer;
use super::tallies::Tallies;
use crate::pool::Pool;
use crate::select::ItemFlags;

#[derive(Default)]
pub struct Ranking {
    pub(super) scorer: Scorer,
    pub(super) scoreboard: Scoreboard,
    /// How many more live events the scorer may learn from. Lists earn it.
    pub(super) credit: f32,
    pub(super) scratch: Pool<Scratch>,
}

/// The buffers for making one list. Each is as long as the catalogue.
#[derive(Default)]
pub(super) struct Scratch {
    pub tallies: Tallies,
    pub seen: ItemFlags,
}

/// What is stored and shared of [`Ranking`]. It is small, so each checkpoint writes it whole.
#[derive(Clone, Debug, PartialEq)]
pub struct Learned {
    pub weights: NamedWeights,
    pub scoreboard: Scoreboard,
    pub credit: f32,
}

impl Ranking {
    pub fn scorer(&self) -> &Scorer {
        &self.scorer
    }

    pub fn scoreboard(&self) -> &Scoreboard {
        &self.scoreboard
    }

    /// Starts the scorer again, for a history whose order says nothing.
    pub(crate) fn distrust_order(&mut self) {
        self.scorer = Scorer::for_unordered_history();
    }

    pub(crate) fn set_scorer(&mut self, scorer: Scorer) {
        self.scorer = scorer;
    }

    pub fn learned(&self) -> Learned {
        Learned { weights: self.scorer.to_named(), scoreboard: self.scoreboard, credit: self.credit }
    }

    pub(crate) fn restore(&mut self, learned: &Learned) {
        self.scorer = Scorer::from_named(&learned.weights);
        self.scoreboard = learned.scoreboard;
        self.credit = learned.credit;
    }
}
