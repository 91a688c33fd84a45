//! Connecting the loop of plain `run` to a Kafka cluster.

use foldin_core::engine::Writer;
use foldin_core::error::Result;

use super::housekeeper::{Housekeeper, HousekeeperEvent, Stored};
use super::lease::Lease;
use super::outputs::{self, Outputs, Recreated, UserTopics};
use super::publisher::Ticket;
use super::retrainer::TrainingThread;
use super::single::{Environment, Parts, Service, resume};
use super::start;
use super::trending::TrendingLists;
use super::wiring::Wiring;
use crate::kafka::{Cluster, ClusterMetadata, KafkaSettings, Sink, Source};

pub(super) struct KafkaEnvironment {
    settings: KafkaSettings,
    housekeeper: Housekeeper,
    outputs: Outputs,
}

/// Checks the topics and takes the group's lease. `None` if it is told to stop meanwhile.
pub(super) fn connect(mut engine: Writer, wiring: &Wiring) -> Result<Option<Service<KafkaEnvironment>>> {
    let Wiring { kafka, cluster, .. } = wiring;
    let carry_on = || !wiring.control.is_stopping();
    let mut lease = Lease::new(
        cluster.clone(),
        kafka,
        &start::name_reader(&mut engine),
        wiring.takes_over,
    );
    let Some(metadata) = cluster.wait_for(&kafka.events, &carry_on)? else {
        return engine.close().map(|()| None);
    };
    let positions = start::positions(&engine, kafka, &wiring.decoder, &metadata)?;
    let predecessor = lease.wait_until_free(&carry_on)?;
    outputs::create(cluster, kafka, &metadata)?;
    let Some(user_topics) = UserTopics::fetch(cluster, kafka, &carry_on)? else {
        return engine.close().map(|()| None);
    };
    let offsets = resume(&mut engine, kafka, positions, &user_topics, predecessor)?;
    // Made only now: a consumer that is assigned a little after it was made often stalls for a second.
    let source = Source::new(kafka)?.of_events()?;
    source.assign(&offsets)?;
    lease.sign(&offsets)?;

    let environment = KafkaEnvironment {
        settings: kafka.clone(),
        housekeeper: Housekeeper::start(
            cluster.clone(),
            kafka.events.clone(),
            engine.storage(),
            Some((lease, offsets)),
        )?,
        outputs: Outputs::watch(cluster, kafka, &metadata, &user_topics)?,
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
    Service::new(parts, &metadata).map(Some)
}

impl Environment for KafkaEnvironment {
    type Source = Source;
    type Sink = Sink<Ticket>;
    type Runner = TrainingThread;

    fn open_outputs(&self) -> Result<(Self::Sink, TrendingLists)> {
        Ok((Sink::new(&self.settings)?, TrendingLists::start(&self.settings)))
    }

    fn recreated_output(&self) -> Result<Option<Recreated>> {
        self.outputs.recreated()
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
