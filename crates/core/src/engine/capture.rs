//! Taking in changes to a database's rows. [`Rows`] turns each into plain events, which go the usual way.
//!
//! In a fleet one partition keeps all the rows, because a change names its row and seldom the user who had it.

use super::merge::Post;
use super::state::State;
use super::writer::Writer;
use crate::event::{Event, Op, Reject, RowChange, Time};
use crate::fleet::{Entry, Letter};
use crate::outbox::Queue;
use crate::rows::{self, Outcome, Rows};

impl Writer {
    pub fn rows(&self) -> &Rows {
        &self.rows
    }

    /// Records events among which are changes to rows, in a process that has every user.
    pub(super) fn record_with_rows(&mut self, events: &[Event], queue: Queue) {
        // A `forget` erases rows, so it is recorded before any later change is looked at.
        for run in events.split_inclusive(|event| matches!(event.op, Op::Forget { .. })) {
            let mut plain = Vec::with_capacity(run.len());
            for event in run {
                if let Op::Row(change) = &event.op {
                    self.admitted_rows.get_mut().remove(&change.row);
                }
                match self.rows.apply_whole(event, &mut plain) {
                    Some(Outcome::Rejected(reject)) => {
                        self.note_reject(&mut self.state.clone().write(), event, &reject)
                    }
                    Some(outcome) => self.count_outcome(&outcome),
                    None => {}
                }
            }
            self.record(&plain, queue);
        }
    }

    /// Makes sure that a change can be carried out once those that were admitted before it have been. In a fleet
    /// only the rows' own partition can tell.
    pub(super) fn admit_row(&self, change: &RowChange<Event>) -> Result<(), Reject> {
        if self.state.read().shard.is_some() {
            return Ok(());
        }
        let mut admitted = self.admitted_rows.lock();
        if !admitted.contains(&change.row) {
            self.rows.check(change)?;
        }
        if change.after.is_some() || change.before.is_some() {
            admitted.insert(change.row);
        }
        Ok(())
    }

    /// Carries out a change in the partition that keeps the rows. Users' events are posted, and a product's are
    /// added to `catalog`.
    pub(super) fn change_row(&mut self, event: &Event, post: &mut Post, catalog: &mut Vec<Entry>) -> Outcome {
        let mut plain = Vec::new();
        let outcome = self.rows.apply(event, &mut plain);
        self.count_outcome(&outcome);
        for event in plain {
            catalog.extend(Entry::of_catalog_event(&event));
            post.letters.extend(Letter::of_event(event));
        }
        outcome
    }

    fn count_outcome(&mut self, outcome: &Outcome) {
        match outcome {
            Outcome::Repeated => self.count(|progress| progress.duplicates += 1),
            Outcome::Skipped => self.count(|progress| progress.skipped += 1),
            Outcome::Applied | Outcome::Rejected(_) | Outcome::Unfinished(_) => {}
        }
    }

    /// A fleet's member tells the rows' partition by a letter instead.
    pub(super) fn forget_rows(&mut self, state: &State, user: &str) {
        if state.shard.is_none() {
            self.rows.forget(rows::hash_of(user), None);
        }
    }

    /// Erases a user's rows that came before their `forget`, which was produced at `millis`.
    pub(super) fn forget_rows_until(&mut self, user: u64, millis: i64) {
        self.rows.forget(user, Time::from_millis(millis));
        // The files may hold rows that were deleted earlier. An id's short hash is the lower half of its long one.
        self.note_erasure(&mut self.state.clone().write(), user as u32);
    }
}
