//! What the service counts about itself, for Prometheus and for the status page.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use foldin_core::engine::Writer;
use foldin_core::error::Error;
use foldin_core::event::{Cause, Reject, Time};
use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use serde::Serialize;
use utoipa::ToSchema;

use crate::kafka::Partition;

const RECENT_REJECTS: usize = 20;

pub(super) type Labels = [(&'static str, &'static str); 1];

pub(crate) struct Metrics {
    pub(super) degraded: Family<Labels, Counter>,
    pub(super) lists: Counter,
    pub(super) list_requests: Family<[(&'static str, String); 2], Counter>,
    pub(super) requests: Family<[(&'static str, String); 2], Counter>,
    pub(super) request_seconds: Family<[(&'static str, String); 1], Histogram>,
    pub(super) refreshes: Family<Labels, Counter>,
    pub(super) republished: Family<Labels, Counter>,
    pub(super) rejects: Family<Labels, Counter>,
    pub(super) retrains: Family<Labels, Counter>,
    pub(super) freshness_seconds: Histogram,
    pub(super) retrain_seconds: Histogram,
    /// Whether this is a replica whose lists go nowhere.
    is_standing_by: AtomicBool,
    recent: Mutex<Recent>,
}

/// The latest values of what the status page shows.
#[derive(Clone, Default)]
pub(crate) struct Recent {
    pub lags: Vec<(Partition, u64)>,
    pub is_catching_up: bool,
    /// When the loop last reported anything.
    pub heartbeat: Option<Instant>,
    pub pending_lists: usize,
    pub oldest_pending: Duration,
    pub coverage: f64,
    pub store_bytes: u64,
    /// What the service is waiting for; `None` while it is connected.
    pub waiting_for: Option<String>,
    /// The schema that reading is paused for, if it is.
    pub paused_for: Option<String>,
    pub is_retraining: bool,
    /// Whether the lists are being compared with a new model's.
    pub is_refreshing: bool,
    pub last_retrain: Option<RetrainReport>,
    pub rejects: VecDeque<RejectReport>,
    /// The sum and the count of the milliseconds from event to list, since they were last taken.
    pub freshness: (i64, u64),
}

/// How the last retrain ended.
#[derive(Clone, Serialize, ToSchema)]
pub(crate) struct RetrainReport {
    /// Milliseconds since 1970.
    pub ended: i64,
    pub seconds: f64,
    /// Why its model is not serving; null if it is.
    pub problem: Option<String>,
}

/// A message that went to the rejects topic.
#[derive(Clone, Serialize, ToSchema)]
pub(crate) struct RejectReport {
    /// Milliseconds since 1970.
    pub time: i64,
    pub origin: String,
    pub reason: String,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            degraded: from_zero("from", &["last_state", "visitors"]),
            lists: Counter::default(),
            list_requests: Family::default(),
            requests: Family::default(),
            request_seconds: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(0.00025, 2.0, 17))
            }),
            refreshes: from_zero("outcome", &["changed", "unchanged"]),
            republished: from_zero("cause", &["item", "topic"]),
            rejects: from_zero(
                "reason",
                &[
                    Cause::Format,
                    Cause::Field,
                    Cause::Value,
                    Cause::Limit,
                    Cause::Key,
                ]
                .map(Cause::name),
            ),
            retrains: from_zero("outcome", &["swapped", "refused"]),
            freshness_seconds: Histogram::new(exponential_buckets(0.001, 2.0, 16)),
            retrain_seconds: Histogram::new(exponential_buckets(0.01, 4.0, 10)),
            is_standing_by: AtomicBool::new(false),
            recent: Mutex::default(),
        }
    }
}

/// An alert on a counter's increase misses the first one unless the counter was there before.
fn from_zero(label: &'static str, values: &[&'static str]) -> Family<Labels, Counter> {
    let family = Family::default();
    for value in values {
        drop(family.get_or_create(&[(label, *value)]));
    }
    family
}

impl Metrics {
    pub(super) fn is_standing_by(&self) -> bool {
        self.is_standing_by.load(Ordering::Relaxed)
    }

    pub(super) fn set_standing_by(&self, is_standing_by: bool) {
        self.is_standing_by.store(is_standing_by, Ordering::Relaxed);
    }

    pub fn recent(&self) -> Recent {
        self.recent.lock().clone()
    }

    /// `list` must be one that exists, which bounds the labels.
    pub(super) fn count_list_request(&self, list: &str, outcome: &str) {
        let labels = [("list", list.to_owned()), ("outcome", outcome.to_owned())];
        self.list_requests.get_or_create(&labels).inc();
    }

    /// `route` must be one of a fixed few, which bounds the labels.
    pub(super) fn note_request(&self, route: &str, code: u16, took: Duration) {
        let route = ("route", route.to_owned());
        self.requests
            .get_or_create(&[route.clone(), ("code", code.to_string())])
            .inc();
        self.request_seconds
            .get_or_create(&[route])
            .observe(took.as_secs_f64());
    }

    pub(super) fn update<T>(&self, change: impl FnOnce(&mut Recent) -> T) -> T {
        change(&mut self.recent.lock())
    }

    /// `millis_since_event` is known for a list that answers a live event.
    pub(super) fn note_list(&self, millis_since_event: Option<i64>) {
        if self.is_standing_by() {
            return;
        }
        self.lists.inc();
        if let Some(millis) = millis_since_event.map(|millis| millis.max(0)) {
            self.freshness_seconds.observe(millis as f64 / 1000.0);
            self.update(|recent| {
                recent.freshness = (recent.freshness.0.saturating_add(millis), recent.freshness.1 + 1)
            });
        }
    }

    pub(super) fn note_refreshes(&self, made: usize, changed: usize) {
        for (outcome, count) in [("changed", changed), ("unchanged", made - changed)] {
            self.refreshes
                .get_or_create(&[("outcome", outcome)])
                .inc_by(count as u64);
        }
    }

    pub(super) fn note_reject(&self, origin: &str, reject: &Reject) {
        self.rejects
            .get_or_create(&[("reason", reject.cause.name())])
            .inc();
        let report =
            RejectReport { time: now_millis(), origin: origin.to_owned(), reason: reject.reason.clone() };
        self.update(|recent| {
            recent.rejects.truncate(RECENT_REJECTS - 1);
            recent.rejects.push_front(report);
        });
    }

    /// Copies what only the engine's own thread can see.
    pub(super) fn note_engine(&self, engine: &Writer) {
        let store_bytes = engine.storage().map_or(0, |store| store.size_in_bytes());
        let coverage = engine.coverage();
        let waited = engine
            .pending_since()
            .map_or(0, |since| now_millis() - since.nanos() / 1_000_000);
        let republished = engine.republished();
        for (cause, total) in [("item", republished.for_items), ("topic", republished.for_topics)] {
            let counter = self.republished.get_or_create(&[("cause", cause)]);
            counter.inc_by(total.saturating_sub(counter.get()));
        }
        self.update(|recent| {
            recent.heartbeat = Some(Instant::now());
            recent.pending_lists = engine.pending_lists();
            recent.oldest_pending = Duration::from_millis(waited.max(0) as u64);
            recent.coverage = coverage;
            recent.store_bytes = store_bytes;
            recent.is_refreshing = engine.is_refreshing();
        });
    }

    /// It comes before [`Self::note_connection`], so that the service is not ready in between.
    pub(super) fn note_lags(&self, lags: Vec<(Partition, u64)>, is_catching_up: bool) {
        self.update(|recent| {
            recent.lags = lags;
            recent.is_catching_up = is_catching_up;
            recent.heartbeat = Some(Instant::now());
        });
    }

    /// Logs the start and the end of a wait for Kafka.
    pub(super) fn note_connection(&self, waiting_for: Option<String>) {
        match (
            self.update(|recent| std::mem::replace(&mut recent.waiting_for, waiting_for.clone())),
            waiting_for,
        ) {
            (None, Some(reason)) => tracing::warn!("waiting for {reason}"),
            (Some(_), None) => tracing::info!("connected to Kafka"),
            _ => {}
        }
    }

    pub(super) fn note_pause(&self, paused_for: Option<String>) {
        self.update(|recent| recent.paused_for = paused_for);
    }

    pub(super) fn note_retrain_start(&self) {
        self.update(|recent| recent.is_retraining = true);
    }

    pub(super) fn note_retrain_end(&self, took: Duration, problem: Option<&Error>) {
        self.retrains
            .get_or_create(&[("outcome", if problem.is_some() { "refused" } else { "swapped" })])
            .inc();
        self.retrain_seconds.observe(took.as_secs_f64());
        let report = RetrainReport {
            ended: now_millis(),
            seconds: took.as_secs_f64(),
            problem: problem.map(Error::to_string),
        };
        self.update(|recent| {
            recent.is_retraining = false;
            recent.last_retrain = Some(report);
        });
    }
}

pub(crate) fn now_millis() -> i64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .map_or(0, |elapsed| elapsed.as_millis() as i64)
}

pub(crate) fn now() -> Option<Time> {
    Time::from_millis(now_millis())
}
