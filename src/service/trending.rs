//! The lists for visitors with no history: one for everything, and one for each category.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::engine::State;
use crate::error::{Context, Result};

const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
/// Making the lists takes at most one part in this many of the time.
const PAUSE_PER_WORK: u32 = 200;

#[derive(Default)]
pub(super) struct TrendingLists {
    /// The items last sent under each key; `None` where that is not known to have arrived.
    sent: BTreeMap<String, Option<Vec<String>>>,
    /// The events and the model that those lists have taken in.
    made_from: Option<(u64, u32)>,
    not_before: Option<Instant>,
}

impl TrendingLists {
    pub fn send_again(&mut self, key: String) {
        self.sent.insert(key, None);
        self.made_from = None;
    }

    /// The keys and payloads of the lists whose items have changed. A category that is gone gets a tombstone.
    pub fn changes(&mut self, state: &State, at_once: bool) -> Result<Vec<(String, Option<Vec<u8>>)>> {
        let (start, now) = (Instant::now(), Some((state.progress.events, state.model_number())));
        if self.made_from == now
            || state.history.items.len() == 0
            || (!at_once && self.not_before.is_some_and(|time| start < time))
        {
            return Ok(Vec::new());
        }
        let mut before = std::mem::take(&mut self.sent);
        let mut changes = Vec::new();
        for category in
            [None].into_iter().chain(state.catalogue.categories().map(|category| Some(category.as_str())))
        {
            let list = state.trending(category, state.settings.count);
            let items = Some(list.items.iter().map(|entry| entry.item.clone()).collect());
            if before.remove(&list.user).as_ref() != Some(&items) {
                changes
                    .push((list.user.clone(), Some(serde_json::to_vec(&list).or_system("writing a list")?)));
            }
            self.sent.insert(list.user, items);
        }
        changes.extend(before.into_keys().map(|key| (key, None)));
        (self.made_from, self.not_before) =
            (now, Some(start + SHORTEST_PAUSE.max(start.elapsed() * PAUSE_PER_WORK)));
        Ok(changes)
    }
}
