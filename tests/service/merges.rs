//! Merges, and the forwarding between a fleet's partitions.

use serde_json::json;

use crate::fleet::wait_for_balance;
use crate::pipeline::Pipeline;
use crate::support::process::{eventually, pause};
use crate::support::random_log::{Message, RandomLog};
use crate::topics::Producer;

const VISITORS: usize = 120;

impl Pipeline {
    fn send_to(&mut self, partition: i32, messages: &[Message]) {
        let producer = self.producer(&[]);
        for message in messages {
            let record = producer
                .record()
                .partition(partition)
                .payload(&message.payload[..]);
            producer.client.send(record).map_err(|(error, _)| error).unwrap();
        }
        producer.flush();
        self.expect(messages);
    }
}

fn forget(user: &str) -> Message {
    Message::of(&json!({ "op": "forget", "user": user }))
}

/// Clicks, and merges that make chains: `u100` goes into `u25`, and that into `u6`. It ends the same in any order.
fn logins() -> Vec<Message> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut log: Vec<Message> = (0..3000)
        .map(|_| {
            Message::click(
                &format!("u{}", random.usize(..VISITORS)),
                &format!("i{}", random.u16(..900)),
            )
        })
        .collect();
    log.extend((20..VISITORS).map(|user| Message::merge(&format!("u{user}"), &format!("u{}", user / 4))));
    random.shuffle(&mut log);
    log
}

/// Every user has a list before their merge, which then leaves a tombstone.
fn greet_everyone(pipeline: &mut Pipeline) {
    pipeline.send(&Vec::from_iter(
        (0..VISITORS).map(|user| Message::click(&format!("u{user}"), "hello")),
    ));
    pipeline.settle();
}

/// Forgets one person by their account and one by an alias. Their aliases are then new visitors.
fn forget_and_return(pipeline: &mut Pipeline) {
    pipeline.send(&[forget("u5"), forget("u100")]);
    pipeline.settle();
    pipeline.send(&["u20", "u80", "u25", "u101", "u119"].map(|user| Message::click(user, "again")));
    pipeline.settle();
}

#[test]
fn one_process_keeps_its_merges_through_a_kill_and_hands_them_to_a_fleet() {
    let (mut pipeline, log) = (Pipeline::new(), logins());
    let service = pipeline.run("");
    greet_everyone(&mut pipeline);
    pipeline.send(&log[..1000]);
    drop(service);
    let service = pipeline.run("");
    pipeline.send(&log[1000..2000]);
    pipeline.verify(service);

    pipeline.desk.run(&pipeline.configured("scale-out"));
    let _member = pipeline.member("users", "a", "");
    pipeline.send(&log[2000..]);
    pipeline.settle();
    forget_and_return(&mut pipeline);
    pipeline.verify_changelog();
}

#[test]
fn a_fleet_merges_across_partitions_whatever_the_keys_and_through_kills() {
    let (mut pipeline, mut log) = (Pipeline::new(), logins());
    for (number, message) in log.iter_mut().enumerate() {
        message.key = format!("order-{number}");
    }
    let _items = pipeline.member("items", "items", "");
    let [mut a, mut b] = ["a", "b"].map(|name| pipeline.member("users", name, ""));
    wait_for_balance(&mut [&mut a, &mut b], 4);
    greet_everyone(&mut pipeline);

    pipeline.send(&log[..1000]);
    drop(b);
    pipeline.send(&log[1000..2000]);
    drop(a);
    let [mut a, mut b] = ["a", "empty"].map(|name| pipeline.member("users", name, ""));
    pipeline.send(&log[2000..]);
    wait_for_balance(&mut [&mut a, &mut b], 4);
    pipeline.settle();
    for alias in 100..116 {
        let (account, body) = (
            format!("u{}", alias / 16),
            json!({ "user": format!("u{alias}"), "items": ["hello"] }),
        );
        for (method, path) in [
            ("GET", format!("/users/u{alias}/history")),
            ("GET", format!("/lists/personal?n=2&user=u{alias}")),
            ("POST", "/rerank".to_owned()),
        ] {
            let answer = a.http().through_redirects(method, &path, &body.to_string());
            assert_eq!(answer["user"], account);
            assert_eq!(answer["version"], pipeline.lists[&account]["version"]);
        }
    }

    forget_and_return(&mut pipeline);
    pipeline.verify_changelog();
    eventually(|| pipeline.checker.check_history(&pipeline.desk.history("items")));
}

#[test]
fn a_fleet_takes_every_kind_of_event_in_order_from_librdkafka_s_default_partitioner() {
    let (mut pipeline, log) = (
        Pipeline::new(),
        RandomLog::new(4, 100, 200).messages_with_mistakes(3000),
    );
    pipeline
        .producer(&[("partitioner", "consistent_random")])
        .send(&log);
    pipeline.expect(&log);
    let _members = [("users", "a"), ("items", "items")].map(|(role, name)| pipeline.member(role, name, ""));
    pipeline.settle();
    pipeline.verify_changelog();
}

#[test]
fn forwards_that_a_forget_overtakes_do_not_bring_the_user_back() {
    let mut pipeline = Pipeline::new();
    let member = pipeline.member("users", "a", "");
    greet_everyone(&mut pipeline);
    member.stop();
    // The next member finds all of this waiting, so it reads the forget before any forward can arrive.
    for partition in 0..4 {
        pipeline.send_to(partition, &[Message::click("u0", "before")]);
    }
    pipeline.send(&["u1", "u2", "u3", "u4"].map(|visitor| Message::merge(visitor, "u0")));
    pipeline.send(&[forget("u0")]);
    let member = pipeline.member("users", "a", "");
    pipeline.settle();
    member.stop();

    // These queue behind any forward that is left.
    let _member = pipeline.member("users", "empty", "");
    for partition in 0..4 {
        pipeline.send_to(partition, &[Message::click("u0", "after")]);
    }
    pipeline.settle();
    pipeline.verify_changelog();
}

#[test]
fn users_whom_an_earlier_release_kept_by_another_partitioner_stay_whole() {
    let mut pipeline = Pipeline::new();
    let (changelog, name) = (pipeline.topic("changelog"), |user: i32| format!("u{user}"));
    pipeline
        .admin
        .create(&changelog, 4, &[("cleanup.policy", "compact")]);
    let earlier_release = Producer::new(&pipeline.address, &changelog, &[]);
    for user in 0..24 {
        let pair = json!({ "sums": { "": 1.0 }, "last_time": 0, "place": 0 });
        let totals =
            json!({ "version": 1, "next_place": 1, "event_ids": 0, "listed": [], "personal": false });
        for (key, value) in [
            (
                format!(r#"{{"kind":"pair","user":"u{user}","item":"old"}}"#),
                pair,
            ),
            (format!(r#"{{"kind":"user","user":"u{user}"}}"#), totals),
        ] {
            let payload = json!({ "format": 1, "value": value }).to_string();
            let record = earlier_release
                .record()
                .partition(user % 4)
                .key(&key)
                .payload(payload.as_bytes());
            earlier_release
                .client
                .send(record)
                .map_err(|(error, _)| error)
                .unwrap();
        }
        pipeline.expect(&[Message::click(&name(user), "old")]);
    }
    earlier_release.flush();
    let click_in_every_partition = |pipeline: &mut Pipeline| {
        for partition in 0..4 {
            pipeline.send_to(
                partition,
                &Vec::from_iter((0..24).map(|user| Message::click(&name(user), "new"))),
            );
        }
        pipeline.settle();
    };

    let member = pipeline.member("users", "a", "");
    click_in_every_partition(&mut pipeline);
    pipeline.send(&Vec::from_iter(
        (0..8).map(|user| Message::merge(&name(user), &name(user + 9))),
    ));
    pipeline.send(&Vec::from_iter((18..24).map(|user| forget(&name(user)))));
    pipeline.settle();
    member.stop();

    // A record in the same millisecond as a forget counts as the earlier.
    pause(2);
    let mut member = pipeline.member("users", "empty", "");
    click_in_every_partition(&mut pipeline);
    pipeline.verify_changelog();
    assert_eq!(
        member.http().through_redirects("GET", "/users/u3/history", "")["user"],
        "u12"
    );
}
