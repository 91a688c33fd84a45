use std::path::PathBuf;

use clap::Args;
use foldin_core::error::Result;
use foldin_store::Store;

use super::global::Global;
use super::output::{grouped, print, print_json};
use crate::state;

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
        // Opening the copy proves that the backup can be read.
        let copy = state::open_to_read(&self.destination, &global.settings.only(&["memory."]))?;
        let (events, digest) = (copy.read().progress().events, copy.read().summary()?.digest);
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
