//! Stopping: publishing what is pending, and storing everything.

use std::time::Duration;

use foldin_core::error::Result;
use foldin_core::outbox::Queue;

use super::{Environment, Service};
use crate::service::clock;
use crate::service::housekeeper::Stored;

/// How long a stop waits for a broker that takes nothing. Unsent lists stay pending until the next start.
const DRAIN_PATIENCE: Duration = Duration::from_secs(5);
/// The longest that a stop goes on publishing.
const LONGEST_DRAIN: Duration = Duration::from_secs(20);

impl<E: Environment> Service<E> {
    /// Publishes what is pending, unless the loop failed, and stores everything.
    pub fn stop(mut self, outcome: Result<()>) -> Result<()> {
        self.control.stop();
        let outcome = outcome.and_then(|()| self.drain());
        self.close(outcome)
    }

    /// Stores everything. What is pending stays so.
    pub fn close(mut self, outcome: Result<()>) -> Result<()> {
        self.retrainer.abandon();
        let stored = self.stored();
        let (pending, events) = (self.engine.pending_lists(), self.engine.read().progress().events);
        if let (Ok(()), Ok(stored)) = (&outcome, stored) {
            self.environment.finish(Stored { erasures_pending: 0, ..stored });
        }
        let closed = self.engine.close();
        outcome
            .and(closed)
            .inspect(|()| tracing::info!("stopped after {events} events, with {pending} lists still owed"))
    }

    fn drain(&mut self) -> Result<()> {
        let (start, mut last_progress) = (clock::now(), clock::now());
        self.engine.fold_in_items(usize::MAX);
        self.engine.follow_filters();
        self.refreshes.begin_stop();
        self.publisher.begin_stop(&self.engine);
        while clock::since(start) < LONGEST_DRAIN && clock::since(last_progress) < DRAIN_PATIENCE {
            self.publish_live()?;
            self.publish_backlog(self.batch.max(256))?;
            self.publisher.send_rejects_and_trending(&self.engine, true)?;
            let pending = self.engine.pending_lists();
            self.ack_deliveries()?;
            let has_work = self.engine.is_waiting(Queue::Live)
                || self.engine.is_waiting(Queue::Backlog)
                || self.engine.is_refreshing()
                || self.publisher.shared_lists().are_due();
            if !has_work && self.publisher.is_idle() {
                break;
            } else if self.engine.pending_lists() < pending
                || self.publisher.is_idle() && self.publisher.room() > 0
            {
                last_progress = clock::now();
            } else if !has_work || self.publisher.room() == 0 {
                clock::sleep(Duration::from_millis(1));
            }
        }
        Ok(())
    }
}
