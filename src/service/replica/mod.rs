//! `run --replica`: any number of processes follow the same topics, and one of them publishes.
//!
//! Each runs the loop of plain `run`, and makes every list, so any can take over at once. Two rules keep a user's
//! versions from ever going back:
//!
//! - Lists are committed in one transaction with the offsets that had been read, which only the group's choice can do.
//! - A new publisher fences the last, and sends nothing until it has read up to the last one's offsets.

mod copy;
mod handover;
mod outlet;
mod reconciliation;
mod rejects;
mod signature;
mod transactor;

pub(crate) use copy::CopyFrom;
use foldin_core::engine::Writer;
use foldin_core::error::Result;
use handover::Handover;
use outlet::Outlet;

use super::connect::{KafkaEnvironment, Outlets, service};
use super::outputs::{self, Outputs, Recreated, UserTopics};
use super::refill::forget_filled_topics;
use super::start;
use super::trending::TrendingLists;
use super::wiring::Wiring;
use crate::kafka::KafkaSettings;

type Service = super::single::Service<KafkaEnvironment<Outlet>>;

pub(super) fn run(mut engine: Writer, wiring: &Wiring) -> Result<()> {
    let Wiring { kafka, cluster, control, .. } = wiring;
    let carry_on = || !control.is_stopping();
    let Some(metadata) = cluster.wait_for(&kafka.events, &carry_on)? else {
        return engine.close();
    };
    let positions = start::positions(&engine, kafka, &wiring.decoder, &metadata)?;
    let origin = start::origin(&positions);
    if let Some(published) = transactor::published(cluster, kafka)?.filter(|_| !wiring.takes_over) {
        published.check_origin(origin, &kafka.group)?;
    }
    outputs::create(cluster, kafka, &metadata)?;
    let Some(user_topics) = UserTopics::fetch(cluster, kafka, &carry_on)? else {
        return engine.close();
    };
    *engine.ledger_mut().positions_mut() = positions;
    engine.commit()?;
    forget_filled_topics(&engine)?;

    let outputs = Outputs::watch(cluster, kafka, &metadata, &user_topics)?;
    let outlet = Outlet::default();
    let mut handover = Handover::new(wiring, outlet.clone(), outputs, origin)?;
    let mut service: Service = service(engine, wiring, (&metadata, user_topics), outlet, None)?;
    let mut outcome = Ok(());
    while outcome.is_ok() && carry_on() {
        outcome = service.run_once().and_then(|()| handover.step(&mut service));
    }
    control.stop();
    let outcome = outcome.and(handover.leave(&mut service));
    service.close(outcome)
}

impl Outlets for Outlet {
    type Sink = Self;

    fn open(&self, kafka: &KafkaSettings) -> Result<(Self, TrendingLists)> {
        let trending = if self.is_open() {
            TrendingLists::start(kafka)
        } else {
            TrendingLists::new()
        };
        Ok((self.clone(), trending))
    }

    /// The handover sees to that, by beginning a new term.
    fn recreated(&self) -> Result<Option<Recreated>> {
        Ok(None)
    }
}
