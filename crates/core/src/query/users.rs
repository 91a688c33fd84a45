//! Questions whose answers are users: those like one, and the likeliest for an item.

use std::ops::Range;

use foldin_als::{Matrix, Vector};
use serde::Serialize;

use crate::engine::State;
use crate::error::{Error, Result};
use crate::event::Id;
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
    /// Present if the users do not all fit in memory. These are then the best of those who do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sample: Option<UserSample>,
}

/// The users nearest to one, by the cosine of their factors.
#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct SimilarUsers {
    pub user: String,
    pub users: Vec<ScoredUser>,
    /// Present if the users do not all fit in memory. These are then the best of those who do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sample: Option<UserSample>,
}

/// How many users an answer was chosen from.
#[derive(Clone, Copy, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct UserSample {
    pub users: usize,
    /// How many there are in all.
    pub of: usize,
}

/// What users are ranked by.
#[derive(Clone)]
pub enum UserQuery {
    /// Their prediction for an item. Those who have had it are left out unless `include_seen`.
    ForItem { item: ItemIndex, include_seen: bool },
    /// The cosine with this user's vector.
    Like(Id, Vector),
}

/// Every resident user's vector as of now, for questions about many users at once.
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

impl UserSample {
    /// `None` if every user is resident.
    pub fn of(state: &State) -> Option<Self> {
        let (users, of) = (state.history().users().count(), state.history().user_count());
        (users < of).then_some(Self { users, of })
    }
}

/// A user who has a vector, with that vector. The id of a merged user is their account's.
pub fn require_user(state: &State, user: &str) -> Result<(Id, Vector)> {
    state.require_fold_in()?;
    let found = state.look_up(user);
    let vector = found.vector();
    let vector = vector.ok_or_else(|| Error::input(format!("the model does not know the user {user:?}")))?;
    Ok((found.id().into(), vector))
}

/// Offers `top` a range of the resident users, by the vectors that they had after their last events. A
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
        UserQuery::Like(ref other, _) => other != state.history().users().name(user),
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
    let item = state.history().items().name(item).to_owned();
    ItemAudience { item, users: named_users(state, users), sample: UserSample::of(state) }
}

pub fn similar_users(state: &State, user: &str, users: &[Scored<UserIndex>]) -> SimilarUsers {
    SimilarUsers { user: user.to_owned(), users: named_users(state, users), sample: UserSample::of(state) }
}

fn named_users(state: &State, users: &[Scored<UserIndex>]) -> Vec<ScoredUser> {
    users
        .iter()
        .map(|scored| ScoredUser {
            user: state.history().users().name(scored.index).to_owned(),
            score: scored.score,
        })
        .collect()
}
