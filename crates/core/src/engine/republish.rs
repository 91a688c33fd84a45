//! Sending lists again, for topics that may lack them.

use std::ops::ControlFlow;

use super::writer::Writer;
use crate::change::{Change, ChangeSet};
use crate::error::Result;
use crate::index::UserIndex;
use crate::outbox::Queue;

/// So many evicted users are made pending in one write.
const USERS_PER_WRITE: usize = 4096;

/// Whose lists are sent again.
#[derive(Clone, Copy, PartialEq)]
pub enum Republish {
    Pending,
    Everyone,
}

impl Writer {
    /// Queues lists in the backlog, for a caller that will hand back no receipt from before. Returns how many of
    /// them were not pending yet, which the next commit stores.
    pub fn republish(&mut self, whose: Republish) -> Result<usize> {
        let (state, pending_before) = (self.state.read(), self.outbox.pending());
        for user in (0..self.outbox.users() as u32).map(UserIndex) {
            let Some(delivery) = self.outbox.delivery(user) else {
                continue;
            };
            if whose == Republish::Everyone && delivery.sequence > 0 && state.serves(user) {
                self.outbox.push(user, Queue::Backlog);
                self.republished.for_topics += 1;
            } else if delivery.is_pending() {
                self.outbox.requeue(user);
            }
        }
        drop(state);
        if whose == Republish::Everyone {
            self.republish_evicted()?;
        }
        self.outbox.search_mut().start();
        Ok(self.outbox.pending() - pending_before)
    }

    /// Makes the evicted users pending where they are, which spares reading their pairs.
    fn republish_evicted(&mut self) -> Result<()> {
        let state = self.state.read();
        let Some((shelf, storage)) = state.shelf().zip(self.saving.storage.clone()) else {
            return Ok(());
        };
        let mut next = Some(0);
        while let Some(first) = next.take() {
            let (mut changes, mut sequence) = (Vec::new(), self.outbox.last_sequence());
            shelf.scan(first, |number, mut user| {
                if changes.len() == USERS_PER_WRITE {
                    next = Some(number.0);
                    return ControlFlow::Break(());
                }
                let has_had_list = user.delivery.sequence > 0 && !user.delivery.is_pending();
                let is_evicted = !state.history.knows_all_of(&user.id);
                if has_had_list && is_evicted && state.serves_partition(user.counters.partition) {
                    sequence += 1;
                    user.delivery.sequence = sequence;
                    changes.push(Change::User(number, Some(user.into())));
                }
                ControlFlow::Continue(())
            })?;
            self.outbox.note_evicted_pending(changes.len(), sequence);
            self.republished.for_topics += changes.len() as u64;
            self.saving.totals.pending += changes.len() as u64;
            self.saving.totals.last_sequence = sequence;
            changes.push(Change::Totals(self.saving.totals.clone().into()));
            let written = storage.write(ChangeSet::of_all(changes));
            written.inspect_err(|error| self.saving.failure = Some(error.clone()))?;
        }
        Ok(())
    }
}
