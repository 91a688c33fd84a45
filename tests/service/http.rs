//! The HTTP API.

use std::process::Command;

use serde_json::json;

use crate::pipeline::Pipeline;
use crate::support::http::Http;
use crate::support::process::{Running, eventually, holds};
use crate::support::random_log::Message;
use crate::support::{Desk, Outcome, PROJECT, assert_says, items_of, number, planted};

/// A service on a planted shop with a catalogue, once it has a model.
fn open_shop(arguments: &str) -> (Pipeline, Running, Http) {
    let pipeline = Pipeline::new();
    pipeline.desk.write("clicks.csv", planted::clicks(2000));
    pipeline.desk.write("titles.csv", planted::titles());
    pipeline.desk.run("train clicks.csv");
    pipeline.desk.run(&pipeline.configured("send --items titles.csv"));
    let mut service = pipeline.run(arguments);
    let http = service.http();
    http.status_when(|status| status["events"] == 2000 + planted::ITEMS);
    (pipeline, service, http)
}

fn serve(desk: &Desk, arguments: &str) -> (Running, Http) {
    desk.write("clicks.csv", planted::clicks(2000));
    desk.run("train clicks.csv");
    let mut server =
        Running::start(&mut desk.command(&format!("serve --set http.listen=127.0.0.1:0 {arguments}")));
    let http = server.http();
    (server, http)
}

fn groups(ids: Vec<&str>) -> Vec<usize> {
    ids.into_iter().map(planted::group_of).collect()
}

#[test]
fn a_list_over_http_is_the_one_on_the_topic() {
    let mut pipeline = Pipeline::new();
    pipeline.send(
        &[("ann", "teapot"), ("ann", "cup"), ("bob", "tent")].map(|(user, item)| Message::click(user, item)),
    );
    let mut service = pipeline.run("");
    let http = service.http();
    http.status_when(|status| status["model"] != 0 && status["pairs"] == 3);
    for user in ["a/b?c#d", "日本語 🙂", "%2F", "<script>"] {
        let event = json!({ "user": user, "item": "teapot" });
        assert_eq!(
            http.post("/events", &event.to_string()).json(200),
            json!({ "events": 1 })
        );
        pipeline.expect(&[Message::of(&event)]);
        let id = percent_encoding::utf8_percent_encode(user, percent_encoding::NON_ALPHANUMERIC);
        pipeline.settle_until(|lists| {
            let (asked, published) = (http.json(&format!("/users/{id}/recommendations")), &lists[user]);
            let fields =
                |list: &serde_json::Value| list.as_object().unwrap().keys().cloned().collect::<Vec<_>>();
            assert_eq!(fields(&asked), fields(published));
            holds(
                (items_of(&asked), &asked["version"]) == (items_of(published), &published["version"]),
                &asked,
            )
        });
    }
    pipeline.verify(service);
}

#[test]
fn filtered_lists_are_full_and_a_hidden_item_leaves_every_answer() {
    let (_pipeline, _service, http) = open_shop("");
    let list = |query: &str| http.json(&format!("/users/7/recommendations?{query}"));
    let usual = list("n=3");
    let [first, second, third] = items_of(&usual)[..] else {
        panic!("{usual}")
    };
    assert_eq!(items_of(&list(&format!("n=1&exclude={first},{second}"))), [third]);
    assert_eq!(groups(items_of(&list("category=group4"))), [4; 10]);
    assert_eq!(items_of(&list("allow=0&allow=2,3")).len(), 3);
    assert_eq!(items_of(&list("category=none")).len(), 0);
    assert_eq!(items_of(&list("n=1000&include_seen=True")).len(), planted::ITEMS);

    let routes = [
        "/users/7/recommendations?",
        "/recommendations?basket=2&",
        "/trending?",
        "/trending?category=group1&",
        "/items/0/similar?",
    ];
    let is_listed = |route: &&str| items_of(&http.json(&format!("{route}n=1000"))).contains(&first);
    assert!(routes.iter().all(is_listed));
    for (op, events) in [("hide", 2121), ("unhide", 2122)] {
        http.post("/events", &json!({ "op": op, "item": first }).to_string())
            .json(200);
        http.status_when(|status| status["events"] == events);
        assert!(routes.iter().all(|route| is_listed(route) == (op == "unhide")));
    }
}

#[test]
fn every_question_finds_the_planted_groups() {
    let desk = Desk::new();
    let (_server, http) = serve(&desk, "");
    let users = |path: &str| -> Vec<usize> {
        let answer = http.json(path);
        answer["users"]
            .as_array()
            .unwrap()
            .iter()
            .map(|entry| planted::group_of(entry["user"].as_str().unwrap()))
            .collect()
    };
    assert_eq!(
        groups(items_of(&http.json("/recommendations?basket=2,8&n=3"))),
        [2; 3]
    );
    assert_eq!(groups(items_of(&http.json("/items/3/similar?n=3"))), [3; 3]);
    assert_eq!(users("/users/4/similar?n=3"), [4; 3]);
    assert_eq!(users("/items/5/users?n=3"), [5; 3]);
    assert_eq!(groups(items_of(&http.json("/users/1/history?n=2"))), [1; 2]);
    assert_eq!(http.json("/users/nobody/recommendations")["source"], "trending");

    let predictions = &http.json("/users/1/predictions?item=7,8,unknown")["items"];
    assert!(number(&predictions[0]["prediction"]) > number(&predictions[1]["prediction"]));
    assert!(predictions[2]["prediction"].is_null());
    let explanation = http.json("/users/1/explanation?item=7");
    assert!((number(&explanation["factor_score"]) - number(&predictions[0]["prediction"])).abs() < 1e-5);
    http.post("/events", r#"{"user": 1, "item": 2}"#)
        .is_error(403, "only reads");
}

#[test]
fn errors_are_json_with_the_right_status_and_a_bad_batch_sends_nothing() {
    let (_pipeline, _service, http) = open_shop("");
    http.get("/nowhere").is_error(404, "/openapi.json");
    http.get("/items/unknown/similar")
        .is_error(404, "does not know the item");
    http.get("/users/1/recommendations?n=1001")
        .is_error(400, "from 1 to 1000");
    http.get("/users/1/recommendations?count=3")
        .is_error(400, "count");
    http.get("/users/%FF/history").is_error(400, "UTF-8");
    http.get("/events").is_error(405, "another method");
    http.post("/events", &" ".repeat((1 << 20) + 1))
        .is_error(413, "limit");
    http.post("/events", "{\"user\":\"new\",\"item\":1}\n{\"user\":\"new\"}")
        .is_error(400, "line 2: item is missing");

    http.post("/events", r#"[{"user":"new","item":1}, {"user":"new","item":7}]"#)
        .json(200);
    eventually(|| {
        holds(
            http.json("/users/new/recommendations")["version"] == 2,
            "for two events, and no more",
        )
    });
    assert_eq!(http.post("/retrain", "").json(202)["model"], 1);
    let status = http.status_when(|status| status["last_retrain"].is_object());
    assert_eq!((&status["model"], &status["events"]), (&json!(2), &json!(2122)));
}

#[test]
fn another_site_can_neither_post_nor_read() {
    let (_pipeline, _service, http) = open_shop("");
    let event = r#"{"user": 1, "item": 2}"#;
    http.with_header("origin", "https://other.example")
        .post("/events", event)
        .is_error(403, "another site");
    http.with_header("sec-fetch-site", "cross-site")
        .get("/users/1/history")
        .is_error(403, "another site");
    http.with_header("host", "rebound.example:8080")
        .get("/status")
        .is_error(403, "localhost");
    assert!(
        !http
            .get("/status")
            .headers
            .contains_key("access-control-allow-origin")
    );
    http.with_header("origin", &http.address)
        .post("/events", event)
        .json(200);
}

#[test]
fn a_token_guards_all_but_the_health_checks_and_never_shows() {
    let desk = Desk::new();
    desk.fails(
        "serve --set http.listen=0.0.0.0:0",
        2,
        &["http.token must be set"],
    );
    let (server, http) = serve(
        &desk,
        "--set http.token=open-sesame --set log.format=json --set log.level=debug",
    );
    for path in [
        "/",
        "/status",
        "/metrics",
        "/openapi.json",
        "/users/1/recommendations",
        "/nowhere",
    ] {
        http.get(path).is_error(401, "Bearer");
        http.with_header("authorization", "Bearer open-sesam")
            .get(path)
            .is_error(401, "Bearer");
    }
    assert_eq!(
        [http.get("/healthz").status, http.get("/readyz").status],
        [200; 2]
    );
    let status = http
        .with_header("authorization", "Bearer open-sesame")
        .json("/status");
    let log = server.stop();
    assert!(!format!("{status}{log}").contains("sesame"));
    assert!(
        log.lines()
            .all(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()["message"].is_string())
    );
}

#[test]
fn promtool_accepts_the_metrics_and_the_rules_which_name_only_real_metrics() {
    let (mut pipeline, _service, http) = open_shop("");
    pipeline.send(&[
        Message::click("1", "2"),
        Message { key: "1".into(), payload: b"{".to_vec() },
    ]);
    let metrics = eventually(|| {
        let text = http.get("/metrics").text;
        // A reject is counted before the events of its batch are.
        let counts = [
            "foldin_rejects_total{reason=\"format\"} 1",
            "foldin_events_total 2121",
        ];
        holds(counts.iter().all(|count| text.contains(count)), &text).map(|()| text)
    });
    assert_says(&metrics, &["partition=\"3\"", "foldin_store_bytes"]);
    pipeline.desk.write("metrics.txt", &metrics);
    let (file, rules) = (
        std::fs::File::open(pipeline.desk.path("metrics.txt")).unwrap(),
        format!("{PROJECT}/config/alerts.yml"),
    );
    for command in [
        Command::new("promtool").args(["check", "metrics"]).stdin(file),
        Command::new("promtool").args(["check", "rules", &rules]),
    ] {
        let outcome = Outcome::of(command);
        assert_eq!(outcome.code, Some(0), "{outcome:?}");
    }
    let rules = std::fs::read_to_string(rules).unwrap();
    let names = rules
        .split(|c: char| !c.is_ascii_lowercase() && c != '_')
        .filter(|word| word.starts_with("foldin_"));
    assert_says(&metrics, &names.collect::<Vec<_>>());
}

#[test]
fn schemathesis_finds_no_server_error_and_no_answer_outside_the_document() {
    let (pipeline, _service, http) = open_shop("");
    let mut command = Command::new("schemathesis");
    command.args([
        "run",
        &format!("{}/openapi.json", http.address),
        "--seed=1",
        "--max-examples=25",
    ]);
    command.arg("--checks=not_a_server_error,response_schema_conformance,content_type_conformance");
    let outcome = Outcome::of(
        command
            .current_dir(pipeline.desk.path(""))
            .env("NO_PROXY", "127.0.0.1"),
    );
    assert_eq!(outcome.code, Some(0), "{}{}", outcome.stdout, outcome.stderr);
}
