//! What a request's path and query string may hold.

use axum::extract::{FromRequestParts, Path};
use axum::http::request::Parts;
use foldin_core::engine::State;
use foldin_core::query;
use foldin_core::ranking::Request;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use utoipa::IntoParams;

use super::problem::{Answer, Problem};

pub(super) const MAX_COUNT: usize = 1000;
pub(super) const MAX_IDS: usize = 1000;
/// Enough for the most ids that a request may name, each with the longest title.
pub(super) const MAX_CATALOGUE_BYTES: usize = 8 << 20;

/// The id in the path, percent-decoded.
pub(super) struct PathId(pub String);

/// The query string. A parameter that the route does not take is an error, never ignored.
pub(super) struct Query<T>(pub T);

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Count {
    /// How many to list. The default is `ranking.count`.
    #[param(minimum = 1, maximum = 1000)]
    pub n: Option<usize>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Items {
    /// Item ids: repeat it, or separate them with commas.
    pub item: Vec<String>,
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Narrowing {
    /// How many to list. The default is `ranking.count`.
    #[param(minimum = 1, maximum = 1000)]
    n: Option<usize>,
    /// List only the items of this category.
    category: Option<String>,
    /// List only these items: repeat it, or separate them with commas.
    allow: Vec<String>,
    /// Leave these items out: repeat it, or separate them with commas.
    exclude: Vec<String>,
    /// Also list what has been seen.
    #[serde(deserialize_with = "switch")]
    include_seen: bool,
    /// For `/recommendations` only: the items that a visitor has just taken, oldest first.
    pub basket: Vec<String>,
}

impl Narrowing {
    pub fn request(&self, state: &State) -> Answer<Request> {
        let allow = (!self.allow.is_empty())
            .then(|| item_ids(state, &self.allow))
            .transpose()?;
        let narrowed = state.narrowed(
            self.category.as_deref(),
            allow.as_deref(),
            &item_ids(state, &self.exclude)?,
        );
        Ok(Request { count: count(state, self.n)?, include_seen: self.include_seen, ..narrowed })
    }

    pub fn without_basket(&self) -> Answer<&Self> {
        if self.basket.is_empty() {
            Ok(self)
        } else {
            Err(Problem::bad_request("basket goes with /recommendations"))
        }
    }
}

/// Reads a boolean in any usual spelling. Python's clients send `True`.
pub(super) fn switch<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    match String::deserialize(deserializer)?.to_lowercase().as_str() {
        "true" | "1" => Ok(true),
        "false" | "0" => Ok(false),
        _ => Err(serde::de::Error::custom("it must be true or false")),
    }
}

pub(super) fn count(state: &State, asked: Option<usize>) -> Answer<usize> {
    match asked {
        None => Ok(state.settings().count),
        Some(count @ 1..=MAX_COUNT) => Ok(count),
        Some(_) => Err(Problem::bad_request(format!("n must be from 1 to {MAX_COUNT}"))),
    }
}

pub(super) fn too_much_text() -> Problem {
    let limit = MAX_CATALOGUE_BYTES >> 20;
    Problem::bad_request(format!(
        "what the catalogue says of these items is over {limit} MiB. Ask for fewer at a time"
    ))
}

pub(super) fn item_ids(state: &State, values: &[String]) -> Answer<Vec<String>> {
    let ids = query::item_ids(state, values);
    let ids: Vec<String> = ids.take(MAX_IDS + 1).map(str::to_owned).collect();
    if ids.len() > MAX_IDS {
        return Err(Problem::bad_request(format!(
            "a parameter takes at most {MAX_IDS} ids"
        )));
    }
    Ok(ids)
}

impl<S: Send + Sync> FromRequestParts<S> for PathId {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Answer<Self> {
        let Path(id) = Path::from_request_parts(parts, state)
            .await
            .map_err(Problem::bad_request)?;
        Ok(Self(id))
    }
}

impl<S: Send + Sync, T: DeserializeOwned> FromRequestParts<S> for Query<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Answer<Self> {
        let query = parts.uri.query().unwrap_or_default().as_bytes();
        let parsed = serde_path_to_error::deserialize(serde_html_form::Deserializer::from_bytes(query));
        parsed
            .map(Self)
            .map_err(|error| Problem::bad_request(format!("the query string: {error}")))
    }
}
