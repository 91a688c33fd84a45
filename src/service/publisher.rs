//! Sending lists and rejects, and telling the engine which ones the broker has acknowledged.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldin_core::engine::Writer;
use foldin_core::error::{Context, Result};
use foldin_core::index::UserIndex;
use foldin_core::ledger::PendingReject;
use foldin_core::outbox::Receipt;
use foldin_core::output::Update;

use super::clock;
use super::metrics::{Metrics, now_millis};
use super::seams::MessageSink;
use super::shared_lists::{SharedKey, SharedLists};
use super::timer::Timer;
use super::trending::TrendingLists;
use crate::kafka::{Delivery, KafkaSettings, Outgoing, OwnedRecord};

/// After a failure, nothing is sent for this long.
const BACK_OFF: Duration = Duration::from_millis(500);
/// A list that the topic refuses is tried again this often, in case its limit has been raised.
const RETRY_REFUSED: Duration = Duration::from_secs(20);
const LOG_FAILURES: Duration = Duration::from_secs(30);

/// What a sent message was. It comes back with the message's delivery report.
pub(super) enum Ticket {
    /// With the time that its oldest live event was produced.
    List(Receipt, Option<i64>),
    Reject(u64),
    Trending(String),
    Shared(SharedKey),
}

pub(super) struct Publisher<S> {
    sink: S,
    settings: KafkaSettings,
    metrics: Arc<Metrics>,
    trending: TrendingLists,
    shared: SharedLists,
    unsent_rejects: VecDeque<u64>,
    /// The latest list that its topic has refused, by its user and its number. These lists stay pending.
    refused: BTreeMap<(UserIndex, usize), Receipt>,
    retry_refused: Timer,
    paused_until: Instant,
    log_failures: Timer,
}

impl<S: MessageSink<Ticket>> Publisher<S> {
    pub fn new(
        sink: S,
        trending: TrendingLists,
        settings: &KafkaSettings,
        engine: &Writer,
        metrics: Arc<Metrics>,
    ) -> Self {
        Self {
            sink,
            settings: settings.clone(),
            shared: SharedLists::new(settings, &engine.read(), metrics.clone()),
            metrics,
            trending,
            unsent_rejects: engine.ledger().rejects().keys().copied().collect(),
            refused: BTreeMap::new(),
            retry_refused: Timer::after(RETRY_REFUSED),
            paused_until: clock::now(),
            log_failures: Timer::now_and_every(LOG_FAILURES),
        }
    }

    /// How many messages may be sent now.
    pub fn room(&self) -> usize {
        if clock::now() < self.paused_until {
            0
        } else {
            self.sink.room()
        }
    }

    pub fn has_unsent_rejects(&self) -> bool {
        !self.unsent_rejects.is_empty()
    }

    pub fn is_idle(&self) -> bool {
        self.sink.in_flight() == 0 && self.unsent_rejects.is_empty()
    }

    pub fn send_lists(&mut self, lists: Vec<(Receipt, Update)>, oldest_millis: Option<i64>) -> Result<()> {
        for (receipt, update) in lists {
            let (key, payload) = (Some(update.user().as_bytes()), list_payload(&update)?);
            let message = Outgoing {
                topic: self.settings.topic_of(receipt),
                key,
                payload: payload.as_deref(),
                ..Outgoing::default()
            };
            self.sink.send(&message, Ticket::List(receipt, oldest_millis));
        }
        Ok(())
    }

    pub fn shared_lists(&self) -> &SharedLists {
        &self.shared
    }

    /// Makes up to `limit` of the named lists that are for no user, and sends those that have changed.
    pub fn send_shared_lists(&mut self, engine: &Writer, limit: usize) -> Result<()> {
        for (key, record) in self.shared.changes(&engine.read(), limit)? {
            let message = Outgoing {
                topic: &record.topic,
                key: record.key.as_deref(),
                payload: record.payload.as_deref(),
                ..Outgoing::default()
            };
            self.sink.send(&message, Ticket::Shared(key));
        }
        Ok(())
    }

    pub fn begin_stop(&mut self, engine: &Writer) {
        self.shared.begin_stop(&engine.read());
    }

    /// Queues a reject for the next call of [`Self::send_rejects_and_trending`], which must come after a
    /// commit.
    pub fn queue_reject(&mut self, number: u64) {
        self.unsent_rejects.push_back(number);
    }

    /// Sends the rejects, and the trending lists if it is time.
    pub fn send_rejects_and_trending(&mut self, engine: &Writer, is_last_chance: bool) -> Result<()> {
        while self.room() > 0
            && let Some(number) = self.unsent_rejects.pop_front()
        {
            if let Some(reject) = engine.ledger().rejects().get(&number) {
                let (key, payload, headers) =
                    (reject.key.as_deref(), Some(&*reject.payload), &reject.headers());
                let message =
                    Outgoing { topic: &self.settings.rejects, partition: None, key, payload, headers };
                self.sink.send(&message, Ticket::Reject(number));
            }
        }
        if self.room() > 0 {
            for (key, payload) in self.trending.changes(&engine.read(), is_last_chance)? {
                let message = Outgoing {
                    topic: &self.settings.trending,
                    key: Some(key.as_bytes()),
                    payload: payload.as_deref(),
                    ..Outgoing::default()
                };
                self.sink.send(&message, Ticket::Trending(key.clone()));
            }
        }
        Ok(())
    }

    /// Acks in the engine what the broker has taken, and queues again what failed. Returns whether there was
    /// any delivery report.
    pub fn ack_deliveries(&mut self, engine: &mut Writer) -> Result<bool> {
        let deliveries = self.sink.deliveries()?;
        let any = !deliveries.is_empty();
        for (ticket, delivery) in deliveries {
            match (delivery, ticket) {
                (Delivery::Acknowledged, Ticket::List(receipt, oldest_millis)) => {
                    self.metrics
                        .note_list(oldest_millis.map(|then| now_millis() - then));
                    if engine.is_latest(receipt) {
                        self.refused.remove(&(receipt.user, receipt.list));
                    }
                    engine.ack(receipt);
                }
                (Delivery::Acknowledged, Ticket::Reject(number)) => engine.ledger_mut().ack_reject(number),
                (Delivery::Acknowledged, Ticket::Trending(_) | Ticket::Shared(_)) => {}
                (Delivery::Failed(cause), ticket) => self.try_again(engine, ticket, &cause),
                (Delivery::Refused(cause), ticket) => self.give_up(engine, ticket, &cause),
            }
        }
        if !self.refused.is_empty() && self.retry_refused.is_due() {
            self.refused.retain(|_, &mut receipt| engine.is_latest(receipt));
            self.refused.values().for_each(|&receipt| engine.resend(receipt));
        }
        Ok(any)
    }

    fn try_again(&mut self, engine: &mut Writer, ticket: Ticket, cause: &str) {
        let topic = match ticket {
            Ticket::List(receipt, _) => {
                engine.resend(receipt);
                self.settings.topic_of(receipt)
            }
            Ticket::Reject(number) => {
                self.unsent_rejects.push_back(number);
                &self.settings.rejects
            }
            Ticket::Trending(key) => {
                self.trending.send_again(key);
                &self.settings.trending
            }
            Ticket::Shared(key) => {
                self.shared.send_again(key);
                self.shared.topic_of(key)
            }
        };
        self.paused_until = clock::now() + BACK_OFF;
        if self.log_failures.is_due() {
            tracing::warn!(
                "the topic {topic} is not taking messages ({cause}). They are kept, and will be sent again"
            );
        }
    }

    fn give_up(&mut self, engine: &mut Writer, ticket: Ticket, cause: &str) {
        let what = match ticket {
            // A later list has taken its place.
            Ticket::List(receipt, _) if !engine.is_latest(receipt) => return,
            Ticket::List(receipt, _)
                if self.refused.insert((receipt.user, receipt.list), receipt) == Some(receipt) =>
            {
                return;
            }
            Ticket::List(receipt, _) => {
                let user = engine.read().history().users().name(receipt.user).to_owned();
                match receipt.list {
                    0 => format!("the list for the user {user:?}"),
                    _ => format!(
                        "the list for the user {user:?} on {}",
                        self.settings.topic_of(receipt)
                    ),
                }
            }
            Ticket::Trending(key) => format!("the trending list {key:?}"),
            Ticket::Shared(key) => {
                format!(
                    "the list {:?} on {}",
                    key.text(&engine.read()),
                    self.shared.topic_of(key)
                )
            }
            Ticket::Reject(number) => {
                let origin = engine
                    .ledger()
                    .rejects()
                    .get(&number)
                    .map(PendingReject::describe)
                    .unwrap_or_default();
                engine.ledger_mut().ack_reject(number);
                origin
            }
        };
        engine.count(|progress| progress.undeliverable += 1);
        tracing::error!(
            "the broker cannot take {what} ({cause}). Raise the topic's max.message.bytes and kafka.client.message.max.bytes"
        );
    }
}

/// `None` for a tombstone.
pub(super) fn list_payload(update: &Update) -> Result<Option<Vec<u8>>> {
    if matches!(update, Update::Forgotten(_)) {
        return Ok(None);
    }
    serde_json::to_vec(update).map(Some).or_system("writing a list")
}

/// For a reject that goes out in a transaction.
pub(super) fn reject_record(kafka: &KafkaSettings, reject: PendingReject) -> OwnedRecord {
    let headers = reject.headers().into();
    OwnedRecord {
        topic: kafka.rejects.clone(),
        partition: None,
        key: reject.key,
        payload: Some(reject.payload),
        headers,
    }
}
