//! What is known of one user or one item.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::catalog::Details;
use crate::engine::State;
use crate::error::{Error, Result};
use crate::event::{Attribute, Id, Time};
use crate::history::{Pair, Tally};
use crate::index::UserIndex;

/// A search for the newest users looks at no more than this many.
const NEWEST_USERS: usize = 10_000;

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
    /// How many events it has had of each type, apart from ratings. Events with no type are under `""`.
    events: BTreeMap<String, u32>,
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
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<String>,
    /// Numbers, text, booleans, times in RFC 3339, and sets as lists.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Object>))]
    attributes: Option<BTreeMap<Id, Attribute>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    vector: Option<Vec<f32>>,
}

impl ItemView {
    /// About how much room it takes.
    pub fn bytes(&self) -> usize {
        let texts = [&self.item]
            .into_iter()
            .chain(&self.title)
            .chain(&self.description)
            .chain(&self.categories);
        let attributes = self
            .attributes
            .iter()
            .flatten()
            .map(|(name, value)| name.len() + value.bytes());
        let vector = self.vector.as_deref().map(size_of_val);
        texts.map(String::len).chain(attributes).chain(vector).sum()
    }
}

pub fn history_of(state: &State, user: &str, count: usize) -> Result<UserHistoryView> {
    let found = state.look_up(user);
    let (user, history) = (
        found.id(),
        Some(found.history()).filter(|history| found.is_known() && !history.forgotten),
    );
    let history = history.ok_or_else(|| Error::input(format!("the user {user:?} is not known")))?;
    let mut latest: Vec<&Pair> = history.pairs.iter().collect();
    let latest_first = |pair: &&Pair| std::cmp::Reverse(pair.place);
    if latest.len() > count {
        latest.select_nth_unstable_by_key(count, latest_first);
        latest.truncate(count);
    }
    latest.sort_unstable_by_key(latest_first);
    let counted = |tally: &Tally| {
        (
            state.history().types().name(tally.event_type).to_owned(),
            tally.count,
        )
    };
    let view = |pair: &Pair| PairView {
        item: state.history().items().name(pair.item).to_owned(),
        strength: state.history().strength(pair),
        rating: pair.rating(),
        events: pair.stats().tallies.iter().map(counted).collect(),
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
    let catalog = state.catalog();
    let index = state
        .history()
        .items()
        .find(item)
        .filter(|&index| !catalog.is_retired(index))?;
    let Details { title: _, description, categories, attributes } = catalog.details(index);
    let vector = catalog.vector(index);
    Some(ItemView {
        item: item.to_owned(),
        title: catalog.title(index).map(str::to_owned),
        categories: categories.iter().map(Id::to_string).collect(),
        hidden: catalog.is_hidden(index),
        description: (!description.is_empty()).then(|| description.clone()),
        attributes: (!attributes.is_empty()).then(|| attributes.iter().cloned().collect()),
        vector: (!vector.is_empty()).then(|| vector.to_vec()),
    })
}

/// Those who have most lately taken up an item, latest first. After them come the newest users, because a fleet's
/// user instance and a state that has just been opened know of nobody's latest events.
pub fn recent_users(state: &State, count: usize) -> Vec<String> {
    let mut seen = foldhash::HashSet::default();
    let numbers = 0..state.history().users().len() as u32;
    let newest = numbers.rev().take(NEWEST_USERS).map(UserIndex);
    let latest = state.signals().latest_users().rev();
    let users = latest.chain(newest).filter(|&user| seen.insert(user));
    let present = users.filter(|&user| !state.history().user(user).pairs.is_empty() && state.serves(user));
    present
        .take(count)
        .map(|user| state.history().users().name(user).to_owned())
        .collect()
}
