//! From records to a batch of events, with the rejects set aside.

use std::sync::Arc;

use foldin_core::engine::Writer;
use foldin_core::event::{Caller, Cause, Decoder, Event, Reject, excerpt};
use foldin_core::ledger::PendingReject;

use super::metrics::Metrics;
use super::seams::InputRecord;

/// The first rejects are logged one by one. The rejects topic has them all.
const LOGGED_REJECTS: u64 = 5;
/// This many messages in a row with almost no event among them mean a wrong setting, not bad luck.
const MESSAGES_BEFORE_ALARM: u32 = 20;

pub(crate) struct Intake {
    decoder: Decoder,
    pub events: Vec<Event>,
    /// When the oldest record of the batch was produced, in milliseconds.
    pub oldest_millis: Option<i64>,
    metrics: Arc<Metrics>,
    rejects: u64,
    /// Rises by one with each reject, and falls by nine with each record that holds an event.
    suspicion: u32,
    has_raised_alarm: bool,
}

impl Intake {
    pub fn new(decoder: Decoder, metrics: Arc<Metrics>) -> Self {
        Self {
            decoder,
            events: Vec::new(),
            oldest_millis: None,
            metrics,
            rejects: 0,
            suspicion: 0,
            has_raised_alarm: false,
        }
    }

    /// Adds the record's events to the batch, and returns its rejects.
    #[inline]
    pub fn take(&mut self, record: &impl InputRecord, engine: &mut Writer) -> Vec<PendingReject> {
        if let Some((reject, message)) = record.unreadable() {
            engine.count(|progress| progress.rejected += 1);
            let pending = self.report(record, reject.clone(), message.payload.to_vec());
            return vec![PendingReject { key: message.key.map(<[u8]>::to_vec), ..pending }];
        }
        let Some(message) = record.message() else {
            match record
                .tombstone()
                .and_then(|tombstone| self.decoder.tombstone(&tombstone))
            {
                Some(deletion) => self.events.push(deletion),
                None => engine.count(|progress| progress.skipped += 1),
            }
            return Vec::new();
        };
        self.oldest_millis = self.oldest_millis.or(record.timestamp_millis());
        let (before, mut rejects) = (self.events.len(), Vec::new());
        let vet = |event: &Event| engine.admit(event);
        let caller = Caller { origin: &|| record.origin(), vet: &vet };
        self.decoder
            .decode_for(&message, caller, &mut |result, bytes| match result {
                Ok(event) => self.events.push(event),
                Err(reject) => rejects.push((reject, bytes.to_vec())),
            });
        if self.events.len() > before {
            self.suspicion = self.suspicion.saturating_sub(9);
        } else if rejects.is_empty() {
            engine.count(|progress| progress.skipped += 1);
        }
        if !rejects.is_empty() {
            engine.count(|progress| progress.rejected += rejects.len() as u64);
        }
        rejects
            .into_iter()
            .map(|(reject, payload)| self.report(record, reject, payload))
            .collect()
    }

    fn report(&mut self, record: &impl InputRecord, mut reject: Reject, payload: Vec<u8>) -> PendingReject {
        if let Some(problem) = record.unreadable_key().filter(|_| reject.cause != Cause::Format) {
            reject.reason += &format!(" (the key was not read, because {problem})");
        }
        let (topic, partition, offset) = (record.topic().to_owned(), record.partition(), record.offset().0);
        let origin = record.origin();
        self.rejects += 1;
        if self.rejects <= LOGGED_REJECTS {
            tracing::warn!(
                "rejected {origin}: {reject}{}",
                if self.rejects == LOGGED_REJECTS {
                    " (no more are logged)"
                } else {
                    ""
                }
            );
        }
        self.suspicion = self.suspicion.saturating_add(1);
        if self.suspicion >= MESSAGES_BEFORE_ALARM && !std::mem::replace(&mut self.has_raised_alarm, true) {
            let sample = excerpt(&String::from_utf8_lossy(&payload), 300);
            let setting = match reject.cause {
                Cause::Format => {
                    "Check that kafka.events names a topic of events, and that registry.url is set for Avro or Protobuf"
                }
                _ => {
                    "Say where each part of an event is with events.fields.user, events.fields.item and so on"
                }
            };
            tracing::error!(
                "nearly every message is being rejected. {setting}. A sample, where {reject}: {sample}"
            );
        }
        self.metrics.note_reject(&origin, &reject);
        PendingReject {
            topic,
            partition,
            offset,
            reason: reject.reason,
            key: record
                .message()
                .and_then(|message| message.key)
                .map(<[u8]>::to_vec),
            payload,
        }
    }
}
