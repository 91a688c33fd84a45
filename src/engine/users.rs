//! User fold-in: the exact solve over a user's whole history.

use super::history::{Pair, UserHistory};
use super::model::Model;
use super::state::State;
use crate::als::{Block, Equations, Vector, prefetch_all};
use crate::index::{ItemIndex, UserIndex};

/// How many pairs ahead an item's row is asked for.
const LOOKAHEAD: usize = 12;

/// Whose list is being made: a user, or a visitor with a basket or with nothing.
#[derive(Clone, Copy)]
pub(crate) struct Profile<'a> {
    pub user: Option<UserIndex>,
    pub history: &'a UserHistory,
    /// Liked items, oldest first.
    pub latest: &'a [ItemIndex],
}

impl State {
    pub fn profile(&self, user: Option<UserIndex>) -> Profile<'_> {
        let known = user.unwrap_or(UserIndex(u32::MAX));
        Profile { user, history: self.history.user(known), latest: self.signals.latest(known) }
    }

    /// The profile's vector against the items as they are now. `None` if none of its items is known.
    pub fn fold_in_user(&self, model: &Model, profile: Profile<'_>) -> Option<Vector> {
        model.with_equations(|equations| self.solve_user(model, profile, equations))
    }

    /// As [`Self::fold_in_user`], leaving the user's system in `equations`.
    pub(super) fn solve_user(
        &self,
        model: &Model,
        profile: Profile<'_>,
        equations: &mut Equations,
    ) -> Option<Vector> {
        let pairs = &profile.history.pairs;
        let weighing = self.weighing(model);
        equations.start(&model.item_gram);
        if let Some(sums) = profile.user.and_then(|user| model.long_histories.equations_of(user)) {
            equations.add_all(sums);
            return Some(equations.solve());
        }
        let mut any_known = false;
        let rows = model.items.rows();
        let ask_for = |ahead: &Pair| {
            if ahead.item.at() < rows {
                prefetch_all(model.items.row_blocks(ahead.item.at()));
            }
        };
        pairs.iter().take(LOOKAHEAD).for_each(ask_for);
        for (position, pair) in pairs.iter().enumerate() {
            pairs.get(position + LOOKAHEAD).into_iter().for_each(ask_for);
            if let Some(value) = weighing.value(pair, pairs.len()).filter(|_| model.knows(pair.item)) {
                equations.add(model.items.row_blocks(pair.item.at()), value);
                any_known = true;
            }
        }
        if any_known { Some(equations.solve()) } else { model.imported_users.get(&profile.user?).cloned() }
    }

    /// Lends the vector that the user had after their last change, solving it if none is cached.
    pub(super) fn with_cached_vector<T>(
        &self,
        model: &Model,
        user: UserIndex,
        use_it: impl FnOnce(&[Block]) -> T,
    ) -> T {
        let (cache, revision) = (&model.user_vectors, self.history.user(user).revision);
        if revision <= cache.trained_at && user.at() < cache.trained.rows() {
            return use_it(cache.trained.row_blocks(user.at()));
        }
        if let Some(entry) = cache.solved.get(&user).filter(|entry| entry.0 == revision) {
            return use_it(entry.1.blocks());
        }
        let vector = self.fold_in_user(model, self.profile(Some(user)));
        let vector = vector.unwrap_or_else(|| Vector::zeros(model.objective().width()));
        let result = use_it(vector.blocks());
        self.cache_vector(model, user, vector);
        result
    }

    pub(super) fn cache_vector(&self, model: &Model, user: UserIndex, vector: Vector) {
        let (cache, revision) = (&model.user_vectors, self.history.user(user).revision);
        if revision > cache.trained_at || user.at() >= cache.trained.rows() {
            cache.solved.insert(user, (revision, vector));
        }
    }
}
