//! Deciding which items to fold in, and keeping each item's users for that.
//!
//! Once users are evicted, an item keeps only its latest resident ones. Its row then moves towards what those say,
//! by their share of all its users. The row as it was stands for the others.

use foldin_als::{Vector, prefetch_at};
use rayon::prelude::*;

use super::fold_in::FoldIn;
use super::serving::Model;
use super::user_vectors::CHANGE_BEFORE_SOLVING;
use crate::history::{History, PairChange, Upcoming};
use crate::index::{ItemIndex, UserIndex, grown};
use crate::sets::IndexSet;
use crate::workers::Workers;

/// A solve takes about as long as adding up this many pairs.
const PAIRS_PER_SOLVE: usize = 50;
/// Once users are evicted, an item keeps up to twice this many.
const LATEST_USERS: usize = 48;

#[derive(Default)]
pub(crate) struct ItemSolver {
    audiences: Vec<Audience>,
    due: IndexSet<ItemIndex>,
}

/// One item's users, and how far its row is behind them.
#[derive(Default)]
struct Audience {
    /// Those who have left are removed at the next solve, so that leaving costs no search.
    users: Vec<UserIndex>,
    /// Counts changes to the item's pairs, wrapping round.
    changes: u32,
    changes_when_solved: u32,
    pairs_when_solved: u32,
}

/// How far an item's row is behind its pairs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Solved {
    /// How many pairs the item had when its row was solved.
    pub pairs: u32,
    pub changes_since: u32,
}

/// How every item stood when a retrain began, so that the swap can tell what has arrived since.
#[derive(Default)]
pub(crate) struct ItemCounts {
    pairs: Vec<u32>,
    changes: Vec<u32>,
}

impl ItemCounts {
    pub fn pairs(&self) -> &[u32] {
        &self.pairs
    }
}

impl Audience {
    fn changes_since_solved(&self) -> u32 {
        self.changes.wrapping_sub(self.changes_when_solved)
    }

    fn is_due(&self) -> bool {
        self.changes_since_solved() >= self.pairs_when_solved.div_ceil(CHANGE_BEFORE_SOLVING).max(1)
    }

    fn drop_leavers(&mut self, item: ItemIndex, history: &History) {
        self.users = self.present_users(item, history);
    }

    fn present_users(&self, item: ItemIndex, history: &History) -> Vec<UserIndex> {
        let mut users = self.users.clone();
        users.sort_unstable();
        users.dedup();
        users.retain(|&user| history.user(user).pair(item).is_some());
        users
    }

    fn keep_latest(&mut self) {
        self.users.drain(..self.users.len().saturating_sub(LATEST_USERS));
    }

    /// The item's next row, from its resident users. So many `changes` have made it due.
    fn solve_from_latest(&self, fold_in: FoldIn<'_>, item: ItemIndex, changes: u32) -> Option<Vector> {
        let (history, model) = (fold_in.weighing.history, fold_in.model);
        let old = model
            .knows(item)
            .then(|| Vector::from_slice(model.items().row(item.at())));
        let (users, pairs) = (self.present_users(item, history), history.item_pairs(item));
        let Some(mut row) = fold_in.item(item, &users) else {
            return old.filter(|_| users.len() < pairs as usize);
        };
        let share = (changes.max(users.len() as u32) as f32 / pairs as f32).min(1.0);
        for (value, old) in row.iter_mut().zip(old.iter().flat_map(|old| old.iter())) {
            *value = share * *value + (1.0 - share) * old;
        }
        Some(row)
    }
}

impl ItemSolver {
    /// Lists each item's users, for a history that has just been loaded.
    pub fn gather_audiences(&mut self, history: &History) {
        self.audiences
            .resize_with(history.items().len(), Audience::default);
        for (audience, item) in self.audiences.iter_mut().zip(0..) {
            audience
                .users
                .reserve_exact(history.item_pairs(ItemIndex(item)) as usize);
        }
        // Each task reads every user, and fills its own range of the items.
        let per_task = self
            .audiences
            .len()
            .div_ceil(rayon::current_num_threads().min(4))
            .max(1);
        self.audiences
            .par_chunks_mut(per_task)
            .enumerate()
            .for_each(|(task, own)| {
                for user in history.users().all() {
                    for pair in &history.user(user).pairs {
                        if let Some(audience) = own.get_mut(pair.item.at().wrapping_sub(task * per_task)) {
                            audience.users.push(user);
                        }
                    }
                }
            });
    }

    /// For the moment that the first user is evicted.
    pub fn keep_latest_users(&mut self) {
        for audience in &mut self.audiences {
            audience.keep_latest();
            audience.users.shrink_to_fit();
        }
    }

    pub fn look_ahead(&self, upcoming: &Upcoming) {
        upcoming
            .items
            .iter()
            .for_each(|item| prefetch_at(&self.audiences, item.at()));
        let audiences = upcoming
            .items
            .iter()
            .filter_map(|item| self.audiences.get(item.at()));
        audiences.for_each(|audience| prefetch_at(&audience.users, audience.users.len()));
    }

    #[inline]
    pub fn follow(&mut self, user: UserIndex, change: &PairChange, history: &History) {
        let (item, audience) = (change.item, grown(&mut self.audiences, change.item.at()));
        let is_partial = history.cache().is_partial();
        // A user who has come back from the store is not yet among the users of their items.
        if change.is_new() || (is_partial && history.user(user).pair(item).is_some()) {
            if is_partial && audience.users.len() >= 2 * LATEST_USERS {
                audience.keep_latest();
            }
            if audience.users.len() == audience.users.capacity() {
                audience.users.reserve_exact(4 + audience.users.len() / 2);
            }
            audience.users.push(user);
        }
        audience.changes = audience.changes.wrapping_add(1);
        if audience.users.len() > 2 * history.item_pairs(item) as usize + 8 {
            audience.drop_leavers(item, history);
        }
        if audience.is_due() {
            self.due.insert(item);
        }
    }

    /// Frees the list of the users of an item that has lost its last pair.
    pub fn clear_users(&mut self, item: ItemIndex) {
        grown(&mut self.audiences, item.at()).users = Vec::new();
    }

    pub fn solved(&self, item: ItemIndex) -> Solved {
        let describe = |audience: &Audience| Solved {
            pairs: audience.pairs_when_solved,
            changes_since: audience.changes_since_solved(),
        };
        self.audiences.get(item.at()).map(describe).unwrap_or_default()
    }

    /// A crash may have lost some changes, so the item's pairs now say how far behind it is at least.
    pub fn restore(&mut self, item: ItemIndex, solved: Solved, history: &History) {
        let changes_since = solved
            .changes_since
            .max(solved.pairs.abs_diff(history.item_pairs(item)));
        self.set_solved(item, Solved { changes_since, ..solved });
    }

    fn set_solved(&mut self, item: ItemIndex, solved: Solved) {
        let audience = grown(&mut self.audiences, item.at());
        audience.pairs_when_solved = solved.pairs;
        audience.changes_when_solved = audience.changes.wrapping_sub(solved.changes_since);
        if audience.is_due() {
            self.due.insert(item);
        }
    }

    pub fn counts(&self, history: &History) -> ItemCounts {
        let items = || 0..history.items().len();
        ItemCounts {
            pairs: items()
                .map(|item| history.item_pairs((item as u32).into()))
                .collect(),
            changes: items()
                .map(|item| self.audiences.get(item).map_or(0, |audience| audience.changes))
                .collect(),
        }
    }

    /// How the items stand against a new model, which was trained when they stood as `then` says.
    /// First come the items that it lacks, and then those that it was trained on.
    pub fn measure_against(&self, model: &Model, then: &ItemCounts) -> [Vec<(ItemIndex, Solved)>; 2] {
        let (mut lacking, mut trained) = (Vec::new(), Vec::new());
        for (audience, item) in self.audiences.iter().zip((0..).map(ItemIndex)) {
            let [pairs, changes] =
                [&then.pairs, &then.changes].map(|counts| counts.get(item.at()).copied().unwrap_or(0));
            let changes_since = audience.changes.wrapping_sub(changes);
            if model.trained_pairs(item).is_some() {
                trained.push((item, Solved { pairs, changes_since }));
            } else {
                lacking.push((
                    item,
                    Solved { pairs: 0, changes_since: changes_since + u32::from(pairs > 0) },
                ));
            }
        }
        [lacking, trained]
    }

    pub fn set_all_solved(&mut self, items: Vec<(ItemIndex, Solved)>) {
        for (item, solved) in items {
            self.set_solved(item, solved);
        }
    }

    pub fn clear_due(&mut self) {
        self.due.take_first(usize::MAX);
    }

    pub fn has_due(&self) -> bool {
        !self.due.is_empty()
    }

    /// Solves the items that became due last, up to about `pairs` pairs in all. An item's row is `None`
    /// if none of its pairs is fitted.
    pub fn solve_due(
        &mut self,
        fold_in: FoldIn<'_>,
        mut pairs: usize,
        workers: &Workers,
    ) -> Vec<(ItemIndex, Option<Vector>)> {
        let (model, history, mut taken) = (fold_in.model, fold_in.weighing.history, Vec::new());
        let is_partial = history.cache().is_partial();
        while pairs > 0
            && let Some(item) = self.due.pop()
        {
            let audience = &mut self.audiences[item.at()];
            // An imported item's row stands for a history that is not here.
            if audience.is_due() && !(model.header().imported && model.trained_pairs(item).is_some()) {
                let count = history.item_pairs(item);
                if !is_partial && audience.users.len() != count as usize {
                    audience.drop_leavers(item, history);
                }
                taken.push((item, audience.changes_since_solved()));
                audience.changes_when_solved = audience.changes;
                audience.pairs_when_solved = count;
                pairs = pairs.saturating_sub(PAIRS_PER_SOLVE + audience.users.len());
            }
        }
        workers.map(&taken, |&(item, changes)| {
            let audience = &self.audiences[item.at()];
            if is_partial {
                (item, audience.solve_from_latest(fold_in, item, changes))
            } else {
                (item, fold_in.item(item, &audience.users))
            }
        })
    }
}
