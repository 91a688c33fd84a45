//! A user instance's next transaction: changelog entries, forwards, lists and rejects. Each is kept with its
//! *origin*, the events partition that caused it, so that it can be dropped if that partition is lost.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use foldin_core::engine::Writer;
use foldin_core::error::{Error, Result};
use foldin_core::fleet::Entry;
use foldin_core::ledger::PendingReject;
use foldin_core::outbox::Receipt;
use foldin_core::output::Update;

use super::cache;
use super::ownership::Ownership;
use crate::kafka::{Group, GroupOffsets, KafkaSettings, Offset, OwnedRecord, Transactions};
use crate::service::metrics::now_millis;
use crate::service::publisher::{list_payload, reject_record};
use crate::service::wiring::Wiring;

/// How long a frozen or killed instance can hold up the readers of its topics.
pub(super) const TRANSACTION_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Outgoing {
    wiring: Wiring,
    /// The two producers alternate. The broker makes a producer retry while it is still finishing that
    /// producer's last transaction, and librdkafka then waits 20 ms.
    producers: [Transactions; 2],
    records: Vec<OwnedRecord>,
    /// The origin of each record.
    origins: Vec<i32>,
    /// Each list's origin, its receipt, and when its oldest live event was produced.
    receipts: Vec<(i32, Receipt, Option<i64>)>,
    /// The partitions whose cursors the transaction carries.
    touched: BTreeSet<i32>,
    bytes: usize,
}

impl Outgoing {
    pub fn new(wiring: &Wiring, reader: &str) -> Self {
        let id = |number| {
            format!(
                "{}.{}.{number}",
                wiring.kafka.group,
                reader.trim_start_matches("foldin ")
            )
        };
        Self {
            wiring: wiring.clone(),
            producers: [1, 2].map(|number| Transactions::new(&wiring.kafka, id(number), TRANSACTION_TIMEOUT)),
            records: Vec::new(),
            origins: Vec::new(),
            receipts: Vec::new(),
            touched: BTreeSet::new(),
            bytes: 0,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.touched.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn touch(&mut self, partition: i32) {
        self.touched.insert(partition);
    }

    fn add(&mut self, origin: i32, record: OwnedRecord) {
        self.touch(origin);
        self.bytes += record.bytes();
        self.records.push(record);
        self.origins.push(origin);
    }

    /// An entry about an item goes where its key sends it, so that it has one order of changes.
    pub fn add_catalog(&mut self, origin: i32, entry: Entry) -> Result<()> {
        entry_record(&self.wiring.kafka, None, entry).map(|record| self.add(origin, record))
    }

    pub fn add_reject(&mut self, reject: PendingReject) {
        self.add(reject.partition, reject_record(&self.wiring.kafka, reject));
    }

    /// For a record of another partition, whose forward has come to `origin`.
    pub fn add_forwarded_reject(&mut self, origin: i32, reject: PendingReject) {
        self.add(origin, reject_record(&self.wiring.kafka, reject));
    }

    pub fn add_history(&mut self, partition: i32, entry: Entry) -> Result<()> {
        entry_record(&self.wiring.kafka, Some(partition), entry).map(|record| self.add(partition, record))
    }

    pub fn add_forward(&mut self, origin: i32, home: i32, payload: Vec<u8>) {
        let (topic, partition) = (self.wiring.kafka.forwards(), Some(home));
        self.add(
            origin,
            OwnedRecord { topic, partition, payload: Some(payload), ..OwnedRecord::default() },
        );
    }

    pub fn add_lists(
        &mut self,
        engine: &Writer,
        lists: Vec<(Receipt, Update)>,
        oldest_millis: Option<i64>,
    ) -> Result<()> {
        for (receipt, update) in lists {
            let partition = engine
                .read()
                .history()
                .user(receipt.user)
                .partition
                .unwrap_or_default();
            self.add(
                partition,
                OwnedRecord::new(
                    self.wiring.kafka.topic_of(receipt),
                    update.user(),
                    list_payload(&update)?,
                ),
            );
            self.receipts.push((partition, receipt, oldest_millis));
        }
        Ok(())
    }

    /// Drops everything whose origin is this partition. Returns whether there was anything.
    pub fn abandon(&mut self, partition: i32) -> bool {
        self.retain(|_, origin| origin != partition);
        self.receipts.retain(|&(origin, ..)| origin != partition);
        self.touched.remove(&partition)
    }

    fn retain(&mut self, stays: impl Fn(usize, i32) -> bool) {
        let all = std::mem::take(&mut self.records)
            .into_iter()
            .zip(std::mem::take(&mut self.origins))
            .enumerate();
        (self.records, self.origins) = all
            .filter(|&(at, (_, origin))| stays(at, origin))
            .map(|(_, kept)| kept)
            .unzip();
        self.bytes = self.records.iter().map(OwnedRecord::bytes).sum();
    }

    /// Commits to Kafka and then to the cache. Returns why not, if it has to be tried again.
    pub fn commit(
        &mut self,
        engine: &mut Writer,
        group: &Group,
        ownership: &Ownership,
    ) -> Result<Option<String>> {
        let cursors: BTreeMap<_, _> = ownership
            .cursors
            .iter()
            .filter(|(number, _)| self.touched.contains(number))
            .collect();
        let without_cursors = self.records.len();
        for (&&partition, &cursor) in &cursors {
            self.records.push(entry_record(
                &self.wiring.kafka,
                Some(partition),
                Entry::Cursor(cursor.clone()),
            )?);
        }
        let group_offsets = GroupOffsets {
            group,
            offsets: &ownership.offsets(),
            signature: self.wiring.directory.signature(),
        };
        let outcome = self.producers[0].commit(&self.records, Some(&group_offsets))?;
        self.records.truncate(without_cursors);
        let offsets: Vec<Offset> = match outcome {
            Ok(offsets) => offsets,
            Err(abort) => {
                return self
                    .give_up_on(engine, &abort.refused, &abort.cause)
                    .map(|()| Some(abort.cause));
            }
        };
        // The producers do not alternate after an abort, because only the same producer can resolve a
        // transaction that is in doubt.
        self.producers.swap(0, 1);

        for ((&partition, cursor), offset) in cursors.into_iter().zip(&offsets[without_cursors..]) {
            cache::advance(engine, &self.wiring.kafka.changelog, partition, offset.next());
            engine.update_fleet(|fleet| drop(fleet.cursors.insert(partition, cursor.clone())));
        }
        let now = now_millis();
        for (_, receipt, oldest_millis) in self.receipts.drain(..) {
            self.wiring
                .metrics
                .note_list(oldest_millis.map(|then| now - then));
            engine.ack(receipt);
        }
        self.records = Vec::new();
        self.origins = Vec::new();
        self.touched.clear();
        self.bytes = 0;
        engine.commit().map(|()| None)
    }

    /// A list or a reject that is too large is reported, and the stream goes on. History cannot be left out.
    fn give_up_on(&mut self, engine: &mut Writer, refused: &[usize], cause: &str) -> Result<()> {
        for (record, origin) in refused
            .iter()
            .filter_map(|&at| self.records.get(at).zip(self.origins.get(at)))
        {
            let key = String::from_utf8_lossy(record.key.as_deref().unwrap_or_default());
            let problem = format!(
                "the topic {} cannot take the message with the key {key:?} from partition {origin} ({cause}). \
                 Raise its max.message.bytes and kafka.client.message.max.bytes",
                record.topic
            );
            let kafka = &self.wiring.kafka;
            if (record.topic == kafka.changelog && record.partition.is_some())
                || record.topic == kafka.forwards()
            {
                return Err(Error::system(problem));
            }
            tracing::error!("{problem}");
            engine.count(|progress| progress.undeliverable += 1);
        }
        self.retain(|at, _| !refused.contains(&at));
        Ok(())
    }
}

pub(super) fn entry_record(
    kafka: &KafkaSettings,
    partition: Option<i32>,
    entry: Entry,
) -> Result<OwnedRecord> {
    foldin_store::changelog::encode(entry)
        .map(|(key, payload)| OwnedRecord { partition, ..OwnedRecord::new(&kafka.changelog, key, payload) })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kafka::EmbeddedBroker;

    #[test]
    fn what_is_abandoned_no_longer_counts_against_the_next_transaction() {
        let (broker, engine) = (
            EmbeddedBroker::start().unwrap(),
            Writer::in_memory(&crate::settings::empty()).unwrap(),
        );
        let wiring = Wiring::embedded(&broker, &engine);
        let mut outgoing = Outgoing::new(&wiring, "a");
        outgoing.add(0, OwnedRecord::new("rejects", "", Some(vec![0; 7000])));
        outgoing.add(1, OwnedRecord::new("rejects", "", Some(vec![0; 500])));

        outgoing.abandon(0);
        assert_eq!(outgoing.bytes(), 500);
        outgoing.abandon(1);
        assert_eq!((outgoing.bytes(), outgoing.is_empty()), (0, true));
    }
}
