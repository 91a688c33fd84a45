//! A user instance's partitions: serving them, and dropping them from its folder.

use std::mem::take;

use super::writer::Writer;
use crate::error::Result;
use crate::event::Id;
use crate::history::Links;
use crate::index::UserIndex;
use crate::rows::ROWS_PARTITION;
use crate::storage::Storage;

/// So many evicted ids lose their links between two commits.
const LINKS_PER_COMMIT: usize = 4096;

impl Writer {
    /// Leaves no trace of a partition's users. Commit before following or recording anything more of that partition.
    pub fn drop_partition(&mut self, partition: i32) {
        self.drop_users(&self.residents_of(partition));
        if partition == ROWS_PARTITION {
            self.rows.clear();
        }
        let mut state = self.state.write();
        state.history.identities_mut().drop_partition(partition);
        if let Some(shard) = &mut state.shard {
            shard.homes_mut().drop_partition(partition);
        }
        if state.is_partial() {
            self.saving.dropped_partitions.push(partition);
        }
        drop(state);
        self.update_fleet(|fleet| drop(fleet.cursors.remove(&partition)));
    }

    /// Drops those partitions' evicted users too. That takes many commits, which count as one.
    pub(super) fn commit_dropped_partitions(&mut self, storage: &dyn Storage) -> Result<()> {
        let dropped = take(&mut self.saving.dropped_partitions);
        let is_dropped =
            |partition: Option<i32>| partition.is_some_and(|partition| dropped.contains(&partition));
        storage.set_savepoint()?;
        self.commit()?;
        self.sweep_all(|user| is_dropped(user.counters.partition), Self::drop_users)?;
        let (shelf, mut ids) = (self.state.read().shelf(), Vec::new());
        if let Some(shelf) = shelf {
            shelf.scan_identities(|identity| {
                ids.extend(is_dropped(identity.partition).then_some(identity.id));
                if ids.len() < LINKS_PER_COMMIT {
                    Ok(())
                } else {
                    self.drop_links(&take(&mut ids))
                }
            })?;
        }
        self.drop_links(&ids)?;
        storage.release_savepoint()
    }

    fn drop_users(&mut self, users: &[UserIndex]) {
        let shared = self.state.clone();
        for &user in users {
            let state = &mut *shared.write();
            if state.history.user(user).forgotten {
                self.note_erasure_of(state, user);
            }
            self.drop_user(state, user);
        }
    }

    fn drop_links(&mut self, ids: &[Id]) -> Result<()> {
        self.fetch_exactly(ids.iter().map(Id::as_str));
        for id in ids {
            let history = &mut self.state.write().history;
            history
                .identities_mut()
                .edit(id, None, |links| *links = Links::default());
        }
        self.commit()
    }

    /// Starts or stops answering for a partition.
    pub fn serve(&mut self, partition: i32, is_served: bool) {
        if let Some(shard) = &mut self.state.write().shard {
            shard.set_served(partition, is_served);
        }
        if is_served {
            self.take_over_lists(&self.residents_of(partition));
            self.start_expiry(|_| true);
        }
    }

    fn residents_of(&self, partition: i32) -> Vec<UserIndex> {
        let history = &self.state.read().history;
        let is_in_it = |&user: &UserIndex| history.user(user).partition == Some(partition);
        history.users().all().filter(is_in_it).collect()
    }
}
