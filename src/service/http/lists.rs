//! The routes of named lists, and the one that orders given items.

use axum::Json;
use axum::body::Bytes;
use axum::extract::State;
use axum::extract::rejection::BytesRejection;
use axum::response::Response;
use foldin_core::engine::State as EngineState;
use foldin_core::output::{List, NamedList};
use foldin_core::query;
use foldin_core::query::{ChosenList, ListQuery, OfferedLists};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::api::{Api, Shared};
use super::degraded::{Subject, respond};
use super::parameters::{
    MAX_CATALOGUE_BYTES, MAX_COUNT, MAX_IDS, PathId, Query, count, item_ids, switch, too_much_text,
};
use super::problem::{Answer, Problem};
use super::redirect::ListTarget;
use crate::service::metrics::now;

const MAX_OFFSET: usize = 10_000;
/// The first use of a filter that is longer than this is a long read.
const SHORT_FILTER_BYTES: usize = 256;

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct ListParameters {
    /// The user who will see the list.
    user: Option<String>,
    /// The item that is being viewed.
    item: Option<String>,
    /// The items in the basket, oldest first: repeat it, or separate them with commas.
    basket: Vec<String>,
    /// How many to list. The default is the list's `count`.
    #[param(minimum = 1, maximum = 1000)]
    n: Option<usize>,
    /// How many to skip, for a later page.
    #[param(maximum = 10000)]
    offset: usize,
    /// A SQL `WHERE` expression that the items must pass, as well as the list's own filter.
    filter: Option<String>,
    /// Leave these items out: repeat it, or separate them with commas.
    exclude: Vec<String>,
    /// Also give each item's title, categories and attributes.
    #[serde(deserialize_with = "switch")]
    details: bool,
}

/// Some items to put in order for a user.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Rerank {
    #[schema(value_type = String)]
    user: JsonId,
    #[schema(value_type = Vec<String>, max_items = 1000)]
    items: Vec<JsonId>,
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct RerankParameters {
    /// Stands in for the body's `user`. A fleet adds it when it redirects a merged id to its account.
    user: Option<String>,
}

/// As in an event, an id may be written as a whole number.
#[derive(Deserialize)]
#[serde(untagged, expecting = "an id is text or a whole number")]
enum JsonId {
    Text(String),
    Number(i64),
}

impl From<JsonId> for String {
    fn from(id: JsonId) -> Self {
        match id {
            JsonId::Text(text) => text,
            JsonId::Number(number) => number.to_string(),
        }
    }
}

impl ListParameters {
    fn into_query(self, state: &EngineState) -> Answer<ListQuery> {
        if self.offset > MAX_OFFSET {
            return Err(Problem::bad_request(format!(
                "offset must be from 0 to {MAX_OFFSET}"
            )));
        }
        Ok(ListQuery {
            user: self.user,
            item: self.item,
            basket: item_ids(state, &self.basket)?,
            exclude: item_ids(state, &self.exclude)?,
            count: self.n.map(|n| count(state, Some(n))).transpose()?,
            offset: self.offset,
            filter: self.filter,
            details: self.details,
            wall_clock: now(),
        })
    }
}

/// The lists and experiments that can be asked for.
#[utoipa::path(get, path = "/lists", responses((status = OK, body = OfferedLists)))]
pub(super) async fn offered_lists(State(api): Shared) -> Json<OfferedLists> {
    Json(query::offered_lists(&api.state.read()))
}

/// A list or an experiment from the settings, or one of the kinds: personal, similar, together, again, popular or trending.
#[utoipa::path(get, path = "/lists/{name}", params(("name" = String, Path), ListParameters), responses((status = OK, body = NamedList)))]
pub(super) async fn named_list(
    State(api): Shared,
    target: ListTarget,
    PathId(name): PathId,
    Query(parameters): Query<ListParameters>,
) -> Answer<Response> {
    let subject = match parameters.user.clone() {
        Some(user) => Some(target.subject(&api, user).await?),
        None => None,
    };
    let query = parameters.into_query(&api.state.read())?;
    let is_long = query.offset >= MAX_COUNT
        || query
            .filter
            .as_ref()
            .is_some_and(|text| text.len() > SHORT_FILTER_BYTES);
    let answer = move |api: &Api| {
        let list = answer(api, &name, &query, subject.as_ref())?;
        Ok(respond(api, list, subject.and_then(|subject| subject.degraded)))
    };
    if is_long {
        api.scan(answer).await
    } else {
        answer(&api)
    }
}

fn answer(api: &Api, name: &str, query: &ListQuery, subject: Option<&Subject>) -> Answer<NamedList> {
    let state = api.state.read();
    let user = subject.map(|subject| state.look_up(&subject.user));
    let chosen = ChosenList::new(&state, name, user.as_ref())?;
    let wanted = query.count.unwrap_or(chosen.settings.count);
    let answer = match subject.filter(|subject| subject.is_visitor()) {
        // The user keeps their arm, so that their impressions count where they belong.
        Some(subject) => {
            let visitor = state.look_up(subject.history_id());
            chosen.answer(Some(&visitor), query).map(|mut list| {
                list.user = Some(subject.user.clone());
                list
            })
        }
        None => chosen.answer(user.as_ref(), query),
    };
    let outcome = match &answer {
        Ok(list) if list.items.len() == wanted => "full",
        Ok(_) => "short",
        Err(_) => "refused",
    };
    api.metrics.count_list_request(name, outcome);
    let list = answer?;
    let details = list.items.iter().filter(|_| query.details).filter_map(|listed| {
        Some(
            state
                .catalog()
                .details(state.history().items().find(&listed.item)?),
        )
    });
    if details.map(|details| details.shown_bytes()).sum::<usize>() > MAX_CATALOGUE_BYTES {
        return Err(too_much_text());
    }
    Ok(list)
}

/// Puts the given items in the order of the user's scores. Unknown and hidden ones come last.
#[utoipa::path(post, path = "/rerank", params(RerankParameters), request_body = Rerank, responses((status = OK, body = List)))]
pub(super) async fn rerank(
    State(api): Shared,
    target: ListTarget,
    Query(parameters): Query<RerankParameters>,
    body: Result<Bytes, BytesRejection>,
) -> Answer<Response> {
    let body = body.map_err(|rejection| Problem::new(rejection.status(), rejection.body_text()))?;
    let Rerank { user, items } = serde_json::from_slice(&body).map_err(|error| {
        Problem::bad_request(format!(
            r#"the body must be {{"user": "u1", "items": ["i1", "i2"]}}: {error}"#
        ))
    })?;
    if items.len() > MAX_IDS {
        return Err(Problem::bad_request(format!("items takes at most {MAX_IDS} ids")));
    }
    let user = parameters.user.unwrap_or_else(|| user.into());
    let items: Vec<String> = items.into_iter().map(String::from).collect();
    let subject = target.subject(&api, user).await?;
    let mut list = query::rerank(&api.state.read(), subject.history_id(), &items);
    if subject.is_visitor() {
        list.user = subject.user;
    }
    Ok(respond(&api, list, subject.degraded))
}
