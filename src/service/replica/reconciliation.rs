//! Bringing the topics into line with a new publisher's state.
//!
//! Replicas retrain and refresh at different moments, so the new one cannot know what the last had sent. A thread reads
//! each user's last list from the topics, and the loop then compares them a slice at a time. Live lists go out meanwhile.
//!
//! If all those lists would not fit the memory budget, that is done several times, each for one *share* of the users.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::time::Duration;

use foldin_core::engine::{FoundList, Reader, TakeOver, Writer};
use foldin_core::error::Result;
use foldin_core::outbox::{Lap, LastList};
use serde::Deserialize;
use xxhash_rust::xxh3::xxh3_64;

use super::outlet::Outlet;
use crate::background::Task;
use crate::kafka::{Cluster, KafkaSettings, OwnedRecord, read_merged};
use crate::service::seams::MessageSink;

/// About what one list takes in memory once it is found.
const BYTES_PER_LIST: u64 = 200;
/// The lists that are found may take one part in this many of the budget, which is within its margin.
const BUDGET_PER_FOUND: u64 = 10;
const RETRY_AFTER: Duration = Duration::from_secs(5);

/// The last message of each key that has no tombstone. It is `None` where that is not a list of known items.
type LastLists = HashMap<Box<str>, Option<FoundList>>;

pub(super) struct Reconciliation {
    since: TakeOver,
    kafka: KafkaSettings,
    pass: Pass,
    replaced: usize,
    deleted: usize,
}

/// The comparison of one share of the users.
struct Pass {
    share: Share,
    reading: Task<Vec<LastLists>>,
    /// For each topic, what has yet to be compared. It is empty until they have all been read.
    found: Vec<LastLists>,
    lap: Lap,
}

#[derive(Clone, Copy)]
struct Share {
    number: u64,
    of: u64,
}

#[derive(Deserialize)]
struct PublishedList {
    version: u64,
    source: String,
    items: Vec<PublishedItem>,
}

#[derive(Deserialize)]
struct PublishedItem {
    item: String,
}

impl Share {
    fn holds(self, user: &str) -> bool {
        xxh3_64(user.as_bytes()) % self.of == self.number
    }
}

impl Pass {
    fn start(kafka: &KafkaSettings, state: Reader, share: Share) -> Result<Self> {
        let kafka = kafka.clone();
        let reading = Task::start("foldin-reconcile", 1, move |sender, carry_on| {
            while carry_on() {
                match kafka
                    .user_topics()
                    .map(|topic| read(&kafka, topic, share, &state, carry_on))
                    .collect()
                {
                    Ok(found) => {
                        drop(sender.send(Ok(found)));
                        break;
                    }
                    Err(error) => {
                        tracing::error!("the published lists cannot be read, so some may be stale: {error}")
                    }
                }
                std::thread::sleep(RETRY_AFTER);
            }
            Ok(())
        })?;
        Ok(Self { share, reading, found: Vec::new(), lap: Lap::started() })
    }
}

impl Reconciliation {
    pub fn start(kafka: &KafkaSettings, engine: &Writer, since: TakeOver) -> Result<Self> {
        let lists = (engine.read().history().user_count() * kafka.user_topics().count()) as u64;
        let shares = |budget: u64| {
            (lists * BYTES_PER_LIST * BUDGET_PER_FOUND)
                .div_ceil(budget)
                .max(1)
        };
        let share = Share { number: 0, of: engine.limits().budget.map_or(1, shares) };
        let pass = Pass::start(kafka, engine.reader(), share)?;
        Ok(Self { since, kafka: kafka.clone(), pass, replaced: 0, deleted: 0 })
    }

    /// Returns whether all is done.
    pub fn step(&mut self, engine: &mut Writer, outlet: &Outlet) -> Result<bool> {
        let Pass { share, reading, found, lap, .. } = &mut self.pass;
        if found.is_empty() {
            *found = reading.try_next()?.unwrap_or_default();
            return Ok(false);
        }
        if lap.is_running() {
            self.replaced += engine.reconcile(self.since, lap, |user| {
                let lists = found.iter_mut().map(|topic| topic.remove(user).flatten());
                share.holds(user).then(|| lists.collect())
            })?;
            return Ok(false);
        }
        // What is left is of users whom this state has forgotten, or merged into others.
        let state = engine.read();
        for (topic, left) in self.kafka.user_topics().zip(found.iter_mut()) {
            for (user, _) in left.extract_if(|_, _| true).take(outlet.room()) {
                if !state.look_up_exactly(&user).0.has_list() {
                    // A user who could not be read must keep their list.
                    state.check_reads()?;
                    outlet.push(OwnedRecord::new(topic, user.as_bytes(), None), None);
                    self.deleted += 1;
                }
            }
        }
        drop(state);
        if !found.iter().all(HashMap::is_empty) {
            return Ok(false);
        }
        let next = Share { number: share.number + 1, ..*share };
        if next.number < next.of {
            self.pass = Pass::start(&self.kafka, engine.reader(), next)?;
            return Ok(false);
        }
        engine.finish_take_over();
        tracing::info!(
            "reconciled with the topics: {} users' lists are sent again, and {} deleted",
            self.replaced,
            self.deleted
        );
        Ok(true)
    }
}

fn read(
    kafka: &KafkaSettings,
    topic: &str,
    share: Share,
    state: &Reader,
    carry_on: &dyn Fn() -> bool,
) -> Result<LastLists> {
    let mut lists = LastLists::new();
    let Some(metadata) = Cluster::new(kafka)?.wait_for(&[topic.to_owned()], carry_on)? else {
        return Ok(lists);
    };
    read_merged(kafka, &metadata.ranges(), &mut |record| {
        if let Some(user) = record
            .key()
            .and_then(|key| str::from_utf8(key).ok())
            .filter(|user| share.holds(user))
        {
            match record.payload() {
                Some(payload) => lists.insert(user.into(), parse(payload, state)),
                None => lists.remove(user),
            };
        }
        Ok(if carry_on() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        })
    })?;
    Ok(lists)
}

fn parse(payload: &[u8], state: &Reader) -> Option<FoundList> {
    let PublishedList { version, source, items } = serde_json::from_slice(payload).ok()?;
    let state = state.read();
    let items = items
        .iter()
        .map(|listed| state.history().items().find(&listed.item))
        .collect::<Option<_>>()?;
    Some(FoundList { version, list: LastList { personal: source == "personal", items } })
}
