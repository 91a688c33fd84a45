//! The lists for visitors with no history: one for everything, and one for each category.
//!
//! A shop may have tens of thousands of categories. The list of a category that a catalogue change touches is
//! made again at once. The others are made again in rotation, within a small share of the time. A *round*
//! visits every category once, in several *turns*.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use foldin_core::engine::State;
use foldin_core::error::{Context, Result};

use super::clock;
use super::timer::Timer;
use crate::kafka::{Cluster, KafkaSettings, read_merged};

const ALL: &str = "all";
const CATEGORY_PREFIX: &str = "category:";
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
/// A turn is followed by a pause that is this many times as long.
const PAUSE_PER_WORK: u32 = 200;
/// At most this many lists are made at a time, so that live events do not wait long.
const LISTS_AT_ONCE: usize = 256;
/// How many keys are remembered from the topic.
const MAX_FOUND_KEYS: usize = 1 << 20;

/// A record's key, and its payload or else a tombstone.
type Change = (String, Option<Vec<u8>>);

pub(super) struct TrendingLists {
    /// The items last sent under each key; `None` where that is not known to have arrived.
    sent: BTreeMap<String, Option<Vec<String>>>,
    /// The keys to make again at once.
    urgent: BTreeSet<String>,
    /// The keys that are left of this round of turns.
    round: Vec<String>,
    /// The events and the model that there were when the round began.
    round_as_of: Option<(u64, u32)>,
    next_turn: Instant,
    catalogue_revision: u64,
    check_catalogue: Timer,
    /// Reads which categories have a list from before this process, since some may be gone by now.
    earlier_keys: Option<JoinHandle<Result<BTreeSet<String>>>>,
}

impl TrendingLists {
    pub fn start(kafka: &KafkaSettings) -> Self {
        let kafka = kafka.clone();
        let reader = std::thread::Builder::new().name("foldin-trending".into());
        Self { earlier_keys: reader.spawn(move || categories_on_topic(&kafka)).ok(), ..Self::new() }
    }

    /// Starts with no knowledge of what the topic holds.
    pub fn new() -> Self {
        Self {
            sent: BTreeMap::new(),
            urgent: BTreeSet::from([ALL.to_owned()]),
            round: Vec::new(),
            round_as_of: None,
            next_turn: clock::now(),
            catalogue_revision: 0,
            check_catalogue: Timer::now_and_every(SHORTEST_PAUSE),
            earlier_keys: None,
        }
    }

    pub fn send_again(&mut self, key: String) {
        self.sent.insert(key.clone(), None);
        self.urgent.insert(key);
    }

    /// The next lists whose items have changed, or with `at_once` all of them. A category that is gone gets a
    /// tombstone.
    pub fn changes(&mut self, state: &State, at_once: bool) -> Result<Vec<Change>> {
        if state.history().items().is_empty() {
            return Ok(Vec::new());
        }
        self.note_earlier_keys();
        if at_once || self.check_catalogue.is_due() {
            self.note_catalogue(state);
        }
        let limit = if at_once { usize::MAX } else { LISTS_AT_ONCE };
        let urgent: Vec<String> = std::iter::from_fn(|| self.urgent.pop_first())
            .take(limit)
            .collect();
        let mut changes = self.make(state, urgent)?;

        let start = clock::now();
        if at_once || start >= self.next_turn {
            let turns = self.take_turns(state, limit);
            changes.extend(self.make(state, turns)?);
            self.next_turn = start + SHORTEST_PAUSE.max(clock::since(start) * PAUSE_PER_WORK);
        }
        Ok(changes)
    }

    fn note_earlier_keys(&mut self) {
        let Some(reader) = self.earlier_keys.take_if(|reader| reader.is_finished()) else {
            return;
        };
        match reader
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        {
            Ok(keys) => {
                let unknown: Vec<String> = keys
                    .into_iter()
                    .filter(|key| !self.sent.contains_key(key))
                    .collect();
                for key in unknown {
                    self.send_again(key);
                }
            }
            Err(error) => tracing::warn!(
                "the trending topic cannot be read ({error}), so it may keep the list of a category that is gone"
            ),
        }
    }

    fn note_catalogue(&mut self, state: &State) {
        let catalogue = &state.catalog();
        if catalogue.revision() == self.catalogue_revision {
            return;
        }
        let changed = catalogue.categories_changed_since(self.catalogue_revision);
        self.urgent
            .extend(changed.map(|name| format!("{CATEGORY_PREFIX}{name}")));
        let is_gone = |key: &&String| category_of(key).is_some_and(|name| !catalogue.has_category(name));
        self.urgent.extend(self.sent.keys().filter(is_gone).cloned());
        self.urgent.insert(ALL.to_owned());
        self.catalogue_revision = catalogue.revision();
    }

    /// The keys of the next turn. The overall list is in every turn.
    fn take_turns(&mut self, state: &State, limit: usize) -> Vec<String> {
        let now = Some((state.progress().events, state.model_number()));
        if self.round_as_of != now && (self.round.is_empty() || limit >= self.sent.len()) {
            self.round = self
                .sent
                .keys()
                .rev()
                .filter(|key| *key != ALL)
                .cloned()
                .collect();
            self.round_as_of = now;
        } else if self.round.is_empty() {
            return Vec::new();
        }
        let mut turns = self.round.split_off(self.round.len().saturating_sub(limit));
        turns.push(ALL.to_owned());
        turns
    }

    fn make(&mut self, state: &State, keys: Vec<String>) -> Result<Vec<Change>> {
        let mut changes = Vec::new();
        for key in keys {
            let category = category_of(&key);
            if category.is_some_and(|name| !state.catalog().has_category(name)) {
                if self.sent.remove(&key).is_some() {
                    changes.push((key, None));
                }
                continue;
            }
            let list = state.trending(category, state.settings().count);
            let items = Some(list.items.iter().map(|entry| entry.item.clone()).collect());
            if self.sent.get(&key) != Some(&items) {
                changes.push((
                    key.clone(),
                    Some(serde_json::to_vec(&list).or_system("writing a list")?),
                ));
                self.sent.insert(key, items);
            }
        }
        Ok(changes)
    }
}

fn category_of(key: &str) -> Option<&str> {
    key.strip_prefix(CATEGORY_PREFIX)
}

/// The keys of the categories that have a list on the trending topic.
fn categories_on_topic(kafka: &KafkaSettings) -> Result<BTreeSet<String>> {
    let metadata = Cluster::new(kafka)?.require_metadata(std::slice::from_ref(&kafka.trending))?;
    let mut keys = BTreeSet::new();
    read_merged(kafka, &metadata.ranges(), &mut |record| {
        let key = String::from_utf8_lossy(record.key().unwrap_or_default());
        if record.payload().is_none() {
            keys.remove(&*key);
        } else if category_of(&key).is_some() && keys.len() < MAX_FOUND_KEYS {
            keys.insert(key.into_owned());
        }
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(keys)
}

#[cfg(test)]
mod tests {
    use foldin_core::engine::Writer;
    use foldin_core::event::Event;

    use super::*;

    #[test]
    fn a_hidden_item_leaves_its_category_s_list_without_waiting_for_that_list_s_turn() {
        let mut engine = Writer::in_memory(&crate::settings::empty()).unwrap();
        let describe =
            |item: usize| format!(r#"{{"op":"item","item":{item},"categories":["c{}"]}}"#, item / 2);
        let catalogue: Vec<Event> = (0..6000)
            .map(|item| Event::from_json(&describe(item)).unwrap())
            .collect();
        engine.apply(&catalogue).unwrap();
        let mut lists = TrendingLists::new();
        assert_eq!(lists.changes(&engine.read(), true).unwrap().len(), 3001);

        engine
            .apply(&[Event::from_json(r#"{"op":"hide","item":5999}"#).unwrap()])
            .unwrap();
        lists.next_turn += Duration::from_secs(3600);
        lists.check_catalogue = Timer::now_and_every(SHORTEST_PAUSE);
        let changes = lists.changes(&engine.read(), false).unwrap();
        let [(key, Some(payload))] = &changes[..] else {
            panic!("{changes:?}")
        };
        let payload = String::from_utf8_lossy(payload);
        assert!(
            key == "category:c2999" && payload.contains("5998") && !payload.contains("5999"),
            "{payload}"
        );
    }
}
