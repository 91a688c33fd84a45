//! `/metrics`. The rules in `config/alerts.yml` and the dashboard in `config/grafana.json` rely on these names.

use std::sync::atomic::AtomicU64;

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use foldin_core::error::Context;
use foldin_core::query::{ClickRates, Clicks, Interval};
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::api::Shared;
use super::problem::Answer;
use super::status::Status;
use crate::service::metrics::Metrics;

type Labels = Vec<(&'static str, String)>;
type Gauges = Family<Labels, Gauge<f64, AtomicU64>>;

/// The metrics, for Prometheus.
#[utoipa::path(get, path = "/metrics", responses((status = OK, body = String, content_type = "text/plain")))]
pub(super) async fn metrics(State(api): Shared) -> Answer<impl IntoResponse> {
    let mut registry = Registry::with_prefix("foldin");
    add_counted(&mut registry, &api.metrics);
    let status = api.status();
    add_status(&mut registry, &status);
    add_click_rates(&mut registry, &status.overview.click_rates);
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry).or_system("writing the metrics")?;
    Ok((
        [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")],
        in_classic_format(&text),
    ))
}

/// The client library writes OpenMetrics. The older format, which every scraper and `promtool`
/// take, differs here only in describing a counter under its whole name.
fn in_classic_format(text: &str) -> String {
    let counters: Vec<&str> = text
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"))
        .collect();
    let mut classic = String::with_capacity(text.len());
    for line in text.lines().filter(|&line| line != "# EOF") {
        // Only a description is changed, because a label may hold any text.
        match line.splitn(4, ' ').collect::<Vec<_>>()[..] {
            ["#", keyword, name, rest] if counters.contains(&name) => {
                classic += &format!("# {keyword} {name}_total {rest}")
            }
            _ => classic += line,
        }
        classic.push('\n');
    }
    classic
}

fn add_counted(registry: &mut Registry, metrics: &Metrics) {
    registry.register(
        "degraded_answers",
        "Lists that were given in place of a user's owner, by whether they came from the last state or were the visitors'",
        metrics.degraded.clone(),
    );
    registry.register(
        "lists",
        "Lists that the broker has acknowledged",
        metrics.lists.clone(),
    );
    registry.register(
        "list_requests",
        "Requests for each named list, by whether the answer was full, short or refused",
        metrics.list_requests.clone(),
    );
    registry.register(
        "http_requests",
        "HTTP requests that were answered, by route and status code",
        metrics.requests.clone(),
    );
    registry.register(
        "http_request_duration_seconds",
        "How long HTTP requests took to answer, by route",
        metrics.request_seconds.clone(),
    );
    registry.register(
        "refreshes",
        "Idle users' lists that were made again, by whether they changed and so were published",
        metrics.refreshes.clone(),
    );
    registry.register(
        "republished",
        "Users whose lists were queued again, for an item that no longer qualifies or a topic that may lack them",
        metrics.republished.clone(),
    );
    registry.register(
        "rejects",
        "Messages that were not events, by reason",
        metrics.rejects.clone(),
    );
    registry.register(
        "retrains",
        "Retrains that have ended, by outcome",
        metrics.retrains.clone(),
    );
    registry.register(
        "freshness_seconds",
        "From a live event's record timestamp until the broker has its list",
        metrics.freshness_seconds.clone(),
    );
    registry.register(
        "retrain_duration_seconds",
        "How long retrains took",
        metrics.retrain_seconds.clone(),
    );
}

fn add_status(registry: &mut Registry, status: &Status) {
    let overview = &status.overview;
    for (name, help, total) in [
        ("events", "Events that changed the state", overview.events),
        (
            "duplicates",
            "Events skipped for repeating an id",
            overview.duplicates,
        ),
        ("skipped", "Records with a null payload", overview.skipped),
        (
            "undeliverable",
            "Messages that the broker would not take",
            overview.undeliverable,
        ),
        (
            "expired_users",
            "Users who were retired for being idle",
            overview.expired_users,
        ),
        (
            "expired_items",
            "Items that were retired for being idle",
            overview.expired_items,
        ),
    ] {
        registry.register(name, help, ConstCounter::new(total));
    }
    for (name, help, value) in [
        (
            "ready",
            "1 while connected to Kafka, and not paused for a schema",
            Some(u8::from(status.waiting_for.is_none()).into()),
        ),
        (
            "catching_up",
            "1 until it has caught up with its input for the first time",
            Some(u8::from(status.catching_up).into()),
        ),
        (
            "stalled_seconds",
            "How long the loop has stood still, once that is five seconds",
            Some(status.stalled_seconds.unwrap_or(0.0)),
        ),
        (
            "oldest_pending_seconds",
            "How long the list that has been pending for longest has waited",
            Some(status.oldest_pending_seconds),
        ),
        (
            "republishing",
            "1 while idle users' lists are made again for a new model or an item that is back",
            Some(u8::from(status.republishing).into()),
        ),
        (
            "publishing",
            "1 for a process that publishes, and 0 for a replica that stands by",
            status.publishing.map(f64::from),
        ),
        ("users", "Known users", Some(status.users as f64)),
        (
            "users_in_memory",
            "Known users who are in memory",
            Some(status.users_in_memory as f64),
        ),
        ("items", "Known items", Some(status.items as f64)),
        ("pairs", "Pairs of user and item", Some(status.pairs as f64)),
        (
            "lists_owed",
            "Users whose latest list the broker has yet to take",
            Some(status.lists_owed as f64),
        ),
        (
            "coverage_ratio",
            "The share of the items that are on a list",
            Some(status.coverage),
        ),
        (
            "store_bytes",
            "The size of the state folder",
            Some(status.store_bytes as f64),
        ),
        ("model", "The serving model's number", Some(overview.model.into())),
        (
            "model_age_seconds",
            "Time since the serving model was made",
            status.model_age_seconds,
        ),
        (
            "retraining",
            "1 while a retrain runs",
            Some(u8::from(status.retraining).into()),
        ),
    ] {
        if let Some(value) = value {
            registry.register(name, help, ConstGauge::new(value));
        }
    }

    let (lags, hit_rates) = (Gauges::default(), Gauges::default());
    for behind in &status.partitions {
        let labels = vec![
            ("topic", behind.topic.clone()),
            ("partition", behind.partition.to_string()),
        ];
        lags.get_or_create(&labels).set(behind.lag as f64);
    }
    for (list, rate) in overview
        .hit_rate
        .iter()
        .flat_map(|it| [("published", it.published), ("trending", it.trending)])
    {
        hit_rates
            .get_or_create(&vec![("list", list.to_owned())])
            .set(rate);
    }
    registry.register("lag_records", "Records not yet read", lags);
    registry.register(
        "hit_ratio",
        "The share of recent events whose item was on a list",
        hit_rates,
    );
}

/// The counts are gauges, because they fall when a user is forgotten or blocked.
fn add_click_rates(registry: &mut Registry, all: &ClickRates) {
    let [users, impressions, clicks, rates, differences, noise] = [(); 6].map(|()| Gauges::default());
    let set_clicks = |labels: &Labels, counted: &Clicks| {
        users.get_or_create(labels).set(counted.users as f64);
        impressions.get_or_create(labels).set(counted.impressions as f64);
        clicks.get_or_create(labels).set(counted.clicks as f64);
        if let Some(rate) = counted.rate {
            set_interval(&rates, labels, rate);
        }
    };
    for list in &all.lists {
        set_clicks(&vec![("list", list.list.clone())], &list.clicks);
    }
    for experiment in &all.experiments {
        for arm in &experiment.arms {
            let labels = vec![
                ("experiment", experiment.experiment.clone()),
                ("arm", arm.arm.clone()),
            ];
            set_clicks(&labels, &arm.clicks);
            if let Some(difference) = arm.difference {
                set_interval(&differences, &labels, difference.interval);
                noise
                    .get_or_create(&labels)
                    .set(u8::from(difference.noise).into());
            }
        }
    }
    for (name, help, gauges) in [
        ("impression_users", "Users who were shown a list or an arm", users),
        ("impressions", "Impressions of a list or an arm", impressions),
        ("clicked_impressions", "Impressions that led to a click", clicks),
        (
            "click_ratio",
            "The share of impressions that led to a click, and its 95% interval",
            rates,
        ),
        (
            "click_difference_ratio",
            "An arm's click rate less the baseline's, and its 95% interval",
            differences,
        ),
        (
            "click_difference_noise",
            "1 while chance could explain an arm's difference",
            noise,
        ),
    ] {
        registry.register(name, help, gauges);
    }
}

fn set_interval(gauges: &Gauges, labels: &Labels, Interval { value, low, high, .. }: Interval) {
    for (estimate, number) in [("value", value), ("low", low), ("high", high)] {
        let labels = [&labels[..], &[("estimate", estimate.to_owned())]].concat();
        gauges.get_or_create(&labels).set(number);
    }
}
