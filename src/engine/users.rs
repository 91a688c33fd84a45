//! User fold-in: the exact solve over a user's whole history.

use super::history::UserHistory;
use super::model::Model;
use super::settled::first_unsettled;
use super::state::State;
use crate::als::{Equations, Vector};
use crate::index::{ItemIndex, UserIndex};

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
        if let Some(sums) = profile.user.and_then(|user| model.long_histories.sums_of(user)) {
            equations.start_with(&model.item_gram, sums);
            return Some(equations.solve());
        }
        let (pairs, weighing) = (&profile.history.pairs, self.weighing(model));
        let first_unsettled = first_unsettled(profile.history);
        let (mut settled, mut latest) = (Vec::with_capacity(pairs.len()), Vec::with_capacity(64));
        for pair in pairs.iter().filter(|pair| model.knows(pair.item)) {
            match weighing.value(pair, pairs.len()) {
                Some(value) if pair.place < first_unsettled => settled.push(model.settled(pair.item, value)),
                Some(value) => latest.push((model.items.row_blocks(pair.item.at()), value)),
                None => {}
            }
        }
        let any_known = !settled.is_empty() || !latest.is_empty();
        model.start_user(profile.user, settled, equations);
        equations.add_each(latest.into_iter());
        if any_known { Some(equations.solve()) } else { model.imported_users.get(&profile.user?).cloned() }
    }
}
