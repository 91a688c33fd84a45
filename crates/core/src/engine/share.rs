//! What an item instance puts on the model topic between two models.

use super::dirty::{item_state, looking_ahead};
use super::writer::Writer;
use crate::change::ItemState;
use crate::fleet::{ModelUpdate, SharedClock, SharedItem, SharedSignals};
use crate::index::ItemIndex;
use crate::sets::IndexSet;
use crate::signals::ItemSignals;

impl Writer {
    /// Everything is yet to be shared, the most trending items first. From now on changes add to that.
    pub fn start_sharing(&mut self) {
        let state = self.state.read();
        let trending = state.signals.trending();
        let mut items: Vec<(f32, ItemIndex)> = state
            .history
            .items()
            .all()
            .map(|item| (trending.score(item), item))
            .collect();
        items.sort_by(|a, b| b.0.total_cmp(&a.0));
        let unshared = self.unshared.get_or_insert_default();
        unshared.items = IndexSet::default();
        for (_, item) in items {
            unshared.items.insert(item);
            if !state.catalog.is_blank(item) {
                unshared.listings.insert(item);
            }
        }
    }

    pub(super) fn note_unshared_listing(&mut self, item: ItemIndex) {
        if let Some(unshared) = &mut self.unshared {
            unshared.listings.insert(item);
        }
    }

    /// Every item of which the catalogue says anything.
    pub fn listed_items(&self) -> Vec<ItemState> {
        let state = self.state.read();
        let listed = state
            .history
            .items()
            .all()
            .filter(|&item| !state.catalog.is_blank(item));
        listed.map(|item| item_state(&state, item)).collect()
    }

    /// Up to `limit` listings and as many items, of those that have waited longest. `model` is the serving
    /// model's checksum, and `author` tells this run of sharing from any other.
    pub fn take_unshared(&mut self, author: u64, model: Option<u64>, limit: usize) -> Vec<ModelUpdate> {
        self.queue_live_items();
        let Some(unshared) = &mut self.unshared else {
            return Vec::new();
        };
        let (listings, items) = (
            unshared.listings.take_first(limit),
            unshared.items.take_first(limit),
        );
        let state = self.state.read();
        let clock = SharedClock { author, tick: state.signals.trending().tick() };
        let share = |item: ItemIndex| {
            let name = |item| state.history.items().name(item).into();
            let live = self.live_item(&state, item);
            ModelUpdate::Item(Box::new(SharedItem {
                id: name(item),
                clock,
                model,
                row: live.row,
                pairs: state.history.item_pairs(item),
                signals: ItemSignals { last_user: None, ..live.signals.with_items(name) },
            }))
        };
        let listings = listings
            .into_iter()
            .map(|item| ModelUpdate::Listing(item_state(&state, item)));
        let items = looking_ahead(items, |item| state.signals.prefetch_item(item));
        listings.chain(items.map(share)).collect()
    }

    pub fn share_signals(&self, author: u64) -> ModelUpdate {
        let state = self.state.read();
        let stream = state.signals.of_stream();
        ModelUpdate::Signals(Box::new(SharedSignals {
            clock: SharedClock { author, tick: stream.tick },
            recent_times: stream.recent_times,
            learned: Some(state.ranking.learned()),
            clicks: state.click_sums(),
            expiry_clock: state.progress.expiry_clock,
        }))
    }
}
