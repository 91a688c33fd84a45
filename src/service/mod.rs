//! The running service: the engine wired to Kafka, to HTTP and to signals.
//!
//! tokio serves HTTP and waits for signals. The loop has a thread of its own and polls the consumer
//! directly, so that an event reaches its list without changing threads.

pub(crate) mod fleet;
pub(crate) mod http;
mod intake;
mod lease;
mod metrics;
mod outputs;
mod pace;
mod policy;
mod positions;
mod publisher;
mod replay;
mod retrainer;
mod single;
mod start;
mod timer;
mod trending;
mod watch;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use foldin_core::engine::Writer;
use foldin_core::error::{Context, Error, Result};
use foldin_core::event::Decoder;
use foldin_core::ledger::FleetRole;
use foldin_core::query;
use foldin_core::settings::Settings;
pub(crate) use metrics::{Metrics, now};
pub(crate) use replay::{Until, replay_topics};

use crate::kafka::{Cluster, KafkaSettings};

const LOG_EVERY: Duration = Duration::from_secs(60);
/// Under the ten seconds that a crash may cost the derived values.
const CHECKPOINT_EVERY: Duration = Duration::from_secs(8);

/// What other threads can ask of the loop.
#[derive(Default)]
pub(crate) struct Control {
    stopping: AtomicBool,
    retrain_requested: AtomicBool,
    failure: OnceLock<Error>,
}

impl Control {
    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
    }

    /// Stops the loop, which then ends with this error.
    fn fail(&self, error: Error) {
        self.failure.get_or_init(|| error);
        self.stop();
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    pub fn request_retrain(&self) {
        self.retrain_requested.store(true, Ordering::Relaxed);
    }

    fn take_retrain_request(&self) -> bool {
        self.retrain_requested.swap(false, Ordering::Relaxed)
    }
}

/// Which part of the work a process does.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Single,
    /// As `Single`, with a page that sends events.
    Demo,
    Fleet(FleetRole),
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Single => "single",
            Self::Demo => "demo",
            Self::Fleet(FleetRole::Users) => "users",
            Self::Fleet(FleetRole::Items) => "items",
        }
    }
}

/// What the parts of one service share.
#[derive(Clone)]
pub(crate) struct Wiring {
    pub role: Role,
    pub kafka: KafkaSettings,
    pub cluster: Cluster,
    /// Whether to replace a live service that has another state, where a start would be refused.
    pub takes_over: bool,
    pub decoder: Decoder,
    pub control: Arc<Control>,
    pub metrics: Arc<Metrics>,
    /// Stays empty outside a fleet.
    pub directory: Arc<fleet::Directory>,
}

impl Wiring {
    pub fn new(
        role: Role,
        kafka: KafkaSettings,
        cluster: Cluster,
        engine: &Writer,
        control: Arc<Control>,
    ) -> Self {
        let metrics = Arc::new(Metrics::default());
        metrics.update(|recent| recent.waiting_for = Some("the first answer from Kafka".into()));
        Self {
            role,
            kafka,
            cluster,
            takes_over: false,
            decoder: Decoder::new(&engine.read().settings().events),
            control,
            metrics,
            directory: Arc::default(),
        }
    }

    /// Runs the loop on this thread, until it is told to stop or cannot go on.
    pub fn run(&self, engine: Writer, given: &Settings) -> Result<()> {
        match self.role {
            Role::Single | Role::Demo => single::Service::run(engine, self)?,
            Role::Fleet(half) => fleet::run(half, engine, self, given)?,
        }
        self.control.failure.get().cloned().map_or(Ok(()), Err)
    }
}

/// A runtime that turns the first SIGTERM or SIGINT into a clean stop. A second one ends the process.
pub(crate) fn start_runtime(control: Arc<Control>) -> Result<tokio::runtime::Runtime> {
    use tokio::signal::unix::{SignalKind, signal};
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .thread_name("foldin-http")
        .enable_all()
        .build()
        .or_system("starting a runtime")?;
    let _inside = runtime.enter();
    let mut terminate = signal(SignalKind::terminate()).or_system("listening for signals")?;
    let mut interrupt = signal(SignalKind::interrupt()).or_system("listening for signals")?;
    runtime.spawn(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        tracing::info!("stopping");
        control.stop();
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        std::process::exit(1);
    });
    Ok(runtime)
}

/// Says how things stand, if any event has come since the total was `before`. Returns the total.
fn log_progress(engine: &Writer, metrics: &Metrics, before: u64) -> u64 {
    let overview = query::overview(&engine.read());
    if overview.events != before {
        let lag: u64 = metrics.recent().lags.iter().map(|(_, lag)| lag).sum();
        let scoreboard: String = overview
            .scoreboard(engine.coverage())
            .iter()
            .map(|(label, line)| format!("; {label}: {line}"))
            .collect();
        tracing::info!(
            "{} more events, {lag} behind, model {}{scoreboard}",
            overview.events - before,
            overview.model
        );
    }
    overview.events
}

/// Gives a new state the name by which it is told from others in its group.
fn name_reader(engine: &mut Writer) -> String {
    if engine.ledger().positions().reader.is_empty() {
        engine.ledger_mut().positions_mut().reader = format!("foldin {:016x}", fastrand::u64(..));
    }
    engine.ledger().positions().reader.clone()
}
