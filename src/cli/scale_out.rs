use clap::Args;
use foldin_core::error::Result;
use foldin_store::Store;

use super::global::{BrokerFlag, Global};
use super::output::{grouped, print, print_json};
use crate::kafka::KafkaSettings;
use crate::service::fleet;
use crate::state;

/// Hand a stopped service's state to a new fleet, which goes on from where it was
#[derive(Args)]
#[command(after_help = "Example:\n  foldin scale-out --state shop --brokers localhost:9092")]
pub(super) struct ScaleOut {
    #[command(flatten)]
    brokers: BrokerFlag,
}

impl ScaleOut {
    pub fn run(self, global: &Global) -> Result<()> {
        let settings = global.settings_with_brokers(&self.brokers)?;
        let kafka = KafkaSettings::read(&settings)?;
        // The state must exist already. Opening it to write then shows that no service still runs on it.
        drop(Store::open_to_read(global.state())?);
        let mut engine = state::open(global.state(), &settings)?;
        let users = fleet::scale_out(&mut engine, &kafka)?;
        let digest = engine.read().summary()?.digest;
        if global.json {
            return print_json(&serde_json::json!({ "users": users, "digest": digest }));
        }
        print(format_args!(
            "wrote {} users to {}, with the digest {digest}. Start the fleet with run --role, each member in a new folder",
            grouped(users),
            kafka.changelog
        ))
    }
}
