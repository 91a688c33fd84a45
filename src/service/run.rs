//! Choosing the loop that a process's role needs.

use foldin_core::engine::Writer;
use foldin_core::error::Result;
use foldin_core::settings::Settings;

use super::connect::connect;
use super::fleet;
use super::wiring::{Role, Wiring};

/// Runs the loop on this thread, until it is told to stop or cannot go on.
pub(crate) fn run(wiring: &Wiring, engine: Writer, given: &Settings) -> Result<()> {
    match wiring.role {
        Role::Single | Role::Demo => {
            if let Some(service) = connect(engine, wiring)? {
                service.run()?;
            }
        }
        Role::Fleet(role) => fleet::run(role, engine, wiring, given)?,
    }
    wiring.control.check()
}
