//! Producing messages all together or not at all.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use rdkafka::ClientContext;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::message::Message as _;
use rdkafka::producer::{DeliveryResult, Producer, ProducerContext, ThreadedProducer};

use super::client::{Troubles, create, denied};
use super::cluster::signed_offset_list;
use super::sink::{Delivery, delivery_of, record_of};
use super::{Group, KafkaSettings, Offset, Outgoing, Partition};
use crate::error::{Error, Result};

const CALL_TIMEOUT: Duration = Duration::from_secs(5);

/// A message that is kept until its transaction has committed.
#[derive(Default)]
pub(crate) struct Parcel {
    pub topic: String,
    pub partition: Option<i32>,
    pub key: Option<Vec<u8>>,
    pub payload: Option<Vec<u8>>,
    pub headers: Vec<(&'static str, String)>,
}

/// The offsets that go with a transaction. The broker takes them only from a member of the group as
/// it is now, which fences one that has been replaced.
pub(crate) struct Claim<'a> {
    pub group: &'a Group,
    pub offsets: &'a [(Partition, Offset)],
    pub signature: &'a str,
}

/// Why a transaction did not commit. It may be tried again.
pub(crate) struct Setback {
    pub cause: String,
    /// The places of the parcels that their topics will never take.
    pub refused: Vec<usize>,
}

pub(crate) struct Transactions {
    settings: KafkaSettings,
    id: String,
    timeout: Duration,
    /// `None` at first, and after a failure that left it in doubt.
    producer: Option<ThreadedProducer<Reports>>,
    reports: Reports,
    /// See [`super::Sink`]: only a message that went alone is known to be the one at fault.
    sends_singly: bool,
}

#[derive(Clone, Default)]
struct Reports {
    troubles: Troubles,
    arrived: Arc<(Mutex<Arrived>, Condvar)>,
}

#[derive(Default)]
struct Arrived {
    awaited: usize,
    fates: Vec<(usize, KafkaResult<i64>)>,
}

impl Parcel {
    pub fn new(topic: &str, key: impl Into<Vec<u8>>, payload: Option<Vec<u8>>) -> Self {
        Self { topic: topic.to_owned(), key: Some(key.into()), payload, ..Self::default() }
    }
}

impl Transactions {
    /// Its first transaction fences any earlier producer with this `id`. The broker aborts one that
    /// is open for longer than `timeout`, and until then readers wait.
    pub fn new(settings: &KafkaSettings, id: String, timeout: Duration) -> Self {
        Self {
            settings: settings.clone(),
            id,
            timeout,
            producer: None,
            reports: Reports::default(),
            sends_singly: false,
        }
    }

    /// Returns each parcel's offset. The outer error means that trying again will not help.
    pub fn commit(
        &mut self,
        parcels: &[Parcel],
        claim: Option<&Claim<'_>>,
    ) -> Result<Result<Vec<Offset>, Setback>> {
        let producer = match self.producer.take() {
            Some(producer) => producer,
            None => {
                let producer = self.connect()?;
                if let Err(error) = producer.init_transactions(CALL_TIMEOUT) {
                    return self.setback(&error, Vec::new()).map(Err);
                }
                producer
            }
        };
        let mut refused = Vec::new();
        let error = match self.attempt(&producer, parcels, claim, &mut refused) {
            Ok(offsets) => {
                self.producer = Some(producer);
                return Ok(Ok(offsets));
            }
            Err(error) => error,
        };
        let is_reusable = producer.abort_transaction(CALL_TIMEOUT).is_ok();
        if !refused.is_empty() && !std::mem::replace(&mut self.sends_singly, true) {
            refused.clear();
        } else if is_reusable {
            self.producer = Some(producer);
        }
        self.setback(&error, refused).map(Err)
    }

    /// For a command that can only give up.
    pub fn commit_or_fail(&mut self, parcels: &[Parcel]) -> Result<()> {
        let mut cause = String::new();
        for _ in 0..3 {
            match self.commit(parcels, None)? {
                Ok(_) => return Ok(()),
                Err(setback) => cause = setback.cause,
            }
        }
        Err(Error::system(format!("the broker did not take a transaction ({cause})")))
    }

    fn connect(&mut self) -> Result<ThreadedProducer<Reports>> {
        let timeout = self.timeout.as_millis().to_string();
        // The broker often says "not yet" to a transaction that closely follows another.
        let mut properties =
            self.settings.properties(&[("transaction.timeout.ms", &timeout), ("retry.backoff.ms", "2")]);
        properties.set("transactional.id", &self.id);
        if self.sends_singly {
            properties.set("batch.num.messages", "1");
        }
        self.reports = Reports::default();
        create(properties, self.reports.clone())
    }

    fn attempt(
        &self,
        producer: &ThreadedProducer<Reports>,
        parcels: &[Parcel],
        claim: Option<&Claim<'_>>,
        refused: &mut Vec<usize>,
    ) -> KafkaResult<Vec<Offset>> {
        producer.begin_transaction()?;
        let mut fates = self.deliver(producer, parcels);
        let is_refusal = |error: &KafkaError| matches!(delivery_of(error), Delivery::Refused(_));
        refused
            .extend(fates.iter().filter(|(_, fate)| fate.as_ref().is_err_and(is_refusal)).map(|&(at, _)| at));
        fates.sort_unstable_by_key(|&(at, _)| at);
        let offsets = fates.into_iter().map(|(_, fate)| fate.map(Offset)).collect::<KafkaResult<_>>()?;
        // Only now: a later owner must find every record of a transaction that has passed the fence.
        if let Some(Claim { group, offsets, signature }) = claim {
            let credentials =
                group.credentials().ok_or(KafkaError::Global(RDKafkaErrorCode::UnknownMemberId))?;
            producer.send_offsets_to_transaction(
                &signed_offset_list(offsets, signature),
                &credentials,
                CALL_TIMEOUT,
            )?;
        }
        // A commit that finds a message not quite let go of would sleep for a tenth of a second.
        let start = Instant::now();
        while producer.in_flight_count() > 0 && start.elapsed() < Duration::from_millis(10) {
            std::thread::yield_now();
        }
        producer.commit_transaction(CALL_TIMEOUT).map(|()| offsets)
    }

    /// Sends the parcels, and waits for the fate of each.
    fn deliver(
        &self,
        producer: &ThreadedProducer<Reports>,
        parcels: &[Parcel],
    ) -> Vec<(usize, KafkaResult<i64>)> {
        let (arrived, all_in) = &*self.reports.arrived;
        arrived.lock().awaited = parcels.len();
        for (at, parcel) in parcels.iter().enumerate() {
            let (key, payload) = (parcel.key.as_deref(), parcel.payload.as_deref());
            let message = Outgoing {
                topic: &parcel.topic,
                partition: parcel.partition,
                key,
                payload,
                headers: &parcel.headers,
            };
            loop {
                match producer.send(record_of(&message, at)) {
                    Ok(()) => break,
                    Err((KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull), _)) => {
                        std::thread::sleep(Duration::from_millis(1));
                    }
                    Err((error, _)) => break arrived.lock().fates.push((at, Err(error))),
                }
            }
        }
        // Every message ends in a report, at the latest when it times out with the transaction.
        let mut arrived = arrived.lock();
        all_in.wait_while(&mut arrived, |arrived| arrived.fates.len() < arrived.awaited);
        std::mem::take(&mut arrived.fates)
    }

    fn setback(&self, error: &KafkaError, refused: Vec<usize>) -> Result<Setback> {
        self.reports.troubles.check()?;
        let code = match error {
            KafkaError::Transaction(error) => Some(error.code()),
            other => other.rdkafka_error_code(),
        };
        code.and_then(|code| denied(code, "a transaction"))
            .map_or(Ok(Setback { cause: error.to_string(), refused }), Err)
    }
}

impl ClientContext for Reports {
    fn log(&self, level: rdkafka::config::RDKafkaLogLevel, facility: &str, message: &str) {
        self.troubles.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        // A producer that has been fenced is replaced, so here that is no reason to stop.
        if error.rdkafka_error_code() != Some(RDKafkaErrorCode::Fatal) {
            self.troubles.error(error, reason);
        }
    }
}

impl ProducerContext for Reports {
    type DeliveryOpaque = usize;

    fn delivery(&self, result: &DeliveryResult<'_>, at: usize) {
        let (arrived, all_in) = &*self.arrived;
        let mut arrived = arrived.lock();
        arrived
            .fates
            .push((at, result.as_ref().map(|message| message.offset()).map_err(|(error, _)| error.clone())));
        if arrived.fates.len() >= arrived.awaited {
            all_in.notify_one();
        }
    }
}
