//! Bringing the topics into line with a new publisher's state.
//!
//! Replicas retrain and refresh at different moments, so the new one cannot know what the last had sent. A thread reads
//! each user's last list from the topics, and the loop then compares them a slice at a time. Live lists go out meanwhile.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::mpsc::Receiver;
use std::sync::{Arc, Weak};
use std::time::Duration;

use foldin_core::engine::{FoundList, Reader, TakeOver, Writer};
use foldin_core::error::Result;
use foldin_core::outbox::LastList;
use serde::Deserialize;

use super::outlet::Outlet;
use crate::background;
use crate::kafka::{Cluster, KafkaSettings, OwnedRecord, read_merged};
use crate::service::seams::MessageSink;

const USERS_AT_ONCE: u32 = 4096;
const RETRY_AFTER: Duration = Duration::from_secs(5);

/// The last message of each key that has no tombstone. It is `None` where that is not a list of known items.
type LastLists = HashMap<Box<str>, Option<FoundList>>;

pub(super) struct Reconciliation {
    since: TakeOver,
    topics: Vec<String>,
    reading: Receiver<Result<Vec<LastLists>>>,
    _is_wanted: Arc<()>,
    /// For each topic, what has yet to be compared. It is empty until they have all been read.
    found: Vec<LastLists>,
    next_user: u32,
    replaced: usize,
    deleted: usize,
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

impl Reconciliation {
    pub fn start(kafka: &KafkaSettings, engine: &Writer, since: TakeOver) -> Result<Self> {
        let (topics, is_wanted) = (
            Vec::from_iter(kafka.user_topics().map(str::to_owned)),
            Arc::new(()),
        );
        let (kafka, state, wanted) = (kafka.clone(), engine.reader(), Arc::downgrade(&is_wanted));
        let reading = background::spawn_sender("foldin-reconcile", 1, move |sender| {
            while wanted.strong_count() > 0 {
                match kafka
                    .user_topics()
                    .map(|topic| read(&kafka, topic, &state, &wanted))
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
        Ok(Self {
            since,
            topics,
            reading,
            _is_wanted: is_wanted,
            found: Vec::new(),
            next_user: 0,
            replaced: 0,
            deleted: 0,
        })
    }

    /// Returns whether all is done.
    pub fn step(&mut self, engine: &mut Writer, outlet: &Outlet) -> Result<bool> {
        if self.found.is_empty() {
            self.found = self.reading.try_recv().unwrap_or(Ok(Vec::new()))?;
            return Ok(false);
        }
        let end = (engine.read().history().users().len() as u32).min(self.next_user + USERS_AT_ONCE);
        if self.next_user < end {
            let users = std::mem::replace(&mut self.next_user, end)..end;
            self.replaced += engine.reconcile(self.since, users, |topic, user| {
                self.found[topic].remove(user).flatten()
            });
            return Ok(false);
        }
        // What is left is of users whom this state has forgotten, or merged into others.
        let state = engine.read();
        for (topic, left) in self.topics.iter().zip(&mut self.found) {
            for (user, _) in left.extract_if(|_, _| true).take(outlet.room()) {
                if !state
                    .history()
                    .users()
                    .find(&user)
                    .is_some_and(|user| state.has_list(user))
                {
                    outlet.push(OwnedRecord::new(topic, user.as_bytes(), None), None);
                    self.deleted += 1;
                }
            }
        }
        drop(state);
        let is_done = self.found.iter().all(HashMap::is_empty);
        if is_done {
            engine.finish_take_over();
            tracing::info!(
                "reconciled with the topics: {} users' lists are sent again, and {} deleted",
                self.replaced,
                self.deleted
            );
        }
        Ok(is_done)
    }
}

fn read(kafka: &KafkaSettings, topic: &str, state: &Reader, wanted: &Weak<()>) -> Result<LastLists> {
    let (mut lists, is_wanted) = (LastLists::new(), || wanted.strong_count() > 0);
    let Some(metadata) = Cluster::new(kafka)?.wait_for(&[topic.to_owned()], &is_wanted)? else {
        return Ok(lists);
    };
    read_merged(kafka, &metadata.ranges(), &mut |record| {
        if let Some(user) = record.key().and_then(|key| str::from_utf8(key).ok()) {
            match record.payload() {
                Some(payload) => lists.insert(user.into(), parse(payload, state)),
                None => lists.remove(user),
            };
        }
        Ok(if is_wanted() {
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
