//! The end of a user who was forgotten, merged or expired.
//!
//! 1. The history empties the user, keeps their id, and marks them as `forgotten`.
//! 2. The outbox makes their lists pending as it does anyone's. The list of a forgotten user is a *tombstone*.
//! 3. Once the broker has the tombstones, or if no topic needs them, the user is *erased*: their id leaves the
//!    history and the outbox, and the next commit deletes their record.
//! 4. After a `forget`, the store also rewrites the files that held the id. That is an [erasure](crate::erasure).

use std::mem::take;

use super::state::State;
use super::writer::Writer;
use crate::change::{Change, ChangeSet};
use crate::erasure::{Erasure, Record, Trace};
use crate::error::Result;
use crate::index::UserIndex;
use crate::storage::Storage;

/// The store keeps this many traces, and two more for each user and row that it has had room for.
const LEAST_TRACES: u64 = 100_000;

impl Writer {
    /// Whether a service has ever run on this state. If none has, no tombstone has to reach a topic.
    pub(super) fn has_topics(&self) -> bool {
        let positions = self.ledger.positions();
        !positions.topics.is_empty() || positions.fleet.is_some()
    }

    /// Drops the last trace of a forgotten user, whose tombstone is no longer pending.
    pub(super) fn erase_if_forgotten(&mut self, user: UserIndex) {
        if self.state.read().history.user(user).forgotten {
            let shared = self.state.clone();
            let state = &mut *shared.write();
            self.note_erasure_of(state, user);
            self.erase(state, user);
        }
    }

    /// Lets go of users whose tombstones no topic waits for.
    pub(super) fn erase_unpublished(&mut self, users: &[UserIndex]) {
        if !self.has_topics() {
            users.iter().for_each(|&user| self.erase_if_forgotten(user));
        }
    }

    /// Leaves no trace of a user.
    pub(super) fn drop_user(&mut self, state: &mut State, user: UserIndex) {
        let former = state.history.forget(user);
        self.follow_forgetting(state, user, &former);
        self.erase(state, user);
    }

    fn erase(&mut self, state: &mut State, user: UserIndex) {
        let cache = state.history.cache();
        let trace = Trace { id_hash: cache.id_hash(user), key: cache.number(user).0, record: Record::User };
        self.saving.traces.push(trace);
        state.history.erase(user);
        self.outbox.erase(user);
    }

    /// For a user whose tombstone is out. Neither expiry nor a merge promises to erase anything from the files.
    pub(super) fn note_erasure_of(&mut self, state: &mut State, user: UserIndex) {
        if !state.history.user(user).expired && !state.history.is_merged(user) {
            self.note_erasure(state, state.history.cache().id_hash(user));
        }
    }

    /// Sees that the store erases a forgotten id from its files.
    pub(super) fn note_erasure(&mut self, state: &mut State, id_hash: u32) {
        state.progress.erasures_pending += 1;
        self.saving.forgotten.push(id_hash);
    }

    /// The traces since the last call, in the order of their keys, and the erasure of those who were forgotten.
    pub(super) fn take_traces(&mut self, state: &mut State) -> (Vec<Trace>, Option<(u64, Erasure)>) {
        let mut traces = take(&mut self.saving.traces);
        traces.extend(state.history.identities_mut().take_traces());
        traces.extend(self.rows.take_traces());
        traces.sort_unstable_by_key(|trace| (trace.id_hash, trace.key));
        traces.dedup_by_key(|trace| (trace.id_hash, trace.key));
        state.progress.traces += traces.len() as u64;
        let forgotten = take(&mut self.saving.forgotten);
        if forgotten.is_empty() {
            return (traces, None);
        }
        state.progress.erasures += 1;
        (traces, Some((state.progress.erasures, Erasure::Ids(forgotten))))
    }

    /// Once the traces outnumber the records, erasing all that they lead to costs little for each of them.
    pub(super) fn bound_traces(&mut self, storage: &dyn Storage) -> Result<()> {
        let state = self.state.read();
        let records = u64::from(state.history.cache().next_number()) + self.rows.count() as u64;
        if state.progress.traces <= LEAST_TRACES + 2 * records {
            return Ok(());
        }
        drop(state);
        self.count(|progress| {
            progress.traces = 0;
            progress.erasures += 1;
            progress.erasures_pending += 1;
        });
        let progress = self.state.read().progress.clone();
        let changes = vec![
            Change::Erasure(progress.erasures, Erasure::AllDeleted),
            Change::Progress(progress.into()),
        ];
        storage.write(ChangeSet::of_all(changes))
    }
}
