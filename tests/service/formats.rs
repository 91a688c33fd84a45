//! What earlier releases stored opens to the same history, factors, catalogue and offsets.
//! The lists are not pinned, because the ranking keeps improving.
//!
//! The samples never change. `tests/fixtures/README.md` says what they hold, and how they were made.

use std::path::Path;
use std::process::Command;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use foldin::{Decoder, Engine, Settings};
use rdkafka::Message as _;
use serde_json::Value;

use crate::pipeline::Pipeline;
use crate::support::checker::{LastLists, Strengths};
use crate::support::process::{Running, eventually, holds};
use crate::support::random_log::Message;
use crate::support::{Desk, Outcome, PROJECT, csv_rows, number, read_text};
use crate::topics::Producer;

/// The samples that have a state folder, and those that have a fleet's topics.
const STATES: [&str; 2] = ["format-1", "format-2"];
const FLEETS: [&str; 2] = ["format-1", "format-2/fleet"];
/// So that the numbers do not depend on the processor.
const PORTABLE: &str = "--set engine.kernel=portable";
const ITEMS: usize = 60;

fn folder(sample: &str) -> String {
    format!("{PROJECT}/tests/fixtures/{sample}")
}

fn copy(from: impl AsRef<Path>, to: impl AsRef<Path>) {
    assert_eq!(
        Outcome::of(Command::new("cp").arg("-r").args([from.as_ref(), to.as_ref()])).code,
        Some(0)
    );
}

fn catalog_in(desk: &Desk, state: &str) -> Value {
    let items = String::from_iter((0..ITEMS).map(|item| format!("&item=i{item}")));
    let serve = format!("serve --state {state} --set http.listen=127.0.0.1:0");
    let mut server = Running::start(&mut desk.command(&serve));
    server.http().json(&format!("/items?item=20&item=21{items}"))
}

fn strengths_of(history: &str) -> Strengths {
    let pair = |row: Vec<String>| ((row[0].clone(), row[1].clone()), row[5].parse().unwrap());
    csv_rows(history).into_iter().map(pair).collect()
}

fn strengths_in(folder: &str) -> Strengths {
    strengths_of(&read_text(&format!("{folder}/history.csv")))
}

/// Messages that come after format 2's samples. Each has its effect only if a stored hash or link still holds.
fn later_messages() -> Vec<Message> {
    let message = |line: &str| {
        let (key, message): (String, Value) = serde_json::from_str(line).unwrap();
        Message { key, payload: message.to_string().into() }
    };
    read_text(&folder("format-2/later.jsonl"))
        .lines()
        .map(message)
        .collect()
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
fn assert_as_written(desk: &Desk, state: &str, folder: &str) {
    let export = |what: &str| {
        let found = desk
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
    assert_eq!(catalog_in(desk, state), json_in(folder, "catalog"));
}

fn json_in(folder: &str, name: &str) -> Value {
    read_text(&format!("{folder}/{name}.json")).parse().unwrap()
}

#[test]
fn a_state_folder_of_every_format_opens_whole_and_can_be_written_to() {
    for folder in STATES.map(folder) {
        let (desk, expected) = (Desk::new(), json_in(&folder, "expected"));
        copy(format!("{folder}/state"), desk.path("foldin-state"));
        let state = desk.json("inspect");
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
        assert_as_written(&desk, "foldin-state", &folder);
        desk.run("train");
        assert_eq!(desk.json("inspect")["digest"], expected["state"]["digest"]);
    }
}

#[test]
fn a_member_s_folder_of_format_2_opens_whole() {
    let (desk, folder) = (Desk::new(), folder("format-2/fleet"));
    copy(format!("{folder}/state"), desk.path("member"));
    assert_as_written(&desk, "member", &folder);
}

#[test]
fn a_changelog_and_a_model_topic_of_every_format_restore_whole() {
    for folder in FLEETS.map(folder) {
        let pipeline = Pipeline::new();
        restore_from_topics(&pipeline, &folder);
        assert_as_written(&pipeline.desk, "member", &folder);
    }
}

#[test]
fn a_fleet_goes_on_from_topics_of_format_1_and_past_a_later_release_s_optional_records() {
    let (pipeline, folder) = (Pipeline::new(), folder("format-1"));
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
    let mut expected = strengths_in(&folder);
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
fn a_state_of_format_2_goes_on_as_it_did_in_the_release_that_wrote_it() {
    // With so small a cache, each user is found by the stored hash of their id.
    for cache in ["off", "1kB"] {
        let (desk, folder) = (Desk::new(), folder("format-2"));
        copy(format!("{folder}/state"), desk.path("foldin-state"));
        desk.fails(
            &format!("undo {folder}/undone.jsonl --offline"),
            2,
            &["undone here before"],
        );

        let settings = Settings::from_file(format!("{folder}/foldin.toml")).unwrap();
        let settings = settings.with("memory.cache", cache).unwrap();
        let decoder = Decoder::new(&settings).unwrap();
        let mut engine = Engine::open(desk.path("foldin-state"), &settings).unwrap();
        for Message { key, payload } in later_messages() {
            let events = decoder.decode("single.events", Some(key.as_bytes()), Some(&payload));
            engine
                .apply(&Vec::from_iter(events.into_iter().map(Result::unwrap)))
                .unwrap();
        }
        engine.close().unwrap();

        let state = desk.json(&format!("inspect --config {folder}/foldin.toml"));
        let later = format!("{folder}/later");
        for key in ["digest", "events", "duplicates", "click_rates"] {
            assert_eq!(state[key], json_in(&later, "expected")["state"][key], "{key}");
        }
        assert_eq!(catalog_in(&desk, "foldin-state"), json_in(&later, "catalog"));
    }
}

#[test]
fn a_fleet_goes_on_from_topics_of_format_2_to_the_history_that_a_single_process_reached() {
    let (pipeline, fleet) = (Pipeline::new(), folder("format-2/fleet"));
    create_sample_topics(&pipeline, &fleet);
    let settings = read_text(&folder("format-2/foldin.toml")) + &pipeline.desk.read("foldin.toml");
    pipeline.desk.write("foldin.toml", settings);
    let _members = ["items", "users"].map(|role| pipeline.member(role, role, ""));
    // Only the single process had an event undone.
    let mut retraction: Value = read_text(&folder("format-2/undone.jsonl")).parse().unwrap();
    retraction["op"] = "retract".into();
    pipeline
        .producer(&[])
        .send(&[later_messages(), vec![Message::of(&retraction)]].concat());
    let expected = strengths_in(&folder("format-2/later"));
    for state in ["users", "items"] {
        eventually(|| {
            let exported = pipeline
                .desk
                .try_run(&format!("export history - --state {state}"));
            holds(strengths_of(&exported.stdout) == expected, exported)
        });
    }
}

#[test]
fn a_backup_of_format_2_opens_whole_and_a_service_publishes_what_was_pending_in_it() {
    let (pipeline, folder) = (Pipeline::new(), folder("format-2/busy"));
    let backup = std::fs::read(format!("{folder}/backup.bin")).unwrap();
    foldin_store::receive_backup(&backup[..], &pipeline.desk.path("foldin-state")).unwrap();
    assert_as_written(&pipeline.desk, "foldin-state", &folder);

    let service = pipeline.run("--set kafka.accept_loss=true");
    assert_eq!(
        pipeline.follow("rejects").take(1)[0].payload(),
        Some(&br#"{"user": "2"}"#[..])
    );
    let (topic, mut lists) = (pipeline.follow("recommendations"), LastLists::new());
    eventually(|| {
        topic.compact_into(&mut lists);
        let present = Vec::from_iter(lists.iter().map(|(user, list)| (user.as_str(), !list.is_null())));
        holds(
            present == [("1", true), ("2", true), ("3", false), ("4", false)],
            present,
        )
    });
    service.stop();
}
