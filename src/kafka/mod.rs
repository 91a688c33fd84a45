//! Everything that talks to Kafka, and the only user of `rdkafka`.

mod cleanup;
mod client;
mod cluster;
mod creation;
mod embedded;
mod group;
mod headers;
mod log;
mod metadata;
mod partition;
mod poster;
mod properties;
mod record;
mod renewer;
mod sender;
mod sink;
mod source;
mod token;
mod topic_id;
mod transaction;

pub(crate) use cleanup::Cleanup;
pub(crate) use cluster::{Cluster, Committed, Presence};
pub(crate) use creation::COMPACTION_LAG;
pub(crate) use embedded::EmbeddedBroker;
pub(crate) use group::{Group, Rebalance};
pub(crate) use log::{read_events, read_merged};
pub(crate) use metadata::{ClusterMetadata, TopicMetadata, ids_differ};
pub(crate) use partition::{Offset, Partition, usual_partition};
pub(crate) use poster::EventPoster;
pub(crate) use record::Record;
pub(crate) use sender::EventSender;
pub(crate) use sink::{Delivery, Outgoing, Sink};
pub(crate) use source::Source;
pub(crate) use transaction::{GroupOffsets, OwnedRecord, Transactions};

pub(crate) use crate::settings::kafka::{KafkaSettings, Start};
