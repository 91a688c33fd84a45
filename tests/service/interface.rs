//! The part of the interface's record that only a running service shows: its messages, and a few metrics.

use std::collections::BTreeSet;

use rdkafka::message::{Headers as _, Message as _};
use serde_json::{Value, json};

use crate::pipeline::Pipeline;
use crate::support::interface::{OF_SERVICE, assert_as_recorded, metrics, outline, recorded};
use crate::support::process::{eventually, holds};
use crate::support::random_log::Message;

#[test]
fn nothing_that_the_service_offered_is_gone_and_nothing_new_goes_unrecorded() {
    let mut pipeline = Pipeline::new();
    let [home, similar] = ["home", "similar"].map(|list| pipeline.topic(list));
    let mut service = pipeline.run(&format!(
        "--set lists.home.topic={home} --set lists.similar.topic={similar}"
    ));
    let teapot = |item| Message::of(&json!({ "op": "item", "item": item, "title": "Teapot" }));
    pipeline.send(&[teapot("i1"), teapot("i2"), Message::click("u1", "i1")]);
    pipeline.settle();
    pipeline.send(&[Message::click("u2", "i2"), Message::of(&json!({ "user": "u1" }))]);
    pipeline.settle();

    let mut lines = Vec::new();
    for kind in ["recommendations", "trending", "home", "similar"] {
        let (topic, mut lists) = (pipeline.follow(kind), Default::default());
        let has_items = |list: &Value| !list["items"][0].is_null();
        eventually(|| {
            topic.compact_into(&mut lists);
            holds(lists.values().any(has_items), kind)
        });
        for list in lists.values() {
            outline(&format!("message {kind}:"), list, false, &mut lines);
        }
    }
    let reject = pipeline.follow("rejects").take(1).remove(0);
    lines.extend(
        reject
            .headers()
            .unwrap()
            .iter()
            .map(|header| format!("header rejects {}", header.key)),
    );
    service
        .http()
        .status_when(|status| !status["partitions"][0].is_null());
    lines.extend(metrics(&service.http().get("/metrics").text));

    let (of_service, others): (BTreeSet<_>, BTreeSet<_>) = recorded()
        .into_iter()
        .partition(|line| line.starts_with(OF_SERVICE));
    lines.retain(|line| !others.contains(line));
    let offered = lines.iter().map(|line| format!("{OF_SERVICE}{line}")).collect();
    assert_as_recorded(&offered, &of_service);
}
