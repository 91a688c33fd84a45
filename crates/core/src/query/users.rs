//! Questions whose answers are users: those like one, and the likeliest for an item.

use std::ops::Range;

use foldin_als::{Matrix, Vector};
use serde::Serialize;

use crate::engine::State;
use crate::error::{Error, Result};
use crate::index::{ItemIndex, UserIndex};
use crate::model::{FactorIndex, FoldIn, Lag, Model};
use crate::ranking::Request;
use crate::select::{Scored, Top};
use crate::workers::Workers;

/// So many users are solved at a time, which bounds the vectors that are held twice.
const USERS_AT_ONCE: usize = 16_384;

#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct ScoredUser {
    pub user: String,
    pub score: f32,
}

/// The likeliest users for an item, best first.
#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct ItemAudience {
    pub item: String,
    pub users: Vec<ScoredUser>,
}

/// The users nearest to one, by the cosine of their factors.
#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct SimilarUsers {
    pub user: String,
    pub users: Vec<ScoredUser>,
}

/// What users are ranked by.
#[derive(Clone)]
pub enum UserQuery {
    /// Their prediction for an item. Those who have had it are left out unless `include_seen`.
    ForItem { item: ItemIndex, include_seen: bool },
    /// The cosine with this user's vector.
    Like(UserIndex, Vector),
}

/// Every user's vector as of now, for questions about many users at once.
pub struct AllUsers {
    pub vectors: Matrix,
    /// The users who have a vector.
    pub known: Vec<UserIndex>,
}

impl AllUsers {
    pub fn solve(state: &State, workers: &Workers) -> Result<Self> {
        let (fold_in, ids) = (state.require_fold_in()?, state.history().users());
        let users: Vec<UserIndex> = ids.all().collect();
        let width = fold_in.model.items().width();
        let mut all = Self { vectors: Matrix::zeros(ids.len(), width), known: Vec::new() };
        for users in users.chunks(USERS_AT_ONCE) {
            for (&user, vector) in users.iter().zip(workers.map(users, |&user| fold_in.user(user))) {
                if let Some(vector) = vector {
                    all.vectors.row_mut(user.at()).copy_from_slice(&vector[..width]);
                    all.known.push(user);
                }
            }
        }
        Ok(all)
    }

    pub fn index(&self, model: &Model) -> FactorIndex {
        FactorIndex::new(
            &self.vectors,
            self.known.iter().map(|user| user.0),
            model.kernel(),
        )
    }
}

/// A user who has a vector, with that vector.
pub fn require_user(state: &State, user: &str) -> Result<(UserIndex, Vector)> {
    let fold_in = state.require_fold_in()?;
    let found = state
        .history()
        .find_user(user)
        .and_then(|user| Some((user, fold_in.user(user)?)));
    found.ok_or_else(|| Error::input(format!("the model does not know the user {user:?}")))
}

/// Offers `top` a range of the users, by the vectors that they had after their last events. A
/// caller beside a running engine lets go of the state between ranges.
pub fn offer_users(
    state: &State,
    fold_in: FoldIn<'_>,
    query: &UserQuery,
    users: Range<usize>,
    top: &mut Top,
) {
    let (history, model) = (state.history(), fold_in.model);
    for user in (users.start as u32..users.end.min(history.users().len()) as u32).map(UserIndex) {
        if history.user(user).pairs.is_empty() && model.imported_user(user).is_none() {
            continue;
        }
        let score = fold_in.with_cached_vector(user, Lag::None, |vector| match query {
            UserQuery::ForItem { item, .. } => model
                .objective()
                .predict(bytemuck::cast_slice(vector), model.items().row(item.at())),
            UserQuery::Like(_, other) => model.factors().cosine(vector, other.blocks()),
        });
        top.offer(user, score, |user| admits(state, query, user));
    }
}

fn admits(state: &State, query: &UserQuery, user: UserIndex) -> bool {
    match *query {
        UserQuery::ForItem { item, include_seen } => {
            state
                .ranker()
                .allows(Some(user), &Request { include_seen, ..Request::default() }, item)
        }
        UserQuery::Like(other, _) => other != user,
    }
}

/// The likeliest users for an item. `index` is that of `users`.
pub fn users_for_item(
    state: &State,
    model: &Model,
    users: &AllUsers,
    index: &FactorIndex,
    item: ItemIndex,
    request: &Request,
) -> Vec<Scored<UserIndex>> {
    let query = model.objective().query(model.items().row(item.at()));
    let wanted = UserQuery::ForItem { item, include_seen: request.include_seen };
    index.search(&users.vectors, query, request.count, |user| {
        admits(state, &wanted, user)
    })
}

pub fn audience(state: &State, item: ItemIndex, users: &[Scored<UserIndex>]) -> ItemAudience {
    ItemAudience { item: state.history().items().name(item).to_owned(), users: named_users(state, users) }
}

pub fn named_users(state: &State, users: &[Scored<UserIndex>]) -> Vec<ScoredUser> {
    users
        .iter()
        .map(|scored| ScoredUser {
            user: state.history().users().name(scored.index).to_owned(),
            score: scored.score,
        })
        .collect()
}
