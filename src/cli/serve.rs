use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use foldin_core::error::{Error, Result};

use super::global::Global;
use super::logging;
use crate::service::http::{self, HttpSettings};
use crate::service::{self, Control};

/// Offer the read-only HTTP routes and the page on a state, fixed as it is now, with no broker
#[derive(Args)]
#[command(after_help = "Example:\n  foldin serve --state movies --set http.listen=127.0.0.1:8080")]
pub(super) struct Serve {}

impl Serve {
    pub fn run(self, global: &Global) -> Result<()> {
        logging::show_times();
        let (settings, control) = (
            HttpSettings::read(&global.settings)?,
            Arc::new(Control::default()),
        );
        let runtime = service::start_runtime(control.clone())?;
        http::start(&runtime, &settings, &global.open_to_rank_users()?, None)?
            .ok_or_else(|| Error::usage("http.listen is off, so there is nothing to serve"))?;
        tracing::info!(
            "this shows the state as it is at this moment, and nothing later: no new event, hide or forget. \
             To stay current, use foldin run, with --replica for several copies"
        );
        while !control.is_stopping() {
            std::thread::sleep(Duration::from_millis(50));
        }
        Ok(())
    }
}
