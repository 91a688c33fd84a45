//! A user's list that does not come from their partition's owner says so, in its body and in a header.

use axum::Json;
use axum::http::HeaderValue;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use super::api::Api;

/// No user has an empty id, so this one has no history, whatever the member has cached.
const VISITOR: &str = "";

/// Where a list came from, if its user's owner in a fleet could not answer: the item instance's copy of the user's
/// last state, or no history at all.
#[derive(Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Degraded {
    LastState,
    Visitors,
}

impl Degraded {
    fn name(self) -> &'static str {
        match self {
            Self::LastState => "last_state",
            Self::Visitors => "visitors",
        }
    }
}

/// Whom a list is made for, and from what.
pub(super) struct Subject {
    pub user: String,
    pub degraded: Option<Degraded>,
}

impl Subject {
    pub fn is_visitor(&self) -> bool {
        self.degraded == Some(Degraded::Visitors)
    }

    /// The id whose history is read.
    pub fn history_id(&self) -> &str {
        if self.is_visitor() { VISITOR } else { &self.user }
    }
}

#[derive(Serialize)]
struct Labelled<T> {
    #[serde(flatten)]
    list: T,
    degraded: Degraded,
}

/// The answer with a list, which is labelled and counted if it is degraded.
pub(super) fn respond(api: &Api, list: impl Serialize, degraded: Option<Degraded>) -> Response {
    let Some(degraded) = degraded else {
        return Json(list).into_response();
    };
    api.metrics
        .degraded
        .get_or_create(&[("from", degraded.name())])
        .inc();
    let header = [("foldin-degraded", HeaderValue::from_static(degraded.name()))];
    (header, Json(Labelled { list, degraded })).into_response()
}
