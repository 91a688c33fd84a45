//! Membership of a consumer group, which says who owns each partition number of one topic.
//!
//! This client reads no records. A [`super::Source`] does, from offsets that the owner looks up
//! itself, and for the same partition numbers of any other topics.

use std::time::Duration;

use parking_lot::Mutex;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext, ConsumerGroupMetadata};
use rdkafka::error::KafkaError;
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientContext, TopicPartitionList};

use super::KafkaSettings;
use super::client::{Troubles, create, denied};
use crate::error::{Context, Result};

pub(crate) struct Group {
    consumer: BaseConsumer<Rebalances>,
}

/// A change of ownership.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Turn {
    Gained(i32),
    Lost(i32),
}

#[derive(Default)]
struct Rebalances {
    troubles: Troubles,
    turns: Mutex<Vec<Turn>>,
}

impl Group {
    pub fn join(settings: &KafkaSettings, topic: &str) -> Result<Self> {
        let mut properties =
            settings.properties(&[("session.timeout.ms", "10000"), ("heartbeat.interval.ms", "500")]);
        properties
            .set("group.id", &settings.group)
            .set("group.protocol", "classic")
            .set("partition.assignment.strategy", "cooperative-sticky");
        let consumer: BaseConsumer<Rebalances> = create(properties, Rebalances::default())?;
        consumer.subscribe(&[topic]).or_system(format!("joining the group {}", settings.group))?;
        Ok(Self { consumer })
    }

    /// The changes since the last call. The group goes ahead with a change only inside this call,
    /// so a caller that acts on them at once never writes for a partition that it has handed on.
    pub fn turns(&self) -> Result<Vec<Turn>> {
        while let Some(polled) = self.consumer.poll(Duration::ZERO) {
            let code = polled.err().and_then(|error| error.rdkafka_error_code());
            code.and_then(|code| denied(code, "joining the group")).map_or(Ok(()), Err)?;
        }
        let context = self.consumer.context();
        context.troubles.check()?;
        Ok(std::mem::take(&mut *context.turns.lock()))
    }

    /// What the broker checks a transaction against; `None` once the group has dropped this member.
    pub(super) fn credentials(&self) -> Option<ConsumerGroupMetadata> {
        // A dropped member's are blank, and the broker lets blank ones pass. So look afterwards.
        self.consumer.group_metadata().filter(|_| !self.consumer.assignment_lost())
    }
}

impl ClientContext for Rebalances {
    fn log(&self, level: rdkafka::config::RDKafkaLogLevel, facility: &str, message: &str) {
        self.troubles.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.troubles.error(error, reason);
    }
}

impl ConsumerContext for Rebalances {
    fn rebalance(
        &self,
        consumer: &BaseConsumer<Self>,
        change: RDKafkaRespErr,
        partitions: &mut TopicPartitionList,
    ) {
        let is_gain = change == RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS;
        let turn = if is_gain { Turn::Gained } else { Turn::Lost };
        self.turns.lock().extend(partitions.elements().iter().map(|entry| turn(entry.partition())));
        let outcome = if is_gain {
            let at_end = partitions.set_all_offsets(rdkafka::Offset::End);
            at_end
                .and_then(|()| consumer.incremental_assign(partitions))
                .and_then(|()| consumer.pause(partitions))
        } else {
            consumer.incremental_unassign(partitions)
        };
        if let Err(error) = outcome {
            tracing::debug!("a rebalance: {error}");
        }
    }
}
