//! Connecting the loop of plain `run`, which is a replica's too, to a Kafka cluster.

use foldin_core::engine::Writer;
use foldin_core::error::Result;

use super::housekeeper::{Housekeeper, HousekeeperEvent, Stored};
use super::lease::Lease;
use super::outputs::{self, Outputs, Recreated, UserTopics};
use super::positions::KafkaPositions;
use super::publisher::Ticket;
use super::refill::resume;
use super::retrainer::TrainingThread;
use super::seams::MessageSink;
use super::single::{Environment, Parts, Service};
use super::start;
use super::trending::TrendingLists;
use super::wiring::Wiring;
use crate::kafka::{Cluster, ClusterMetadata, KafkaSettings, Sink, Source};

pub(super) struct KafkaEnvironment<O> {
    settings: KafkaSettings,
    housekeeper: Housekeeper,
    outlets: O,
}

/// How the loop's messages reach the output topics.
pub(super) trait Outlets {
    type Sink: MessageSink<Ticket>;

    /// As [`Environment::open_outputs`].
    fn open(&self, kafka: &KafkaSettings) -> Result<(Self::Sink, TrendingLists)>;

    /// As [`Environment::recreated_output`].
    fn recreated(&self) -> Result<Option<Recreated>>;
}

impl Outlets for Outputs {
    type Sink = Sink<Ticket>;

    fn open(&self, kafka: &KafkaSettings) -> Result<(Self::Sink, TrendingLists)> {
        Ok((Sink::new(kafka)?, TrendingLists::start(kafka)))
    }

    fn recreated(&self) -> Result<Option<Recreated>> {
        Outputs::recreated(self)
    }
}

/// Checks the topics and takes the group's lease. `None` if it is told to stop meanwhile.
pub(super) fn connect(
    mut engine: Writer,
    wiring: &Wiring,
) -> Result<Option<Service<KafkaEnvironment<Outputs>>>> {
    let Wiring { kafka, cluster, .. } = wiring;
    let carry_on = || !wiring.control.is_stopping();
    let Some(metadata) = cluster.wait_for(&kafka.events, &carry_on)? else {
        return engine.close().map(|()| None);
    };
    let positions = start::positions(&engine, kafka, &wiring.decoder, &metadata)?;
    let mut lease = Lease::new(cluster.clone(), kafka, &positions.reader, wiring.takes_over);
    let predecessor = lease.wait_until_free(&carry_on)?;
    outputs::create(cluster, kafka, &metadata)?;
    let Some(user_topics) = UserTopics::fetch(cluster, kafka, &carry_on)? else {
        return engine.close().map(|()| None);
    };
    resume(&mut engine, kafka, positions, &user_topics, predecessor)?;
    let outputs = Outputs::watch(cluster, kafka, &metadata, &user_topics)?;
    service(engine, wiring, (&metadata, user_topics), outputs, Some(lease)).map(Some)
}

/// Starts reading at the engine's offsets. The metadata is that of the events topics.
pub(super) fn service<O: Outlets>(
    engine: Writer,
    wiring: &Wiring,
    (metadata, user_topics): (&ClusterMetadata, UserTopics),
    outlets: O,
    mut lease: Option<Lease>,
) -> Result<Service<KafkaEnvironment<O>>> {
    let Wiring { kafka, cluster, .. } = wiring;
    let offsets = engine.ledger().positions().offsets_of(&kafka.events);
    // Made only now: a consumer that is assigned a little after it was made often stalls for a second.
    let source = Source::new(kafka)?.of_events()?;
    source.assign(&offsets)?;
    if let Some(lease) = &mut lease {
        lease.sign(&offsets)?;
    }
    let lease = lease.map(|lease| (lease, offsets));
    let environment = KafkaEnvironment {
        settings: kafka.clone(),
        housekeeper: Housekeeper::start(cluster.clone(), kafka.events.clone(), engine.storage(), lease)?,
        outlets,
    };
    let parts = Parts {
        engine,
        settings: kafka.clone(),
        user_topics,
        decoder: wiring.decoder.clone(),
        source,
        runner: TrainingThread::default(),
        environment,
        control: wiring.control.clone(),
        metrics: wiring.metrics.clone(),
    };
    Service::new(parts, metadata)
}

impl<O: Outlets> Environment for KafkaEnvironment<O> {
    type Source = Source;
    type Sink = O::Sink;
    type Runner = TrainingThread;

    fn open_outputs(&self) -> Result<(Self::Sink, TrendingLists)> {
        self.outlets.open(&self.settings)
    }

    fn recreated_output(&self) -> Result<Option<Recreated>> {
        self.outlets.recreated()
    }

    fn fetch_metadata(&self) -> Option<ClusterMetadata> {
        let cluster = Cluster::new(&self.settings).ok()?;
        cluster.metadata(&self.settings.events).ok()?.ok()
    }

    fn housekeeper_event(&self) -> Result<Option<HousekeeperEvent>> {
        self.housekeeper.next_event()
    }

    fn report(&self, stored: Stored) {
        self.housekeeper.report(stored);
    }

    fn finish(self, last: Stored) {
        self.housekeeper.finish(last);
    }
}
