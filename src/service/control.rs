//! Stopping the loop, or asking it for a retrain, from another thread or by a signal.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use foldin_core::error::{Context, Error, Result};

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
    pub(super) fn fail(&self, error: Error) {
        self.failure.get_or_init(|| error);
        self.stop();
    }

    /// The error that [`Self::fail`] was first given, if it was called.
    pub(super) fn check(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    pub fn request_retrain(&self) {
        self.retrain_requested.store(true, Ordering::Relaxed);
    }

    pub(super) fn take_retrain_request(&self) -> bool {
        self.retrain_requested.swap(false, Ordering::Relaxed)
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
        crate::background::exit(1);
    });
    Ok(runtime)
}
