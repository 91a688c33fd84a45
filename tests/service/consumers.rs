//! Reading the recommendations topic with other programs: the usual tools, for `diff`, and the example consumers.

use std::process::Command;

use serde_json::{Value, json};

use crate::pipeline::Pipeline;
use crate::support::process::Running;
use crate::support::random_log::{Message, RandomLog};
use crate::support::{Outcome, PROJECT, assert_says};

const ODD_USER: &str = "Zoë: \"the\" {1}";

/// A pipeline whose topic has replaced lists and tombstones. The file `expected` holds what the checker has accepted.
fn settled_pipeline() -> Pipeline {
    let mut pipeline = Pipeline::new();
    let service = pipeline.run("");
    pipeline.send(&RandomLog::new(2, 30, 30).messages(300));
    pipeline.send(&["gone: too", "stays", ODD_USER].map(|user| Message::click(user, "i1")));
    pipeline.settle();
    pipeline.send(&["gone: too", "u1"].map(|user| Message::of(&json!({ "op": "forget", "user": user }))));
    pipeline.verify(service);
    let lists = pipeline.lists.values().filter(|list| !list.is_null());
    pipeline.desk.write(
        "expected",
        lists.map(|list| format!("{list}\n")).collect::<String>(),
    );
    pipeline
}

fn java(main: &str) -> Command {
    let jars = Outcome::of(&mut Command::new(format!("{PROJECT}/scripts/fetch-jars.sh"))).stdout;
    let mut command = Command::new("java");
    command.args([
        "-Dorg.slf4j.simpleLogger.defaultLogLevel=error",
        "-Dfile.encoding=UTF-8",
    ]);
    command.args(["-cp", &format!("{}/*", jars.trim()), main]);
    command
}

/// What `diff` says of all that the command prints.
#[track_caller]
fn diff_with(pipeline: &Pipeline, command: &mut Command) -> Value {
    let outcome = Outcome::of(command);
    assert_eq!(outcome.code, Some(0), "{command:?}: {}", outcome.stderr);
    pipeline.desk.write("dump", outcome.stdout);
    pipeline
        .desk
        .json("diff expected dump --common-users --min-order 1")
}

#[test]
fn diff_reads_the_dumps_of_kcat_and_of_the_console_consumer() {
    let pipeline = settled_pipeline();
    let topic = pipeline.topic("recommendations");
    let kcat = |flags: &str| {
        let mut command = Command::new("kcat");
        command.args(["-C", "-e", "-b", &pipeline.address, "-t", &topic]);
        command.args(shlex::split(flags).unwrap());
        command
    };
    let console = |properties: &[&str]| {
        let mut command = java("org.apache.kafka.tools.consumer.ConsoleConsumer");
        command.args([
            "--bootstrap-server",
            &pipeline.address,
            "--topic",
            &topic,
            "--from-beginning",
        ]);
        command.args(["--max-messages", &pipeline.admin.records(&topic).to_string()]);
        command.args(properties.iter().flat_map(|property| ["--property", property]));
        command
    };
    let everything = [
        "print.key=true",
        "print.timestamp=true",
        "print.offset=true",
        "print.headers=true",
    ];
    let with_keys = [
        kcat("-J"),
        kcat("-J -Z"),
        kcat("-K :"),
        kcat(r"-K '\t' -Z"),
        kcat(r"-f '%t %p %o %k %s\n'"),
        console(&["print.key=true"]),
        console(&everything),
    ];
    for mut command in with_keys {
        let report = diff_with(&pipeline, &mut command);
        assert_eq!(
            [&report["only_in_a"], &report["only_in_b"]],
            [0, 0],
            "{command:?}"
        );
        assert!(report["b"]["forgotten"].as_u64() >= Some(2), "{command:?}");
    }
    for mut command in [kcat(""), kcat("-Z"), console(&[])] {
        let report = diff_with(&pipeline, &mut command);
        assert_eq!(report["only_in_a"], 0, "{command:?}");
        assert!(
            report["b"]["tombstones_without_key"].as_u64() >= Some(2),
            "{command:?}"
        );
    }
}

#[test]
fn the_example_consumers_hold_each_user_s_last_list_and_follow_changes() {
    let mut pipeline = settled_pipeline();
    let consumers = |topic: &str| {
        let mut python = Command::new(format!("{PROJECT}/scripts/example.sh"));
        python.arg(format!("{PROJECT}/examples/consumer.py"));
        [python, java(&format!("{PROJECT}/examples/ListConsumer.java"))].map(|mut command| {
            command.args([&pipeline.address, topic]);
            command
        })
    };
    let topic = pipeline.topic("recommendations");
    for mut command in consumers(&topic) {
        let report = diff_with(&pipeline, &mut command);
        assert_eq!(
            [&report["only_in_a"], &report["only_in_b"]],
            [0, 0],
            "{command:?}"
        );
    }
    for mut command in consumers("misspelt") {
        let outcome = Outcome::of(&mut command);
        assert_eq!(outcome.code, Some(1));
        assert_says(&outcome.stderr, &["there is no topic misspelt"]);
    }

    let mut followers = consumers(&topic).map(|mut command| Running::start(command.arg("--follow")));
    followers
        .iter_mut()
        .for_each(|follower| drop(follower.says("\"stays\"")));
    let service = pipeline.run("");
    pipeline.send(&[Message::of(&json!({ "op": "forget", "user": "stays" }))]);
    for (follower, tombstone) in followers
        .iter_mut()
        .zip([r#""stays", "items": null"#, r#""stays","items":null"#])
    {
        follower.says(tombstone);
    }
    service.stop();
}
