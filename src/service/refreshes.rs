//! Refreshing idle users' lists no faster than `refresh.per_second`. The engine decides whose lists, and how many.

use std::sync::Arc;
use std::time::{Duration, Instant};

use foldin_core::engine::{Refreshed, Writer};
use foldin_core::outbox::Receipt;
use foldin_core::output::Update;

use super::clock;
use super::metrics::Metrics;

/// A second's refreshes are given out in about this many portions. With more, a user instance would always be
/// in a transaction when a live event came.
const PORTIONS_A_SECOND: usize = 10;

pub(super) struct Refreshes {
    rate: Rate,
    is_stopping: bool,
    metrics: Arc<Metrics>,
}

/// Gives out so many refreshes a second.
pub(super) struct Rate {
    portion: usize,
    period: Duration,
    /// What is left of the present portion, and when the next one is given.
    left: usize,
    renewed_at: Instant,
}

impl Rate {
    pub fn new(per_second: usize) -> Self {
        let portion = per_second.div_ceil(PORTIONS_A_SECOND);
        let period = Duration::from_secs_f64(portion as f64 / per_second as f64);
        Self { portion, period, left: 0, renewed_at: clock::now() }
    }

    pub fn allows_any(&self) -> bool {
        self.left > 0 || clock::now() >= self.renewed_at
    }

    /// How many refreshes may be made now.
    pub fn allowance(&mut self) -> usize {
        if clock::now() >= self.renewed_at {
            self.left = self.portion;
            self.renewed_at = clock::now() + self.period;
        }
        self.left
    }

    pub fn spend(&mut self, refreshes: usize) {
        self.left -= refreshes;
    }

    fn lift(&mut self) {
        self.portion = usize::MAX;
        self.left = usize::MAX;
    }
}

impl Refreshes {
    pub fn new(engine: &Writer, metrics: Arc<Metrics>) -> Self {
        Self {
            rate: Rate::new(engine.read().settings().refresh.per_second()),
            is_stopping: false,
            metrics,
        }
    }

    /// Whether [`Self::take`] has anything to do now.
    pub fn are_due(&self, engine: &Writer) -> bool {
        if self.is_stopping {
            return engine.is_refreshing();
        }
        engine.has_refreshes_due() && self.rate.allows_any()
    }

    /// Refreshes up to `limit` users' lists. Returns those that changed, which may be published after the next commit.
    pub fn take(&mut self, engine: &mut Writer, limit: usize) -> Vec<(Receipt, Update)> {
        let Refreshed { made, changed } = engine.refresh(limit.min(self.rate.allowance()));
        self.rate.spend(made);
        let users = changed.chunk_by(|(a, _), (b, _)| a.user == b.user);
        self.metrics.note_refreshes(made, users.count());
        changed
    }

    /// A stop finishes a new model's round as fast as it can, and waits for no other refresh.
    pub fn begin_stop(&mut self) {
        self.is_stopping = true;
        self.rate.lift();
    }
}

#[cfg(test)]
mod tests {
    use foldin_core::event::Event;
    use foldin_core::outbox::Queue;

    use super::*;

    #[test]
    fn refreshes_keep_to_their_rate_and_then_end() {
        clock::simulate();
        for per_second in [4, 50, 125] {
            let settings = crate::settings::empty().with("refresh.per_second", per_second);
            let mut engine = Writer::in_memory(&settings.unwrap()).unwrap();
            let click = |user: usize| Event::click(&format!("u{user}"), &format!("i{}", user % 30)).unwrap();
            engine.record(&(0..500).map(click).collect::<Vec<_>>(), Queue::Live);
            engine.take_lists(Queue::Live, usize::MAX);
            engine.retrain_now().unwrap();

            let (mut refreshes, start, mut lists) =
                (Refreshes::new(&engine, Arc::default()), clock::now(), 0);
            while engine.has_refreshes_due() {
                if refreshes.are_due(&engine) {
                    lists += refreshes.take(&mut engine, 4).len();
                } else {
                    clock::sleep(Duration::from_millis(1));
                }
            }
            let simulated_seconds = clock::since(start).as_secs_f64();
            assert_eq!(lists, 500);
            assert!(
                (simulated_seconds - 500.0 / f64::from(per_second)).abs() < 0.3,
                "{simulated_seconds}"
            );
        }
    }
}
