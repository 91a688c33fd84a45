//! More than one process: `run --role users` and `run --role items`.
//!
//! Kafka does all the coordinating. The consumer group shares out the partitions, and fences a
//! member that has been replaced. The changelog and model topics hold the state, so a member's
//! folder is only a cache.

mod cache;
mod forwarding;
mod item_history;
mod item_role;
mod leftovers;
mod model_feed;
mod outgoing;
mod ownership;
mod restore;
mod scale_out;
mod sharing;
mod strays;
mod topics;
mod user_role;

use std::time::Duration;

use foldin_core::engine::Writer;
use foldin_core::error::Result;
use foldin_core::ledger::FleetRole;
use foldin_core::settings::Settings;
pub(crate) use scale_out::{publish_model, scale_out};
use topics::{create_topics, partition_count, watched_topics};

use super::lease::Lease;
use super::wiring::Wiring;
use crate::kafka::{Cluster, Transactions};

/// How long a member that has stopped still answers, for the clients that were sent to it just before.
const LINGER: Duration = Duration::from_millis(500);

pub(super) fn run(role: FleetRole, mut engine: Writer, wiring: &Wiring, given: &Settings) -> Result<()> {
    let (kafka, carry_on) = (&wiring.kafka, || !wiring.control.is_stopping());
    let cluster = wiring.cluster.clone();
    // Checked at the start, because a standby makes its first transaction only when it takes over.
    let timeout = match role {
        FleetRole::Users => outgoing::TRANSACTION_TIMEOUT,
        FleetRole::Items => sharing::TRANSACTION_TIMEOUT,
    };
    Transactions::check_settings(kafka, timeout)?;
    let Some(events) = cluster.wait_for(&kafka.events, &carry_on)? else {
        return engine.close();
    };
    // A fleet takes no lease, but it must not push a single process out of the group by mistake.
    Lease::new(Cluster::read_uncommitted(kafka)?, kafka, "", wiring.takes_over).wait_until_free(&carry_on)?;
    create_topics(&cluster, kafka, &events)?;
    let Some(metadata) = cluster.wait_for(&watched_topics(kafka), &carry_on)? else {
        return engine.close();
    };
    let partitions = partition_count(&metadata)?;
    cache::check(&mut engine, kafka, &metadata)?;
    engine.commit()?;
    let control = wiring.control.clone();
    wiring
        .directory
        .keep_current(kafka, partitions, move |error| control.fail(error))?;
    match role {
        FleetRole::Users => user_role::run(engine, wiring, given, cluster, metadata),
        FleetRole::Items => item_role::run(engine, wiring, given, cluster, metadata),
    }?;
    if wiring.directory.own.get().is_some() {
        std::thread::sleep(LINGER);
    }
    Ok(())
}
