//! The answers to [`super::queries`], with ids, as the command line and HTTP both print them.

use serde::Serialize;

use super::history::Pair;
use super::output::Recommendation;
use super::state::State;
use crate::error::{Error, Result};
use crate::event::Time;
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

/// A user's latest pairs, latest first.
#[derive(Serialize)]
#[cfg_attr(feature = "cli", derive(utoipa::ToSchema))]
pub(crate) struct UserHistoryView {
    user: String,
    version: u64,
    /// How many there are in all.
    pairs: usize,
    items: Vec<PairView>,
}

#[derive(Serialize)]
#[cfg_attr(feature = "cli", derive(utoipa::ToSchema))]
struct PairView {
    item: String,
    strength: f32,
    rating: Option<f32>,
    /// Of its latest event, in RFC 3339.
    time: Option<String>,
}

/// An item, as the catalogue has it.
#[derive(Serialize)]
#[cfg_attr(feature = "cli", derive(utoipa::ToSchema))]
pub(crate) struct ItemView {
    item: String,
    title: Option<String>,
    categories: Vec<String>,
    hidden: bool,
}

impl ItemView {
    /// The length of its id, its title and its categories.
    pub fn text_bytes(&self) -> usize {
        [&self.item].into_iter().chain(&self.title).chain(&self.categories).map(String::len).sum()
    }
}

impl State {
    pub fn history_of(&self, user: &str, count: usize) -> Result<UserHistoryView> {
        let known = self.history.users.find(user).map(|user| self.history.user(user));
        let history = known.filter(|history| !history.forgotten);
        let history = history.ok_or_else(|| Error::input(format!("the user {user:?} is not known")))?;
        let mut latest: Vec<&Pair> = history.pairs.iter().collect();
        let latest_first = |pair: &&Pair| std::cmp::Reverse(pair.place);
        if latest.len() > count {
            latest.select_nth_unstable_by_key(count, latest_first);
            latest.truncate(count);
        }
        latest.sort_unstable_by_key(latest_first);
        let view = |pair: &Pair| PairView {
            item: self.history.items.name(pair.item).to_owned(),
            strength: self.history.weights.strength(pair),
            rating: pair.rating(),
            time: Time::from_seconds(pair.last_time()).map(|time| time.to_string()),
        };
        let items = latest.into_iter().map(view).collect();
        Ok(UserHistoryView {
            user: user.to_owned(),
            version: history.version,
            pairs: history.pairs.len(),
            items,
        })
    }

    pub fn view_of(&self, item: &str) -> Option<ItemView> {
        let index = self.history.items.find(item)?;
        Some(ItemView {
            item: item.to_owned(),
            title: self.catalogue.title(index).map(str::to_owned),
            categories: self.catalogue.categories_of(index).iter().map(|name| name.to_string()).collect(),
            hidden: self.catalogue.is_hidden(index),
        })
    }

    /// Those who have most lately taken up an item, latest first.
    pub fn recent_users(&self, count: usize) -> Vec<String> {
        let mut seen = foldhash::HashSet::default();
        let users = self.signals.trending.clock().1.into_iter().rev().filter(|&user| seen.insert(user));
        let present = users.filter(|&user| !self.history.user(user).pairs.is_empty());
        present.take(count).map(|user| self.history.users.name(user).to_owned()).collect()
    }
}
