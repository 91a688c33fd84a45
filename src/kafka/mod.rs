//! Everything that talks to Kafka, and the only user of `rdkafka`.

mod client;
mod cluster;
mod embedded;
mod group;
mod log;
mod partitioner;
mod poster;
mod properties;
mod sender;
mod sink;
mod source;
mod topic_id;
mod transaction;

use std::fmt::{self, Display};

pub(crate) use cluster::{Cleanup, Cluster, Committed, Presence, Survey, TopicSurvey, ids_differ};
pub(crate) use embedded::EmbeddedBroker;
pub(crate) use group::{Group, Turn};
pub(crate) use log::read_merged;
pub(crate) use partitioner::Partitioner;
pub(crate) use poster::EventPoster;
pub(crate) use sender::EventSender;
pub(crate) use sink::{Delivery, Outgoing, Sink};
pub(crate) use source::{Record, Source};
pub(crate) use transaction::{Claim, Parcel, Transactions};

pub(crate) use crate::schema::kafka::{KafkaSettings, Start};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Partition {
    pub topic: String,
    pub number: i32,
}

/// A position in a partition: that of the next record to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Offset(pub i64);

impl Offset {
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl Display for Partition {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} partition {}", self.topic, self.number)
    }
}
