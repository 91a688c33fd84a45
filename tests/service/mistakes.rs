//! Blocks, retractions and impressions on a real broker, and `foldin undo`.

use std::collections::BTreeMap;

use rdkafka::Message as _;
use serde_json::{Value, json};

use crate::fleet::wait_for_balance;
use crate::pipeline::Pipeline;
use crate::support::assert_says;
use crate::support::checker::Strengths;
use crate::support::process::eventually;
use crate::support::random_log::{Message, RandomLog};

impl Pipeline {
    fn send_events(&mut self, events: &[Value]) {
        self.send(&events.iter().map(Message::of).collect::<Vec<_>>());
    }

    fn undo(&self, arguments: &str) -> Value {
        self.desk.json(&self.configured(&format!("undo {arguments}")))
    }

    /// The history of a state that has read all of the topic.
    fn history_now(&self) -> Strengths {
        self.desk
            .run(&self.configured(&format!("replay --topic {} --state state", self.topic("events"))));
        self.desk.history("state")
    }

    /// A time that is after every record so far, and before every later one.
    fn mark_time(&self) -> u128 {
        let millis = || std::time::UNIX_EPOCH.elapsed().unwrap().as_millis();
        let mark = millis() + 1;
        while millis() <= mark {
            std::thread::yield_now();
        }
        mark
    }
}

fn purchase(user: &str, item: &str) -> Value {
    json!({ "user": user, "item": item, "type": "purchase" })
}

#[test]
fn a_service_that_is_killed_keeps_blocks_retractions_and_click_rates_and_hands_them_to_a_fleet() {
    let (mut pipeline, mut log) = (Pipeline::new(), RandomLog::new(3, 60, 80));
    let service = pipeline.run("");
    pipeline.send(&log.messages_with_mistakes(1500));
    pipeline.settle();
    pipeline.send(&log.messages_with_mistakes(1000));
    drop(service);
    let mut service = pipeline.run("");
    let http = service.http();
    eventually(|| pipeline.checker.check_clicks(&http.json("/status")));
    assert_says(
        &http.get("/metrics").text,
        &["foldin_click_ratio{list=\"home\",estimate=\"low\"} 0."],
    );
    pipeline.verify(service);

    pipeline.desk.run(&pipeline.configured("scale-out"));
    let [mut first, mut second] = ["a", "b"].map(|name| pipeline.member("users", name, ""));
    let mut items = pipeline.member("items", "items", "");
    wait_for_balance(&mut [&mut first, &mut second], 4);
    pipeline.send(&log.messages_with_mistakes(1000));
    pipeline.settle();
    for http in [first.http(), second.http(), items.http()] {
        eventually(|| pipeline.checker.check_clicks(&http.json("/status")));
    }
    second.stop();
    pipeline.send(&log.messages_with_mistakes(1000));
    pipeline.settle();
    pipeline.verify_changelog();
    let http = first.http();
    eventually(|| pipeline.checker.check_clicks(&http.json("/status")));
    eventually(|| pipeline.checker.check_history(&pipeline.desk.history("items")));
}

#[test]
fn undoing_a_file_leaves_real_purchases_alone_however_often_it_is_run() {
    let mut pipeline = Pipeline::new();
    pipeline.send_events(&[purchase("ann", "pot"), purchase("bob", "cup")]);
    let honest = pipeline.history_now();
    pipeline.desk.write(
        "bad.csv",
        "user,item,type\nann,pot,purchase\nbob,jug,view\nbob,jug,view\n",
    );
    assert_eq!(pipeline.undo("bad.csv --dry-run")["not_found"], 2);
    pipeline.desk.run(&pipeline.configured("send bad.csv"));
    let spoiled = pipeline.history_now();

    assert_eq!(pipeline.undo("bad.csv --dry-run")["retracted"], 3);
    assert_eq!(pipeline.history_now(), spoiled);
    pipeline.undo("bad.csv");
    assert_eq!(pipeline.history_now(), honest);

    pipeline.send_events(&[purchase("ann", "pot")]);
    let honest = pipeline.history_now();
    let second = pipeline.undo("bad.csv");
    assert_eq!(
        json!([second["retracted"], second["undone_before"]]),
        json!([0, 3])
    );
    pipeline.desk.run(&pipeline.configured("send bad.csv"));
    pipeline.undo("bad.csv --again");
    assert_eq!(pipeline.history_now(), honest);
}

#[test]
fn an_undo_follows_merges_and_leaves_the_accounts_real_purchases_alone() {
    let mut pipeline = Pipeline::new();
    let merge = |user: &str, into: &str| json!({ "op": "merge", "user": user, "into": into });
    let from = pipeline.mark_time();
    pipeline.send_events(&["laptop", "phone", "tablet"].map(|device| purchase(device, "pot")));
    let range = format!("--from {from} --to {}", pipeline.mark_time());
    for event in [
        // The mistake is in an account.
        merge("laptop", "ann"),
        purchase("ann", "pot"),
        // It stays with Bob, while the phone goes on to Cat.
        merge("phone", "bob"),
        merge("phone", "cat"),
        purchase("phone", "pot"),
        // It was deleted under the account's id.
        merge("tablet", "dan"),
        json!({ "op": "delete", "user": "dan", "item": "pot" }),
        purchase("dan", "pot"),
    ] {
        pipeline.send_events(&[event]);
        pipeline.mark_time();
    }
    let report = pipeline.undo(&range);
    assert_eq!(
        json!([report["retracted"], report["already_gone"]]),
        json!([2, 1])
    );
    let real = ["ann", "cat", "dan"].map(|user| ((user.into(), "pot".into()), 5.0));
    assert_eq!(pipeline.history_now(), real.into());
}

#[test]
fn a_retraction_cannot_overtake_an_event_that_had_another_key() {
    let mut pipeline = Pipeline::new();
    let from = pipeline.mark_time();
    let by_order =
        |order: u8| Message { key: format!("order-{order}"), ..Message::click("ann", &format!("i{order}")) };
    pipeline.send(&Vec::from_iter((0..20).map(by_order)));
    pipeline.undo(&format!("--from {from} --to {}", pipeline.mark_time()));
    let mut partitions = BTreeMap::new();
    for record in pipeline.follow("events").take(40) {
        let event: Value = serde_json::from_slice(record.payload().unwrap()).unwrap();
        let first = *partitions
            .entry(event["item"].to_string())
            .or_insert(record.partition());
        assert_eq!(record.partition(), first, "{event}");
    }
}

#[test]
fn a_file_that_was_trained_on_is_undone_through_the_topic_once() {
    let mut pipeline = Pipeline::new();
    pipeline
        .desk
        .write("bad.csv", "user,item,type\nann,pot,purchase\nbob,jug,view\n");
    pipeline.desk.run("train bad.csv --state state");
    pipeline.send_events(&[purchase("ann", "pot")]);
    assert_eq!(
        [(); 2].map(|()| pipeline.undo("bad.csv --unsent")["retracted"].clone()),
        [2, 0]
    );
    assert_eq!(
        pipeline.history_now(),
        [(("ann".into(), "pot".into()), 5.0)].into()
    );
}

#[test]
fn undoing_a_time_range_takes_back_only_what_is_still_there_and_reports_what_it_cannot_restore() {
    let mut pipeline = Pipeline::new();
    let rating = |user: &str, rating: u8| json!({ "user": user, "item": "film", "rating": rating });
    let with_id = json!({ "user": "eve", "item": "pot", "type": "purchase", "id": "e1" });
    pipeline.send_events(&[purchase("ann", "pot"), rating("bob", 4), with_id.clone()]);
    let from = pipeline.mark_time();
    let hide = json!({ "op": "hide", "item": "jug" });
    pipeline.send_events(&[
        purchase("ann", "pot"),
        purchase("cat", "pot"),
        purchase("fay", "pot"),
        with_id,
        hide,
    ]);
    pipeline.send_events(&[rating("bob", 2), rating("bob", 1), rating("dan", 3)]);
    let range = format!("--from {from} --to {}", pipeline.mark_time());
    let (delete, forget) = (
        json!({ "op": "delete", "user": "cat", "item": "pot" }),
        json!({ "op": "forget", "user": "fay" }),
    );
    pipeline.send_events(&[
        delete,
        purchase("cat", "pot"),
        forget,
        purchase("fay", "pot"),
        rating("dan", 3),
    ]);

    assert_eq!(
        pipeline.undo(&format!("{range} --dry-run --type rating"))["retracted"],
        1
    );
    assert_eq!(
        pipeline.undo(&format!("{range} --dry-run --user ann --user cat"))["retracted"],
        1
    );
    let text = pipeline
        .desk
        .run(&pipeline.configured(&format!("undo {range} --dry-run")))
        .stdout;
    assert_says(&text, &["bob had rated film 4", "their op is \"hide\""]);
    let report = pipeline.undo(&range);
    assert_eq!(
        json!([report["retracted"], report["already_gone"], report["duplicates"]]),
        json!([2, 4, 1])
    );
    assert_eq!(
        report["not_restored"]["replaced_ratings"],
        json!([{ "user": "bob", "item": "film", "rating": 4.0 }])
    );
    assert_eq!(pipeline.undo(&range)["undone_before"], 2);
    let left = [
        ("ann", "pot", 5.0),
        ("cat", "pot", 5.0),
        ("dan", "film", 3.0),
        ("eve", "pot", 5.0),
        ("fay", "pot", 5.0),
    ];
    assert_eq!(
        pipeline.history_now(),
        left.map(|(user, item, strength)| ((user.into(), item.into()), strength))
            .into()
    );
}
