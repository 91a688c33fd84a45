//! Everything that a list is made from.

use std::collections::BTreeSet;

use super::catalogue::Catalogue;
use super::history::{History, RatingScale};
use super::model::{Model, Weighing};
use super::settings::EngineSettings;
use super::signals::Signals;
use crate::index::{ItemIndex, UserIndex};
use crate::store::records::{Half, Progress};

pub(crate) struct State {
    pub settings: EngineSettings,
    pub history: History,
    pub catalogue: Catalogue,
    pub signals: Signals,
    pub model: Option<Model>,
    pub progress: Progress,
    /// `None` outside a fleet.
    pub half: Option<Half>,
    /// On a user instance: the partitions that it answers for now.
    pub served: BTreeSet<i32>,
    /// On a user instance: each item's pairs in the whole fleet.
    pub fleet_item_pairs: Vec<u32>,
}

impl State {
    pub fn new(settings: EngineSettings) -> Self {
        Self {
            history: History::new(&settings.recipe),
            catalogue: Catalogue::default(),
            signals: Signals::new(&settings),
            model: None,
            progress: Progress::default(),
            half: None,
            served: BTreeSet::new(),
            fleet_item_pairs: Vec::new(),
            settings,
        }
    }

    /// 0 before the first model.
    pub fn model_number(&self) -> u32 {
        self.model.as_ref().map_or(0, |model| model.header.number)
    }

    /// Whether this process publishes the user's lists.
    pub fn serves(&self, user: UserIndex) -> bool {
        self.half.is_none() || self.history.user(user).partition.is_some_and(|at| self.served.contains(&at))
    }

    pub fn weighing<'a>(&'a self, model: &'a Model) -> Weighing<'a> {
        Weighing {
            history: &self.history,
            fleet_item_pairs: &self.fleet_item_pairs,
            recipe: &self.settings.recipe,
            objective: model.objective(),
            reference_time: model.header.reference_time,
            rating_scale: model.rating_scale,
        }
    }

    pub fn rating_scale(&self) -> RatingScale {
        if self.settings.recipe.is_explicit() { self.history.rating_scale() } else { RatingScale::ANY }
    }

    /// How many pairs the item has. On a user instance, that is in the whole fleet.
    #[inline]
    pub fn item_pairs(&self, item: ItemIndex) -> u32 {
        self.fleet_item_pairs.get(item.at()).copied().unwrap_or_else(|| self.history.item_pairs(item))
    }
}
