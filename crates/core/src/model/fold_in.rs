//! Fold-in: solving one user or one item exactly, with the other side held fixed.

use foldin_als::{Block, Equations, Matrix, Vector};

use super::long_histories::{LONG, MOST_USERS, RunningSums};
use super::serving::Model;
use super::settled::{Settled, first_unsettled};
use super::user_vectors::Lag;
use super::weighing::Weighing;
use crate::history::{EVENTS_AHEAD, UserHistory};
use crate::index::{ItemIndex, UserIndex};
use crate::workers::Workers;

/// The serving model, with the history that it folds in.
#[derive(Clone, Copy)]
pub struct FoldIn<'a> {
    pub model: &'a Model,
    pub weighing: Weighing<'a>,
}

impl FoldIn<'_> {
    /// The user's vector against the items as they are now. `None` if none of their items is known.
    pub fn user(&self, user: UserIndex) -> Option<Vector> {
        let (history, imported) = (self.weighing.history.user(user), self.model.imported_user(user));
        self.model
            .with_equations(|equations| self.solve(Some(user), history, imported, equations))
    }

    /// The same for any history. `user` is `None` unless it is a resident user's. The `imported` vector stands in if
    /// no item is known. It leaves the system in `equations`.
    pub(crate) fn solve(
        &self,
        user: Option<UserIndex>,
        history: &UserHistory,
        imported: Option<&Vector>,
        equations: &mut Equations,
    ) -> Option<Vector> {
        let (model, pairs) = (self.model, &history.pairs);
        if user.is_some_and(|user| model.start_from_running_sums(user, equations)) {
            return Some(equations.solve());
        }
        let first_unsettled = first_unsettled(history);
        let (mut settled, mut latest) = (Vec::with_capacity(pairs.len()), Vec::with_capacity(64));
        for pair in pairs.iter().filter(|pair| model.knows(pair.item)) {
            match self.weighing.value(pair, pairs.len()) {
                Some(value) if pair.place < first_unsettled => {
                    settled.push(Settled {
                        item: pair.item,
                        row_version: model.row_version(pair.item),
                        value,
                    });
                }
                Some(value) => latest.push((model.row(pair.item), value)),
                None => {}
            }
        }
        let any_known = !settled.is_empty() || !latest.is_empty();
        model.start_user(user, settled, equations);
        equations.add_each(latest.into_iter());
        if any_known {
            Some(equations.solve())
        } else {
            imported.cloned()
        }
    }

    /// The item's row against the vectors of its `users`, who stand for all that it has. `None` if none of their pairs
    /// is fitted.
    pub(crate) fn item(&self, item: ItemIndex, users: &[UserIndex]) -> Option<Vector> {
        let history = self.weighing.history;
        let mut values = Vec::with_capacity(users.len());
        for few in users.chunks(EVENTS_AHEAD) {
            for (&user, pair) in few.iter().zip(history.pairs_with(item, few)) {
                let value = pair.and_then(|pair| self.weighing.value(pair, history.user(user).pairs.len()));
                values.extend(value.map(|value| (user, value)));
            }
        }
        let scale = self.model.header().sample_share * (history.item_pairs(item) as f32 / users.len() as f32);
        self.model.with_equations(|equations| {
            self.model.start_item(equations);
            for &(user, value) in &values {
                self.with_cached_vector(user, Lag::Slight, |vector| {
                    equations.add_scaled(vector, value, scale)
                });
            }
            equations.scale_count(scale);
            (!values.is_empty()).then(|| equations.solve())
        })
    }

    /// Lends the user's vector, solving it if none is cached that is recent enough.
    pub(crate) fn with_cached_vector<T>(
        &self,
        user: UserIndex,
        lag: Lag,
        use_it: impl FnOnce(&[Block]) -> T,
    ) -> T {
        let solve = || {
            self.user(user)
                .unwrap_or_else(|| Vector::zeros(self.model.objective().width()))
        };
        self.model
            .user_vectors()
            .with(user, self.weighing.history.user(user), lag, solve, use_it)
    }

    /// Keeps a vector that was just solved, for the item fold-ins to come.
    pub(crate) fn cache_vector(&self, user: UserIndex, vector: Vector) {
        self.model
            .user_vectors()
            .insert(user, self.weighing.history.user(user), vector);
    }

    /// The share of its pairs that an item has kept since it was trained.
    #[inline]
    pub(crate) fn share_left(&self, item: ItemIndex) -> f32 {
        let pairs = self.weighing.item_pairs(item);
        match self.model.trained_pairs(item) {
            Some(trained) if pairs < trained => pairs as f32 / trained as f32,
            _ => 1.0,
        }
    }

    /// Those of `users` who should have running sums, each with fresh ones unless theirs will do.
    pub(crate) fn running_sums_for(
        &self,
        users: &[UserIndex],
        workers: &Workers,
    ) -> Vec<(UserIndex, Option<RunningSums>)> {
        // Under these settings one more pair changes the values of many.
        let objective = self.model.objective();
        if objective.popularity_power + objective.activity_power != 0.0 {
            return Vec::new();
        }
        let is_long = |user: &UserIndex| self.weighing.history.user(*user).pairs.len() >= LONG;
        let long: Vec<UserIndex> = users.iter().copied().filter(is_long).take(MOST_USERS).collect();
        let kept = self.model.long_histories();
        workers.map(&long, |&user| {
            (user, (!kept.has_accurate(user)).then(|| self.add_up(user)))
        })
    }

    fn add_up(&self, user: UserIndex) -> RunningSums {
        let (model, pairs) = (self.model, &self.weighing.history.user(user).pairs);
        let fitted = pairs
            .iter()
            .filter_map(|pair| Some((pair.item, self.weighing.value(pair, pairs.len())?)));
        let mut equations = Equations::new(model.objective(), model.kernel());
        equations.start(&Matrix::zeros(0, 1));
        let known = fitted.clone().filter(|&(item, _)| model.knows(item));
        equations.add_each(known.map(|(item, value)| (model.row(item), value)));
        equations.flush();
        RunningSums::new(user, equations, fitted.collect())
    }
}
