use std::sync::Arc;

use clap::{Args, ValueEnum};
use foldin_core::error::Result;
use foldin_core::ledger::FleetRole;

use super::global::{BrokerFlag, Global};
use super::logging;
use crate::kafka::{Cluster, KafkaSettings};
use crate::service::http::{self, HttpSettings};
use crate::service::{self, Control, CopyFrom, Role, Wiring};
use crate::{machine, state};

/// Run the service: events in from Kafka, lists out
#[derive(Args)]
#[command(after_help = "Example:\n  foldin run --brokers localhost:9092 --state shop")]
pub(super) struct Run {
    /// Do one part of the work, as a member of a fleet
    #[arg(long, value_enum)]
    role: Option<RoleFlag>,
    /// Run as one of several replicas, which all answer requests, and of which one publishes
    #[arg(long, conflicts_with = "role")]
    replica: bool,
    /// If the folder holds no state, copy that of the replica at this address
    #[arg(long, value_name = "URL", requires = "replica")]
    from: Option<String>,
    /// If nothing answers at --from, start with an empty state
    #[arg(long, requires = "from")]
    or_empty: bool,
    /// Replace a service that is running in this consumer group on another state
    #[arg(long)]
    take_over: bool,
    #[command(flatten)]
    brokers: BrokerFlag,
}

#[derive(Clone, Copy, ValueEnum)]
enum RoleFlag {
    /// Keep some partitions' users and publish their lists; run any number
    Users,
    /// Solve the items, retrain, and share the model; run one, and a second to stand by
    Items,
}

impl Run {
    pub fn run(self, global: &Global) -> Result<()> {
        logging::show_times();
        let settings = global.settings_with_brokers(&self.brokers)?;
        let kafka = KafkaSettings::read(&settings)?;
        let http_settings = HttpSettings::read(&settings)?;
        // Before signals are caught, so that one ends a copy at once.
        if let Some(url) = &self.from {
            CopyFrom { url, token: http_settings.token.as_deref(), or_empty: self.or_empty }
                .fill(global.state())?;
        }
        let control = Arc::new(Control::default());
        let runtime = service::start_runtime(control.clone())?;
        let fleet_role = self.role.map(|role| match role {
            RoleFlag::Users => FleetRole::Users,
            RoleFlag::Items => FleetRole::Items,
        });
        // Huge pages speed up training and item fold-ins, and a user instance does neither.
        if fleet_role == Some(FleetRole::Users) {
            machine::use_small_pages();
        }
        // The client is made first, so that it connects and finds the group while the state is loaded.
        let cluster = Cluster::new(&kafka)?;
        let engine = match fleet_role {
            Some(role) => state::open_member(global.state(), &settings, role)?,
            None => state::open(global.state(), &settings)?,
        };
        let mut wiring = Wiring::new(
            fleet_role.map_or(
                if self.replica { Role::Replica } else { Role::Single },
                Role::Fleet,
            ),
            kafka,
            cluster,
            &engine,
            control,
        );
        wiring.takes_over = self.take_over;
        wiring.folder = fleet_role.is_none().then(|| global.state().to_owned());
        http::start(&runtime, &http_settings, &engine, Some(&wiring))?;
        service::run(&wiring, engine, &settings)
    }
}
