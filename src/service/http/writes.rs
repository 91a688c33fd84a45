//! The routes that change something. Events go to the topic, so the log stays the only way in.

use axum::Json;
use axum::body::Bytes;
use axum::extract::State;
use axum::extract::rejection::BytesRejection;
use axum::http::StatusCode;
use foldin_core::error::ErrorKind;
use foldin_core::event::{Decoder, Event, Message};
use serde::Serialize;
use utoipa::ToSchema;

use super::api::Shared;
use super::problem::{Answer, Problem};

#[derive(Serialize, ToSchema)]
pub(super) struct Accepted {
    /// How many events the broker has acknowledged.
    events: usize,
}

#[derive(Serialize, ToSchema)]
pub(super) struct RetrainRequested {
    /// The model that serves until the retrain ends. `/status` says how it did.
    model: u32,
}

/// Checks events and produces them to the events topic. If one is bad, none is sent.
#[utoipa::path(
    post,
    path = "/events",
    request_body(
        content = Object,
        description = "One event, an array of them, or one a line. At most 1 MiB.",
        example = json!({"user": "u1", "item": "i9", "type": "click"}),
    ),
    responses((status = OK, body = Accepted)),
)]
pub(super) async fn events(
    State(api): Shared,
    body: Result<Bytes, BytesRejection>,
) -> Answer<Json<Accepted>> {
    let (wiring, poster) = api
        .wiring
        .as_ref()
        .zip(api.poster.as_ref())
        .ok_or_else(only_reads)?;
    let body = body.map_err(|rejection| Problem::new(rejection.status(), rejection.body_text()))?;
    let events =
        decode(&wiring.decoder, &body).or_else(|whole| decode_lines(&wiring.decoder, &body, whole))?;
    // In a fleet this saves a forward, for a user whose home is not their usual partition.
    let partition = |event: &Event| wiring.directory.partition_of(&api.state.read(), event.user()?);
    let events: Vec<_> = events
        .into_iter()
        .map(|event| (partition(&event), event))
        .collect();
    poster.post(&events).await.map_err(|error| match error.kind() {
        ErrorKind::Input => Problem::new(StatusCode::PAYLOAD_TOO_LARGE, error),
        _ => error.into(),
    })?;
    Ok(Json(Accepted { events: events.len() }))
}

/// Starts a retrain in the background, after the one that may be running.
#[utoipa::path(post, path = "/retrain", responses((status = ACCEPTED, body = RetrainRequested)))]
pub(super) async fn retrain(State(api): Shared) -> Answer<(StatusCode, Json<RetrainRequested>)> {
    let model = api.state.read().model_number();
    let wiring = api.wiring.as_ref().ok_or_else(only_reads)?;
    wiring.control.request_retrain();
    Ok((StatusCode::ACCEPTED, Json(RetrainRequested { model })))
}

fn only_reads() -> Problem {
    Problem::new(StatusCode::FORBIDDEN, "foldin serve only reads; use foldin run")
}

fn decode(decoder: &Decoder, payload: &[u8]) -> Result<Vec<Event>, String> {
    let mut results = Vec::new();
    decoder.decode(&Message { payload, ..Message::default() }, &mut |result, _| {
        results.push(result)
    });
    results
        .into_iter()
        .map(|result| result.map_err(|reject| reject.reason))
        .collect()
}

/// `whole` is what was wrong with the body as one message, which stands unless it is in lines.
fn decode_lines(decoder: &Decoder, body: &[u8], whole: String) -> Answer<Vec<Event>> {
    let lines = (1..)
        .zip(body.split(|&byte| byte == b'\n'))
        .filter(|(_, line)| !line.trim_ascii().is_empty());
    let mut events = Vec::new();
    for (number, line) in lines {
        match decode(decoder, line) {
            Ok(more) => events.extend(more),
            Err(_) if events.is_empty() => break,
            Err(reason) => return Err(Problem::bad_request(format!("line {number}: {reason}"))),
        }
    }
    if events.is_empty() {
        Err(Problem::bad_request(whole))
    } else {
        Ok(events)
    }
}
