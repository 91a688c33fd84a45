//! Everything that a list is made from.

use super::catalogue::Catalogue;
use super::history::History;
use super::model::{Model, Weighing};
use super::settings::EngineSettings;
use super::signals::Signals;
use crate::store::records::Progress;

pub(crate) struct State {
    pub settings: EngineSettings,
    pub history: History,
    pub catalogue: Catalogue,
    pub signals: Signals,
    pub model: Option<Model>,
    pub progress: Progress,
}

impl State {
    pub fn new(settings: EngineSettings) -> Self {
        Self {
            history: History::new(&settings.recipe),
            catalogue: Catalogue::default(),
            signals: Signals::new(&settings),
            model: None,
            progress: Progress::default(),
            settings,
        }
    }

    /// 0 before the first model.
    pub fn model_number(&self) -> u32 {
        self.model.as_ref().map_or(0, |model| model.header.number)
    }

    pub fn weighing<'a>(&'a self, model: &'a Model) -> Weighing<'a> {
        Weighing {
            history: &self.history,
            recipe: &self.settings.recipe,
            objective: model.objective(),
            reference_time: model.header.reference_time,
        }
    }
}
