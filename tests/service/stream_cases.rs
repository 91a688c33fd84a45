//! Records that have broken other stream processors.

use rdkafka::Message as _;
use serde_json::json;

use crate::pipeline::Pipeline;
use crate::support::process::holds;
use crate::support::random_log::{Message, RandomLog};
use crate::support::{assert_says, items_of};
use crate::topics::{header_of, key_of};

#[test]
fn a_tombstone_is_counted_bad_bytes_are_rejected_whole_and_the_next_event_is_served() {
    let mut pipeline = Pipeline::new();
    let (mut service, producer) = (pipeline.run(""), pipeline.producer(&[]));
    producer.send_record(producer.record().key("ann"));
    let bad = [
        &b"{\"user\": \"\xff\xfe\"}"[..],
        b"{\"user\": \"ann\", \"it",
        b"\x00\x00\x00\x00\x07\x04u1\x04i9",
    ];
    pipeline.send(&bad.map(|payload| Message { key: "ann".into(), payload: payload.to_vec() }));
    pipeline.send(&[Message::click("ann", "teapot")]);

    let rejects = pipeline.follow("rejects").take(3);
    for (offset, reason) in ["not UTF-8", "cut short", "Avro or Protobuf"]
        .into_iter()
        .enumerate()
    {
        let reject = &rejects[offset];
        assert_says(&header_of(reject, "reason"), &[reason]);
        assert_eq!(
            (key_of(reject).as_str(), reject.payload()),
            ("ann", Some(bad[offset]))
        );
        assert_eq!(header_of(reject, "offset"), (offset + 1).to_string());
        assert_eq!(header_of(reject, "topic"), pipeline.topic("events"));
    }
    let status = service.http().status_when(|status| status["events"] == 1);
    assert_eq!((&status["skipped"], &status["rejected"]), (&json!(1), &json!(3)));
    pipeline.verify(service);
}

#[test]
fn wrong_clocks_are_taken_and_start_no_retrain() {
    let mut pipeline = Pipeline::new();
    pipeline.send(&RandomLog::new(1, 100, 50).messages(900));
    let mut service = pipeline.run("--set model.max_age=36500d");
    pipeline.settle();
    let before = service
        .http()
        .status_when(|status| status["model"] != 0 && status["retraining"] == false);

    let (producer, unstamped) = (pipeline.producer(&[]), Message::click("ann", "i1"));
    producer.send_record(
        producer
            .record()
            .key("ann")
            .payload(&unstamped.payload)
            .timestamp(-1),
    );
    pipeline.expect(&[unstamped]);
    pipeline.send(&[Message::of(
        &json!({ "user": "bob", "item": "i1", "time": "2099-12-31T23:59:59Z" }),
    )]);
    pipeline.settle();
    for user in ["ann", "bob"] {
        assert_eq!(
            (&pipeline.lists[user]["source"], &pipeline.lists[user]["model"]),
            (&json!("personal"), &before["model"])
        );
    }
    pipeline.verify(service);
}

#[test]
fn a_topic_of_the_wrong_shape_is_reported_once_with_the_setting_to_change() {
    let mut pipeline = Pipeline::new();
    let nested = |number: usize| Message::of(&json!({ "who": { "id": number }, "what": { "sku": "x" } }));
    pipeline.send(&(0..200).map(nested).collect::<Vec<_>>());
    let service = pipeline.run("");
    let log = pipeline.verify(service);
    assert_eq!(log.matches("nearly every message is being rejected").count(), 1);
    assert_says(&log, &["events.fields.user", "sku"]);
}

#[test]
fn a_list_or_a_reject_that_is_too_large_is_named_and_the_stream_goes_on() {
    let pipeline = Pipeline::new();
    for topic in ["recommendations", "rejects"] {
        pipeline
            .admin
            .create(&pipeline.topic(topic), 1, &[("max.message.bytes", "1000")]);
    }
    let (mut service, producer, long_name) = (pipeline.run(""), pipeline.producer(&[]), "u".repeat(1000));
    producer.send(&[
        Message::click(&long_name, "teapot"),
        Message { key: "x".into(), payload: vec![b'{'; 5000] },
    ]);
    producer.send(&[Message::click("ann", "teacup")]);
    service.says(&format!(
        "the broker cannot take the list for the user \"{long_name}\""
    ));
    service.says(&format!(
        "the broker cannot take the reject from {}",
        pipeline.topic("events")
    ));
    assert_eq!(key_of(&pipeline.follow("recommendations").take(1)[0]), "ann");
    service
        .http()
        .status_when(|status| status["undeliverable"].as_u64() >= Some(2));
    service.stop();
}

#[test]
fn a_second_process_on_the_same_state_refuses_at_once() {
    let mut pipeline = Pipeline::new();
    let mut service = pipeline.run("");
    service.says("reading ");
    let log = pipeline
        .run("")
        .exits(1, &["another foldin is writing to this state"]);
    assert_eq!(log.lines().count(), 1, "{log}");
    pipeline.send(&[Message::click("ann", "teapot")]);
    pipeline.verify(service);
}

#[test]
fn hiding_an_item_replaces_every_published_list_that_held_it() {
    let mut pipeline = Pipeline::new();
    let clicks =
        (0..600).map(|row| Message::click(&format!("u{}", row % 100), &format!("i{}", row * row % 41)));
    pipeline.send(&clicks.collect::<Vec<_>>());
    let service = pipeline.run("");
    pipeline.settle();
    let item = items_of(&pipeline.lists["u1"])[0].to_owned();
    pipeline.send(&[Message::of(&json!({ "op": "hide", "item": item }))]);
    pipeline.settle_until(|lists| {
        holds(
            lists.values().all(|list| items_of(list).len() == 10),
            "short lists",
        )
    });
    pipeline.verify(service);
}

#[test]
fn several_topics_feed_one_history() {
    let (mut pipeline, other) = (Pipeline::new(), Pipeline::new());
    let mut service = pipeline.run(&format!(
        "--set kafka.events={},{}",
        pipeline.topic("events"),
        other.topic("events")
    ));
    let rating = [Message::of(
        &json!({ "user": "ann", "item": "teapot", "rating": 4 }),
    )];
    other.producer(&[]).send(&rating);
    pipeline.expect(&rating);
    pipeline.send(&[Message::click("ann", "teapot")]);
    service.says("reading ");
    pipeline.verify(service);
}
