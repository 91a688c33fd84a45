//! The routes about items, and the lists for visitors.

use axum::Json;
use axum::extract::State;
use foldin_core::output::List;
use foldin_core::query;
use foldin_core::query::{ItemAudience, ItemView, SimilarItems, UserQuery};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::api::Shared;
use super::parameters::{
    Count, Items, MAX_CATALOGUE_BYTES, Narrowing, PathId, Query, count, item_ids, too_much_text,
};
use super::problem::Answer;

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
    Ok(Json(query::recommend_for_basket(
        &state,
        &item_ids(&state, &query.basket)?,
        &query.request(&state)?,
    )))
}

/// What is trending, as the trending topic carries it.
#[utoipa::path(get, path = "/trending", params(TrendingQuery), responses((status = OK, body = List)))]
pub(super) async fn trending(State(api): Shared, Query(query): Query<TrendingQuery>) -> Answer<Json<List>> {
    let state = api.state.read();
    Ok(Json(
        state.trending(query.category.as_deref(), count(&state, query.n)?),
    ))
}

/// What the catalogue says of some items. Unknown ones are left out.
#[utoipa::path(get, path = "/items", operation_id = "items", params(Items), responses((status = OK, body = KnownItems)))]
pub(super) async fn describe(State(api): Shared, Query(query): Query<Items>) -> Answer<Json<KnownItems>> {
    let state = api.state.read();
    let (mut items, mut bytes) = (Vec::new(), 0);
    for view in item_ids(&state, &query.item)?
        .iter()
        .filter_map(|item| query::view_of(&state, item))
    {
        bytes += view.bytes();
        if bytes > MAX_CATALOGUE_BYTES {
            return Err(too_much_text());
        }
        items.push(view);
    }
    Ok(Json(KnownItems { items }))
}

/// The items whose factors are nearest to this one's, or whose text is if the model does not know it.
#[utoipa::path(get, path = "/items/{id}/similar", operation_id = "similar_items", params(("id" = String, Path), Count), responses((status = OK, body = SimilarItems)))]
pub(super) async fn similar(
    State(api): Shared,
    PathId(item): PathId,
    Query(Count { n }): Query<Count>,
) -> Answer<Json<SimilarItems>> {
    api.scan(move |api| {
        let state = api.state.read();
        let count = count(&state, n)?;
        if let Some(item) = query::known_by_text_alone(&state, &item) {
            return Ok(Json(query::similar_items(&state, item, count)));
        }
        drop(state);
        let best = api.items_like(&item, count)?;
        Ok(Json(SimilarItems { items: api.state.read().named(&best), item }))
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
            Ok(UserQuery::ForItem { item: query::require_item(state, &item)?, include_seen: false })
        })?;
        let state = api.state.read();
        Ok(Json(query::audience(
            &state,
            query::require_item(&state, &item)?,
            &best,
        )))
    })
    .await
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::time::{Duration, Instant};

    use foldin_core::engine::Writer;
    use foldin_core::event::Event;

    use super::*;
    use crate::service::http::api::Api;

    #[test]
    fn the_engine_can_write_many_times_during_one_scan_for_similar_items() {
        let settings = crate::settings::empty().with("model.iterations", 1).unwrap();
        let mut engine = Writer::in_memory(&settings.with("ranking.blend", "off").unwrap()).unwrap();
        let click = |item: u32| Event::click(&(item / 20).to_string(), &item.to_string()).unwrap();
        engine.apply(&(0..30_000).map(click).collect::<Vec<_>>()).unwrap();
        let api = Arc::new(Api::new(engine.reader(), None, None).unwrap());
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .build()
            .unwrap();

        // Each write that had to wait shows that the scan held the lock, and then let go of it.
        let mut writes_that_waited = || {
            let scan = runtime.spawn(similar(
                State(api.clone()),
                PathId("7".into()),
                Query(Count { n: None }),
            ));
            let mut writes = 0;
            while !scan.is_finished() {
                if api.state.is_held() {
                    engine.count(|_| {});
                    writes += 1;
                }
                std::thread::yield_now();
            }
            assert!(
                runtime
                    .block_on(scan)
                    .unwrap()
                    .is_ok_and(|answer| answer.items.len() == 10)
            );
            writes
        };
        // A writer that is not scheduled misses its chances, so one good scan is enough.
        let start = Instant::now();
        while writes_that_waited() < 8 {
            assert!(
                start.elapsed() < Duration::from_secs(120),
                "the lock is held for whole scans"
            );
        }
    }
}
