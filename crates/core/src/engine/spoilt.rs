//! Replacing the published lists that hold an item which no longer qualifies.

use super::state::State;
use super::sweep::FETCHED_AT_ONCE;
use super::user_list::Followed;
use super::writer::Writer;
use crate::index::ItemIndex;
use crate::outbox::{Delivery, ListSet, Queue, Refresher};

impl Writer {
    pub(super) fn is_searching(&self) -> bool {
        self.refresher.as_ref().is_some_and(Refresher::is_searching)
    }

    /// Sees to the published lists, after an item has been hidden or unhidden.
    pub(super) fn follow_visibility(&mut self, state: &State, item: ItemIndex, is_hidden: bool) {
        match &mut self.refresher {
            Some(refresher) if !is_hidden => refresher.note_unhidden(),
            Some(refresher) if state.is_partial() || self.outbox.is_listed(item) => refresher.start_search(),
            _ => {}
        }
    }

    /// Sees to the published lists, if items have stopped or begun to pass their filters. Time alone can do that,
    /// so a service calls this every second.
    pub fn follow_filters(&mut self) {
        let Some(refresher) = &mut self.refresher else {
            return;
        };
        let state = self.state.read();
        for (number, list) in (1..).zip(&mut self.named_lists) {
            let Some(Followed { has_gained, has_lost }) = list.follow(&state) else {
                continue;
            };
            if has_gained {
                refresher.start_round();
            }
            let mut items = state.history.items().all();
            // Nothing is known of the evicted users' lists.
            if (has_lost && state.is_partial())
                || items.any(|item| list.fails(item) && self.outbox.is_listed_in(number, item))
            {
                refresher.start_search();
            }
        }
    }

    /// Searches some more of the last lists, and makes those pending that hold an item which no longer qualifies.
    pub(super) fn search_last_lists(&mut self, queue: Queue) {
        let Some(mut lap) = self.refresher.as_mut().map(|refresher| *refresher.search_mut()) else {
            return;
        };
        if !lap.is_running() {
            return;
        }
        let limit = if self.state.read().is_partial() {
            FETCHED_AT_ONCE
        } else {
            usize::MAX
        };
        let users = self.sweep(&mut lap, limit, |writer, state, user| {
            !writer.spoilt_lists(state, user.delivery).is_empty()
                && state.serves_partition(user.counters.partition)
        });
        let state = self.state.read();
        for user in users {
            if let Some(spoilt) = self
                .outbox
                .delivery(user)
                .map(|last| self.spoilt_lists(&state, last))
            {
                self.outbox.push_some(user, spoilt, queue);
                self.republished.for_items += 1;
            }
        }
        if let Some(refresher) = &mut self.refresher {
            *refresher.search_mut() = lap;
        }
    }

    fn spoilt_lists(&self, state: &State, delivery: &Delivery) -> ListSet {
        let is_spoilt = |&number: &usize| {
            let named = number.checked_sub(1).map(|at| &self.named_lists[at]);
            let fails = |&item: &ItemIndex| {
                state.catalog.is_hidden(item) || named.is_some_and(|list| list.fails(item))
            };
            delivery
                .list(number)
                .is_some_and(|list| list.items.iter().any(fails))
        };
        (0..self.outbox.lists()).filter(is_spoilt).collect()
    }
}
