//! Lists that go out again though their users did nothing, and the lists for visitors.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::pipeline::Pipeline;
use crate::support::http::Http;
use crate::support::items_of;
use crate::support::process::{eventually, holds};
use crate::support::random_log::Message;
use crate::topics::{Producer, key_of};

fn clicks(users: usize) -> Vec<Message> {
    let click = |row: usize| Message::click(&format!("u{}", row % users), &format!("i{}", row * row % 41));
    (0..2 * users.max(300)).map(click).collect()
}

fn op(op: &str, item: &str) -> Message {
    Message::of(&json!({ "op": op, "item": item }))
}

#[test]
fn an_item_that_is_unhidden_returns_to_the_published_lists() {
    let mut pipeline = Pipeline::new();
    pipeline.send(&clicks(100));
    let service = pipeline.run("--set retrain.enabled=false");
    pipeline.settle();
    let item = items_of(&pipeline.lists["u1"])[0].to_owned();
    pipeline.send(&[op("hide", &item)]);
    pipeline.settle();
    pipeline.send(&[op("unhide", &item)]);
    pipeline.settle_until(|lists| holds(items_of(&lists["u1"]).contains(&item.as_str()), &lists["u1"]));
    pipeline.verify(service);
}

#[test]
fn a_live_event_s_list_overtakes_those_that_a_hide_replaces() {
    const USERS: usize = 30_000;
    let mut pipeline = Pipeline::without_topics(&crate::broker::Broker::shared().address());
    pipeline.admin.create(&pipeline.topic("events"), 1, &[]);
    pipeline.send(&clicks(USERS));
    let service = pipeline.run("--set retrain.enabled=false");
    pipeline.settle();
    let output = pipeline.follow("recommendations");
    output.take(USERS);
    output.more().count();

    let item = items_of(&pipeline.lists["u1"])[0].to_owned();
    let holders = pipeline
        .lists
        .values()
        .filter(|list| items_of(list).contains(&item.as_str()))
        .count();
    // The click comes in a later batch than the hide.
    let filler = (0..1000).map(|_| op("item", "i0"));
    let news = [op("hide", &item)]
        .into_iter()
        .chain(filler)
        .chain([Message::click("ann", "i1")]);
    pipeline.send(&news.collect::<Vec<_>>());
    let place = output
        .take(holders + 1)
        .iter()
        .position(|record| key_of(record) == "ann")
        .unwrap();
    assert!(
        holders > USERS / 2 && place < holders / 2,
        "it came after {place} of {holders}"
    );
    pipeline.verify(service);
}

/// The count of refreshes with this outcome, from the metrics.
fn refreshes(http: &Http, outcome: &str) -> usize {
    let name = format!("foldin_refreshes_total{{outcome=\"{outcome}\"}} ");
    let metrics = http.get("/metrics").text;
    metrics
        .lines()
        .find_map(|line| line.strip_prefix(&name)?.parse().ok())
        .unwrap()
}

/// Others take up a new item, until it is on the list of a user who has done nothing since.
fn assert_an_idle_list_follows_a_craze(pipeline: &mut Pipeline, server: &Http) {
    pipeline.send(&clicks(20));
    pipeline.settle();
    let mut fans = 0..;
    eventually(|| {
        let click = |fan| Message::click(&format!("fan{fan}"), "craze");
        pipeline.send(&fans.by_ref().take(10).map(click).collect::<Vec<_>>());
        pipeline.settle();
        holds(
            items_of(&pipeline.lists["u1"]).contains(&"craze"),
            &pipeline.lists["u1"],
        )
    });
    assert!(refreshes(server, "changed") > 0);
}

#[test]
fn an_idle_user_s_list_follows_what_others_do_in_a_single_process() {
    let mut pipeline = Pipeline::new();
    let mut service = pipeline.run("--set retrain.enabled=false");
    assert_an_idle_list_follows_a_craze(&mut pipeline, &service.http());
    pipeline.verify(service);
}

#[test]
fn an_idle_user_s_list_follows_what_others_do_in_a_fleet() {
    let mut pipeline = Pipeline::new();
    let [mut users, _items] =
        ["users", "items"].map(|role| pipeline.member(role, role, "--set retrain.enabled=false"));
    assert_an_idle_list_follows_a_craze(&mut pipeline, &users.http());
    pipeline.verify_changelog();
}

#[test]
fn a_retrain_republishes_the_regulars_lists_and_leaves_most_visitors_alone() {
    let mut pipeline = Pipeline::new();
    let visits = (0..2000).map(|user| Message::click(&format!("visitor{user}"), &format!("i{}", user % 41)));
    pipeline.send(&visits.chain(clicks(20)).collect::<Vec<_>>());
    let mut service =
        pipeline.run("--set retrain.enabled=false --set refresh.per_event=0 --set refresh.per_retrain=50");
    pipeline.settle();

    let http = service.http();
    http.post("/retrain", "").json(202);
    eventually(|| holds(refreshes(&http, "changed") >= 50, "for the refreshes"));
    // A stop finishes whatever is left of them.
    service.stop();
    let (topic, mut lists) = (pipeline.follow("recommendations"), BTreeMap::new());
    eventually(|| {
        topic.compact_into(&mut lists);
        let of_the_model = |prefix: &str| {
            let counts = |(user, list): &(&String, &Value)| user.starts_with(prefix) && list["model"] == 1;
            lists.iter().filter(counts).count()
        };
        let counts = (lists.len(), of_the_model("u"), of_the_model("visitor"));
        holds(counts == (2020, 20, 30), counts)
    });
}

fn trending_until(pipeline: &Pipeline, test: impl Fn(&BTreeMap<String, Value>) -> bool) {
    let (topic, mut lists) = (pipeline.follow("trending"), BTreeMap::new());
    eventually(|| {
        topic.compact_into(&mut lists);
        holds(test(&lists), format!("{} lists", lists.len()))
    });
}

#[test]
fn the_list_of_a_category_that_went_while_the_service_was_down_gets_a_tombstone() {
    let mut pipeline = Pipeline::new();
    let describe = |category| Message::of(&json!({ "op": "item", "item": "i1", "categories": [category] }));
    pipeline.send(&[describe("old"), Message::click("ann", "i1")]);
    let service = pipeline.run("");
    trending_until(&pipeline, |lists| lists.contains_key("category:old"));
    service.stop();

    // Someone else's record on the topic is none of foldin's business.
    let other = Producer::new(&pipeline.address, &pipeline.topic("trending"), &[]);
    other.send(&[Message { key: "editors-picks".into(), payload: b"[]".to_vec() }]);
    pipeline.desk.write("moved.jsonl", describe("new").payload);
    pipeline.desk.run("replay moved.jsonl --state foldin-state");
    let service = pipeline.run("");
    trending_until(&pipeline, |lists| {
        lists.contains_key("category:new")
            && lists["category:old"].is_null()
            && lists["editors-picks"].is_array()
    });
    pipeline.verify(service);
}
