//! What the active item instance publishes: the model, what has changed since, and the lists that are for no user.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use foldin_core::engine::Writer;
use foldin_core::error::{Error, Result};
use foldin_core::fleet::{Entry, ModelUpdate};
use foldin_store::model_topic::{Encoded, encode_model, encode_update};

use super::model_feed::{self, ModelFeed};
use super::outgoing::entry_record;
use crate::kafka::{Group, GroupOffsets, KafkaSettings, Offset, OwnedRecord, Transactions};
use crate::service::shared_lists::SharedLists;
use crate::service::timer::Timer;
use crate::service::trending::TrendingLists;
use crate::service::wiring::Wiring;

/// Long enough for a large model.
pub(super) const TRANSACTION_TIMEOUT: Duration = Duration::from_secs(120);
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// While events keep coming, making a round's changed items is followed by a pause that is this many times as long.
const PAUSE_PER_WORK: u32 = 24;
/// Every user instance reads every record, so their rate has a bound, whatever the rate of events.
const ITEMS_PER_ROUND: usize = 1000;
const SHARED_LISTS_PER_ROUND: usize = 256;
const SIGNALS_EVERY: Duration = Duration::from_secs(1);

pub(super) struct Sharing {
    transactions: Transactions,
    author: u64,
    trending: TrendingLists,
    shared_lists: SharedLists,
    not_before: Instant,
    /// The total of events at the last round.
    events: u64,
    signals: Timer,
    /// The total of events, the revision of the clicks and the expiry clock when the signals were last shared; `None`
    /// before the first round.
    signals_as_of: Option<(u64, u64, u32)>,
}

impl Sharing {
    pub fn start(engine: &mut Writer, wiring: &Wiring) -> Self {
        let kafka = &wiring.kafka;
        engine.start_sharing();
        Self {
            // One id for all item instances, so that each fences the one before.
            transactions: Transactions::new(kafka, kafka.for_item_instances().group, TRANSACTION_TIMEOUT),
            author: fastrand::u64(..),
            trending: TrendingLists::start(kafka),
            shared_lists: SharedLists::new(kafka, &engine.read(), wiring.metrics.clone()),
            not_before: Instant::now(),
            events: 0,
            signals: Timer::now_and_every(SIGNALS_EVERY),
            signals_as_of: None,
        }
    }

    /// Publishes a round if it is time. Returns why that failed, after which sharing must start afresh.
    pub fn share(
        &mut self,
        engine: &mut Writer,
        wiring: &Wiring,
        group: &Group,
        feed: &ModelFeed,
    ) -> Result<Option<String>> {
        let (start, kafka, mut checksum) = (Instant::now(), &wiring.kafka, engine.shared_model_checksum());
        if start < self.not_before {
            return Ok(None);
        }
        engine.finish_commits()?;

        let mut records = Vec::new();
        let state = engine.read();
        if let Some(model) = state.model().filter(|_| checksum.is_none()) {
            let made;
            (made, records) = model_records(
                kafka,
                encode_model(model, model.header().number, state.history().items())?,
                feed.chunks(),
            );
            checksum = Some(made);
        }
        let as_of = Some((
            state.progress().events,
            state.history().clicks().revision(),
            state.progress().expiry_clock,
        ));
        let is_busy = self.events != state.progress().events;
        self.events = state.progress().events;
        drop(state);
        let work_began = Instant::now();
        let mut updates = engine.take_unshared(self.author, checksum, ITEMS_PER_ROUND);
        if self.signals_as_of != as_of && self.signals.is_due() {
            updates.push(engine.share_signals(self.author));
            self.signals_as_of = as_of;
        }
        for entry in updates.iter().flat_map(retired_fields) {
            records.push(OwnedRecord { payload: None, ..entry_record(kafka, None, entry)? });
        }
        records.extend(update_records(kafka, updates)?);
        let pause = if is_busy {
            work_began.elapsed() * PAUSE_PER_WORK
        } else {
            Duration::ZERO
        };
        self.not_before = start + pause.clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        let lists = self.trending.changes(&engine.read(), false)?;
        records.extend(
            lists
                .into_iter()
                .map(|(key, payload)| OwnedRecord::new(&kafka.trending, key, payload)),
        );
        let lists = self
            .shared_lists
            .changes(&engine.read(), SHARED_LISTS_PER_ROUND)?;
        records.extend(lists.into_iter().map(|(_, record)| record));
        if records.is_empty() {
            return Ok(None);
        }

        // The offset's value is not used. Committing it lets the group fence a replaced instance, and its
        // metadata carries this instance's address.
        let offsets = [(model_feed::partition(kafka), Offset(0))];
        let group_offsets =
            GroupOffsets { group, offsets: &offsets, signature: wiring.directory.signature() };
        match self.transactions.commit(&records, Some(&group_offsets))? {
            Ok(_) => engine.update_fleet(|fleet| fleet.model = checksum),
            Err(abort) => {
                let Some(record) = abort.refused.first().map(|&at| &records[at]) else {
                    return Ok(Some(abort.cause));
                };
                let key = String::from_utf8_lossy(record.key.as_deref().unwrap_or_default());
                let problem = format!(
                    "it cannot take the record {key:?} ({}). Raise its max.message.bytes",
                    abort.cause
                );
                return Err(Error::system(problem).at(&record.topic));
            }
        }
        Ok(None)
    }

    /// Starts sharing everything again, but keeps the producer, which knows whether batches are being
    /// refused.
    pub fn restart(self, engine: &mut Writer, wiring: &Wiring) -> Self {
        Self {
            transactions: self.transactions,
            not_before: Instant::now() + LONGEST_PAUSE,
            ..Self::start(engine, wiring)
        }
    }
}

/// The changelog's entries that describe a retired item, and so need tombstones. A `hide` outlasts retirement.
fn retired_fields(update: &ModelUpdate) -> Vec<Entry> {
    match update {
        ModelUpdate::Listing(item) if item.listing.retired => Entry::of_item(item.clone())
            .filter(|entry| !matches!(entry, Entry::Hidden { .. }))
            .collect(),
        _ => Vec::new(),
    }
}

/// An encoded model's checksum and its records, followed by tombstones for the chunks that it replaces.
pub(super) fn model_records(
    kafka: &KafkaSettings,
    (checksum, records): (u64, Vec<Encoded>),
    mut old_chunks: BTreeSet<String>,
) -> (u64, Vec<OwnedRecord>) {
    for (key, _) in &records {
        old_chunks.remove(key);
    }
    let records = records
        .into_iter()
        .chain(old_chunks.into_iter().map(|key| (key, None)));
    (
        checksum,
        records
            .map(|(key, payload)| OwnedRecord::new(&kafka.model, key, payload))
            .collect(),
    )
}

pub(super) fn update_records(kafka: &KafkaSettings, updates: Vec<ModelUpdate>) -> Result<Vec<OwnedRecord>> {
    let record =
        |update| encode_update(update).map(|(key, payload)| OwnedRecord::new(&kafka.model, key, payload));
    updates.into_iter().map(record).collect()
}
