//! What can happen to the broker's own files: damage, and an upgrade that gives topics their ids.

use std::os::unix::fs::FileExt;

use rdkafka::Message as _;
use serde_json::Value;

use crate::pipeline::Pipeline;
use crate::support::process::{eventually, holds};
use crate::support::random_log::Message;
use crate::topics::{Producer, key_of};

#[test]
fn a_corrupt_record_stops_every_reader_with_its_place_and_is_never_counted() {
    let pipeline = Pipeline::new();
    let (events, producer) = (pipeline.topic("events"), pipeline.producer(&[]));
    for (partition, user, item) in [
        (0, "bob", "cup"),
        (2, "ann", "cup"),
        (2, "ann", "teapot"),
        (2, "ann", "jug"),
    ] {
        let click = Message::click(user, item);
        producer.send_record(
            producer
                .record()
                .partition(partition)
                .key(&click.key)
                .payload(&click.payload),
        );
    }
    // The damaged record is still a good event, of an item that nobody clicked.
    let segment = pipeline
        .admin
        .log_folder()
        .join(format!("{events}-2/{:020}.log", 0));
    let at = memchr::memmem::find(&std::fs::read(&segment).unwrap(), b"teapot").unwrap();
    std::fs::File::options()
        .write(true)
        .open(&segment)
        .unwrap()
        .write_all_at(b"s", at as u64)
        .unwrap();

    let phrases = [
        &format!("{events} partition 2: a batch of records cannot be read"),
        "at offset 1 ",
        "CRC",
    ];
    // The second start must not go on from behind the damage.
    for _ in 0..2 {
        pipeline.run("").exits(1, &phrases);
    }
    assert!(
        pipeline
            .desk
            .history("foldin-state")
            .keys()
            .all(|(_, item)| item == "cup")
    );
    pipeline.member("users", "a", "--take-over").exits(1, &phrases);
    pipeline.desk.fails(
        &pipeline.configured(&format!("replay --topic {events}")),
        1,
        &phrases,
    );
}

#[test]
fn a_fleet_goes_on_when_its_events_topic_has_gained_an_id() {
    let (mut pipeline, clicks) = (Pipeline::new(), [Message::click("ann", "teapot")]);
    pipeline.send(&clicks);
    let member = pipeline.member("users", "a", "");
    pipeline.settle();
    member.stop();

    // Each partition's cursor, as it would have been written on a broker that has no ids.
    let (changelog, mut cursors) = (pipeline.follow("changelog"), std::collections::BTreeMap::new());
    let events = pipeline.topic("events");
    eventually(|| {
        for record in changelog
            .more()
            .filter(|record| key_of(record).contains("cursor"))
        {
            let cursor: Value = serde_json::from_slice(record.payload().unwrap()).unwrap();
            cursors.insert(record.partition(), (key_of(&record), cursor));
        }
        let has_read = cursors
            .values()
            .any(|(_, cursor)| cursor["value"]["topics"][&events][1] == 1);
        holds(cursors.len() == 4 && has_read, &cursors)
    });
    let producer = Producer::new(&pipeline.address, &pipeline.topic("changelog"), &[]);
    for (partition, (key, mut cursor)) in cursors {
        assert!(cursor["value"]["topics"][&events][0].take().is_string());
        producer.send_record(
            producer
                .record()
                .partition(partition)
                .key(&key)
                .payload(cursor.to_string().as_bytes()),
        );
    }

    let mut member = pipeline.member("users", "b", "");
    pipeline.send(&clicks);
    member.http().status_when(|status| status["events"] == 1);
    pipeline.settle();
    pipeline.verify_changelog();
}
