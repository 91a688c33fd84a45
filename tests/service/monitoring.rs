//! Readiness, the metrics, and the alerts and the dashboard that are made from them.

use std::process::Command;

use rdkafka::producer::Producer as _;
use serde_json::{Value, json};

use crate::fleet::clicks;
use crate::pipeline::Pipeline;
use crate::support::http::Http;
use crate::support::process::{eventually, holds};
use crate::support::random_log::Message;
use crate::support::{Outcome, PROJECT, assert_says, items_of, read_text};
use crate::topics::TIMEOUT;

fn promtool(arguments: &[&str]) {
    let outcome = Outcome::of(Command::new("promtool").args(arguments));
    assert_eq!(outcome.code, Some(0), "{}{}", outcome.stdout, outcome.stderr);
}

/// Waits until the metrics have each of these lines, and returns them.
#[track_caller]
fn metrics_with(http: &Http, lines: &[&str]) -> String {
    eventually(|| {
        let text = http.get("/metrics").text;
        let missing = lines
            .iter()
            .find(|&wanted| !text.lines().any(|line| line == *wanted));
        holds(missing.is_none(), (missing, &text)).map(|()| text)
    })
}

#[test]
fn a_process_is_not_ready_until_it_has_read_what_was_waiting_for_it() {
    const EVENTS: usize = 100_000;
    let click = |row| Message::click(&format!("u{}", row % 397), &format!("i{}", row % 53));
    for role in ["", "--role users"] {
        let mut pipeline = Pipeline::new();
        pipeline.send(&Vec::from_iter((0..EVENTS).map(click)));
        // Nobody can read these, so they must not keep it from being ready.
        let producer = pipeline.producer(&[("transactional.id", &pipeline.topic("producer"))]);
        producer.client.init_transactions(TIMEOUT).unwrap();
        producer.client.begin_transaction().unwrap();
        producer.send(&clicks(0..50));

        let mut service = pipeline.run(role);
        let http = service.http();
        eventually(|| holds(http.get("/readyz").status == 200, "to be ready"));
        let status = http.json("/status");
        assert_eq!(
            [&status["events"], &status["catching_up"]],
            [&json!(EVENTS), &json!(false)],
            "{role}"
        );
        // This fails if the broker has timed the transaction out.
        producer.client.commit_transaction(TIMEOUT).unwrap();
    }
}

#[test]
fn requests_are_counted_and_timed_by_route_with_no_label_of_the_client_s_choosing() {
    let pipeline = Pipeline::new();
    let mut service = pipeline.run("--set http.token=open-sesame");
    let stranger = service.http();
    let http = stranger.with_header("authorization", "Bearer open-sesame");
    for user in ["secret-1", "secret-2"] {
        http.json(&format!("/users/{user}/recommendations"));
    }
    http.get("/users/secret-3/recommendations?n=0").json(400);
    stranger.get("/users/secret-4/recommendations").json(401);
    http.get("/secret-5").json(404);
    http.get("/events").json(405);
    let metrics = metrics_with(
        &http,
        &[
            r#"foldin_http_requests_total{route="/users/{id}/recommendations",code="200"} 2"#,
            r#"foldin_http_requests_total{route="/users/{id}/recommendations",code="400"} 1"#,
            r#"foldin_http_requests_total{route="/users/{id}/recommendations",code="401"} 1"#,
            r#"foldin_http_requests_total{route="other",code="404"} 1"#,
            r#"foldin_http_requests_total{route="/events",code="405"} 1"#,
            r#"foldin_http_request_duration_seconds_count{route="/users/{id}/recommendations"} 4"#,
        ],
    );
    assert!(!metrics.contains("secret"));
}

#[test]
fn lists_that_are_published_again_are_counted_by_cause() {
    let mut pipeline = Pipeline::new();
    pipeline.send(&clicks(0..300));
    let mut service =
        pipeline.run("--set retrain.enabled=false --set refresh.per_event=0 --set refresh.per_second=20");
    pipeline.settle();
    let http = service.http();
    let count = |cause: &str, lists: usize| format!("foldin_republished_total{{cause=\"{cause}\"}} {lists}");
    metrics_with(
        &http,
        &[&count("item", 0), &count("topic", 0), "foldin_republishing 0.0"],
    );

    let item = items_of(pipeline.lists.values().next().unwrap())[0].to_owned();
    let holders = pipeline
        .lists
        .values()
        .filter(|list| items_of(list).contains(&&*item))
        .count();
    pipeline.send(&[Message::of(&json!({ "op": "hide", "item": item }))]);
    metrics_with(&http, &[&count("item", holders)]);

    pipeline.settle();
    pipeline.admin.delete(&pipeline.topic("recommendations"));
    metrics_with(&http, &[&count("topic", pipeline.lists.len())]);

    http.status_when(|status| status["lists_owed"] == 0);
    http.post("/retrain", "").json(202);
    metrics_with(&http, &["foldin_republishing 1.0"]);
}

#[test]
fn each_alert_fires_for_its_fault_and_none_for_a_healthy_service() {
    let cases = format!("{PROJECT}/tests/fixtures/alert_cases.yml");
    promtool(&["test", "rules", &cases]);
    let rules = read_text(&format!("{PROJECT}/config/alerts.yml"));
    let alerts = rules
        .lines()
        .filter_map(|line| line.trim().strip_prefix("- alert: "));
    assert_says(&read_text(&cases), &Vec::from_iter(alerts));
}

#[test]
fn the_dashboard_s_queries_are_valid_and_name_only_real_metrics() {
    let mut pipeline = Pipeline::new();
    let mut service =
        pipeline.run("--set experiments.home.arms.a=popular --set experiments.home.arms.b=trending");
    let http = service.http();
    pipeline.send(&clicks(0..1000));
    let impression =
        |user| Message::of(&json!({ "op": "impression", "user": user, "items": ["1"], "list": "home" }));
    pipeline.send(&Vec::from_iter(
        (0..20).map(|user: u32| impression(user.to_string())),
    ));
    http.status_when(|status| status["model"] != 0);
    http.json("/lists/popular");

    let dashboard: Value = read_text(&format!("{PROJECT}/config/grafana.json"))
        .parse()
        .unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter();
    let targets = panels.filter_map(|panel| panel["targets"].as_array()).flatten();
    let queries = Vec::from_iter(targets.map(|target| target["expr"].as_str().unwrap()));
    assert!(queries.len() > 20);
    let rule = |(number, query): (usize, &&str)| json!({ "record": format!("query_{number}"), "expr": query.replace("$__rate_interval", "1m") });
    let rules = json!({ "groups": [{ "name": "dashboard", "rules": Value::from_iter(queries.iter().enumerate().map(rule)) }] });
    pipeline.desk.write("queries.yml", rules.to_string());
    promtool(&[
        "check",
        "rules",
        pipeline.desk.path("queries.yml").to_str().unwrap(),
    ]);

    let words = queries
        .iter()
        .flat_map(|query| query.split(|c: char| !c.is_ascii_lowercase() && c != '_'));
    let names = Vec::from_iter(words.filter(|word| word.starts_with("foldin_")));
    eventually(|| {
        let metrics = http.get("/metrics").text;
        let is_real = |name: &&&str| {
            metrics
                .lines()
                .any(|line| line.split([' ', '{']).next() == Some(name))
        };
        let missing = Vec::from_iter(names.iter().filter(|name| !is_real(name)));
        holds(missing.is_empty(), missing)
    });
}
