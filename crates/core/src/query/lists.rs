//! Named lists. Every route and command gets them from [`checked_list`], and a topic without its checks.

use super::basket::known_items;
use super::list_checks::{check_needs, check_own_filter, check_settings};
use super::list_query::ListQuery;
use crate::catalog::Details;
use crate::engine::{State, User};
use crate::error::{Error, Result};
use crate::event::{Attribute, Id, Time, excerpt};
use crate::expression::{Condition, Expression, ItemIds, Scope};
use crate::index::ItemIndex;
use crate::lists::{Kind, ListSettings};
use crate::output::{List, ListedItem, NamedList, Recommendation};
use crate::ranking::{Arrangement, ItemTest, Profile, Ranked, Request, Seen, WithBasket};
use crate::select::Scored;

/// An item is new for this long after it was first taken, unless the list has a `new_when`.
const NEW_FOR_SECONDS: u32 = 7 * 86_400;
/// Without `ranking.repeat` the scorer has never been taught on a user's own items, and overrates them, since
/// they are most like themselves. A list that lets them back in keeps this share of its places for other items.
const SHARE_NOT_HAD: f64 = 0.5;

/// Answers a query for `user`, who has been looked up, unless it does not suit the list or the catalogue.
pub(super) fn checked_list(
    state: &State,
    list: &ListSettings,
    user: Option<&User<'_>>,
    query: &ListQuery,
) -> Result<NamedList> {
    let filter = query.filter.as_deref().filter(|text| !text.trim().is_empty());
    let parse = |text| {
        state
            .expressions()
            .parse(text)
            .map_err(|error| error.at("filter"))
    };
    let filter = filter.map(parse).transpose()?;
    let viewed = viewed(state, query);
    let scope = scope(state, viewed, query.wall_clock);
    check_needs(list, user.is_some(), query)?;
    check_settings(state, list, query, &scope)?;
    if let Some(filter) = &filter {
        check_own_filter(filter, query, &scope)?;
    }
    if list.kind.is_about_items() && viewed.is_none() && known_items(state, &query.basket).is_empty() {
        return Err(Error::input(match &query.item {
            Some(item) => format!("the item {} is not known", excerpt(item, 60)),
            None => "no item of the basket is known".to_owned(),
        }));
    }
    Ok(unchecked_list(state, list, filter.as_deref(), user, query))
}

/// Whatever a check would have refused is unknown, as in SQL.
pub(super) fn unchecked_list(
    state: &State,
    list: &ListSettings,
    filter: Option<&Expression>,
    user: Option<&User<'_>>,
    query: &ListQuery,
) -> NamedList {
    let viewed = viewed(state, query);
    let scope = scope(state, viewed, query.wall_clock);
    let profile = user.map_or(state.ranker().profile(None), User::profile);
    let basket = known_items(state, &query.basket);
    let with_basket = (list.kind == Kind::Personal && !basket.is_empty())
        .then(|| WithBasket::new(state.ranker().parts, profile, &basket));
    let profile = with_basket.as_ref().map_or(profile, WithBasket::profile);
    let anchors: Vec<ItemIndex> = basket
        .iter()
        .copied()
        .filter(|&item| Some(item) != viewed)
        .chain(viewed)
        .collect();
    let request = request(state, list, query, anchors);
    let ranked = rank(state, list, filter, scope, profile, request);
    let page = ranked.items.iter().skip(query.offset);
    NamedList {
        list: list.name.clone(),
        experiment: None,
        arm: None,
        user: user.map(|user| user.id().to_owned()),
        item: query.item.clone(),
        items: page.map(|scored| listed(state, scored, query.details)).collect(),
        source: ranked.source(),
        model: state.model_number().into(),
        version: profile.history.version,
    }
}

fn viewed(state: &State, query: &ListQuery) -> Option<ItemIndex> {
    state.history().items().find(query.item.as_deref()?)
}

/// Whether an item is not hidden and passes the list's filter, whoever the list is for. `viewed` and `wall_clock`
/// are what the list's query would have. It looks at this one item alone.
pub fn qualifies(
    state: &State,
    list: &ListSettings,
    item: ItemIndex,
    viewed: Option<ItemIndex>,
    wall_clock: Option<Time>,
) -> bool {
    let passes = |filter: &Expression| filter.passes(&scope(state, viewed, wall_clock), item);
    !state.catalog().is_hidden(item) && list.filter.as_ref().is_none_or(passes)
}

/// Puts the items in the order of the user's scores, each once. Those that are unknown or hidden come last, in
/// the order that they were given in.
pub fn rerank(state: &State, user: &str, items: &[String]) -> List {
    let mut given = foldhash::HashSet::default();
    let (mut scored, mut last) = (Vec::new(), Vec::new());
    for id in items.iter().filter(|&id| given.insert(id)) {
        match state.history().items().find(id) {
            Some(item) if !state.catalog().is_hidden(item) => scored.push(item),
            _ => last.push(id),
        }
    }
    let user = state.look_up(user);
    let mut list = state.list(
        user.id(),
        user.profile(),
        &state.ranker().order(user.profile(), &scored),
    );
    let score = list.items.last().map_or(0.0, |last| last.score);
    list.items.extend(
        last.into_iter()
            .map(|id| Recommendation { item: id.clone(), score }),
    );
    list
}

/// The time is the wall clock's, unless the events are an old log or the caller has no clock.
pub(super) fn scope(state: &State, viewed: Option<ItemIndex>, wall_clock: Option<Time>) -> Scope<'_> {
    let now = match wall_clock {
        Some(time) => state.signals().now_at(time).or(wall_clock),
        None => state.signals().now(None),
    };
    Scope { ids: state, catalog: state.catalog(), viewed, now }
}

impl ItemIds for State {
    fn count(&self) -> usize {
        self.history().items().len()
    }

    fn id(&self, item: ItemIndex) -> &str {
        self.history().items().name(item)
    }
}

fn request(state: &State, list: &ListSettings, query: &ListQuery, anchors: Vec<ItemIndex>) -> Request {
    let mut exclude = [&anchors[..], &known_items(state, &query.exclude)].concat();
    exclude.sort_unstable();
    Request {
        kind: list.kind,
        anchors,
        window: list.window,
        count: query
            .offset
            .saturating_add(query.count.unwrap_or(list.count))
            .min(state.history().items().len()),
        seen: list
            .seen
            .as_deref()
            .map(|names| Seen::named(names, state.history())),
        exclude,
        ..Request::default()
    }
}

/// Ranks under the list's rules and the query's own filter.
fn rank(
    state: &State,
    list: &ListSettings,
    filter: Option<&Expression>,
    scope: Scope<'_>,
    profile: Profile<'_>,
    mut request: Request,
) -> Ranked {
    let condition = |expression| Condition::new(expression, scope, state.expressions());
    let filters: Vec<Condition<'_>> = list.filter.iter().chain(filter).map(condition).collect();
    let passes = |item| filters.iter().all(|filter| filter.passes(item));
    let fewest = filters
        .iter()
        .filter_map(Condition::few)
        .min_by_key(|few| few.len());
    request.among = fewest.map(<[ItemIndex]>::to_vec);

    let boosts: Vec<_> = list.boosts.iter().map(|boost| condition(&boost.when)).collect();
    let boosts: Vec<_> = boosts.iter().map(|boost| |item| boost.passes(item)).collect();
    let new_when = list.new_when.as_ref().map(condition);
    let is_new = |item| match &new_when {
        Some(condition) => condition.passes(item),
        None => is_newly_taken(state, item, scope.now),
    };
    let is_not_had = |item| profile.history.pair(item).is_none();
    let mut shares: Vec<(ItemTest<'_>, f64)> = Vec::new();
    if list.new_share > 0.0 {
        shares.push((&is_new, list.new_share));
    }
    if list.kind == Kind::Personal && list.seen.is_some() && !state.settings().repeat {
        shares.push((&is_not_had, SHARE_NOT_HAD));
    }
    let may_be_pinned = |&item: &ItemIndex| {
        !state.catalog().is_hidden(item) && passes(item) && !request.exclude.contains(&item)
    };
    let pins = list.pins.iter().filter_map(|pin| {
        Some((
            pin.place.count() - 1,
            state.history().items().find(&pin.item).filter(may_be_pinned)?,
        ))
    });
    let arrangement = Arrangement {
        scope,
        qualifies: (!filters.is_empty()).then_some(&passes),
        boosts: boosts
            .iter()
            .zip(&list.boosts)
            .map(|(test, boost)| (test as ItemTest<'_>, boost.by))
            .collect(),
        caps: &list.max_per,
        pins: pins.collect(),
        shares,
    };
    arrangement.rank(state.ranker(), profile, &request)
}

/// Whether nobody has taken the item yet, or somebody first did lately.
fn is_newly_taken(state: &State, item: ItemIndex, now: Option<Time>) -> bool {
    match (state.signals().activity().of(item).first_time, now) {
        (0, _) | (_, None) => state.ranker().parts.item_pairs(item) == 0,
        (first, Some(now)) => now.seconds().saturating_sub(first) < NEW_FOR_SECONDS,
    }
}

fn listed(state: &State, scored: &Scored, with_details: bool) -> ListedItem {
    let details = with_details.then(|| state.catalog().details(scored.index));
    let as_json =
        |(name, value): &(Id, Attribute)| (name.to_string(), serde_json::to_value(value).unwrap_or_default());
    ListedItem {
        item: state.history().items().name(scored.index).to_owned(),
        score: scored.score,
        title: details.and_then(Details::shown_title).map(str::to_owned),
        categories: details.map(|details| details.categories.iter().map(Id::to_string).collect()),
        attributes: details.map(|details| details.attributes.iter().map(as_json).collect()),
    }
}
