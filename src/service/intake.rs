//! From records to a batch of events, with the rejects set aside.

use std::sync::Arc;

use foldin_core::engine::Writer;
use foldin_core::event::{Caller, Cause, Decoder, Event, Reject, excerpt};
use foldin_core::ledger::PendingReject;

use super::metrics::Metrics;
use super::ready::RECORDS_PER_TASK;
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

/// What a worker has made of a few records.
struct Decoded {
    events: Vec<Event>,
    /// How many events each record has. It is 0 for one that needs more than decoding, as one with a reject does.
    counts: Vec<usize>,
}

impl Decoded {
    fn of(records: &[impl InputRecord], decoder: &Decoder) -> Self {
        let mut events = Vec::with_capacity(records.len());
        let mut counts = Vec::with_capacity(records.len());
        for record in records {
            let (before, mut has_reject) = (events.len(), false);
            if let Some(message) = record.message() {
                let caller = Caller { origin: &|| record.origin(), ..Caller::default() };
                decoder.decode_for(&message, caller, &mut |result, _| match result {
                    Ok(event) => events.push(event),
                    Err(_) => has_reject = true,
                });
            }
            if has_reject {
                events.truncate(before);
            }
            counts.push(events.len() - before);
        }
        Self { events, counts }
    }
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

    /// The same as [`Self::take`] for each record in turn, but the workers decode them side by side.
    pub fn take_all(&mut self, records: &[impl InputRecord], engine: &mut Writer) -> Vec<PendingReject> {
        if let [record] = records {
            return self.take(record, engine);
        }
        let tasks: Vec<_> = records.chunks(RECORDS_PER_TASK).collect();
        let decoded = engine
            .workers()
            .map(&tasks, |task| Decoded::of(task, &self.decoder));
        let mut rejects = Vec::new();
        for (task, Decoded { events, counts }) in tasks.into_iter().zip(decoded) {
            let mut events = events.into_iter();
            for (record, count) in task.iter().zip(counts) {
                let before = self.events.len();
                self.events.extend(events.by_ref().take(count));
                // Whether the engine admits an event depends on those before it, so no worker can ask.
                if count > 0
                    && self.events[before..]
                        .iter()
                        .all(|event| engine.admit(event).is_ok())
                {
                    self.oldest_millis = self.oldest_millis.or_else(|| record.timestamp_millis());
                    self.note_good_record();
                } else {
                    self.events.truncate(before);
                    rejects.extend(self.take(record, engine));
                }
            }
        }
        rejects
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
            self.note_good_record();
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

    fn note_good_record(&mut self) {
        self.suspicion = self.suspicion.saturating_sub(9);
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

#[cfg(test)]
mod tests {
    use foldin_core::event::Message;

    use super::*;
    use crate::kafka::Offset;

    struct TestRecord {
        offset: i64,
        payload: Option<String>,
    }

    impl InputRecord for TestRecord {
        fn topic(&self) -> &str {
            "events"
        }

        fn partition(&self) -> i32 {
            0
        }

        fn offset(&self) -> Offset {
            Offset(self.offset)
        }

        fn timestamp_millis(&self) -> Option<i64> {
            Some(self.offset)
        }

        fn bytes(&self) -> usize {
            self.payload.as_ref().map_or(0, String::len)
        }

        fn message(&self) -> Option<Message<'_>> {
            Some(Message { payload: self.payload.as_ref()?.as_bytes(), ..Message::default() })
        }

        fn origin(&self) -> String {
            format!("offset {}", self.offset)
        }
    }

    #[test]
    fn records_that_are_decoded_side_by_side_give_what_they_give_one_by_one() {
        let mut random = fastrand::Rng::with_seed(1);
        let record = |offset: i64| {
            // There are more event types than the engine admits, so their order matters.
            let event = format!(
                r#"{{"user":"u{offset}","item":"i","type":"t{}"}}"#,
                random.u16(..5000)
            );
            let payload = match random.u8(..10) {
                0 => None,
                1 => Some("{".to_owned()),
                2 => Some(format!("[{event},1,{event}]")),
                3 => Some(format!(r#"[{{"user":"u","item":"i"}},{event}]"#)),
                4 => Some("[]".to_owned()),
                _ => Some(event),
            };
            TestRecord { offset, payload }
        };
        let records: Vec<_> = (0..5000).map(record).collect();
        let taken = |at_once: usize| {
            let settings = crate::settings::empty().with_toml("engine.threads = 3").unwrap();
            let mut engine = Writer::in_memory(&settings).unwrap();
            let mut intake = Intake::new(Decoder::default(), Arc::default());
            let rejects: Vec<_> = records
                .chunks(at_once)
                .flat_map(|records| intake.take_all(records, &mut engine))
                .collect();
            let progress = engine.read().progress().clone();
            (
                intake.events,
                rejects,
                intake.oldest_millis,
                progress.rejected,
                progress.skipped,
            )
        };
        let one_by_one = taken(1);
        assert!(one_by_one.1.iter().any(|reject| reject.reason.contains("types")));
        assert_eq!(taken(700), one_by_one);
    }
}
