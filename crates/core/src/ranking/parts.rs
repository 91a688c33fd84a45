//! What the ranking borrows.

use crate::catalog::Catalog;
use crate::config::{BlendMode, EngineSettings};
use crate::history::History;
use crate::index::ItemIndex;
use crate::model::FoldIn;
use crate::signals::Signals;

/// The parts that a list is made from, all from one moment.
#[derive(Clone, Copy)]
pub(crate) struct Parts<'a> {
    pub settings: &'a EngineSettings,
    pub history: &'a History,
    pub catalog: &'a Catalog,
    /// `None` before the first model.
    pub fold_in: Option<FoldIn<'a>>,
    pub signals: &'a Signals,
}

impl Parts<'_> {
    /// Whether the scorer makes the personal lists, and not the factors or trending alone.
    #[inline]
    pub(crate) fn is_blended(&self) -> bool {
        self.fold_in.is_some() && self.settings.blend != BlendMode::Off
    }

    /// How many users have the item, in the whole fleet if there is one.
    #[inline]
    pub(crate) fn item_pairs(&self, item: ItemIndex) -> u32 {
        match self.fold_in {
            Some(fold_in) => fold_in.weighing.item_pairs(item),
            None => self.history.item_pairs(item),
        }
    }
}
