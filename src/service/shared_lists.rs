//! The named lists that are for no user: one for each item, or one in all.
//!
//! Nothing is stored of them. Their one publisher sends them all when it starts, which makes up for whatever a
//! crash or a deleted topic has lost. After that, a list that holds an item which no longer qualifies is replaced
//! whatever the budget, and the others are refreshed within it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use foldin_core::engine::{Eligibility, State, UserList};
use foldin_core::error::{Context, Result};
use foldin_core::index::ItemIndex;
use foldin_core::query::{ListTopic, TopicKey};

use super::metrics::Metrics;
use super::refreshes::Rate;
use super::timer::Timer;
use crate::kafka::{KafkaSettings, OwnedRecord};

/// The key of a list that is the same for everyone, as on the trending topic.
const ALL: &str = "all";
const FOLLOW_EVERY: Duration = Duration::from_secs(1);
/// How many lists of a topic are searched between two polls.
const SEARCHED_AT_ONCE: usize = 512;
/// An item's list is refreshed before its turn once the item's pairs have changed by one part in this many.
const PAIRS_PER_CHANGE: u32 = 16;

/// Says which list a message holds.
#[derive(Clone, Copy)]
pub(super) struct SharedKey {
    topic: usize,
    /// `None` on a topic with one list.
    item: Option<ItemIndex>,
}

pub(super) struct SharedLists {
    topics: Vec<Topic>,
    /// The topic that was first in the last turn. They go first in rotation, so that none starves another.
    first: usize,
    rate: Rate,
    follow: Timer,
    is_stopping: bool,
    metrics: Arc<Metrics>,
}

/// One named list. A *key* is an item's number, or 0 on a topic with one list.
struct Topic {
    list: ListTopic,
    /// What was last sent under each key. The keys from its length up to `keys` have yet to be sent.
    sent: Vec<Sent>,
    keys: usize,
    /// The keys whose lists are made again whatever the budget.
    urgent: BTreeSet<usize>,
    /// Looks for lists that hold an item which no longer qualifies.
    search: Lap,
    /// The keys that are refreshed before those of `refresh`.
    outdated: Vec<usize>,
    refresh: Lap,
    /// The refreshes that events have earned, and those that are left of a round.
    credit: usize,
    round: usize,
    as_of: AsOf,
}

#[derive(Default)]
struct Sent {
    /// `None` if the list is not known to have arrived.
    items: Option<Box<[ItemIndex]>>,
    /// How many pairs the key's item had.
    pairs: u32,
    /// Whether it was a tombstone, for a retired item.
    is_tombstone: bool,
}

#[derive(Clone, Copy, PartialEq)]
struct AsOf {
    events: u64,
    model: u32,
    eligibility: Eligibility,
}

/// One pass over the keys. Starting it again goes on from where it is, so it always reaches the last of them.
#[derive(Default)]
struct Lap {
    next: usize,
    left: usize,
    /// How many keys there were at its start.
    keys: usize,
}

impl SharedKey {
    pub fn text(self, state: &State) -> &str {
        self.item.map_or(ALL, |item| state.history().items().name(item))
    }
}

impl SharedLists {
    /// Starts with no knowledge of what the topics hold.
    pub fn new(kafka: &KafkaSettings, state: &State, metrics: Arc<Metrics>) -> Self {
        let lists = kafka.lists.iter().filter(|list| list.key != TopicKey::User);
        Self {
            topics: lists.map(|list| Topic::new(list.clone(), state)).collect(),
            first: 0,
            rate: Rate::new(state.settings().refresh.per_second()),
            follow: Timer::now_and_every(FOLLOW_EVERY),
            is_stopping: false,
            metrics,
        }
    }

    pub fn topic_of(&self, key: SharedKey) -> &str {
        &self.topics[key.topic].list.topic
    }

    pub fn send_again(&mut self, key: SharedKey) {
        let (topic, key) = (&mut self.topics[key.topic], key.item.map_or(0, ItemIndex::at));
        topic.sent[key].items = None;
        topic.urgent.insert(key);
    }

    /// Whether [`Self::changes`] is known to have anything to do now.
    pub fn are_due(&self) -> bool {
        let may_refresh = !self.is_stopping && self.rate.allows_any();
        self.topics
            .iter()
            .any(|topic| topic.has_pending() || (may_refresh && topic.has_refreshes()))
    }

    /// A stop sends what is pending, and waits for no refresh.
    pub fn begin_stop(&mut self, state: &State) {
        self.is_stopping = true;
        for topic in &mut self.topics {
            topic.follow(state);
        }
    }

    /// Makes up to `limit` lists, and returns those that have changed. The state must have been committed.
    pub fn changes(&mut self, state: &State, mut limit: usize) -> Result<Vec<(SharedKey, OwnedRecord)>> {
        let (count, is_time) = (self.topics.len(), !self.is_stopping && self.follow.is_due());
        self.first = (self.first + 1) % count.max(1);
        let mut changes = Vec::new();
        for number in (self.first..count).chain(0..self.first) {
            let topic = &mut self.topics[number];
            if is_time {
                topic.follow(state);
            }
            topic.search_some(state);
            while limit > 0
                && let Some(key) = topic.next_pending()
            {
                limit -= 1;
                changes.extend(topic.make(state, number, key)?);
            }
            while limit > 0
                && !self.is_stopping
                && self.rate.allowance() > 0
                && let Some(key) = topic.next_refresh()
            {
                limit -= 1;
                self.rate.spend(1);
                let change = topic.make(state, number, key)?;
                self.metrics.note_refreshes(1, usize::from(change.is_some()));
                changes.extend(change);
            }
        }
        Ok(changes)
    }
}

impl AsOf {
    fn of(state: &State, list: &ListTopic) -> Self {
        Self {
            events: state.progress().changes(),
            model: state.model_number(),
            eligibility: list.eligibility(state),
        }
    }
}

impl Topic {
    fn new(list: ListTopic, state: &State) -> Self {
        Self {
            as_of: AsOf::of(state, &list),
            list,
            sent: Vec::new(),
            keys: 0,
            urgent: BTreeSet::new(),
            search: Lap::default(),
            outdated: Vec::new(),
            refresh: Lap::default(),
            credit: 0,
            round: 0,
        }
    }

    fn item(&self, key: usize) -> Option<ItemIndex> {
        (self.list.key == TopicKey::Item).then_some(ItemIndex(key as u32))
    }

    fn is_retired(&self, state: &State, key: usize) -> bool {
        self.item(key)
            .is_some_and(|item| state.catalog().is_retired(item))
    }

    /// Works out what has fallen due since the last call.
    fn follow(&mut self, state: &State) {
        let now = AsOf::of(state, &self.list);
        let before = std::mem::replace(&mut self.as_of, now);
        if self.list.key == TopicKey::All {
            // One list costs little, and it can change with the time alone.
            self.keys = 1;
            self.urgent.extend(0..self.sent.len());
            return;
        }
        self.keys = state.history().items().len();
        if now.eligibility != before.eligibility {
            self.search.start(self.sent.len());
        }
        let has_new_catalogue = now.eligibility.catalogue != before.eligibility.catalogue;
        let starts_round = now.model != before.model || has_new_catalogue;
        if starts_round || now.events != before.events {
            self.plan_refreshes(state, now.events.saturating_sub(before.events), starts_round);
        }
    }

    fn plan_refreshes(&mut self, state: &State, events: u64, starts_round: bool) {
        let settings = &state.settings().refresh;
        self.credit = settings.credit_after(self.credit, events);
        if starts_round {
            self.round = settings.per_retrain;
        }
        self.refresh.start(self.sent.len());
        let has_moved = |&key: &usize| {
            let (then, now) = (
                self.sent[key].pairs,
                state.history().item_pairs(ItemIndex(key as u32)),
            );
            now.abs_diff(then) > then / PAIRS_PER_CHANGE
        };
        self.outdated = (0..self.sent.len()).filter(has_moved).collect();
    }

    fn search_some(&mut self, state: &State) {
        for _ in 0..SEARCHED_AT_ONCE {
            let Some(key) = self.search.step() else {
                return;
            };
            let items = self.sent[key].items.as_deref().unwrap_or_default();
            if self.sent[key].is_tombstone != self.is_retired(state, key)
                || !self.list.admits(state, self.item(key), items)
            {
                self.urgent.insert(key);
            }
        }
    }

    fn has_pending(&self) -> bool {
        !self.urgent.is_empty() || self.sent.len() < self.keys || self.search.left > 0
    }

    fn next_pending(&mut self) -> Option<usize> {
        if self.urgent.is_empty() && self.sent.len() < self.keys {
            self.sent.push(Sent::default());
            return Some(self.sent.len() - 1);
        }
        self.urgent.pop_first()
    }

    fn has_refreshes(&self) -> bool {
        self.refresh.left > 0 && (self.round > 0 || self.credit > 0)
    }

    fn next_refresh(&mut self) -> Option<usize> {
        if !self.has_refreshes() {
            return None;
        }
        if self.round > 0 {
            self.round -= 1;
        } else {
            self.credit -= 1;
        }
        let key = self.outdated.pop().or_else(|| self.refresh.step());
        if self.refresh.left == 0 {
            // Every list is up to date, so there is nothing to save the rest of the budget for.
            self.round = 0;
            self.credit = 0;
        }
        key
    }

    /// The key's list, if that differs from what was last sent. `number` is this topic's.
    fn make(&mut self, state: &State, number: usize, key: usize) -> Result<Option<(SharedKey, OwnedRecord)>> {
        let shared = SharedKey { topic: number, item: self.item(key) };
        let list = (!self.is_retired(state, key)).then(|| self.list.for_item(state, shared.item));
        let items = list
            .as_ref()
            .map(|list| state.numbers_in(list))
            .unwrap_or_default();
        let sent = &mut self.sent[key];
        sent.pairs = shared.item.map_or(0, |item| state.history().item_pairs(item));
        if sent.items.as_ref() == Some(&items) && sent.is_tombstone == list.is_none() {
            return Ok(None);
        }
        sent.items = Some(items);
        sent.is_tombstone = list.is_none();
        let payload = list
            .as_ref()
            .map(serde_json::to_vec)
            .transpose()
            .or_system("writing a list")?;
        Ok(Some((
            shared,
            OwnedRecord::new(&self.list.topic, shared.text(state), payload),
        )))
    }
}

impl Lap {
    fn start(&mut self, keys: usize) {
        self.keys = keys;
        self.left = keys;
    }

    fn step(&mut self) -> Option<usize> {
        self.left = self.left.checked_sub(1)?;
        let key = self.next % self.keys;
        self.next = key + 1;
        Some(key)
    }
}

#[cfg(test)]
mod tests {
    use foldin_core::engine::Writer;
    use foldin_core::event::Event;
    use foldin_core::query::list_topics;

    use super::*;
    use crate::service::clock;

    /// Runs for so many simulated seconds. Returns how many lists were sent, and how many were refreshed.
    fn run(lists: &mut SharedLists, engine: &Writer, seconds: u32) -> (usize, usize) {
        let mut sent = 0;
        let budget = |lists: &SharedLists| lists.topics[0].credit + lists.topics[0].round;
        let mut refreshed = 0;
        for _ in 0..100 * seconds {
            clock::sleep(Duration::from_millis(10));
            lists.changes(&engine.read(), 0).unwrap();
            let before = budget(lists);
            sent += lists.changes(&engine.read(), 16).unwrap().len();
            refreshed += before - budget(lists);
        }
        (sent, refreshed)
    }

    #[test]
    fn items_lists_are_all_sent_once_and_then_refreshed_within_the_budget() {
        clock::simulate();
        let toml = "lists.similar.topic = 'x'\nretrain.enabled = false\n\
                    refresh = { per_event = 2, per_retrain = 100, per_second = 20 }";
        let settings = crate::settings::empty().with_toml(toml).unwrap();
        let (mut engine, mut kafka) = (
            Writer::in_memory(&settings).unwrap(),
            KafkaSettings::read(&settings).unwrap(),
        );
        kafka.set_lists(list_topics(&engine.read()).unwrap()).unwrap();
        let click = |row: usize| Event::click(&format!("u{}", row % 71), &format!("i{}", row % 300)).unwrap();
        engine.apply(&(0..900).map(click).collect::<Vec<_>>()).unwrap();
        let mut lists = SharedLists::new(&kafka, &engine.read(), Arc::default());
        assert_eq!(run(&mut lists, &engine, 3), (300, 0));

        engine.apply(&(900..905).map(click).collect::<Vec<_>>()).unwrap();
        assert_eq!(run(&mut lists, &engine, 3).1, 10);

        engine.retrain().unwrap();
        let (sent, at_first) = run(&mut lists, &engine, 2);
        assert!(sent > 0 && at_first <= 42, "{sent} {at_first}");
        assert_eq!(at_first + run(&mut lists, &engine, 10).1, 100);
        assert!(!lists.are_due());
    }
}
