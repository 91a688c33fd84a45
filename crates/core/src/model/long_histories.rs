//! Running sums for the few users whose histories are too long to add up at every event.
//!
//! They follow every change to the user's pairs and to the rows of those items, so the solve stays
//! exact. Only the writer's own thread changes them, so a replay still repeats.

use foldhash::HashMap;
use foldin_als::{Block, Equations, Sums};

use crate::index::{ItemIndex, UserIndex};

/// Adding up this many pairs takes about as long as the rest of a list.
pub(super) const LONG: usize = 2048;
/// Every item fold-in looks at each user's sums, so they are kept for only this many.
pub(super) const MOST_USERS: usize = 32;
/// Taking a larger term back out would leave rounding errors as large as the small terms.
const LARGEST_TO_REMOVE: f32 = 1000.0;

/// The user whose list was made last comes last.
#[derive(Default)]
pub(super) struct LongHistories(Vec<RunningSums>);

pub(crate) struct RunningSums {
    user: UserIndex,
    /// Of the pairs whose items the model knows, without `YᵀY`.
    equations: Equations,
    /// The value of every fitted pair.
    values: HashMap<ItemIndex, f32>,
    /// Each update adds a little rounding error.
    updates: usize,
}

impl LongHistories {
    #[inline]
    pub fn sums_of(&self, user: UserIndex) -> Option<&Sums> {
        self.0
            .iter()
            .find(|sums| sums.user == user)
            .map(|sums| sums.equations.sums())
    }

    /// Whether the user has sums, and they have not gathered too much rounding error.
    pub fn has_accurate(&self, user: UserIndex) -> bool {
        self.0
            .iter()
            .any(|sums| sums.user == user && !sums.is_due_for_renewal())
    }

    /// `old` is `None` for an item that the model did not know.
    pub fn follow_item(&mut self, item: ItemIndex, old: Option<&[Block]>, new: &[Block]) {
        for sums in &mut self.0 {
            if let Some(&value) = sums.values.get(&item) {
                sums.replace(old.map(|row| (row, value)), Some((new, value)));
            }
        }
    }

    /// Gives a pair a new value, or none. `row` is the item's, if the model knows it, and `pairs` the user's count.
    pub fn follow_pair(
        &mut self,
        user: UserIndex,
        item: ItemIndex,
        row: Option<&[Block]>,
        new: Option<f32>,
        pairs: usize,
    ) {
        let Some(at) = self.0.iter().position(|sums| sums.user == user) else {
            return;
        };
        let sums = &mut self.0[at];
        let old = match new {
            Some(value) => sums.values.insert(item, value),
            None => sums.values.remove(&item),
        };
        if let Some(row) = row {
            sums.replace(old.map(|value| (row, value)), new.map(|value| (row, value)));
        }
        if pairs < LONG
            || sums.is_due_for_renewal()
            || old.is_some_and(|value| value.abs() > LARGEST_TO_REMOVE)
        {
            self.0.remove(at);
        }
    }

    /// Makes the user the last to be dropped, with `fresh` sums if there are any.
    pub fn keep(&mut self, user: UserIndex, fresh: Option<RunningSums>) {
        let earlier = self
            .0
            .iter()
            .position(|sums| sums.user == user)
            .map(|at| self.0.remove(at));
        self.0.extend(fresh.or(earlier));
    }

    pub fn remove(&mut self, user: UserIndex) {
        self.0.retain(|sums| sums.user != user);
    }

    pub fn drop_surplus(&mut self) {
        self.0.drain(..self.0.len().saturating_sub(MOST_USERS));
    }
}

impl RunningSums {
    pub(super) fn new(user: UserIndex, equations: Equations, values: HashMap<ItemIndex, f32>) -> Self {
        Self { user, equations, values, updates: 0 }
    }

    fn replace(&mut self, old: Option<(&[Block], f32)>, new: Option<(&[Block], f32)>) {
        if let Some((row, value)) = old {
            self.equations.remove(row, value);
        }
        if let Some((row, value)) = new {
            self.equations.add(row, value);
        }
        self.equations.flush();
        self.updates += 1;
    }

    fn is_due_for_renewal(&self) -> bool {
        self.updates > self.values.len() / 2
    }
}
