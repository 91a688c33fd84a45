//! Choosing the loop that a process's role needs.

use foldin_core::engine::Writer;
use foldin_core::error::Result;
use foldin_core::settings::Settings;

use super::wiring::{Role, Wiring};
use super::{fleet, single};

/// Runs the loop on this thread, until it is told to stop or cannot go on.
pub(crate) fn run(wiring: &Wiring, engine: Writer, given: &Settings) -> Result<()> {
    match wiring.role {
        Role::Single | Role::Demo => single::Service::run(engine, wiring)?,
        Role::Fleet(role) => fleet::run(role, engine, wiring, given)?,
    }
    wiring.control.check()
}
