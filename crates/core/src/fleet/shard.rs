//! What only a user instance has: its partitions, and what it is told of the whole fleet.

use std::collections::BTreeSet;

use crate::experiment::Placement;
use crate::history::ClickSums;
use crate::homes::Homes;
use crate::index::{ItemIndex, grown};
use crate::model::Model;

#[derive(Default)]
pub struct Shard {
    /// The partitions that it answers for now.
    served: BTreeSet<i32>,
    /// Each item's pairs in the whole fleet. Its own history holds only a part of them.
    item_pairs: Vec<u32>,
    /// The whole fleet's impressions and clicks.
    clicks: Vec<(Placement, ClickSums)>,
    homes: Homes,
}

impl Shard {
    pub fn served(&self) -> &BTreeSet<i32> {
        &self.served
    }

    pub(crate) fn set_served(&mut self, partition: i32, is_served: bool) {
        if is_served {
            self.served.insert(partition);
        } else {
            self.served.remove(&partition);
        }
    }

    pub fn homes(&self) -> &Homes {
        &self.homes
    }

    pub(crate) fn homes_mut(&mut self) -> &mut Homes {
        &mut self.homes
    }

    pub(crate) fn expire_notes(&mut self, now_millis: i64) {
        self.homes.expire(&self.served, now_millis);
    }

    pub(crate) fn item_pairs(&self) -> &[u32] {
        &self.item_pairs
    }

    pub(crate) fn set_item_pairs(&mut self, item: ItemIndex, pairs: u32) {
        *grown(&mut self.item_pairs, item.at()) = pairs;
    }

    pub(crate) fn clicks(&self) -> &[(Placement, ClickSums)] {
        &self.clicks
    }

    pub(crate) fn set_clicks(&mut self, clicks: Vec<(Placement, ClickSums)>) {
        self.clicks = clicks;
    }

    /// Starts again from the counts that a model was trained on.
    pub(crate) fn count_as_trained(&mut self, model: &Model) {
        let items = (0..model.items().rows() as u32).map(ItemIndex);
        self.item_pairs = items.map(|item| model.trained_pairs(item).unwrap_or(0)).collect();
    }
}
