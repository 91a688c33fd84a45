//! A user instance's events go to their users' homes, and those of other partitions come in on the forwards topic.
//!
//! A forward is written in the transaction that takes in its cause, and read by a cursor as events are. So it has
//! its effect exactly once.

use foldin_core::engine::{Arrival, Routed, Writer};
use foldin_core::error::{ErrorKind, Result};
use foldin_core::event::Event;
use foldin_core::fleet::{Forward, Letter};
use foldin_core::homes::Stamp;
use foldin_core::ledger::PendingReject;
use foldin_store::forwards;

use super::outgoing::Outgoing;
use crate::kafka::{ClusterMetadata, KafkaSettings, Partition, Record, ids_differ, usual_partition};
use crate::service::metrics::now_millis;

pub(super) struct Forwarding {
    topic: String,
    partitions: usize,
    changelog_id: Option<String>,
}

impl Forwarding {
    pub fn new(kafka: &KafkaSettings, metadata: &ClusterMetadata) -> Self {
        let changelog = &metadata.topics[&kafka.changelog];
        Self {
            topic: kafka.forwards(),
            partitions: changelog.partitions.len(),
            changelog_id: changelog.id.clone(),
        }
    }

    pub fn is_forward(&self, record: &Record<'_>) -> bool {
        record.topic() == self.topic
    }

    /// Counts the forwards that wait for a partition into its lag in the first events topic.
    pub fn fold_lags(&self, mut lags: Vec<(Partition, u64)>) -> Vec<(Partition, u64)> {
        let forwards: Vec<_> = lags
            .extract_if(.., |(partition, _)| partition.topic == self.topic)
            .collect();
        for (of_forwards, waiting) in forwards {
            if let Some((_, lag)) = lags
                .iter_mut()
                .find(|(partition, _)| partition.number == of_forwards.number)
            {
                *lag += waiting;
            }
        }
        lags
    }

    /// Takes in the users' events that a record of the events topic held.
    pub fn take_events(
        &self,
        record: &Record<'_>,
        events: impl Iterator<Item = Event>,
        engine: &mut Writer,
        outgoing: &mut Outgoing,
    ) -> Result<()> {
        for (index, letter) in (0..).zip(events.filter_map(Letter::of_event)) {
            let stamp = Stamp {
                topic: record.topic().into(),
                partition: record.partition(),
                offset: record.offset().0,
                index,
                millis: record.timestamp_millis().unwrap_or_else(now_millis),
            };
            self.route(record.partition(), Forward { letter, stamp }, engine, outgoing)?;
        }
        Ok(())
    }

    /// Takes in a letter that no record has caused.
    pub fn take_own(
        &self,
        partition: i32,
        letter: Letter,
        engine: &mut Writer,
        outgoing: &mut Outgoing,
    ) -> Result<()> {
        let stamp = Stamp { partition, millis: now_millis(), ..Stamp::default() };
        self.route(partition, Forward { letter, stamp }, engine, outgoing)
    }

    /// Takes in a record of the forwards topic. Returns when the event behind it was produced.
    pub fn take_forward(
        &self,
        record: &Record<'_>,
        engine: &mut Writer,
        outgoing: &mut Outgoing,
    ) -> Result<Option<i64>> {
        let payload = record.payload().unwrap_or_default();
        match forwards::decode(payload) {
            // An earlier fleet under the same names left this.
            Ok((_, changelog_id)) if ids_differ(&changelog_id, &self.changelog_id) => Ok(None),
            Ok((forward, _)) => {
                let millis = forward.stamp.millis;
                self.route(record.partition(), forward, engine, outgoing)?;
                Ok(Some(millis))
            }
            // A later release may accept an event that this one does not.
            Err(error) if error.kind() == ErrorKind::Input => {
                engine.count(|progress| progress.rejected += 1);
                outgoing.add_reject(PendingReject {
                    topic: self.topic.clone(),
                    partition: record.partition(),
                    offset: record.offset().0,
                    reason: error.to_string(),
                    key: None,
                    payload: payload.to_vec(),
                });
                Ok(None)
            }
            Err(error) => Err(error.at(record.origin())),
        }
    }

    fn route(
        &self,
        partition: i32,
        forward: Forward,
        engine: &mut Writer,
        outgoing: &mut Outgoing,
    ) -> Result<()> {
        let usual = |id: &str| usual_partition(id, self.partitions);
        let stamp = forward.stamp.clone();
        let Routed { forwards, entries, catalog, rejected } = engine.route(
            forward,
            Arrival { partition, now_millis: now_millis(), usual: &usual },
        );
        for (partition, entry) in entries {
            outgoing.add_history(partition, entry)?;
        }
        for entry in catalog {
            outgoing.add_catalog(partition, entry)?;
        }
        if let Some((event, reject)) = rejected {
            let reject = PendingReject {
                topic: stamp.topic.into(),
                partition: stamp.partition,
                offset: stamp.offset,
                reason: reject.reason,
                key: None,
                payload: event.to_json().into(),
            };
            outgoing.add_forwarded_reject(partition, reject);
        }
        for (home, forward) in forwards {
            outgoing.add_forward(
                partition,
                home,
                forwards::encode(forward, self.changelog_id.clone())?,
            );
        }
        Ok(())
    }
}
