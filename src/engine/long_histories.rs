//! Running sums for the few users whose histories are too long to add up at every event.
//!
//! They follow every change to the user's pairs and to the rows of those items, so the solve stays
//! exact. Only the engine's own thread changes them, so a replay still repeats.

use foldhash::HashMap;

use super::Engine;
use super::model::Model;
use super::state::State;
use crate::als::{Block, Equations, Matrix, Sums};
use crate::index::{ItemIndex, UserIndex};

/// Adding up this many pairs takes about as long as the rest of a list.
const LONG: usize = 2048;
/// Every item fold-in looks at each of them.
const MOST_USERS: usize = 32;
const LARGEST_TO_REMOVE: f32 = 1000.0;

/// The one that was listed last comes last.
#[derive(Default)]
pub(super) struct LongHistories(Vec<Running>);

struct Running {
    user: UserIndex,
    /// Of the pairs whose items the model knows, without `YᵀY`.
    equations: Equations,
    /// The value of every fitted pair.
    values: HashMap<ItemIndex, f32>,
    /// Each adds a little rounding error.
    updates: usize,
}

impl LongHistories {
    #[inline]
    pub fn sums_of(&self, user: UserIndex) -> Option<&Sums> {
        self.0.iter().find(|sums| sums.user == user).map(|sums| sums.equations.sums())
    }

    /// `old` is `None` for an item that the model did not know.
    pub fn follow_item(&mut self, item: ItemIndex, old: Option<&[Block]>, new: &[Block]) {
        for sums in &mut self.0 {
            if let Some(&value) = sums.values.get(&item) {
                sums.replace(old.map(|row| (row, value)), Some((new, value)));
            }
        }
    }
}

impl Running {
    fn replace(&mut self, old: Option<(&[Block], f32)>, new: Option<(&[Block], f32)>) {
        old.into_iter().for_each(|(row, value)| self.equations.remove(row, value));
        new.into_iter().for_each(|(row, value)| self.equations.add(row, value));
        self.equations.flush();
        self.updates += 1;
    }

    fn is_worn(&self) -> bool {
        self.updates > self.values.len() / 2
    }
}

impl State {
    /// Brings a user's sums, if they have any, in line with a pair that has changed.
    #[inline]
    pub(super) fn follow_in_sums(&mut self, user: UserIndex, item: ItemIndex) {
        let Some(model) = &self.model else { return };
        let Some(at) = model.long_histories.0.iter().position(|sums| sums.user == user) else { return };
        let history = self.history.user(user);
        let new = history.pair(item).and_then(|pair| self.weighing(model).value(pair, history.pairs.len()));
        let is_long = history.pairs.len() >= LONG;

        let Some(Model { long_histories, items, index, .. }) = &mut self.model else { return };
        let sums = &mut long_histories.0[at];
        let old =
            if let Some(value) = new { sums.values.insert(item, value) } else { sums.values.remove(&item) };
        if index.contains(item.0) {
            let with_row = |value| (items.row_blocks(item.at()), value);
            sums.replace(old.map(with_row), new.map(with_row));
        }
        // Taking a large term back out leaves rounding errors as large as the small ones.
        if !is_long || sums.is_worn() || old.is_some_and(|value| value.abs() > LARGEST_TO_REMOVE) {
            long_histories.0.remove(at);
        }
    }

    fn add_up(&self, model: &Model, user: UserIndex) -> Running {
        let (pairs, weighing) = (&self.history.user(user).pairs, self.weighing(model));
        let fitted = pairs.iter().filter_map(|pair| Some((pair.item, weighing.value(pair, pairs.len())?)));
        let mut equations = Equations::new(model.objective(), model.kernel);
        equations.start(&Matrix::zeros(0, 1));
        let known = fitted.clone().filter(|&(item, _)| model.knows(item));
        equations.add_each(known.map(|(item, value)| (model.items.row_blocks(item.at()), value)));
        equations.flush();
        Running { user, equations, values: fitted.collect(), updates: 0 }
    }
}

impl Engine {
    /// Makes sure of the sums of those users, about to be listed, who have long histories.
    pub(super) fn keep_sums_for(&self, users: &[UserIndex]) {
        let state = self.state.read();
        // Under these settings one more pair changes the values of many.
        let has_fixed_values =
            |model: &Model| model.objective().popularity_power + model.objective().activity_power == 0.0;
        let Some(model) = state.model.as_ref().filter(|model| has_fixed_values(model)) else { return };
        let is_long = |user: &&UserIndex| state.history.user(**user).pairs.len() >= LONG;
        let long: Vec<UserIndex> = users.iter().filter(is_long).take(MOST_USERS).copied().collect();
        if long.is_empty() {
            return;
        }
        let is_kept =
            |user: UserIndex| model.long_histories.0.iter().any(|sums| sums.user == user && !sums.is_worn());
        let fresh = self.workers.map(&long, |&user| (!is_kept(user)).then(|| state.add_up(model, user)));
        drop(state);

        let Some(Model { long_histories: LongHistories(kept), .. }) = &mut self.state.write().model else {
            return;
        };
        for (user, fresh) in long.into_iter().zip(fresh) {
            let earlier = kept.iter().position(|sums| sums.user == user).map(|at| kept.remove(at));
            kept.extend(fresh.or(earlier));
        }
        kept.drain(..kept.len().saturating_sub(MOST_USERS));
    }
}
