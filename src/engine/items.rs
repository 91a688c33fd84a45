//! Item fold-in: the same solve as a user's, against the vectors of the item's users.

use rayon::prelude::*;

use super::history::{EVENTS_AHEAD, History, Upcoming};
use super::sets::IndexSet;
use super::state::State;
use super::user_vectors::Lag;
use super::{Engine, Model};
use crate::als::{Vector, prefetch_at};
use crate::index::{ItemIndex, UserIndex, grown};
use crate::store::records::Half;

/// An item is solved again once it has changed by one part in this many. That bounds the cost of
/// an event at this many of its pairs, however popular the item is.
pub(super) const CHANGE_BEFORE_SOLVING: u32 = 16;
/// A solve takes about as long as adding up this many pairs.
const PAIRS_PER_SOLVE: usize = 50;

#[derive(Default)]
pub(super) struct ItemHalf {
    pub audiences: Vec<Audience>,
    due: IndexSet<ItemIndex>,
}

#[derive(Default)]
pub(super) struct Audience {
    /// Those who have left are weeded out at the next solve, so that leaving costs no search.
    users: Vec<UserIndex>,
    /// Counts changes to the item's pairs, wrapping round.
    pub changes: u32,
    pub changes_when_solved: u32,
    pub pairs_when_solved: u32,
}

impl Audience {
    pub fn changes_since_solved(&self) -> u32 {
        self.changes.wrapping_sub(self.changes_when_solved)
    }

    fn is_due(&self) -> bool {
        self.changes_since_solved() >= self.pairs_when_solved.div_ceil(CHANGE_BEFORE_SOLVING).max(1)
    }
}

impl ItemHalf {
    /// Lists each item's users, for a history that has just been loaded.
    pub fn gather_audiences(&mut self, history: &History) {
        let room = |item: usize| Vec::with_capacity(history.item_pairs((item as u32).into()) as usize);
        self.audiences = (0..history.items.len())
            .map(|item| Audience { users: room(item), ..Audience::default() })
            .collect();
        // Each task reads every user, and fills its own range of the items.
        let per_task = self.audiences.len().div_ceil(rayon::current_num_threads().min(4)).max(1);
        self.audiences.par_chunks_mut(per_task).enumerate().for_each(|(task, own)| {
            for user in history.users.all() {
                for pair in &history.user(user).pairs {
                    if let Some(audience) = own.get_mut(pair.item.at().wrapping_sub(task * per_task)) {
                        audience.users.push(user);
                    }
                }
            }
        });
    }

    pub fn look_ahead(&self, upcoming: &Upcoming) {
        upcoming.items.iter().for_each(|item| prefetch_at(&self.audiences, item.at()));
        let audiences = upcoming.items.iter().filter_map(|item| self.audiences.get(item.at()));
        audiences.for_each(|audience| prefetch_at(&audience.users, audience.users.len()));
    }

    #[inline]
    pub fn join(&mut self, item: ItemIndex, user: UserIndex) {
        let users = &mut grown(&mut self.audiences, item.at()).users;
        if users.len() == users.capacity() {
            users.reserve_exact(4 + users.len() / 2);
        }
        users.push(user);
    }

    #[inline]
    pub fn note_change(&mut self, item: ItemIndex, state: &State) {
        let audience = grown(&mut self.audiences, item.at());
        audience.changes = audience.changes.wrapping_add(1);
        if audience.users.len() > 2 * state.history.item_pairs(item) as usize + 8 {
            weed(&mut audience.users, item, state);
        }
        if audience.is_due() {
            self.due.insert(item);
        }
    }

    /// Says how far an item's row is behind its pairs.
    pub fn set_solved(&mut self, item: ItemIndex, pairs_when_solved: u32, changes_since: u32) {
        let audience = grown(&mut self.audiences, item.at());
        audience.pairs_when_solved = pairs_when_solved;
        audience.changes_when_solved = audience.changes.wrapping_sub(changes_since);
        if audience.is_due() {
            self.due.insert(item);
        }
    }

    pub fn clear_due(&mut self) {
        self.due.take_first(usize::MAX);
    }

    pub fn has_due(&self) -> bool {
        !self.due.is_empty()
    }

    /// The most recently due items, up to about `pairs` pairs in all.
    fn take_due(&mut self, state: &State, model: &Model, mut pairs: usize) -> Vec<ItemIndex> {
        let mut taken = Vec::new();
        while pairs > 0
            && let Some(item) = self.due.pop()
        {
            let audience = &mut self.audiences[item.at()];
            // An imported item's row stands for a history that is not here.
            if audience.is_due() && !(model.header.imported && model.was_trained_on(item)) {
                let count = state.history.item_pairs(item);
                if audience.users.len() != count as usize {
                    weed(&mut audience.users, item, state);
                }
                (audience.changes_when_solved, audience.pairs_when_solved) = (audience.changes, count);
                pairs = pairs.saturating_sub(PAIRS_PER_SOLVE + audience.users.len());
                taken.push(item);
            }
        }
        taken
    }
}

fn weed(users: &mut Vec<UserIndex>, item: ItemIndex, state: &State) {
    users.sort_unstable();
    users.dedup();
    users.retain(|&user| state.history.user(user).pair(item).is_some());
}

impl Engine {
    pub(crate) fn has_items_due(&self) -> bool {
        self.items.has_due()
    }

    /// Solves the items that are due, up to about `pairs` pairs' worth of them.
    pub(crate) fn fold_in_items(&mut self, pairs: usize) {
        if !self.items.has_due() || pairs == 0 {
            return;
        }
        let state = self.state.read();
        let folds_in =
            state.settings.fold_in_items && state.half != Some(Half::Users) && !self.is_model_outdated;
        let Some(model) = state.model.as_ref().filter(|_| folds_in) else {
            return self.items.clear_due();
        };
        let due = self.items.take_due(&state, model, pairs);
        let audiences = &self.items.audiences;
        let rows =
            self.workers.map(&due, |&item| state.fold_in_item(model, item, &audiences[item.at()].users));
        drop(state);
        let mut state = self.state.write();
        let Some(model) = &mut state.model else { return };
        for (item, row) in due.into_iter().zip(rows) {
            if let Some(row) =
                row.or_else(|| model.knows(item).then(|| Vector::zeros(model.objective().width())))
            {
                model.set_item(item, &row);
            }
            self.unsaved.live_items.insert(item);
        }
        if model.is_gram_worn() {
            self.workers.run(|| model.renew_gram());
        }
    }
}

impl State {
    /// `None` if none of the item's pairs is fitted.
    fn fold_in_item(&self, model: &Model, item: ItemIndex, users: &[UserIndex]) -> Option<Vector> {
        let weighing = self.weighing(model);
        let mut values = Vec::with_capacity(users.len());
        for few in users.chunks(EVENTS_AHEAD) {
            for (&user, pair) in few.iter().zip(self.history.pairs_with(item, few)) {
                let value = pair.and_then(|pair| weighing.value(pair, self.history.user(user).pairs.len()));
                values.extend(value.map(|value| (user, value)));
            }
        }
        model.with_equations(|equations| {
            equations.start(&model.user_gram);
            for &(user, value) in &values {
                self.with_cached_vector(model, user, Lag::Slight, |vector| equations.add(vector, value));
            }
            (!values.is_empty()).then(|| equations.solve())
        })
    }
}
