//! Retraining in the background, while events keep flowing.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Instant;

use foldin_core::engine::{Clock, Writer};
use foldin_core::error::{Context, Error, ErrorKind, Result};
use foldin_core::model::Trained;

use super::control::Control;
use super::metrics::{Metrics, now};
use crate::background;

/// The work of one retrain.
pub(super) type Training = Box<dyn FnOnce() -> Result<Trained> + Send>;

/// Runs one training at a time beside the loop.
pub(super) trait TrainingRunner {
    fn start(&mut self, training: Training) -> Result<()>;

    /// The training's outcome, once it has ended.
    fn take_outcome(&mut self) -> Option<Result<Trained>>;

    /// Waits for the training to end, and drops its outcome.
    fn discard(&mut self);
}

/// Gives each training a thread of its own.
#[derive(Default)]
pub(super) struct TrainingThread(Option<JoinHandle<Result<Trained>>>);

impl TrainingRunner for TrainingThread {
    fn start(&mut self, training: Training) -> Result<()> {
        let thread = std::thread::Builder::new()
            .name("foldin-retrain".into())
            .spawn(training);
        self.0 = Some(thread.or_system("starting a retrain")?);
        Ok(())
    }

    fn take_outcome(&mut self) -> Option<Result<Trained>> {
        let thread = self.0.take_if(|thread| thread.is_finished())?;
        Some(thread.join().unwrap_or_else(|panic| {
            let cause = background::cause_of(&*panic);
            Err(Error::input(format!("the retrain panicked: {cause}")))
        }))
    }

    fn discard(&mut self) {
        if let Some(thread) = self.0.take() {
            drop(thread.join());
        }
    }
}

pub(super) struct Retrainer<R> {
    runner: R,
    pool: Arc<rayon::ThreadPool>,
    running_since: Option<Instant>,
    /// Tells the running retrain to stop.
    cancelled: Arc<AtomicBool>,
    control: Arc<Control>,
    metrics: Arc<Metrics>,
}

impl<R: TrainingRunner> Retrainer<R> {
    pub fn new(runner: R, engine: &Writer, control: Arc<Control>, metrics: Arc<Metrics>) -> Result<Self> {
        let state = engine.read();
        if state.is_imported() {
            tracing::info!(
                "the model was imported, so automatic retrains are off until foldin train or POST /retrain runs one"
            );
        }
        Ok(Self {
            runner,
            pool: Arc::new(
                state
                    .settings()
                    .thread_pool("foldin-retrain", yield_to_live_traffic)?,
            ),
            running_since: None,
            cancelled: Arc::default(),
            control,
            metrics,
        })
    }

    pub fn is_running(&self) -> bool {
        self.running_since.is_some()
    }

    /// Starts a retrain if one was asked for, or is due and `may_start`. Returns whether it did.
    pub fn start_if_due(&mut self, engine: &mut Writer, may_start: bool) -> Result<bool> {
        let clock = Clock::Wall(now());
        if self.is_running()
            || !(self.control.take_retrain_request() || (may_start && engine.is_retrain_due(clock)))
        {
            return Ok(false);
        }
        self.cancelled = Arc::default();
        let (retrain, cancelled) = (engine.begin_retrain(clock), self.cancelled.clone());
        let pool = self.pool.clone();
        self.start(move || {
            retrain
                .run(|gathered| pool.install(|| gathered.train(&|| !cancelled.load(Ordering::Relaxed), now)))
        })?;
        Ok(true)
    }

    fn start(&mut self, train: impl FnOnce() -> Result<Trained> + Send + 'static) -> Result<()> {
        self.runner.start(Box::new(train))?;
        self.running_since = Some(Instant::now());
        self.metrics.note_retrain_start();
        Ok(())
    }

    /// Swaps in the model of a retrain that has ended. One that failed leaves the serving model.
    pub fn swap_if_done(&mut self, engine: &mut Writer) -> Result<()> {
        let Some(start) = self.running_since else {
            return Ok(());
        };
        let Some(outcome) = self.runner.take_outcome() else {
            return Ok(());
        };
        self.running_since = None;
        let summary = outcome
            .as_ref()
            .ok()
            .map(|trained| (trained.model.header().number, trained.pairs, trained.loss));
        let swapped = engine.end_retrain(outcome);
        self.metrics.note_engine(engine);
        self.metrics
            .note_retrain_end(start.elapsed(), swapped.as_ref().err());
        match (swapped, summary) {
            (Err(failure), _) if failure.kind() == ErrorKind::System => return Err(failure),
            (Err(refusal), _) => tracing::warn!("{refusal}. The serving model stays"),
            (Ok(()), Some((number, pairs, loss))) => {
                tracing::info!(
                    "model {number} is serving: {pairs} pairs, loss {loss:.4e}, trained in {:.2?}",
                    start.elapsed()
                );
            }
            (Ok(()), None) => {}
        }
        Ok(())
    }

    /// Stops the running retrain and waits for it, because it writes to the store.
    pub fn abandon(&mut self) {
        if self.running_since.take().is_some() {
            self.cancelled.store(true, Ordering::Relaxed);
            self.runner.discard();
            self.metrics.update(|recent| recent.is_retraining = false);
        }
    }
}

/// On Linux a priority belongs to one thread. Failing to lower it costs only latency.
fn yield_to_live_traffic() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::setpriority_process(None, 10);
}

#[cfg(test)]
mod tests {
    use foldin_core::event::Event;

    use super::*;

    #[test]
    fn a_retrain_that_panics_leaves_the_serving_model_and_shows_in_the_status() {
        let mut engine = Writer::in_memory(&crate::settings::empty()).unwrap();
        engine
            .apply(
                &[("a", "x"), ("a", "y"), ("b", "x")].map(|(user, item)| Event::click(user, item).unwrap()),
            )
            .unwrap();
        let list_for_b = |engine: &Writer| {
            engine
                .read()
                .recommend("b", &foldin_core::ranking::Request::top(10))
        };
        let before = list_for_b(&engine);
        let metrics = Arc::new(Metrics::default());
        let mut retrainer = Retrainer::new(
            TrainingThread::default(),
            &engine,
            Arc::default(),
            metrics.clone(),
        )
        .unwrap();

        retrainer.start(|| panic!("out of luck")).unwrap();
        while retrainer.is_running() {
            retrainer.swap_if_done(&mut engine).unwrap();
        }

        assert_eq!((before.model, list_for_b(&engine)), (1, before));
        assert_eq!(
            metrics.recent().last_retrain.unwrap().problem.unwrap(),
            "the retrain panicked: out of luck"
        );
    }
}
