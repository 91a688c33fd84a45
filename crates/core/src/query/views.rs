//! What is known of one user or one item.

use serde::Serialize;

use crate::engine::State;
use crate::error::{Error, Result};
use crate::event::Time;
use crate::history::Pair;

/// A user's latest pairs, latest first.
#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct UserHistoryView {
    user: String,
    version: u64,
    /// How many there are in all.
    pairs: usize,
    items: Vec<PairView>,
}

#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
struct PairView {
    item: String,
    strength: f32,
    rating: Option<f32>,
    /// Of its latest event, in RFC 3339.
    time: Option<String>,
}

/// An item, as the catalogue has it.
#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct ItemView {
    item: String,
    title: Option<String>,
    categories: Vec<String>,
    hidden: bool,
}

impl ItemView {
    /// The length of its id, its title and its categories.
    pub fn text_bytes(&self) -> usize {
        [&self.item]
            .into_iter()
            .chain(&self.title)
            .chain(&self.categories)
            .map(String::len)
            .sum()
    }
}

pub fn history_of(state: &State, user: &str, count: usize) -> Result<UserHistoryView> {
    let known = state
        .history()
        .users()
        .find(user)
        .map(|user| state.history().user(user));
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
        item: state.history().items().name(pair.item).to_owned(),
        strength: state.history().strength(pair),
        rating: pair.rating(),
        time: Time::from_seconds(pair.last_time()).map(|time| time.to_string()),
    };
    let items = latest.into_iter().map(view).collect();
    Ok(
        UserHistoryView {
            user: user.to_owned(),
            version: history.version,
            pairs: history.pairs.len(),
            items,
        },
    )
}

pub fn view_of(state: &State, item: &str) -> Option<ItemView> {
    let index = state.history().items().find(item)?;
    Some(ItemView {
        item: item.to_owned(),
        title: state.catalog().title(index).map(str::to_owned),
        categories: state
            .catalog()
            .categories_of(index)
            .iter()
            .map(|name| name.to_string())
            .collect(),
        hidden: state.catalog().is_hidden(index),
    })
}

/// Those who have most lately taken up an item, latest first.
pub fn recent_users(state: &State, count: usize) -> Vec<String> {
    let mut seen = foldhash::HashSet::default();
    let users = state
        .signals()
        .trending()
        .contributors()
        .rev()
        .filter(|&user| seen.insert(user));
    let present = users.filter(|&user| !state.history().user(user).pairs.is_empty());
    present
        .take(count)
        .map(|user| state.history().users().name(user).to_owned())
        .collect()
}
