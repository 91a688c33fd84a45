//! What earlier releases stored opens to the same history and the same lists.
//!
//! Each folder `tests/fixtures/format-N` was written once, by the ignored test below, and never changes.

use std::path::Path;
use std::process::Command;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use rdkafka::Message as _;
use serde_json::{Value, json};

use crate::pipeline::Pipeline;
use crate::support::process::Running;
use crate::support::random_log::RandomLog;
use crate::support::{Outcome, PROJECT, items_of, number, read_text};
use crate::topics::{Producer, key_of};

const FORMATS: [u32; 1] = [1];
/// So that the numbers do not depend on the processor.
const PORTABLE: &str = "--set engine.kernel=portable";
const USERS: usize = 20;

fn folder(format: u32) -> String {
    format!("{PROJECT}/tests/fixtures/format-{format}")
}

fn copy(from: impl AsRef<Path>, to: impl AsRef<Path>) {
    assert_eq!(Outcome::of(Command::new("cp").arg("-r").args([from.as_ref(), to.as_ref()])).code, Some(0));
}

fn lists_from(process: &mut Running) -> Vec<Value> {
    let http = process.http();
    (0..USERS).map(|user| http.json(&format!("/users/u{user}/recommendations"))).collect()
}

fn lists_in_state(pipeline: &Pipeline) -> Vec<Value> {
    lists_from(&mut Running::start(
        &mut pipeline.desk.command(&pipeline.configured(&format!("serve {PORTABLE}"))),
    ))
}

/// The lists of a user instance that has nothing but the sample's two topics.
fn lists_in_topics(pipeline: &Pipeline, folder: &str) -> Vec<Value> {
    for (kind, partitions) in [("changelog", 4), ("model", 1)] {
        pipeline.admin.create(&pipeline.topic(kind), partitions, &[("cleanup.policy", "compact")]);
        let producer = Producer::new(&pipeline.address, &pipeline.topic(kind), &[]);
        for line in read_text(&format!("{folder}/{kind}.jsonl")).lines() {
            let (partition, key, payload): (i32, String, Option<String>) =
                serde_json::from_str(line).unwrap();
            let payload =
                payload.map(|text| if kind == "model" { BASE64.decode(text).unwrap() } else { text.into() });
            let mut record = producer.record().partition(partition).key(&key);
            record.payload = payload.as_deref();
            producer.client.send(record).map_err(|(error, _)| error).unwrap();
        }
        producer.flush();
    }
    let mut member = pipeline.member("users", "member", PORTABLE);
    member.http().status_when(|status| status["partitions"].as_array().unwrap().len() == 4);
    let lists = lists_from(&mut member);
    member.stop();
    lists
}

#[track_caller]
fn assert_same_lists(found: &[Value], expected: &Value) {
    for (found, expected) in found.iter().zip(expected.as_array().unwrap()) {
        let facts = |list: &Value| {
            (["user", "source", "model", "version"].map(|key| list[key].clone()), items_of(list).join(" "))
        };
        assert_eq!(facts(found), facts(expected));
        assert!((number(&found["items"][0]["score"]) - number(&expected["items"][0]["score"])).abs() < 1e-3);
    }
}

#[test]
fn a_state_folder_of_every_format_opens_whole_and_can_be_written_to() {
    for folder in FORMATS.map(folder) {
        let (pipeline, expected) =
            (Pipeline::new(), read_text(&format!("{folder}/expected.json")).parse::<Value>().unwrap());
        copy(format!("{folder}/state"), pipeline.desk.path("foldin-state"));
        let state = pipeline.inspect("");
        for key in ["digest", "events", "rejected", "duplicates", "offsets", "settings", "lists_owed"] {
            assert_eq!(state[key], expected["state"][key], "{key}");
        }
        assert_same_lists(&lists_in_state(&pipeline), &expected["state_lists"]);
        pipeline.desk.run("train");
        assert_eq!(pipeline.inspect("")["digest"], expected["state"]["digest"]);
    }
}

#[test]
fn a_changelog_and_a_model_topic_of_every_format_give_the_same_lists() {
    for folder in FORMATS.map(folder) {
        let (pipeline, expected) =
            (Pipeline::new(), read_text(&format!("{folder}/expected.json")).parse::<Value>().unwrap());
        assert_same_lists(&lists_in_topics(&pipeline, &folder), &expected["fleet_lists"]);
        assert_eq!(pipeline.inspect("--state member")["digest"], expected["state"]["digest"]);
    }
}

#[test]
#[ignore = "run once, by the change that makes a new format"]
fn write_the_sample_of_a_new_format() {
    let (mut pipeline, mut log) = (
        Pipeline::named("sample", &crate::broker::Broker::shared().address()),
        RandomLog::new(11, USERS, 60),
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
    pipeline.send(&[crate::support::random_log::Message::of(
        &json!({ "op": "item", "item": "i1", "title": "Teapot" }),
    )]);
    pipeline.send(&[crate::support::random_log::Message::of(&json!({ "op": "hide", "item": "i0" }))]);
    pipeline.verify(service);

    let state = pipeline.inspect("");
    let folder = folder(state["format"].as_u64().unwrap() as u32);
    std::fs::create_dir(&folder).expect("a format's sample is never written again");
    copy(pipeline.desk.path("foldin-state"), format!("{folder}/state"));
    let is_a_diary = |file: &std::fs::DirEntry| file.file_name().to_string_lossy().starts_with("LO");
    let files = std::fs::read_dir(format!("{folder}/state/db")).unwrap().flatten();
    files.filter(is_a_diary).for_each(|file| std::fs::remove_file(file.path()).unwrap());

    pipeline.desk.run(&pipeline.configured("scale-out"));
    for kind in ["changelog", "model"] {
        let line = |record: rdkafka::message::OwnedMessage| {
            let text = |bytes: &[u8]| {
                if kind == "model" { BASE64.encode(bytes) } else { str::from_utf8(bytes).unwrap().into() }
            };
            format!("{}\n", json!([record.partition(), key_of(&record), record.payload().map(text)]))
        };
        let topic = pipeline.follow(kind);
        let records = topic.take(1).into_iter().chain(topic.more());
        std::fs::write(format!("{folder}/{kind}.jsonl"), records.map(line).collect::<String>()).unwrap();
    }
    let fleet_lists = lists_in_topics(&Pipeline::new(), &folder);
    let expected =
        json!({ "state": state, "state_lists": lists_in_state(&pipeline), "fleet_lists": fleet_lists });
    std::fs::write(format!("{folder}/expected.json"), format!("{expected}\n")).unwrap();
}
