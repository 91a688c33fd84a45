//! Choosing the loop that a process's role needs.

use foldin_core::engine::Writer;
use foldin_core::error::Result;
use foldin_core::query;
use foldin_core::settings::Settings;

use super::connect::connect;
use super::fleet;
use super::metrics::now;
use super::replica;
use super::wiring::{Role, Wiring};

/// Runs the loop on this thread, until it is told to stop or cannot go on.
pub(crate) fn run(wiring: &Wiring, mut engine: Writer, given: &Settings) -> Result<()> {
    let mut wiring = wiring.clone();
    wiring.kafka.set_lists(query::list_topics(&engine.read())?)?;
    engine.set_wall_clock(now());
    engine.publish_too(wiring.kafka.user_lists().cloned());
    match wiring.role {
        Role::Single | Role::Demo => {
            if let Some(service) = connect(engine, &wiring)? {
                service.run()?;
            }
        }
        Role::Replica => replica::run(engine, &wiring)?,
        Role::Fleet(role) => fleet::run(role, engine, &wiring, given)?,
    }
    wiring.control.check()
}
