//! Writing to the store. A *commit* stores the facts, and a *checkpoint* also what is derived.

use std::mem::take;

use super::dirty::PairOrder;
use super::writer::Writer;
use crate::change::{Change, ChangeSet};
use crate::error::Result;
use crate::model::Model;
use crate::storage::Storage;

/// An item's live signals can take 2 kB, so all the items are too many for one write.
const LIVE_ITEMS_PER_WRITE: usize = 1024;

impl Writer {
    /// Stores history, positions and what is pending, all or nothing.
    pub fn commit(&mut self) -> Result<()> {
        self.save(None, false)
    }

    /// A commit that may still be under way when this returns. Nothing that depends on it may leave the process
    /// before [`Self::finish_commits`], or a plain commit.
    pub fn commit_in_background(&mut self) -> Result<()> {
        self.save(None, true)
    }

    pub fn finish_commits(&self) -> Result<()> {
        self.storage().map_or(Ok(()), |storage| storage.finish_writes())
    }

    /// Commits, with the item fold-ins and the live signals. Those take several writes, so that they need little memory.
    pub fn checkpoint(&mut self) -> Result<()> {
        for _ in 0..=self.items_to_checkpoint() / LIVE_ITEMS_PER_WRITE {
            self.save(Some(LIVE_ITEMS_PER_WRITE), true)?;
        }
        self.finish_commits()
    }

    /// A checkpoint of only the `items` that have waited longest, for a caller that must not pause.
    pub fn checkpoint_some(&mut self, items: usize) -> Result<()> {
        self.save(Some(items), false)
    }

    pub fn items_to_checkpoint(&mut self) -> usize {
        self.queue_live_items();
        self.saving.live_items.len()
    }

    /// For a long step that needs no commit of its own. It commits in the background, if that keeps it within
    /// the budget.
    pub fn make_room(&mut self) -> Result<()> {
        if self.needs_room()? {
            self.commit_in_background()
        } else {
            Ok(())
        }
    }

    /// Stores everything and lets go of the storage. Dropping a writer instead keeps every event, as a crash
    /// does, and loses the latest item fold-ins and live signals.
    pub fn close(mut self) -> Result<()> {
        if !self.has_topics() {
            self.make_room()?;
            self.sweep_all(
                |user| user.counters.forgotten,
                |writer, users| users.iter().for_each(|&user| writer.erase_if_forgotten(user)),
            )?;
        }
        self.checkpoint()?;
        let Some(storage) = self.saving.storage.clone() else {
            return Ok(());
        };
        storage.release_savepoint()?;
        if self.state.read().progress.erasures_pending > 0 {
            storage.erase_deleted()?;
            self.count(|progress| progress.erasures_pending = 0);
            self.commit()?;
        }
        storage.flush()
    }

    fn save(&mut self, live_items: Option<usize>, may_lag: bool) -> Result<()> {
        if let Some(failure) = &self.saving.failure {
            return Err(failure.clone());
        }
        let Some(storage) = self.saving.storage.clone() else {
            // With nowhere to store them, only the sets that could outgrow the history need emptying.
            self.state.write().history.skip_saving();
            take(self.ledger.dirty());
            self.rows.take_dirty();
            self.take_traces(&mut self.state.clone().write());
            self.saving.staged.clear();
            return self.state.read().check_reads();
        };
        let outcome = if self.saving.dropped_partitions.is_empty() {
            self.write(&*storage, live_items, may_lag)
        } else {
            self.commit_dropped_partitions(&*storage)
                .and_then(|()| self.write(&*storage, live_items, may_lag))
        };
        let outcome = outcome.and_then(|()| self.bound_traces(&*storage));
        // Memory is now ahead of the store. A later commit that succeeded would hide the gap.
        outcome.inspect_err(|error| self.saving.failure = Some(error.clone()))?;
        self.evict_surplus()
    }

    fn write(&mut self, storage: &dyn Storage, live_items: Option<usize>, may_lag: bool) -> Result<()> {
        self.state.read().check_reads()?;
        let mut dirty = self.take_dirty(PairOrder::ByNumber);
        dirty.live_items = live_items.map(|limit| self.take_live_items(limit));
        let staged = take(&mut self.saving.staged);
        let is_bulk = staged.is_empty() && dirty.is_bulk();
        let state = self.state.read();
        self.saving.totals = self.totals(&state);
        let changes = staged.into_iter().chain(self.changes(&state, dirty));
        let changes =
            changes.filter_map(|change| change.with_user(|user| Some(state.history.cache().number(user))));
        storage.write(ChangeSet { changes: Box::new(changes), is_bulk, may_lag })
    }
}

/// Writes a model's chunks, which mean nothing until a commit stores its header.
pub(super) fn save_chunks(model: &mut Model, storage: Option<&dyn Storage>) -> Result<()> {
    let Some(storage) = storage else { return Ok(()) };
    let mut written = 0;
    for chunk in model.chunks() {
        storage.write(ChangeSet::of(Change::ModelChunk(
            model.header().number,
            written,
            chunk,
        )))?;
        written += 1;
    }
    model.set_chunk_count(written);
    Ok(())
}
