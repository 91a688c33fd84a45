//! The routes about items, and the lists for visitors.

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::Shared;
use super::problem::Answer;
use super::query::{Count, Items, Narrowing, PathId, Query, count, item_ids};
use crate::engine::{ItemAudience, ItemView, List, SimilarItems, UserQuery};

#[derive(Serialize, ToSchema)]
pub(super) struct KnownItems {
    items: Vec<ItemView>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct TrendingQuery {
    /// How many to list. The default is `ranking.count`.
    #[param(minimum = 1, maximum = 1000)]
    n: Option<usize>,
    /// List only the items of this category.
    category: Option<String>,
}

/// The list for an anonymous visitor's basket. Unknown items are ignored.
#[utoipa::path(get, path = "/recommendations", params(Narrowing), responses((status = OK, body = List)))]
pub(super) async fn for_basket(State(api): Shared, Query(query): Query<Narrowing>) -> Answer<Json<List>> {
    let state = api.state.read();
    Ok(Json(state.recommend_for_basket(&item_ids(&state, &query.basket)?, &query.request(&state)?)))
}

/// What is trending, as the trending topic carries it.
#[utoipa::path(get, path = "/trending", params(TrendingQuery), responses((status = OK, body = List)))]
pub(super) async fn trending(State(api): Shared, Query(query): Query<TrendingQuery>) -> Answer<Json<List>> {
    let state = api.state.read();
    Ok(Json(state.trending(query.category.as_deref(), count(&state, query.n)?)))
}

/// What the catalogue says of some items. Unknown ones are left out.
#[utoipa::path(get, path = "/items", operation_id = "items", params(Items), responses((status = OK, body = KnownItems)))]
pub(super) async fn describe(State(api): Shared, Query(query): Query<Items>) -> Answer<Json<KnownItems>> {
    let state = api.state.read();
    let items = item_ids(&state, &query.item)?.iter().filter_map(|item| state.view_of(item)).collect();
    Ok(Json(KnownItems { items }))
}

/// The items whose factors are nearest to this one's.
#[utoipa::path(get, path = "/items/{id}/similar", operation_id = "similar_items", params(("id" = String, Path), Count), responses((status = OK, body = SimilarItems)))]
pub(super) async fn similar(
    State(api): Shared,
    PathId(item): PathId,
    Query(Count { n }): Query<Count>,
) -> Answer<Json<SimilarItems>> {
    api.scan(move |api| {
        let state = api.state.read();
        let count = count(&state, n)?;
        Ok(Json(state.similar_items(state.require_model()?, state.require_item(&item)?, count)))
    })
    .await
}

/// The likeliest users for an item, among those who have not had it.
#[utoipa::path(get, path = "/items/{id}/users", params(("id" = String, Path), Count), responses((status = OK, body = ItemAudience)))]
pub(super) async fn audience(
    State(api): Shared,
    PathId(item): PathId,
    Query(Count { n }): Query<Count>,
) -> Answer<Json<ItemAudience>> {
    api.scan(move |api| {
        let count = count(&api.state.read(), n)?;
        let best = api.best_users(count, |state| {
            Ok(UserQuery::ForItem { item: state.require_item(&item)?, include_seen: false })
        })?;
        Ok(Json(ItemAudience { users: api.state.read().named_users(&best), item }))
    })
    .await
}
