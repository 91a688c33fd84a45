//! The answers to [`super::queries`], with ids, as the command line and HTTP both print them.

use serde::Serialize;

use super::output::Recommendation;
use super::state::State;
use crate::index::{ItemIndex, UserIndex};
use crate::rank::Scored;

#[derive(Serialize)]
#[cfg_attr(feature = "cli", derive(utoipa::ToSchema))]
pub(crate) struct ScoredUser {
    pub user: String,
    pub score: f32,
}

/// The likeliest users for an item, best first.
#[derive(Serialize)]
#[cfg_attr(feature = "cli", derive(utoipa::ToSchema))]
pub(crate) struct ItemAudience {
    pub item: String,
    pub users: Vec<ScoredUser>,
}

/// The items nearest to one, by the cosine of their factors.
#[derive(Serialize)]
#[cfg_attr(feature = "cli", derive(utoipa::ToSchema))]
pub(crate) struct SimilarItems {
    pub item: String,
    pub items: Vec<Recommendation>,
}

/// The users nearest to one, by the cosine of their factors.
#[derive(Serialize)]
#[cfg_attr(feature = "cli", derive(utoipa::ToSchema))]
pub(crate) struct SimilarUsers {
    pub user: String,
    pub users: Vec<ScoredUser>,
}

impl State {
    pub fn audience(&self, item: ItemIndex, users: &[Scored<UserIndex>]) -> ItemAudience {
        ItemAudience { item: self.history.items.name(item).to_owned(), users: self.named_users(users) }
    }

    pub fn named_users(&self, users: &[Scored<UserIndex>]) -> Vec<ScoredUser> {
        users
            .iter()
            .map(|scored| ScoredUser {
                user: self.history.users.name(scored.index).to_owned(),
                score: scored.score,
            })
            .collect()
    }
}
