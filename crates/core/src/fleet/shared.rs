//! What the item instance shares on the model topic.

use crate::change::ItemState;
use crate::error::Result;
use crate::event::{Id, Time};
use crate::experiment::Placement;
use crate::history::ClickSums;
use crate::index::ItemIndex;
use crate::model::{ModelHeader, ModelItem};
use crate::ranking::Learned;
use crate::sets::IndexSet;
use crate::signals::ItemSignals;

pub enum Shared {
    /// With its checksum.
    Model(Box<SharedModel>, u64),
    Update(ModelUpdate),
}

/// What changes between two models.
#[derive(Debug, PartialEq)]
pub enum ModelUpdate {
    Item(Box<SharedItem>),
    Listing(ItemState),
    Signals(Box<SharedSignals>),
}

pub struct SharedModel {
    pub header: ModelHeader,
    /// What the item numbers in `items` stand for.
    pub ids: Vec<Id>,
    pub items: Box<dyn ModelItems>,
}

/// A shared model's items, which are decoded one by one as they are taken. All at once they would be a third
/// copy of the model, beside the serving one and the one that is being built.
pub trait ModelItems: Send {
    /// How many neighbours they have in all.
    fn neighbours(&self) -> usize;

    /// The items, in the order of the numbers that `local` gives them.
    fn in_local_order(self: Box<Self>, local: &[ItemIndex]) -> Box<dyn Iterator<Item = Result<ModelItem>>>;
}

/// An item's fold-in and live signals.
#[derive(Debug, PartialEq)]
pub struct SharedItem {
    pub id: Id,
    pub clock: SharedClock,
    /// The checksum of the model that `row` belongs to. It is void under any other.
    pub model: Option<u64>,
    pub row: Vec<f32>,
    pub pairs: u32,
    pub signals: ItemSignals<Id>,
}

#[derive(Debug, PartialEq)]
pub struct SharedSignals {
    pub clock: SharedClock,
    pub recent_times: Vec<Time>,
    /// `None` if what was shared cannot be read.
    pub learned: Option<Learned>,
    pub clicks: Vec<(Placement, ClickSums)>,
    /// The whole fleet's, since only the item instance knows how far every partition has been read.
    pub expiry_clock: u32,
}

/// Trending's levels are counted against one item instance's ticks, and mean nothing against another's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SharedClock {
    pub author: u64,
    pub tick: u64,
}

/// The items that have changed since they were last shared. Only a process that shares has this.
#[derive(Default)]
pub(crate) struct Unshared {
    pub items: IndexSet<ItemIndex>,
    pub listings: IndexSet<ItemIndex>,
}
