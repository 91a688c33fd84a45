//! Producing messages all together or not at all.

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use foldin_core::error::{Error, Result};
use parking_lot::{Condvar, Mutex};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::message::Message as _;
use rdkafka::producer::{DeliveryResult, Producer, ProducerContext, ThreadedProducer};
use rdkafka::{ClientConfig, ClientContext};

use super::client::{ClientErrors, create, denied};
use super::cluster::signed_offset_list;
use super::group::Group;
use super::partition::{Offset, Partition};
use super::sink::{Delivery, Outgoing, delivery_of, record_of};
use crate::settings::kafka::KafkaSettings;

const CALL_TIMEOUT: Duration = Duration::from_secs(5);
/// How many transactions must commit after a refusal before messages go in batches again. Changing over takes
/// a new producer, which costs as much as dozens of transactions.
const SINGLY_FOR: u32 = 100;
/// librdkafka refuses a producer if one of these is longer than its transactions may last.
const TIMEOUTS_WITHIN_A_TRANSACTION: [&str; 3] =
    ["socket.timeout.ms", "message.timeout.ms", "delivery.timeout.ms"];

/// A message that is kept until its transaction has committed.
#[derive(Default)]
pub(crate) struct OwnedRecord {
    pub topic: String,
    pub partition: Option<i32>,
    pub key: Option<Vec<u8>>,
    pub payload: Option<Vec<u8>>,
    pub headers: Vec<(&'static str, String)>,
}

/// The offsets that go with a transaction. The broker takes them only from a member of the group as
/// it is now, which fences one that has been replaced.
pub(crate) struct GroupOffsets<'a> {
    pub group: &'a Group,
    pub offsets: &'a [(Partition, Offset)],
    pub signature: &'a str,
}

/// Why a transaction did not commit. It may be tried again.
pub(crate) struct Abort {
    pub cause: String,
    /// The indices of the records that their topics will never take.
    pub refused: Vec<usize>,
    /// Whether the abort itself failed, perhaps because another producer has taken over the transactional id.
    pub is_in_doubt: bool,
}

pub(crate) struct Transactions {
    settings: KafkaSettings,
    id: String,
    timeout: Duration,
    /// `None` at first, and after a failure that left it in doubt.
    producer: Option<Arc<ThreadedProducer<Reports>>>,
    reports: Reports,
    /// For how many more transactions each message has a batch to itself. The broker refuses whole
    /// batches, so only a message that went alone is known to be the one at fault.
    singly_for: u32,
}

#[derive(Clone)]
struct Reports {
    errors: ClientErrors,
    arrived: Arc<(Mutex<Arrived>, Condvar)>,
}

impl Reports {
    fn new(settings: &KafkaSettings) -> Self {
        Self { errors: ClientErrors::new(settings), arrived: Arc::default() }
    }
}

#[derive(Default)]
struct Arrived {
    awaited: usize,
    offsets: Vec<(usize, Offset)>,
    failures: Vec<(usize, KafkaError)>,
}

impl Arrived {
    /// One failure dooms a transaction, and the messages behind it are then held until it is aborted.
    fn is_decided(&self) -> bool {
        self.offsets.len() >= self.awaited || !self.failures.is_empty()
    }
}

impl OwnedRecord {
    pub fn new(topic: &str, key: impl Into<Vec<u8>>, payload: Option<Vec<u8>>) -> Self {
        Self { topic: topic.to_owned(), key: Some(key.into()), payload, ..Self::default() }
    }

    pub fn bytes(&self) -> usize {
        [&self.key, &self.payload]
            .into_iter()
            .flatten()
            .map(Vec::len)
            .sum()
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
            reports: Reports::new(settings),
            singly_for: 0,
        }
    }

    /// Fails if the client settings allow no transactions. It asks the broker nothing.
    pub fn check_settings(settings: &KafkaSettings, timeout: Duration) -> Result<()> {
        let mut properties = properties(settings, &settings.group, timeout);
        properties.remove("bootstrap.servers");
        create::<_, ThreadedProducer<Reports>>(settings, properties, Reports::new(settings)).map(drop)
    }

    /// Commits the records in one transaction, and returns each one's offset. The outer error means that
    /// trying again will not help.
    pub fn commit(
        &mut self,
        records: &[OwnedRecord],
        group_offsets: Option<&GroupOffsets<'_>>,
    ) -> Result<Result<Vec<Offset>, Abort>> {
        let producer = match self.take_producer()? {
            Ok(producer) => producer,
            Err(abort) => return Ok(Err(abort)),
        };
        let error = match self.attempt(&producer, records, group_offsets) {
            Ok(offsets) => {
                // The last producer that sends singly is let go, and the next one batches.
                if self.singly_for != 1 {
                    self.producer = Some(producer);
                }
                self.singly_for = self.singly_for.saturating_sub(1);
                return Ok(Ok(offsets));
            }
            Err(error) => error,
        };
        let is_aborted = producer.abort_transaction(CALL_TIMEOUT).is_ok();
        // The abort has brought in the reports that were still out.
        let mut refusals = std::mem::take(&mut self.reports.arrived.0.lock().failures);
        refusals.retain(|(_, error)| matches!(delivery_of(error), Delivery::Refused(_)));
        let mut refused: Vec<usize> = refusals.iter().map(|&(at, _)| at).collect();
        let error = refusals.pop().map_or(error, |(_, refusal)| refusal);
        let is_batch_refused = !refused.is_empty() && self.singly_for == 0;
        if !refused.is_empty() {
            self.singly_for = SINGLY_FOR;
        }
        if is_batch_refused {
            drop(producer);
            if is_aborted {
                return self.commit(records, group_offsets);
            }
            refused.clear();
        } else if is_aborted {
            self.producer = Some(producer);
        }
        self.abort_of(&error, refused)
            .map(|abort| Err(Abort { is_in_doubt: !is_aborted, ..abort }))
    }

    /// Commits with a few retries, and then fails. It never takes its transactional id back from a later
    /// producer.
    pub fn commit_or_fail(&mut self, records: &[OwnedRecord]) -> Result<()> {
        let mut attempts = 0;
        while let Err(Abort { cause, is_in_doubt, .. }) = self.commit(records, None)? {
            attempts += 1;
            if is_in_doubt || attempts == 3 {
                return Err(Error::system(format!(
                    "the broker did not take a transaction ({cause})"
                )));
            }
        }
        Ok(())
    }

    /// Fences any earlier producer now, and waits until its last transaction has ended one way or the other.
    pub fn fence(&mut self) -> Result<Result<(), Abort>> {
        Ok(self
            .take_producer()?
            .map(|producer| self.producer = Some(producer)))
    }

    fn take_producer(&mut self) -> Result<Result<Arc<ThreadedProducer<Reports>>, Abort>> {
        if let Some(producer) = self.producer.take() {
            return Ok(Ok(producer));
        }
        let producer = self.connect()?;
        match producer.init_transactions(CALL_TIMEOUT) {
            Ok(()) => Ok(Ok(producer)),
            Err(error) => self.abort_of(&error, Vec::new()).map(Err),
        }
    }

    fn connect(&mut self) -> Result<Arc<ThreadedProducer<Reports>>> {
        let mut properties = properties(&self.settings, &self.id, self.timeout);
        if self.singly_for > 0 {
            properties.set("batch.num.messages", "1");
        }
        self.reports = Reports::new(&self.settings);
        create(&self.settings, properties, self.reports.clone())
    }

    fn attempt(
        &self,
        producer: &Arc<ThreadedProducer<Reports>>,
        records: &[OwnedRecord],
        group_offsets: Option<&GroupOffsets<'_>>,
    ) -> KafkaResult<Vec<Offset>> {
        producer.begin_transaction()?;
        let offsets = self.deliver(producer, records)?;
        // The offsets are sent only after every record is delivered. The group fences on the offsets, and a
        // later owner must find every record of a transaction that has passed that check.
        if let Some(group_offsets) = group_offsets {
            send_offsets(producer.clone(), group_offsets)?;
        }
        // librdkafka's commit sleeps for a tenth of a second if a delivered message is still counted as in
        // flight.
        let start = Instant::now();
        while producer.in_flight_count() > 0 && start.elapsed() < Duration::from_millis(10) {
            std::thread::yield_now();
        }
        producer.commit_transaction(CALL_TIMEOUT).map(|()| offsets)
    }

    /// Sends the records, and waits for their offsets or for the first failure.
    fn deliver(
        &self,
        producer: &ThreadedProducer<Reports>,
        records: &[OwnedRecord],
    ) -> KafkaResult<Vec<Offset>> {
        let (arrived, decided) = &*self.reports.arrived;
        *arrived.lock() = Arrived { awaited: records.len(), ..Arrived::default() };
        for (at, record) in records.iter().enumerate() {
            let (key, payload) = (record.key.as_deref(), record.payload.as_deref());
            let message = Outgoing {
                topic: &record.topic,
                partition: record.partition,
                key,
                payload,
                headers: &record.headers,
            };
            loop {
                match producer.send(record_of(&message, at)) {
                    Ok(()) => break,
                    Err((KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull), _)) => {
                        std::thread::sleep(Duration::from_millis(1));
                    }
                    Err((error, _)) => break arrived.lock().failures.push((at, error)),
                }
            }
        }
        // Every message ends in a report, at the latest when it times out with the transaction.
        let mut arrived = arrived.lock();
        decided.wait_while(&mut arrived, |arrived| !arrived.is_decided());
        if let Some((_, error)) = arrived.failures.first() {
            return Err(error.clone());
        }
        let mut offsets = std::mem::take(&mut arrived.offsets);
        offsets.sort_unstable();
        Ok(offsets.into_iter().map(|(_, offset)| offset).collect())
    }

    fn abort_of(&self, error: &KafkaError, refused: Vec<usize>) -> Result<Abort> {
        self.reports.errors.check()?;
        let code = match error {
            KafkaError::Transaction(error) => Some(error.code()),
            other => other.rdkafka_error_code(),
        };
        code.and_then(|code| denied(code, "a transaction")).map_or(
            Ok(Abort { cause: error.to_string(), refused, is_in_doubt: false }),
            Err,
        )
    }
}

/// librdkafka can wait for ever in this call, whatever its timeout, after the broker has refused a login. So a thread
/// makes the call, and is left behind with the producer if it hangs. The abort then fails, and a new producer fences
/// that one.
fn send_offsets(producer: Arc<ThreadedProducer<Reports>>, offsets: &GroupOffsets<'_>) -> KafkaResult<()> {
    let GroupOffsets { group, offsets, signature } = offsets;
    let credentials = group
        .credentials()
        .ok_or(KafkaError::Global(RDKafkaErrorCode::UnknownMemberId))?;
    let (offsets, (answer, answered)) = (signed_offset_list(offsets, signature), mpsc::sync_channel(1));
    let call =
        move || drop(answer.send(producer.send_offsets_to_transaction(&offsets, &credentials, CALL_TIMEOUT)));
    std::thread::Builder::new()
        .name("foldin-offsets".into())
        .spawn(call)
        .map_err(|_| KafkaError::Global(RDKafkaErrorCode::CriticalSystemResource))?;
    answered
        .recv_timeout(2 * CALL_TIMEOUT)
        .unwrap_or(Err(KafkaError::Global(RDKafkaErrorCode::OperationTimedOut)))
}

fn properties(settings: &KafkaSettings, id: &str, timeout: Duration) -> ClientConfig {
    let timeout = timeout.as_millis().to_string();
    // The broker often asks for a retry when a transaction closely follows another, so the back-off is short.
    let mut properties =
        settings.properties(&[("transaction.timeout.ms", &timeout), ("retry.backoff.ms", "2")]);
    properties.set("transactional.id", id);
    // The user's timeouts are meant for every client, so here they are cut to fit. Zero means for ever.
    let millis = |properties: &ClientConfig, key| properties.get(key)?.parse::<u64>().ok();
    if let Some(longest) = millis(&properties, "transaction.timeout.ms") {
        for key in TIMEOUTS_WITHIN_A_TRANSACTION {
            if millis(&properties, key).is_some_and(|given| given == 0 || given > longest) {
                properties.set(key, longest.to_string());
            }
        }
    }
    properties
}

impl ClientContext for Reports {
    fn log(&self, level: rdkafka::config::RDKafkaLogLevel, facility: &str, message: &str) {
        self.errors.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        // A producer that has been fenced is replaced, so here that is no reason to stop.
        if error.rdkafka_error_code() != Some(RDKafkaErrorCode::Fatal) {
            self.errors.error(error, reason);
        }
    }
}

impl ProducerContext for Reports {
    type DeliveryOpaque = usize;

    fn delivery(&self, result: &DeliveryResult<'_>, at: usize) {
        let (arrived, decided) = &*self.arrived;
        let mut arrived = arrived.lock();
        match result {
            Ok(message) => arrived.offsets.push((at, Offset(message.offset()))),
            Err((error, _)) => arrived.failures.push((at, error.clone())),
        }
        if arrived.is_decided() {
            decided.notify_one();
        }
    }
}

#[cfg(test)]
mod tests {
    use rdkafka::mocking::MockCluster;
    use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};

    use super::*;

    #[test]
    fn messages_go_in_batches_again_some_time_after_a_refusal() {
        let broker = MockCluster::new(1).unwrap();
        broker.create_topic("lists", 1, 1).unwrap();
        let settings = crate::settings::empty()
            .with("kafka.brokers", broker.bootstrap_servers())
            .unwrap();
        let settings = KafkaSettings::read(&settings).unwrap();
        let mut transactions = Transactions::new(&settings, "test".into(), Duration::from_secs(60));
        let records = [OwnedRecord::new("lists", "ann", Some(b"{}".to_vec()))];
        // A refusal is blamed on a record only while each has a batch to itself.
        let is_sending_singly = |transactions: &mut Transactions| {
            let too_large = RDKafkaRespErr::RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE;
            transactions.commit_or_fail(&records).unwrap();
            broker.request_errors(RDKafkaApiKey::Produce, &[too_large]);
            transactions
                .commit(&records, None)
                .unwrap()
                .is_err_and(|abort| abort.refused == [0])
        };
        assert!(!is_sending_singly(&mut transactions));
        assert!(is_sending_singly(&mut transactions));
        for _ in 0..SINGLY_FOR {
            transactions.commit_or_fail(&records).unwrap();
        }
        assert!(!is_sending_singly(&mut transactions));
    }
}
