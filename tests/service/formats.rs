//! What earlier releases stored opens to the same history, factors, catalogue and offsets.
//! The lists are not pinned, because the ranking keeps improving.
//!
//! Each folder `tests/fixtures/format-N` was written once, by the ignored test below, and never changes.

use std::path::Path;
use std::process::Command;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use rdkafka::Message as _;
use serde_json::{Value, json};

use crate::pipeline::Pipeline;
use crate::support::checker::{LastLists, Strengths};
use crate::support::process::{Running, eventually, holds};
use crate::support::random_log::{Message, RandomLog};
use crate::support::{Outcome, PROJECT, csv_rows, number, read_text};
use crate::topics::{Producer, key_of};

const FORMATS: [u32; 1] = [1];
/// So that the numbers do not depend on the processor.
const PORTABLE: &str = "--set engine.kernel=portable";
const USERS: usize = 20;
const ITEMS: usize = 60;

fn folder(format: u32) -> String {
    format!("{PROJECT}/tests/fixtures/format-{format}")
}

fn copy(from: impl AsRef<Path>, to: impl AsRef<Path>) {
    assert_eq!(
        Outcome::of(Command::new("cp").arg("-r").args([from.as_ref(), to.as_ref()])).code,
        Some(0)
    );
}

fn catalog_from(process: &mut Running) -> Value {
    let items: Vec<String> = (0..ITEMS).map(|item| format!("item=i{item}")).collect();
    process.http().json(&format!("/items?{}", items.join("&")))
}

fn catalog_in(pipeline: &Pipeline, state: &str) -> Value {
    catalog_from(&mut Running::start(
        &mut pipeline
            .desk
            .command(&pipeline.configured(&format!("serve --state {state}"))),
    ))
}

fn create_sample_topics(pipeline: &Pipeline, folder: &str) {
    for (kind, partitions) in [("changelog", 4), ("model", 1)] {
        pipeline.admin.create(
            &pipeline.topic(kind),
            partitions,
            &[("cleanup.policy", "compact")],
        );
        let producer = Producer::new(&pipeline.address, &pipeline.topic(kind), &[]);
        for line in read_text(&format!("{folder}/{kind}.jsonl")).lines() {
            let (partition, key, payload): (i32, String, Option<String>) =
                serde_json::from_str(line).unwrap();
            let payload = payload.map(|text| {
                if kind == "model" {
                    BASE64.decode(text).unwrap()
                } else {
                    text.into()
                }
            });
            let mut record = producer.record().partition(partition).key(&key);
            record.payload = payload.as_deref();
            producer.client.send(record).map_err(|(error, _)| error).unwrap();
        }
        producer.flush();
    }
}

/// Lets a user instance that has nothing but the sample's two topics fill the folder `member`.
fn restore_from_topics(pipeline: &Pipeline, folder: &str) {
    create_sample_topics(pipeline, folder);
    let mut member = pipeline.member("users", "member", PORTABLE);
    member
        .http()
        .status_when(|status| status["partitions"].as_array().unwrap().len() == 4);
    assert_eq!(
        member.http().json("/users/u1/recommendations")["source"],
        "personal"
    );
    member.stop();
}

fn sorted_rows(text: &str) -> Vec<Vec<String>> {
    let mut rows = csv_rows(text);
    rows.sort();
    rows
}

/// Holds a state against what the release that wrote the sample said of it.
#[track_caller]
fn assert_as_written(pipeline: &Pipeline, state: &str, folder: &str) {
    let export = |what: &str| {
        let found = pipeline
            .desk
            .run(&format!("export {what} - --state {state} {PORTABLE}"))
            .stdout;
        [found, read_text(&format!("{folder}/{what}.csv"))].map(|text| sorted_rows(&text))
    };
    let [history, expected] = export("history");
    assert_eq!(history, expected);

    let [factors, expected] = export("factors");
    assert_eq!(factors.len(), expected.len());
    for (found, expected) in factors.iter().zip(&expected) {
        let numbers = |row: &[String]| {
            row[2..]
                .iter()
                .map(|cell| cell.parse().unwrap())
                .collect::<Vec<f64>>()
        };
        let is_near = numbers(found)
            .iter()
            .zip(numbers(expected))
            .all(|(a, b)| (a - b).abs() < 1e-3);
        assert!(
            found[..2] == expected[..2] && is_near,
            "{found:?} is not {expected:?}"
        );
    }
    assert_eq!(catalog_in(pipeline, state), json_in(folder, "catalog"));
}

fn json_in(folder: &str, name: &str) -> Value {
    read_text(&format!("{folder}/{name}.json")).parse().unwrap()
}

#[test]
fn a_state_folder_of_every_format_opens_whole_and_can_be_written_to() {
    for folder in FORMATS.map(folder) {
        let (pipeline, expected) = (Pipeline::new(), json_in(&folder, "expected"));
        copy(format!("{folder}/state"), pipeline.desk.path("foldin-state"));
        let state = pipeline.inspect("");
        for key in [
            "digest",
            "events",
            "rejected",
            "duplicates",
            "offsets",
            "settings",
            "lists_owed",
        ] {
            assert_eq!(state[key], expected["state"][key], "{key}");
        }
        assert_as_written(&pipeline, "foldin-state", &folder);
        pipeline.desk.run("train");
        assert_eq!(pipeline.inspect("")["digest"], expected["state"]["digest"]);
    }
}

#[test]
fn a_changelog_and_a_model_topic_of_every_format_restore_whole() {
    for folder in FORMATS.map(folder) {
        let pipeline = Pipeline::new();
        restore_from_topics(&pipeline, &folder);
        assert_as_written(&pipeline, "member", &folder);
    }
}

#[test]
fn a_fleet_goes_on_from_topics_of_format_1_and_past_a_later_release_s_optional_records() {
    let (pipeline, folder) = (Pipeline::new(), folder(1));
    create_sample_topics(&pipeline, &folder);
    let [changelog, model] =
        ["changelog", "model"].map(|kind| Producer::new(&pipeline.address, &pipeline.topic(kind), &[]));
    let mood = br#"{"format":2,"value":"sunny"}"#;
    changelog.send_record(
        changelog
            .record()
            .partition(0)
            .key(r#"{"kind":"mood","optional":true}"#)
            .payload(mood),
    );
    model.send_record(model.record().key("optional/mood").payload(&[2, 0]));
    let (mut items, mut users) = (
        pipeline.member("items", "items", ""),
        pipeline.member("users", "users", ""),
    );
    items.says("is active");
    users
        .http()
        .status_when(|status| status["partitions"].as_array().unwrap().len() == 4);
    let version = number(&users.http().json("/users/u1/history")["version"]);

    // The sample has one event of this user with this item, and the item instance replaces the sample's model.
    pipeline.producer(&[]).send(&[Message::click("u1", "i51")]);
    items.http().post("/retrain", "").json(202);
    let (topic, mut lists) = (pipeline.follow("recommendations"), LastLists::new());
    eventually(|| {
        topic.compact_into(&mut lists);
        let is_current = |list: &Value| number(&list["version"]) == version + 1.0 && list["model"] == 2;
        holds(lists.get("u1").is_some_and(is_current), lists.get("u1"))
    });
    users.stop();

    // A newcomer reads the two formats mixed.
    let mut newcomer = pipeline.member("users", "newcomer", "");
    newcomer
        .http()
        .status_when(|status| status["partitions"].as_array().unwrap().len() == 4);
    let mut expected: Strengths = csv_rows(&read_text(&format!("{folder}/history.csv")))
        .into_iter()
        .map(|row| ((row[0].clone(), row[1].clone()), row[5].parse().unwrap()))
        .collect();
    *expected.get_mut(&("u1".to_owned(), "i51".to_owned())).unwrap() += 1.0;
    eventually(|| {
        holds(
            ["newcomer", "items"]
                .iter()
                .all(|state| pipeline.desk.history(state) == expected),
            "histories",
        )
    });

    changelog.send_record(
        changelog
            .record()
            .partition(0)
            .key(r#"{"kind":"mood"}"#)
            .payload(mood),
    );
    items.exits(1, &["partition 0", "the kind \"mood\"", "Upgrade foldin"]);
}

#[test]
#[ignore = "run once, when a new format is released"]
fn write_the_sample_of_a_new_format() {
    let (mut pipeline, mut log) = (
        Pipeline::named("sample", &crate::broker::Broker::shared().address()),
        RandomLog::new(11, USERS, ITEMS),
    );
    pipeline.admin.create(&pipeline.topic("events"), 4, &[]);
    let mut service =
        pipeline.run("--set model.rank=4 --set events.weights.view=1 --set retrain.enabled=false");
    pipeline.send(&log.messages(400));
    pipeline.settle();
    service.http().post("/retrain", "");
    service.http().status_when(|status| status["model"] == 1);
    for _ in 0..20 {
        pipeline.send(&log.messages(10));
        pipeline.settle();
    }
    pipeline.send(&[Message::of(
        &json!({ "op": "item", "item": "i1", "title": "Teapot" }),
    )]);
    pipeline.send(&[Message::of(&json!({ "op": "hide", "item": "i0" }))]);
    pipeline.verify(service);

    let state = pipeline.inspect("");
    let folder = folder(state["format"].as_u64().unwrap() as u32);
    std::fs::create_dir(&folder).expect("a format's sample is never written again");
    copy(pipeline.desk.path("foldin-state"), format!("{folder}/state"));
    let is_a_diary = |file: &std::fs::DirEntry| file.file_name().to_string_lossy().starts_with("LO");
    let files = std::fs::read_dir(format!("{folder}/state/db")).unwrap().flatten();
    files
        .filter(is_a_diary)
        .for_each(|file| std::fs::remove_file(file.path()).unwrap());

    pipeline.desk.run(&pipeline.configured("scale-out"));
    for kind in ["changelog", "model"] {
        let line = |record: rdkafka::message::OwnedMessage| {
            let text = |bytes: &[u8]| {
                if kind == "model" {
                    BASE64.encode(bytes)
                } else {
                    str::from_utf8(bytes).unwrap().into()
                }
            };
            format!(
                "{}\n",
                json!([record.partition(), key_of(&record), record.payload().map(text)])
            )
        };
        let topic = pipeline.follow(kind);
        let records = topic.take(1).into_iter().chain(topic.more());
        std::fs::write(
            format!("{folder}/{kind}.jsonl"),
            records.map(line).collect::<String>(),
        )
        .unwrap();
    }
    for what in ["history", "factors"] {
        pipeline
            .desk
            .run(&format!("export {what} {folder}/{what}.csv {PORTABLE}"));
    }
    for (name, value) in [
        ("catalog", catalog_in(&pipeline, "foldin-state")),
        ("expected", json!({ "state": state })),
    ] {
        std::fs::write(format!("{folder}/{name}.json"), format!("{value}\n")).unwrap();
    }
}
