//! Idle users and items leave the topics, in a single process, with replicas and in a fleet.

use serde_json::{Value, json};

use crate::pipeline::Pipeline;
use crate::replicas::Replica;
use crate::support::checker::LastLists;
use crate::support::http::Http;
use crate::support::items_of;
use crate::support::process::{Running, eventually, holds};
use crate::support::random_log::Message;

const DAY: u64 = 86_400;
/// Long ago, so that going by the wall clock would retire everyone.
const START: u64 = 1_600_000_000;
const SETTINGS: &str = "--set users.expire=30d --set items.expire=30d";

fn on(day: u64, mut event: Value) -> Message {
    event["time"] = json!(START + day * DAY);
    Message::of(&event)
}

/// Thirty regulars click these items, each of them one.
fn regulars(day: u64, items: &[&str]) -> Vec<Message> {
    let click = |user: usize| {
        on(
            day,
            json!({ "user": format!("u{user}"), "item": items[user % items.len()] }),
        )
    };
    (0..30).map(click).collect()
}

/// Waits until the last records under a topic's keys pass a test.
fn topic_until(pipeline: &Pipeline, topic: &str, test: impl Fn(&LastLists) -> bool) {
    let (follower, mut last) = (pipeline.follow(topic), LastLists::new());
    eventually(|| {
        follower.compact_into(&mut last);
        holds(test(&last), &last)
    });
}

fn is_deleted(last: &LastLists, key: &str) -> bool {
    last.get(key).is_some_and(Value::is_null)
}

fn lists_news(last: &LastLists) -> bool {
    last.values()
        .any(|list| !list.is_null() && items_of(list).contains(&"news"))
}

/// A shop with two named lists on topics. The user `once` and the item `news` will never be seen again.
fn first_day() -> Pipeline {
    let mut pipeline = Pipeline::new().evicting();
    let topics = ["home", "alike"].map(|list| pipeline.topic(list));
    let lists = format!(
        "[lists.home]\nkind = 'personal'\ntopic = '{}'\n[lists.alike]\nkind = 'similar'\ntopic = '{}'\n",
        topics[0], topics[1]
    );
    pipeline
        .desk
        .write("foldin.toml", pipeline.desk.read("foldin.toml") + &lists);
    pipeline.send(&[
        on(
            0,
            json!({ "op": "item", "item": "news", "title": "An old story" }),
        ),
        on(0, json!({ "user": "once", "item": "i1" })),
        on(0, json!({ "op": "merge", "user": "phone", "into": "once" })),
    ]);
    pipeline.send(&regulars(0, &["news", "i1", "i2"]));
    pipeline
}

/// Returns once `server` has read their clicks.
fn regulars_come_back(pipeline: &mut Pipeline, server: &Http, day: u64) {
    let events = server.status_when(|status| status["pairs"].as_u64() >= Some(31))["events"].as_u64();
    pipeline.send(&regulars(day, &["i1", "i2", "i3"]));
    server.status_when(|status| status["events"].as_u64() >= events.map(|events| events + 30));
}

/// Waits until `once` and `news` have left every topic.
fn await_retirements(pipeline: &Pipeline) {
    for topic in ["recommendations", "home"] {
        topic_until(pipeline, topic, |last| {
            let present = last.values().filter(|list| !list.is_null());
            is_deleted(last, "once") && present.count() == 30 && !lists_news(last)
        });
    }
    topic_until(pipeline, "alike", |last| {
        is_deleted(last, "news") && !lists_news(last)
    });
}

/// `start` gives the processes, of which the last one has the items.
fn retires_what_is_idle(start: impl Fn(&Pipeline, &str) -> Vec<Running>) -> Pipeline {
    let mut pipeline = first_day();
    let mut processes = start(&pipeline, "first");
    pipeline.settle();
    topic_until(&pipeline, "alike", |last| {
        last.contains_key("news") && lists_news(last)
    });

    let http = processes.last_mut().unwrap().http();
    for day in [20, 40, 60, 80] {
        regulars_come_back(&mut pipeline, &http, day);
        if day == 40 {
            topic_until(&pipeline, "recommendations", |last| is_deleted(last, "once"));
        }
    }
    await_retirements(&pipeline);
    let is_done = |status: &Value| [&status["users"], &status["items"], &status["pairs"]] == [30, 3, 50];
    let status = http.status_when(is_done);
    assert_eq!([&status["expired_users"], &status["expired_items"]], [1, 1]);
    assert!(http.get("/metrics").text.contains("foldin_expired_users_total 1"));
    processes.into_iter().for_each(|process| drop(process.stop()));

    let mut processes = start(&pipeline, "second");
    let http = processes.last_mut().unwrap().http();
    http.status_when(is_done);
    pipeline.send(&[on(81, json!({ "user": "phone", "item": "news" }))]);
    topic_until(&pipeline, "recommendations", |last| {
        last.get("phone").is_some_and(|list| list["version"] == 1)
    });
    topic_until(&pipeline, "alike", |last| {
        !is_deleted(last, "news") && last.contains_key("news")
    });
    let news = &http.json("/items?item=news")["items"][0];
    assert!(news["item"] == "news" && news["title"].is_null(), "{news}");
    pipeline
}

#[test]
fn a_service_retires_idle_users_and_items() {
    retires_what_is_idle(|pipeline, _| vec![pipeline.run(SETTINGS)]);
}

#[test]
fn replicas_retire_idle_users_and_items() {
    retires_what_is_idle(|pipeline, _| {
        let publisher = Replica::publishing(pipeline, &format!("--state one {SETTINGS}"));
        let standby = Replica::start(pipeline, &format!("--state other {SETTINGS}"));
        vec![publisher.process, standby.process]
    });
}

#[test]
fn a_successor_deletes_the_lists_of_what_it_retired_while_it_stood_by() {
    let mut pipeline = first_day();
    // This publisher stands for one whose clock has yet to get as far.
    let publisher = Replica::publishing(&pipeline, "--state one");
    let standby = Replica::start(&pipeline, &format!("--state other {SETTINGS}"));
    for day in [20, 40, 60, 80] {
        regulars_come_back(&mut pipeline, &standby.http, day);
    }
    standby
        .http
        .status_when(|status| [&status["expired_users"], &status["expired_items"]] == [1, 1]);
    pipeline.settle();
    topic_until(&pipeline, "alike", |last| {
        last.get("news").is_some_and(Value::is_object)
    });

    publisher.process.stop();
    await_retirements(&pipeline);
}

#[test]
fn a_fleet_retires_idle_users_and_items_from_its_changelog_too() {
    let pipeline = retires_what_is_idle(|pipeline, folder| {
        let member = |role| pipeline.member(role, &format!("{folder}-{role}"), SETTINGS);
        ["users", "items"].map(member).into()
    });
    topic_until(&pipeline, "changelog", |last| {
        let mut kept = last.iter().filter(|(_, record)| !record.is_null());
        let is_news = |key: &str| key.contains("news") && !key.contains("phone");
        is_deleted(last, r#"{"kind":"title","item":"news"}"#)
            && !kept.any(|(key, _)| key.contains("once") || is_news(key))
    });
}
