//! Lists that go out again though their users did nothing, and the lists for visitors.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::pipeline::Pipeline;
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
