use std::path::PathBuf;

use clap::Args;

use super::global::Global;
use super::output::{grouped, print, print_json};
use crate::engine::Engine;
use crate::error::Result;
use crate::store::Store;

/// Copy the state as it is at one moment, even while a service runs on it
#[derive(Args)]
#[command(after_help = "Example:\n  foldin backup shop-monday --state shop")]
pub(super) struct Backup {
    /// A new folder, which becomes a state of its own
    #[arg(value_name = "DIR")]
    destination: PathBuf,
}

impl Backup {
    pub fn run(self, global: &Global) -> Result<()> {
        Store::back_up(global.state(), &self.destination)?;
        // A backup that has not been read back is only a hope.
        let copy = Engine::open_to_read(&self.destination, &Default::default())?;
        let (events, digest) = (copy.state().read().progress.events, copy.digest());
        if global.json {
            return print_json(&serde_json::json!({ "events": events, "digest": digest }));
        }
        print(format_args!(
            "{} holds {} events, with the digest {digest}",
            self.destination.display(),
            grouped(events)
        ))
    }
}
