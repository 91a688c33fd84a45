//! Counting and timing every request, by its route.

use std::time::Instant;

use axum::extract::{MatchedPath, Request, State};
use axum::middleware::Next;
use axum::response::Response;

use super::api::Shared;

/// A route is named by its pattern, so no client can add a label, and no id gets into the metrics.
pub(super) async fn measure(State(api): Shared, request: Request, next: Next) -> Response {
    let (start, pattern) = (Instant::now(), request.extensions().get::<MatchedPath>().cloned());
    let response = next.run(request).await;
    let route = pattern.as_ref().map_or("other", MatchedPath::as_str);
    api.metrics
        .note_request(route, response.status().as_u16(), start.elapsed());
    response
}
