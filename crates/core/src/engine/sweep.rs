//! Passes over all users, resident or not, that fetch only those who need attention.

use std::ops::ControlFlow;

use super::state::State;
use super::writer::Writer;
use crate::error::Result;
use crate::event::Id;
use crate::history::{UserCounters, UserHistory};
use crate::index::UserIndex;
use crate::outbox::{Delivery, Lap};

/// How many users one step looks at, which is a few milliseconds' work.
const USERS_PER_STEP: u32 = 4096;
/// How many users a step may fetch, beside live events.
pub(super) const FETCHED_AT_ONCE: usize = 256;

/// What a pass knows of a user before it fetches them.
pub struct UserRecord<'a> {
    pub id: &'a str,
    pub counters: UserCounters,
    pub delivery: &'a Delivery,
    pub is_resident: bool,
}

impl Writer {
    /// Takes a lap one step further. Returns the users on the way who are `wanted`, up to `limit` of them. They are
    /// resident until the next commit, and are the first to be evicted then unless they have changed.
    pub(super) fn sweep(
        &mut self,
        lap: &mut Lap,
        limit: usize,
        mut wanted: impl FnMut(&Self, &State, UserRecord<'_>) -> bool,
    ) -> Vec<UserIndex> {
        let (state, never) = (self.state.read(), Delivery::default());
        let record_of = |user: UserIndex| UserRecord {
            id: state.history.users().name(user),
            counters: state.history.user(user).counters(),
            delivery: self.outbox.delivery(user).unwrap_or(&never),
            is_resident: true,
        };
        let Some(shelf) = state.shelf() else {
            let (ahead, mut found) = (lap.ahead(state.history.users().len()), Vec::new());
            let mut step = ahead.start..ahead.end.min(ahead.start.saturating_add(USERS_PER_STEP));
            while found.len() < limit
                && let Some(user) = step.next().map(UserIndex)
            {
                let record = record_of(user);
                found.extend((!record.id.is_empty() && wanted(self, &state, record)).then_some(user));
            }
            lap.advance(step.start, state.history.users().len());
            return found;
        };

        lap.go_over_store();
        let numbers = state.history.cache().next_number() as usize;
        let ahead = lap.ahead(numbers);
        let (mut ids, mut visited, mut next) = (Vec::<Id>::new(), 0, ahead.end);
        // After a failed read the lap may end early, but nothing more is stored.
        let _ = shelf.scan(ahead.start, |number, stored| {
            if number.0 >= ahead.end || visited == USERS_PER_STEP || ids.len() >= limit {
                next = number.0.min(ahead.end);
                return ControlFlow::Break(());
            }
            visited += 1;
            let record = match state.history.users().find(&stored.id) {
                Some(user) => record_of(user),
                // They have been erased since the last commit.
                None if state.history.knows_all_of(&stored.id) => return ControlFlow::Continue(()),
                None => UserRecord {
                    id: &stored.id,
                    counters: stored.counters,
                    delivery: &stored.delivery,
                    is_resident: false,
                },
            };
            if wanted(self, &state, record) {
                ids.push(stored.id);
            }
            ControlFlow::Continue(())
        });
        lap.advance(next, numbers);
        drop(state);
        self.fetch_as_guests(&ids)
    }

    /// The same as [`Self::sweep`], for a pass that has to see the pairs. It reads up to `limit` evicted users.
    pub(super) fn sweep_histories(
        &mut self,
        lap: &mut Lap,
        limit: usize,
        wanted: impl Fn(&State, &UserHistory) -> bool,
    ) -> Vec<UserIndex> {
        let shared = self.state.clone();
        let state = shared.read();
        let resident = |state: &State, id: &str| {
            let user = state.history.users().find(id)?;
            Some(wanted(state, state.history.user(user)))
        };
        let Some(shelf) = state.shelf() else {
            drop(state);
            return self.sweep(lap, limit, |_, state, user| {
                resident(state, user.id) == Some(true)
            });
        };
        lap.go_over_store();
        let numbers = state.history.cache().next_number() as usize;
        let ahead = lap.ahead(numbers);
        let end = ahead.end.min(ahead.start.saturating_add(limit as u32));
        // After a failed read nothing more is stored.
        let mut users = shelf.read_range(ahead.start..end).unwrap_or_default();
        users.retain(|user| resident(&state, &user.id).unwrap_or_else(|| wanted(&state, &user.history)));
        lap.advance(end, numbers);
        drop(state);
        self.fetch_as_guests(&Vec::from_iter(users.into_iter().map(|user| user.id)))
    }

    fn fetch_as_guests(&mut self, ids: &[Id]) -> Vec<UserIndex> {
        let state = self.state.read();
        let were_resident: Vec<bool> = ids.iter().map(|id| state.history.knows_all_of(id)).collect();
        drop(state);
        self.fetch_exactly(ids.iter().map(Id::as_str));
        let history = &mut self.state.write().history;
        let mut users = Vec::with_capacity(ids.len());
        for (id, was_resident) in ids.iter().zip(were_resident) {
            let Some(user) = history.users().find(id) else {
                continue;
            };
            if !was_resident {
                history.cache_mut().note_guest(user);
            }
            users.push(user);
        }
        users
    }

    /// Gives `work` all the users who are `wanted`, some at a time. Over budget it commits in between, so it sees
    /// only the users who had been committed before.
    pub(super) fn sweep_all(
        &mut self,
        wanted: impl Fn(UserRecord<'_>) -> bool,
        mut work: impl FnMut(&mut Self, &[UserIndex]),
    ) -> Result<()> {
        let mut lap = Lap::started();
        while lap.is_running() {
            let users = self.sweep(&mut lap, usize::MAX, |_, _, user| wanted(user));
            if !users.is_empty() {
                work(self, &users);
                self.make_room()?;
            }
        }
        self.state.read().check_reads()
    }
}
