//! A fleet whose members come, go and freeze.

use rustix::process::Signal;
use serde_json::json;

use crate::fleet::{wait_for_balance, without_hides};
use crate::pipeline::{Pipeline, purchases};
use crate::support::process::{eventually, holds};
use crate::support::random_log::{Message, RandomLog};
use crate::support::{items_of, public_data};

/// Instances are added, killed, frozen and started with empty disks, each while events arrive.
fn serve_through_faults(mut pipeline: Pipeline, log: &[Message]) {
    let mut parts = log.chunks(log.len().div_ceil(6));
    let mut send_more = |pipeline: &mut Pipeline| pipeline.send(parts.next().unwrap());
    let (items, mut a) = (
        pipeline.member("items", "items", ""),
        pipeline.member("users", "a", ""),
    );
    a.says("serving partitions");
    send_more(&mut pipeline);
    let [mut b, mut c] = ["b", "c"].map(|name| pipeline.member("users", name, ""));
    wait_for_balance(&mut [&mut a, &mut b, &mut c], 4);

    send_more(&mut pipeline);
    drop(b);
    let mut b = pipeline.member("users", "b", "");
    send_more(&mut pipeline);
    wait_for_balance(&mut [&mut a, &mut b, &mut c], 4);

    send_more(&mut pipeline);
    c.signal(Signal::STOP);
    wait_for_balance(&mut [&mut a, &mut b], 4);
    send_more(&mut pipeline);
    c.signal(Signal::CONT);
    c.says("goes to another instance");
    wait_for_balance(&mut [&mut a, &mut b, &mut c], 4);
    pipeline.settle();

    eventually(|| {
        holds(
            [&mut a, &mut b, &mut c]
                .iter_mut()
                .all(|it| it.http().json("/status")["lag"] == 0),
            "lag",
        )
    });
    pipeline.admin.trim(&pipeline.topic("events"));
    drop((a, b, c));
    send_more(&mut pipeline);
    let members = ["empty1", "empty2", "empty3"].map(|name| pipeline.member("users", name, ""));
    pipeline.settle();
    pipeline.verify_changelog();

    let lines: Vec<&[u8]> = log.iter().map(|message| &message.payload[..]).collect();
    pipeline.desk.write("log.jsonl", lines.join(&b'\n'));
    let single = pipeline.inspect("log.jsonl");
    eventually(|| {
        holds(
            pipeline.inspect("--state items")["digest"] == single["digest"],
            "for the digest",
        )
    });
    members
        .into_iter()
        .chain([items])
        .for_each(|member| drop(member.stop()));
    pipeline.settle();
}

#[test]
fn every_kind_of_event_survives_members_that_come_go_and_freeze() {
    serve_through_faults(Pipeline::new(), &RandomLog::new(1, 1500, 400).messages(40_000));
}

#[test]
fn the_same_holds_for_members_that_evict_their_users() {
    serve_through_faults(
        Pipeline::new().evicting(),
        &RandomLog::new(2, 1500, 400).messages(20_000),
    );
}

#[test]
#[ignore = "needs the public data"]
fn a_purchase_log_survives_members_that_come_go_and_freeze_on_public_data() {
    let log = public_data("logs/online-retail.csv.gz");
    serve_through_faults(Pipeline::new(), &purchases(&log));
}

#[test]
fn an_instance_with_its_disk_reads_only_the_tail_of_the_changelog() {
    let (mut pipeline, mut log) = (Pipeline::new(), RandomLog::new(2, 300, 200));
    let restored = |member: &mut crate::support::process::Running| -> usize {
        member
            .says("after restoring ")
            .split(' ')
            .next()
            .unwrap()
            .parse()
            .unwrap()
    };
    pipeline.send(&without_hides(log.messages(5000)));
    let member = pipeline.member("users", "a", "");
    pipeline.settle();
    member.stop();

    let mut other = pipeline.member("users", "b", "");
    assert!(restored(&mut other) > 4000);
    pipeline.send(&without_hides(log.messages(100)));
    pipeline.settle();
    other.stop();

    let mut member = pipeline.member("users", "a", "");
    assert!((100..1000).contains(&restored(&mut member)));
    member.stop();
    pipeline
        .checker
        .check_history(&pipeline.desk.history("a"))
        .unwrap();
}

#[test]
fn users_are_served_while_the_item_instance_is_down_and_a_standby_takes_over() {
    let (mut pipeline, mut log) = (Pipeline::new(), RandomLog::new(3, 300, 200));
    pipeline.send(&log.messages(3000));
    let (mut users, mut active) = (
        pipeline.member("users", "a", ""),
        pipeline.member("items", "first", ""),
    );
    active.says("is active");
    let mut standby = pipeline.member("items", "second", "");
    standby.says("standing by");
    let http = users.http();
    http.status_when(|status| status["model"] != 0);
    pipeline.settle();
    assert!(!standby.log().contains("is active"));

    standby.signal(Signal::STOP);
    drop(active);
    let known = items_of(&http.json("/trending"))[0].to_owned();
    pipeline.send(&[
        Message::click("newcomer", &known),
        Message::click("newcomer", "brand-new"),
    ]);
    pipeline.settle();
    assert_eq!(pipeline.lists["newcomer"]["source"], "personal");

    standby.signal(Signal::CONT);
    standby.says("is active");
    eventually(|| {
        holds(
            http.get("/items/brand-new/similar").status == 200,
            "for the item's fold-in",
        )
    });
    pipeline.send(&[Message::of(&json!({ "op": "hide", "item": known }))]);
    pipeline.send(&log.messages(2000));
    pipeline.settle();
}
