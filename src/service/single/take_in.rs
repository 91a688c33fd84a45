//! Taking events in: polling, recording, and committing them with their offsets.

use std::time::Duration;

use foldin_core::error::{Error, Result};
use foldin_core::outbox::Queue;

use super::{Environment, Service};
use crate::service::clock;
use crate::service::positions::KafkaPositions;
use crate::service::ready::Ready;
use crate::service::rehearsal::Next;
use crate::service::seams::{InputRecord, RecordSource};
use crate::service::timer::Timer;

/// With nothing else to do, how long a poll waits. An event ends the wait at once.
const IDLE_WAIT: Duration = Duration::from_millis(20);
/// Far behind, the loop does nothing but take events in for this long at a time.
const LONGEST_INTAKE: Duration = Duration::from_millis(500);
/// Meanwhile it commits this often. A commit's keys are sorted, so RocksDB takes a large one for less a key.
const COMMIT_EVERY: Duration = Duration::from_millis(60);
/// The live queue grows this long only if the broker takes no lists. Later users then wait in the backlog, from
/// which they can be evicted.
const LONGEST_LIVE_QUEUE: usize = 4096;

impl<E: Environment> Service<E> {
    /// Takes the records that are ready, and commits their events with their offsets. No write outlasts this call, so
    /// the rest of the loop never publishes or reports what is not stored.
    pub(super) fn take_in(&mut self) -> Result<()> {
        let outcome = self.take_batches();
        if self.has_new_records {
            self.commit()?;
        }
        outcome.map_err(|error| self.explain(error))
    }

    /// Takes one batch, or many if the service is far behind. Those are recorded while earlier ones are being written.
    fn take_batches(&mut self) -> Result<()> {
        let (start, mut commit) = (clock::now(), Timer::after(COMMIT_EVERY));
        while self.take_batch()?
            && self.pace.is_behind()
            && clock::since(start) < LONGEST_INTAKE
            && self.rehearsal.plan(&mut self.engine, &self.pace, true) == Next::Read
        {
            if commit.is_due() {
                self.engine.commit_in_background()?;
            } else {
                self.engine.make_room()?;
            }
        }
        Ok(())
    }

    /// Returns whether more records may be ready.
    fn take_batch(&mut self) -> Result<bool> {
        if self.is_paused() {
            clock::sleep(IDLE_WAIT);
            return Ok(false);
        }
        let (mut wait, mut records, mut has_more) = (self.poll_wait(), 0, Ok(true));
        while matches!(has_more, Ok(true))
            && records.max(self.intake.events.len()) < self.batch
            && !self.is_paused()
        {
            // Between live events the workers sleep, and a record is decoded sooner than one of them wakes.
            let limit = if self.pace.is_behind() {
                self.batch - records
            } else {
                1
            };
            let mut ready = Ready::poll(|wait| self.source.poll(wait), std::mem::take(&mut wait), limit);
            has_more = ready.has_more;
            records += ready.records.len();
            ready.records.retain(|record| {
                let positions = self.engine.ledger_mut().positions_mut();
                positions.advance(record.topic(), record.partition(), record.offset().next())
            });
            for reject in self.intake.take_all(&ready.records, &mut self.engine) {
                self.publisher
                    .queue_reject(self.engine.ledger_mut().add_reject(reject));
            }
        }
        self.pace
            .note_batch(records, records.max(self.intake.events.len()) < self.batch);
        if records > 0 {
            self.has_new_records = true;
            self.is_settled = false;
            let queue = if self.pace.is_behind() || self.engine.live_queue_length() > LONGEST_LIVE_QUEUE {
                Queue::Backlog
            } else {
                Queue::Live
            };
            self.engine.record(&self.intake.events, queue);
            self.intake.events.clear();
        }
        has_more
    }

    /// How long a poll may wait for a record before the loop has something else to do.
    fn poll_wait(&self) -> Duration {
        let has_backlog = self.engine.is_waiting(Queue::Backlog)
            || self.engine.is_expiring()
            || self.refreshes.are_due(&self.engine)
            || self.publisher.shared_lists().are_due();
        let has_work = self.engine.is_waiting(Queue::Live)
            || (has_backlog && self.pace.slice(self.retrainer.is_running()) > 0);
        let is_busy = (has_work && self.publisher.room() > 0)
            || self.items_to_checkpoint > 0
            || (self.engine.has_items_due() && !self.pace.is_behind());
        let rest = Some(self.pace.rest()).filter(|rest| has_backlog && !rest.is_zero());
        if is_busy {
            Duration::ZERO
        } else {
            rest.unwrap_or(IDLE_WAIT)
        }
    }

    /// Replaces the error of a failed poll with a more exact one, if the cluster's metadata shows the cause.
    fn explain(&self, error: Error) -> Error {
        let Some(metadata) = self.environment.fetch_metadata() else {
            return error;
        };
        self.engine
            .ledger()
            .positions()
            .clone()
            .reconcile(&metadata, true, false)
            .err()
            .unwrap_or(error)
    }
}
