//! An output topic that is deleted gets its lists back.

use rustix::process::Signal;

use crate::pipeline::Pipeline;
use crate::support::checker::LastLists;
use crate::support::process::{Running, eventually, holds};
use crate::support::random_log::Message;
use crate::topics::Producer;

const COMPACTED: (&str, &str) = ("cleanup.policy", "compact");
/// With no model, no list changes unless an event comes.
const STILL: &str = "--set retrain.enabled=false";

/// A service that has published everything. The role is that of a fleet's member, or none.
fn at_rest(role: &str) -> (Pipeline, Running) {
    let mut pipeline = Pipeline::new();
    let clicks = (0..900).map(|row| Message::click(&format!("u{}", row % 300), &format!("i{}", row % 41)));
    pipeline.send(&clicks.collect::<Vec<_>>());
    let mut service = start(&pipeline, role, "first");
    pipeline.settle();
    service.http().status_when(|status| status["lists_owed"] == 0);
    (pipeline, service)
}

/// A single process keeps its one folder, and a fleet's member takes a new one by each name.
fn start(pipeline: &Pipeline, role: &str, name: &str) -> Running {
    if role.is_empty() {
        pipeline.run(STILL)
    } else {
        pipeline.member(role, name, STILL)
    }
}

#[track_caller]
fn wait_for(pipeline: &Pipeline, kind: &str, test: impl Fn(&LastLists) -> Result<(), String>) {
    let (topic, mut last) = (pipeline.follow(kind), LastLists::new());
    eventually(|| {
        topic.compact_into(&mut last);
        test(&last)
    });
}

#[track_caller]
fn wait_for_every_list(pipeline: &Pipeline) {
    wait_for(pipeline, "recommendations", |last| {
        pipeline.checker.check_lists(last)
    });
}

#[track_caller]
fn wait_for_trending(pipeline: &Pipeline) {
    wait_for(pipeline, "trending", |last| holds(last.contains_key("all"), last));
}

fn refills_a_topic_that_was_deleted_while_it_ran(role: &str) {
    let (mut pipeline, mut service) = at_rest(role);
    let topic = pipeline.topic("recommendations");
    pipeline.admin.delete(&topic);
    // This list is in flight while there is no topic.
    pipeline.send(&[Message::click("u1", "teapot")]);
    wait_for_every_list(&pipeline);
    assert_eq!(pipeline.admin.setting(&topic, "cleanup.policy"), "compact");

    // This time it never sees the topic missing, and the new one has other partitions.
    service.signal(Signal::STOP);
    pipeline.admin.delete(&topic);
    pipeline.admin.create(&topic, 2, &[COMPACTED]);
    service.signal(Signal::CONT);
    wait_for_every_list(&pipeline);
    service.assert_alive();
}

#[test]
fn a_service_refills_a_topic_that_was_deleted_while_it_ran() {
    refills_a_topic_that_was_deleted_while_it_ran("");
}

#[test]
fn a_fleet_refills_a_topic_that_was_deleted_while_it_ran() {
    refills_a_topic_that_was_deleted_while_it_ran("users");
}

fn refills_a_topic_that_was_replaced_while_it_was_stopped_despite_a_kill(role: &str, refusal: &str) {
    let (pipeline, service) = at_rest(role);
    service.stop();
    let topic = pipeline.topic("recommendations");
    pipeline.admin.delete(&topic);
    pipeline.admin.create(&topic, 4, &[COMPACTED]);
    // The new topic is not empty, and it refuses writes, so that the kill comes in the middle.
    Producer::new(&pipeline.address, &topic, &[])
        .send(&[Message { key: "u1".into(), payload: b"{}".into() }]);
    pipeline
        .admin
        .configure_and_wait(&topic, &[COMPACTED, ("message.timestamp.before.max.ms", "0")]);
    start(&pipeline, role, "first").says(refusal);

    pipeline.admin.configure_and_wait(&topic, &[COMPACTED]);
    let _service = start(&pipeline, role, "second");
    wait_for_every_list(&pipeline);
}

#[test]
fn a_service_refills_a_topic_that_was_replaced_while_it_was_stopped_despite_a_kill() {
    refills_a_topic_that_was_replaced_while_it_was_stopped_despite_a_kill("", "is not taking messages");
}

#[test]
fn a_fleet_refills_a_topic_that_was_replaced_while_it_was_stopped_despite_a_kill() {
    refills_a_topic_that_was_replaced_while_it_was_stopped_despite_a_kill("users", "did not commit");
}

#[test]
fn a_restart_on_the_same_topic_refills_nothing() {
    for role in ["", "users"] {
        let (mut pipeline, service) = at_rest(role);
        // A fleet notes that its lists are all there with a later transaction.
        pipeline.send(&[Message::click("u1", "teapot")]);
        pipeline.settle();
        service.stop();
        let service = start(&pipeline, role, "second");
        pipeline.send(
            &(0..20)
                .map(|user| Message::click(&format!("u{user}"), "cup"))
                .collect::<Vec<_>>(),
        );
        pipeline.settle();
        let log = service.stop();
        assert!(!log.contains("lists again"), "{log}");
    }
}

#[test]
fn a_service_refills_trending_and_makes_the_rejects_topic_again() {
    let (pipeline, service) = at_rest("");
    wait_for_trending(&pipeline);
    pipeline.admin.delete(&pipeline.topic("trending"));
    pipeline.admin.delete(&pipeline.topic("rejects"));
    pipeline
        .producer(&[])
        .send(&[Message { key: "u1".into(), payload: b"not an event".into() }]);
    wait_for_trending(&pipeline);
    pipeline.follow("rejects").take(1);
    assert!(!service.stop().contains("lists again"));

    pipeline.admin.delete(&pipeline.topic("trending"));
    let _service = start(&pipeline, "", "");
    wait_for_trending(&pipeline);
}

#[test]
fn a_fleet_refills_trending() {
    let (pipeline, _users) = at_rest("users");
    let _items = start(&pipeline, "items", "items");
    wait_for_trending(&pipeline);
    pipeline.admin.delete(&pipeline.topic("trending"));
    wait_for_trending(&pipeline);
}
