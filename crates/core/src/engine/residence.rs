//! Keeping the users in memory within the budget: fetching those who are needed, and evicting others.
//!
//! Users are evicted only just after a commit, so the store has all there is of them.

use std::ops::ControlFlow;

use foldin_als::Vector;

use super::state::State;
use super::writer::Writer;
use crate::budget::{Catalogue, Costs};
use crate::error::Result;
use crate::event::Id;
use crate::history::UserHistory;
use crate::index::{ItemIndex, UserIndex};
use crate::signals::recent_among;
use crate::storage::{Found, StoredUser};

/// Each worker reads this many users at a time. Fewer than a few such tasks are not shared out.
const IDS_PER_TASK: usize = 32;
/// Readers wait for at most this many users to come or go.
const USERS_PER_LOCK: usize = 256;
/// The cache may run over by this much for users whose lists are in flight, since evicting them repeats those lists.
const IN_FLIGHT_BYTES: u64 = 10_000_000;
/// A sample of the store is made of runs of this many users.
const USERS_PER_RUN: usize = 64;

/// What the store has of an id, with its user's recent items.
type Fetched = (Found, Vec<ItemIndex>);

impl Writer {
    /// Makes these ids' users resident until the next commit at least, and also the accounts that they were merged
    /// into. Reading many at once is quicker, because the workers share them.
    pub fn fetch<'a>(&mut self, ids: impl Iterator<Item = &'a str> + Clone) {
        if !self.state.read().is_partial() {
            return;
        }
        self.fetch_exactly(ids.clone());
        let state = self.state.read();
        let accounts = ids.filter_map(|id| state.history.identities().account_of(id));
        let accounts: Vec<Id> = accounts.cloned().collect();
        drop(state);
        self.fetch_exactly(accounts.iter().map(Id::as_str));
    }

    pub(super) fn fetch_exactly<'a>(&mut self, ids: impl Iterator<Item = &'a str>) {
        let shared = self.state.clone();
        let state = shared.read();
        let mut missing: Vec<&str> = ids.filter(|id| !state.history.knows_all_of(id)).collect();
        missing.sort_unstable();
        missing.dedup();
        let tasks: Vec<&[&str]> = missing.chunks(IDS_PER_TASK).collect();
        let fetched = self.workers.map(&tasks, |ids| read(&state, ids));
        drop(state);
        let mut fetched = fetched.into_iter().flatten();
        for ids in missing.chunks(USERS_PER_LOCK) {
            let state = &mut *shared.write();
            for (id, found) in ids.iter().zip(&mut fetched) {
                self.admit_user(state, id, found);
            }
        }
    }

    /// For an id that turns up in the middle of a step.
    pub(super) fn fetch_one(&mut self, state: &mut State, id: &str) {
        if !state.history.knows_all_of(id)
            && let Some(found) = read(state, &[id]).pop()
        {
            self.admit_user(state, id, found);
        }
    }

    fn admit_user(&mut self, state: &mut State, id: &str, (Found { user, identity }, recent): Fetched) {
        let Some(StoredUser { number, id, history, delivery, imported_vector }) = user else {
            state.history.admit(&id.into(), None, identity);
            return;
        };
        let bytes = bytes_of(state.costs, &id, &history);
        let Some(user) = state.history.admit(&id, Some((number, history, bytes)), identity) else {
            return;
        };
        state.signals.set_recent_items(user, recent);
        if let Some((model, vector)) = state.model.as_mut().zip(imported_vector) {
            model.admit(user, Vector::from_slice(&vector));
        }
        self.outbox.admit(user, delivery);
        if let Some(refresher) = &mut self.refresher {
            refresher.add(user);
        }
    }

    /// Fetches up to so many `users` from all over the store, as far as there is room. Questions about all users are
    /// answered from those who are resident.
    pub fn fetch_sample(&mut self, users: usize) -> Result<()> {
        let state = self.state.read();
        let (Some(shelf), room) = (state.shelf(), self.cache_room(&state)?) else {
            return Ok(());
        };
        let totals = state.history.cache().totals(state.history.users().count());
        drop(state);
        let with_room = (room as f64 / totals.bytes.max(1) as f64 * totals.users as f64) as usize;
        let runs = users.min(with_room).div_ceil(USERS_PER_RUN).max(1);
        let step = (totals.next_number as usize / runs).max(USERS_PER_RUN);
        for first in (0..totals.next_number).step_by(step) {
            let mut ids = Vec::new();
            shelf.scan(first, |_, user| {
                ids.push(user.id);
                if ids.len() < USERS_PER_RUN {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            })?;
            self.fetch_exactly(ids.iter().map(Id::as_str));
            if cache_bytes(&self.state.read()) > room {
                break;
            }
        }
        self.state.read().check_reads()
    }

    /// Makes every user resident, whatever the budget, for a caller that stores nothing more.
    pub fn fetch_everyone(&mut self) -> Result<()> {
        let ids: Vec<Id> = self.state.read().all_user_ids().collect();
        self.fetch_exactly(ids.iter().map(Id::as_str));
        self.state.read().check_reads()
    }

    /// Brings the estimates up to date for the users who have changed.
    pub(super) fn weigh_users(&mut self) {
        let State { history, costs, .. } = &mut *self.state.write();
        history.weigh(|id, user| bytes_of(*costs, id, user));
    }

    pub(super) fn catalogue_bytes(&self, state: &State) -> u64 {
        state.costs.catalogue(Catalogue {
            items: state.history.items().len(),
            early_pairs: state.history.early_pairs(),
            bytes: state.catalog.bytes(),
            captured_rows: self.rows.count(),
        })
    }

    fn cache_room(&self, state: &State) -> Result<u64> {
        self.limits.cache_room(self.catalogue_bytes(state))
    }

    /// Whether a commit would evict anyone, or is needed to let go of what was fetched.
    pub(super) fn needs_room(&mut self) -> Result<bool> {
        if self.limits.is_none() || self.saving.storage.is_none() {
            return Ok(false);
        }
        self.weigh_users();
        let state = self.state.read();
        Ok(cache_bytes(&state) > self.cache_room(&state)? || state.is_partial())
    }

    /// Whether the users whose lists are in flight leave room to fetch more, for lists that can wait.
    pub(super) fn has_room_for_backlog(&self) -> bool {
        let state = self.state.read();
        let surplus = cache_bytes(&state).saturating_sub(self.cache_room(&state).unwrap_or(0));
        surplus <= IN_FLIGHT_BYTES / 2
    }

    /// Evicts users until the rest fit. Nothing may be dirty.
    pub(super) fn evict_surplus(&mut self) -> Result<()> {
        let shared = self.state.clone();
        let mut state = shared.write();
        state.history.note_stored();
        let room = self.cache_room(&state)?;
        for evicted in 1_usize.. {
            let surplus = cache_bytes(&state).saturating_sub(room);
            let is_needed = |user| {
                self.outbox.waits_live(user) || (surplus <= IN_FLIGHT_BYTES && self.outbox.is_in_flight(user))
            };
            let cache = state.history.cache_mut();
            let Some(user) = (surplus > 0).then(|| cache.next_to_evict(is_needed)).flatten() else {
                break;
            };
            self.evict(&mut state, user);
            if evicted.is_multiple_of(USERS_PER_LOCK) {
                parking_lot::RwLockWriteGuard::bump(&mut state);
            }
        }
        Ok(())
    }

    fn evict(&mut self, state: &mut State, user: UserIndex) {
        if !state.is_partial() {
            tracing::info!(
                "the {} users no longer all fit in memory, so the idle ones are now read from disk when they are needed",
                state.history.user_count()
            );
            if let Some(solver) = &mut self.solver {
                solver.keep_latest_users();
            }
            if let Some(storage) = self.storage() {
                storage.users().set_cache_size(self.limits.store_cache());
            }
        }
        state.history.evict(user);
        state.signals.set_recent_items(user, Vec::new());
        if let Some(model) = &mut state.model {
            model.evict(user);
        }
        self.outbox.evict(user);
        if let Some(refresher) = &mut self.refresher {
            refresher.evict(user);
        }
    }
}

fn read(state: &State, ids: &[&str]) -> Vec<Fetched> {
    let with_recent = |found: Found| {
        let pairs = found.user.as_ref().map(|user| &user.history.pairs);
        let recent = pairs.map(|pairs| recent_among(pairs, &state.history));
        (found, recent.unwrap_or_default())
    };
    let found = state.shelf().map(|shelf| shelf.find(ids));
    found.into_iter().flatten().map(with_recent).collect()
}

fn bytes_of(costs: Costs, id: &str, user: &UserHistory) -> u32 {
    let bytes = costs.user(user.kept_pairs().len(), id.len() + user.other_bytes());
    bytes.try_into().unwrap_or(u32::MAX)
}

/// About what the resident users take, with all that goes with them.
pub(super) fn cache_bytes(state: &State) -> u64 {
    let (history, users) = (&state.history, state.history.users());
    let identities = history.identities().count() as u64;
    history.cache().bytes() + Costs::beside_users(users.len() - users.count(), identities)
}
