//! The routes about one user.

use axum::Json;
use axum::extract::State;
use axum::response::Response;
use foldin_core::output::List;
use foldin_core::query;
use foldin_core::query::{Explanation, SimilarUsers, UserHistoryView, UserQuery};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::api::Shared;
use super::degraded::respond;
use super::parameters::{Count, Items, MAX_COUNT, Narrowing, PathId, Query, count, item_ids};
use super::problem::Answer;
use super::redirect::ListTarget;

const USUAL_HISTORY: usize = 100;

#[derive(Serialize, ToSchema)]
pub(super) struct RecentUsers {
    /// Latest first.
    users: Vec<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Predictions {
    user: String,
    items: Vec<Prediction>,
}

#[derive(Serialize, ToSchema)]
struct Prediction {
    item: String,
    /// Null where the model does not know the user or the item.
    prediction: Option<f32>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct OneItem {
    /// The item to explain.
    item: String,
    /// How many of the user's items to list. The default is 1,000.
    #[param(minimum = 1, maximum = 1000)]
    n: Option<usize>,
}

/// A user's list, as the topic carries it, computed now. An unknown user gets what is trending.
#[utoipa::path(get, path = "/users/{id}/recommendations", params(("id" = String, Path), Narrowing), responses((status = OK, body = List)))]
pub(super) async fn recommendations(
    State(api): Shared,
    target: ListTarget,
    PathId(user): PathId,
    Query(query): Query<Narrowing>,
) -> Answer<Response> {
    let subject = target.subject(&api, user).await?;
    let mut list = {
        let state = api.state.read();
        state.recommend(subject.history_id(), &query.without_basket()?.request(&state)?)
    };
    if subject.is_visitor() {
        list.user = subject.user;
    }
    Ok(respond(&api, list, subject.degraded))
}

/// The users whose factors are nearest to this one's.
#[utoipa::path(get, path = "/users/{id}/similar", operation_id = "similar_users", params(("id" = String, Path), Count), responses((status = OK, body = SimilarUsers)))]
pub(super) async fn similar(
    State(api): Shared,
    PathId(user): PathId,
    Query(Count { n }): Query<Count>,
) -> Answer<Json<SimilarUsers>> {
    api.scan(move |api| {
        let count = count(&api.state.read(), n)?;
        let best = api.best_users(count, |state| {
            query::require_user(state, &user).map(|(user, vector)| UserQuery::Like(user, vector))
        })?;
        Ok(Json(query::similar_users(&api.state.read(), &user, &best)))
    })
    .await
}

/// The plain factor scores of some items for a user.
#[utoipa::path(get, path = "/users/{id}/predictions", params(("id" = String, Path), Items), responses((status = OK, body = Predictions)))]
pub(super) async fn predictions(
    State(api): Shared,
    PathId(user): PathId,
    Query(query): Query<Items>,
) -> Answer<Json<Predictions>> {
    let state = api.state.read();
    let (model, vector) = (state.require_model()?, query::require_user(&state, &user).ok());
    let predict = |item: String| {
        let known = vector.as_ref().zip(query::require_item(&state, &item).ok());
        Prediction { prediction: known.map(|((_, vector), item)| model.factors().score(vector, item)), item }
    };
    Ok(Json(Predictions {
        items: item_ids(&state, &query.item)?.into_iter().map(predict).collect(),
        user,
    }))
}

/// Which signals, and which of the user's items, earn an item its score.
#[utoipa::path(get, path = "/users/{id}/explanation", params(("id" = String, Path), OneItem), responses((status = OK, body = Explanation)))]
pub(super) async fn explanation(
    State(api): Shared,
    PathId(user): PathId,
    Query(OneItem { item, n }): Query<OneItem>,
) -> Answer<Json<Explanation>> {
    api.scan(move |api| {
        let state = api.state.read();
        Ok(Json(query::explain(
            &state,
            &user,
            &item,
            count(&state, n.or(Some(MAX_COUNT)))?,
        )?))
    })
    .await
}

/// A user's latest pairs: 100 of them, unless `n` says otherwise.
#[utoipa::path(get, path = "/users/{id}/history", params(("id" = String, Path), Count), responses((status = OK, body = UserHistoryView)))]
pub(super) async fn history(
    State(api): Shared,
    PathId(user): PathId,
    Query(Count { n }): Query<Count>,
) -> Answer<Json<UserHistoryView>> {
    let state = api.state.read();
    Ok(Json(query::history_of(
        &state,
        &user,
        count(&state, n.or(Some(USUAL_HISTORY)))?,
    )?))
}

/// The users who have most lately taken up an item, and then the newest ones.
#[utoipa::path(get, path = "/users", operation_id = "recent_users", params(Count), responses((status = OK, body = RecentUsers)))]
pub(super) async fn recent(
    State(api): Shared,
    Query(Count { n }): Query<Count>,
) -> Answer<Json<RecentUsers>> {
    let state = api.state.read();
    Ok(Json(RecentUsers {
        users: query::recent_users(&state, count(&state, n)?),
    }))
}
