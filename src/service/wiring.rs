//! A process's role, and what its loop and its HTTP routes share.

use std::path::PathBuf;
use std::sync::Arc;

use foldin_core::engine::Writer;
use foldin_core::event::Decoder;
use foldin_core::ledger::FleetRole;

use super::control::Control;
use super::directory::Directory;
use super::metrics::Metrics;
use crate::kafka::{Cluster, KafkaSettings};

/// Which part of the work a process does.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Single,
    /// As `Single`, with a page that sends events.
    Demo,
    Replica,
    Fleet(FleetRole),
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Single => "single",
            Self::Demo => "demo",
            Self::Replica => "replica",
            Self::Fleet(FleetRole::Users) => "users",
            Self::Fleet(FleetRole::Items) => "items",
        }
    }
}

/// What the parts of one service share.
#[derive(Clone)]
pub(crate) struct Wiring {
    pub role: Role,
    pub kafka: KafkaSettings,
    pub cluster: Cluster,
    /// Whether `--take-over` was given: to replace a running service that has another state, and not refuse
    /// to start.
    pub takes_over: bool,
    /// The folder that `GET /backup` sends. Only a whole state has one.
    pub folder: Option<PathBuf>,
    pub decoder: Decoder,
    pub control: Arc<Control>,
    pub metrics: Arc<Metrics>,
    /// The addresses of a fleet's members. It stays empty outside a fleet.
    pub directory: Arc<Directory>,
}

impl Wiring {
    pub fn new(
        role: Role,
        kafka: KafkaSettings,
        cluster: Cluster,
        engine: &Writer,
        control: Arc<Control>,
    ) -> Self {
        for topic in engine.read().settings().events.topics.keys() {
            if !kafka.events.contains(topic) {
                tracing::warn!("events.topics.{topic} has no effect, because kafka.events lacks that topic");
            }
        }
        let metrics = Arc::new(Metrics::default());
        metrics.set_standing_by(role == Role::Replica);
        metrics.update(|recent| {
            recent.waiting_for = Some("the first answer from Kafka".into());
            recent.is_catching_up = true;
        });
        Self {
            role,
            kafka,
            cluster,
            takes_over: false,
            folder: None,
            decoder: Decoder::new(&engine.read().settings().events),
            control,
            metrics,
            directory: Arc::default(),
        }
    }

    #[cfg(test)]
    pub fn embedded(broker: &crate::kafka::EmbeddedBroker, engine: &Writer) -> Self {
        let cluster = Cluster::new(&broker.settings).unwrap();
        Self::new(
            Role::Single,
            broker.settings.clone(),
            cluster,
            engine,
            Arc::default(),
        )
    }
}
