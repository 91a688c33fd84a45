//! The routes that say how the service is doing.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use foldin_core::query;
use foldin_core::query::Overview;
use serde::Serialize;
use utoipa::ToSchema;

use super::api::{Api, Shared};
use super::problem::{Answer, Problem};
use super::redirect;
use super::timeline::{Sample, Timeline};
use crate::service::metrics::{RejectReport, RetrainReport, now_millis};

const SAMPLE_EVERY: Duration = Duration::from_secs(1);
/// A healthy loop reports every second.
const STALLED_AFTER: Duration = Duration::from_secs(5);

#[derive(Serialize, ToSchema)]
pub(super) struct Health {
    ok: bool,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Status {
    version: &'static str,
    /// `single`, `replica`, `users`, `items`, `serve` or `demo`.
    role: &'static str,
    /// False for a replica that stands by, and null for `serve`.
    pub publishing: Option<bool>,
    /// When the process began to serve, in milliseconds since 1970. `serve` shows the state as it was then.
    started: i64,
    /// What the service needs of Kafka or a schema registry, and does not have; null if there is nothing.
    pub waiting_for: Option<String>,
    /// Whether it has yet to catch up with its input for the first time.
    pub catching_up: bool,
    /// How long its loop has stood still; null unless that is five seconds or more.
    pub stalled_seconds: Option<f64>,
    #[serde(flatten)]
    pub overview: Overview,
    pub users: usize,
    /// How many of the users are in memory. The others are read from disk when they are needed.
    pub users_in_memory: usize,
    pub items: usize,
    pub pairs: u64,
    /// Records not yet read, in all and by partition.
    lag: u64,
    pub partitions: Vec<PartitionLag>,
    pub lists_owed: usize,
    /// How long the list that has been pending for longest has waited, to within a second or two.
    pub oldest_pending_seconds: f64,
    /// Whether idle users' lists are being made again, for a new model or an item that is back.
    pub republishing: bool,
    /// The share of the items that are on the list of a user in memory.
    pub coverage: f64,
    pub store_bytes: u64,
    /// Null if there is no model, or a replay made it.
    pub model_age_seconds: Option<f64>,
    pub retraining: bool,
    last_retrain: Option<RetrainReport>,
    /// Latest first.
    recent_rejects: Vec<RejectReport>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct PartitionLag {
    pub topic: String,
    pub partition: i32,
    pub lag: u64,
}

/// Whether the process is alive.
#[utoipa::path(get, path = "/healthz", security(()), responses((status = OK, body = Health)))]
pub(super) async fn health(State(api): Shared, headers: HeaderMap) -> Answer<(HeaderMap, Json<Health>)> {
    Ok((redirect::tell_duties(&api, &headers)?, Json(Health { ok: true })))
}

/// Whether it is connected to Kafka, in its group if it is a member of a fleet, has caught up once, and is not stopping; 503 if not.
#[utoipa::path(get, path = "/readyz", security(()), responses((status = OK, body = Health)))]
pub(super) async fn readiness(State(api): Shared) -> Answer<Json<Health>> {
    let is_stopping = api
        .wiring
        .as_ref()
        .is_some_and(|wiring| wiring.control.is_stopping());
    let recent = api.metrics.recent();
    // The reason may name hosts, and this route needs no token.
    if is_stopping || recent.waiting_for.is_some() || recent.paused_for.is_some() || recent.is_catching_up {
        return Err(Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "not ready; /status says why",
        ));
    }
    Ok(Json(Health { ok: true }))
}

/// Totals, lag, the model, the scoreboard and the latest rejects.
#[utoipa::path(get, path = "/status", responses((status = OK, body = Status)))]
pub(super) async fn status(State(api): Shared) -> Json<Status> {
    Json(api.status())
}

/// What the page's charts show.
#[utoipa::path(get, path = "/timeline", responses((status = OK, body = Timeline)))]
pub(super) async fn timeline(State(api): Shared) -> Json<Timeline> {
    Json(api.timeline.lock().clone())
}

impl Api {
    pub(super) fn status(&self) -> Status {
        let (recent, state) = (self.metrics.recent(), self.state.read());
        let made_at = state.model().and_then(|model| model.header().made_at);
        let partitions = recent.lags.into_iter().map(|(partition, lag)| PartitionLag {
            topic: partition.topic,
            partition: partition.number,
            lag,
        });
        let partitions: Vec<PartitionLag> = partitions.collect();
        let has_loop = self.wiring.is_some() && recent.waiting_for.is_none();
        let stall = recent.heartbeat.filter(|_| has_loop).map(|last| last.elapsed());
        Status {
            version: env!("CARGO_PKG_VERSION"),
            role: self.wiring.as_ref().map_or("serve", |wiring| wiring.role.name()),
            started: self.started,
            publishing: self.wiring.is_some().then(|| !self.metrics.is_standing_by()),
            waiting_for: recent.waiting_for.or(recent.paused_for),
            catching_up: recent.is_catching_up,
            stalled_seconds: stall
                .filter(|&stall| stall >= STALLED_AFTER)
                .map(|stall| stall.as_secs_f64()),
            overview: query::overview(&state),
            users: state.history().user_count(),
            users_in_memory: state.history().users().count(),
            items: state.history().items().count() - state.catalog().retired_items(),
            pairs: state.history().pairs(),
            lag: partitions.iter().map(|partition| partition.lag).sum(),
            partitions,
            lists_owed: recent.pending_lists,
            oldest_pending_seconds: recent.oldest_pending.as_secs_f64(),
            republishing: recent.is_refreshing,
            coverage: recent.coverage,
            store_bytes: recent.store_bytes,
            model_age_seconds: made_at
                .map(|time| (now_millis() - time.nanos() / 1_000_000).max(0) as f64 / 1000.0),
            retraining: recent.is_retraining,
            last_retrain: recent.last_retrain,
            recent_rejects: recent.rejects.into(),
        }
    }
}

pub(super) async fn keep_timeline(api: Arc<Api>) {
    loop {
        let Status { overview, lag, lists_owed, .. } = api.status();
        let (millis, lists) = api.metrics.update(|recent| std::mem::take(&mut recent.freshness));
        let sample = Sample {
            time: now_millis(),
            events: overview.events,
            lag,
            lists_owed,
            freshness_ms: (lists > 0).then(|| millis as f64 / lists as f64),
            hit_rate: overview.hit_rate,
            model: overview.model,
        };
        api.timeline.lock().add(sample);
        tokio::time::sleep(SAMPLE_EVERY).await;
    }
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use foldin_core::engine::Writer;

    use super::*;
    use crate::kafka::EmbeddedBroker;
    use crate::service::wiring::Wiring;

    #[test]
    fn a_loop_that_is_connected_and_stops_reporting_is_stalled() {
        let broker = EmbeddedBroker::start().unwrap();
        let engine = Writer::in_memory(&crate::settings::empty()).unwrap();
        let wiring = Wiring::embedded(&broker, &engine);
        let api = Api::new(engine.reader(), Some(&wiring), None).unwrap();
        api.metrics
            .update(|recent| recent.heartbeat = Instant::now().checked_sub(2 * STALLED_AFTER));
        assert_eq!(api.status().stalled_seconds, None);
        api.metrics.note_connection(None);
        assert!(api.status().stalled_seconds >= Some(10.0));
        api.metrics.note_engine(&engine);
        assert_eq!(api.status().stalled_seconds, None);
    }
}
