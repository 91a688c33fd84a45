//! Where a new state starts reading: `kafka.start`, and a topic that overlaps an export.

use std::ops::Range;

use serde_json::json;

use crate::pipeline::Pipeline;
use crate::support::assert_says;
use crate::support::random_log::Message;

/// 2023-11-14T22:13:20Z
const EPOCH: i64 = 1_700_000_000;
const OVERLAP: &str = "will count twice";

fn click(second: i64) -> Message {
    let (user, item) = (format!("u{}", second % 7), format!("i{}", second % 3));
    Message::of(&json!({ "user": user, "item": item, "time": EPOCH + second }))
}

/// A topic with one click for each second, each in a record of that time.
fn with_clicks(seconds: Range<i64>) -> Pipeline {
    let pipeline = Pipeline::without_topics(&crate::broker::Broker::shared().address());
    pipeline
        .admin
        .create(&pipeline.topic("events"), 4, &[("retention.ms", "-1")]);
    let producer = pipeline.producer(&[]);
    for second in seconds {
        let Message { key, payload } = click(second);
        let record = producer
            .record()
            .key(&key)
            .payload(&payload)
            .timestamp(1000 * (EPOCH + second));
        producer.client.send(record).map_err(|(error, _)| error).unwrap();
    }
    producer.flush();
    pipeline
}

/// Trains a state on the first minute, and on one event from a wrong clock.
fn train_on_export(pipeline: &mut Pipeline) {
    let wrong_clock = Message::of(&json!({ "user": "u0", "item": "i0", "time": "2095-01-01T00:00:00Z" }));
    let export: Vec<Message> = (0..60).map(click).chain([wrong_clock]).collect();
    pipeline.desk.write(
        "export.jsonl",
        export
            .iter()
            .map(|it| &it.payload[..])
            .collect::<Vec<_>>()
            .join(&b'\n'),
    );
    pipeline.desk.run("train export.jsonl");
    pipeline.expect(&export);
}

#[test]
fn a_topic_that_starts_before_the_export_ends_gets_a_warning_with_the_time_to_start_at() {
    let mut pipeline = with_clicks(40..100);
    train_on_export(&mut pipeline);
    let remedy = [
        OVERLAP,
        "2023-11-14T22:14:00Z",
        "kafka.start=2023-11-14T22:14:20Z",
    ];
    assert_says(
        &pipeline.desk.run(&pipeline.configured("scale-out")).stderr,
        &remedy,
    );
    let mut service = pipeline.run("");
    service.says("reading ");
    assert_says(&service.stop(), &remedy);
}

#[test]
fn a_history_with_no_times_gets_a_warning_that_it_cannot_be_compared() {
    let pipeline = with_clicks(0..10);
    pipeline.desk.write("export.csv", "user,item\nu0,i0\n");
    pipeline.desk.run("train export.csv");
    assert_says(
        &pipeline.run("").says("has no times to compare"),
        &[OVERLAP, "kafka.start"],
    );
}

#[test]
fn starting_at_the_end_of_the_export_counts_each_event_once() {
    let start = "--set kafka.start=2023-11-14T22:14:20Z";
    for is_fleet in [false, true] {
        let mut pipeline = with_clicks(40..100);
        train_on_export(&mut pipeline);
        pipeline.expect(&(60..100).map(click).collect::<Vec<_>>());
        if is_fleet {
            let outcome = pipeline
                .desk
                .run(&pipeline.configured(&format!("scale-out {start}")));
            assert!(!outcome.stderr.contains(OVERLAP));
            let _member = pipeline.member("users", "a", "");
            pipeline.settle();
            pipeline.verify_changelog();
        } else {
            let service = pipeline.run(start);
            assert!(!pipeline.verify(service).contains(OVERLAP));
        }
    }
}

#[test]
fn latest_skips_what_is_there_at_the_first_start_and_nothing_afterwards() {
    for (role, ready) in [("", "reading "), ("--role users", "serving partitions")] {
        let (mut pipeline, arguments) = (with_clicks(0..50), format!("{role} --set kafka.start=latest"));
        let mut service = pipeline.run(&arguments);
        service.says(ready);
        pipeline.send(&[click(50)]);
        pipeline.settle();
        service.stop();

        pipeline.send(&(51..70).map(click).collect::<Vec<_>>());
        let service = pipeline.run(&arguments);
        pipeline.verify(service);
    }
}

#[test]
fn a_start_that_is_not_a_time_is_refused() {
    let pipeline = Pipeline::without_topics(&crate::broker::Broker::shared().address());
    pipeline
        .run("--set kafka.start=yesterday")
        .exits(2, &["kafka.start must be earliest, latest or a time"]);
}
