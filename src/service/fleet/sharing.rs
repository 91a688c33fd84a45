//! What the active item instance publishes: the model, what has changed since, and the trending lists.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use foldin_core::engine::Writer;
use foldin_core::error::{Error, Result};
use foldin_core::fleet::ModelUpdate;
use foldin_store::model_topic::{Encoded, encode_model, encode_update};

use super::model_feed::{self, ModelFeed};
use crate::kafka::{Claim, Group, KafkaSettings, Offset, Parcel, Transactions};
use crate::service::Wiring;
use crate::service::timer::Timer;
use crate::service::trending::TrendingLists;

/// Long enough for a large model.
pub(super) const TRANSACTION_TIMEOUT: Duration = Duration::from_secs(120);
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
/// Checkpoints take at most one part in this many of the time.
const PAUSE_PER_WORK: u32 = 8;
/// Every user instance reads every record, so their rate has a bound, whatever the rate of events.
const ITEMS_PER_ROUND: usize = 1000;
const SIGNALS_EVERY: Duration = Duration::from_secs(1);

pub(super) struct Sharing {
    transactions: Transactions,
    author: u64,
    trending: TrendingLists,
    not_before: Instant,
    signals: Timer,
    /// The total of events when the signals were last shared; `None` before the first round.
    signals_as_of: Option<u64>,
}

impl Sharing {
    pub fn start(engine: &mut Writer, kafka: &KafkaSettings) -> Self {
        engine.start_sharing();
        Self {
            // One id for all item instances, so that each fences the one before.
            transactions: Transactions::new(kafka, kafka.for_item_instances().group, TRANSACTION_TIMEOUT),
            author: fastrand::u64(..),
            trending: TrendingLists::start(kafka),
            not_before: Instant::now(),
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
        engine.checkpoint()?;
        self.not_before = start + SHORTEST_PAUSE.max(start.elapsed() * PAUSE_PER_WORK);

        let mut parcels = Vec::new();
        let state = engine.read();
        if let Some(model) = state.model().filter(|_| checksum.is_none()) {
            let made;
            (made, parcels) = model_parcels(
                kafka,
                encode_model(model, model.header().number, state.history().items())?,
                feed.chunks(),
            );
            checksum = Some(made);
        }
        drop(state);
        let (mut news, events) =
            (engine.take_unshared(self.author, checksum, ITEMS_PER_ROUND), engine.read().progress().events);
        if self.signals_as_of != Some(events) && self.signals.is_due() {
            news.push(engine.share_signals(self.author));
            self.signals_as_of = Some(events);
        }
        parcels.extend(update_parcels(kafka, news)?);
        let lists = self.trending.changes(&engine.read(), false)?;
        parcels.extend(lists.into_iter().map(|(key, payload)| Parcel::new(&kafka.trending, key, payload)));
        if parcels.is_empty() {
            return Ok(None);
        }

        // The offset means nothing. It is what the group fences, and it carries the address.
        let offsets = [(model_feed::partition(kafka), Offset(0))];
        let claim = Claim { group, offsets: &offsets, signature: wiring.directory.signature() };
        match self.transactions.commit(&parcels, Some(&claim))? {
            Ok(_) => engine.update_fleet(|fleet| fleet.model = checksum),
            Err(setback) => {
                let Some(parcel) = setback.refused.first().map(|&at| &parcels[at]) else {
                    return Ok(Some(setback.cause));
                };
                let key = String::from_utf8_lossy(parcel.key.as_deref().unwrap_or_default());
                let problem = format!(
                    "it cannot take the record {key:?} ({}). Raise its max.message.bytes",
                    setback.cause
                );
                return Err(Error::system(problem).at(&parcel.topic));
            }
        }
        Ok(None)
    }

    /// Starts afresh, but keeps the producer and what it has found out.
    pub fn restart(self, engine: &mut Writer, kafka: &KafkaSettings) -> Self {
        Self {
            transactions: self.transactions,
            not_before: Instant::now() + SIGNALS_EVERY,
            ..Self::start(engine, kafka)
        }
    }
}

/// An encoded model's checksum and its records, followed by tombstones for the chunks that it replaces.
pub(super) fn model_parcels(
    kafka: &KafkaSettings,
    (checksum, records): (u64, Vec<Encoded>),
    mut old_chunks: BTreeSet<String>,
) -> (u64, Vec<Parcel>) {
    records.iter().for_each(|(key, _)| _ = old_chunks.remove(key));
    let records = records.into_iter().chain(old_chunks.into_iter().map(|key| (key, None)));
    (checksum, records.map(|(key, payload)| Parcel::new(&kafka.model, key, payload)).collect())
}

pub(super) fn update_parcels(kafka: &KafkaSettings, updates: Vec<ModelUpdate>) -> Result<Vec<Parcel>> {
    let parcel = |update| encode_update(update).map(|(key, payload)| Parcel::new(&kafka.model, key, payload));
    updates.into_iter().map(parcel).collect()
}
