use std::sync::Arc;

use clap::Args;

use super::global::{BrokerFlag, Global};
use super::logging;
use crate::engine::Engine;
use crate::error::Result;
use crate::kafka::KafkaSettings;
use crate::service::http::{self, HttpSettings};
use crate::service::{self, Control, Role, Wiring};

/// Run the service: events in from Kafka, lists out
#[derive(Args)]
#[command(after_help = "Example:\n  foldin run --brokers localhost:9092 --state shop")]
pub(super) struct Run {
    #[command(flatten)]
    brokers: BrokerFlag,
}

impl Run {
    pub fn run(self, global: &Global) -> Result<()> {
        logging::show_times();
        let settings = global.settings_with_brokers(&self.brokers)?;
        let kafka = KafkaSettings::read(&settings)?;
        let http_settings = HttpSettings::read(&settings)?;
        let control = Arc::new(Control::default());
        let runtime = service::start_runtime(control.clone())?;
        let engine = Engine::open(global.state(), &settings)?;
        let wiring = Wiring::new(Role::Single, kafka, &engine, control);
        http::start(&runtime, &http_settings, &engine, Some(&wiring))?;
        wiring.run(engine)
    }
}
