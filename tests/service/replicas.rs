//! Replicas: one publishes, any takes over, and a new one copies a running one.

use std::collections::BTreeMap;

use rdkafka::Message as _;
use serde_json::{Value, json};

use crate::pipeline::Pipeline;
use crate::support::http::Http;
use crate::support::process::{Running, eventually, free_port, holds};
use crate::support::random_log::{Message, RandomLog};
use crate::support::{items_of, planted};

/// With no refreshes, only the reconciliation can replace an idle user's list.
const QUIET: &str = "--set refresh.per_event=0 --set refresh.per_retrain=0";

pub struct Replica {
    pub process: Running,
    pub http: Http,
}

impl Replica {
    /// Returns once it has caught up.
    pub fn start(pipeline: &Pipeline, arguments: &str) -> Self {
        let mut process = pipeline.run(&format!("--replica {arguments}"));
        process.says("standing by");
        Self { http: process.http(), process }
    }

    pub fn publishing(pipeline: &Pipeline, arguments: &str) -> Self {
        let mut replica = Self::start(pipeline, arguments);
        replica.process.says("reconciled");
        replica
    }

    fn has_read(&self, pipeline: &mut Pipeline) {
        // Each partition keeps its order, so this waits for all that was sent before.
        let marks: Vec<String> = (0..24).map(|_| format!("mark{}", fastrand::u64(..))).collect();
        pipeline.send(&Vec::from_iter(
            marks.iter().map(|user| Message::click(user, "i1")),
        ));
        for user in marks {
            let path = format!("/users/{user}/recommendations");
            eventually(|| holds(self.http.json(&path)["version"] == 1, &user));
        }
    }
}

#[test]
fn a_successor_makes_up_for_all_that_a_frozen_publisher_missed_and_the_old_one_is_fenced() {
    succeed_a_frozen_publisher(Pipeline::new());
}

#[test]
fn a_successor_makes_up_for_its_evicted_users_too() {
    succeed_a_frozen_publisher(Pipeline::new().evicting());
}

fn succeed_a_frozen_publisher(mut pipeline: Pipeline) {
    let mut log = RandomLog::new(1, 300, 100);
    pipeline.send(&log.messages(3000));
    pipeline.send(&["leaver", "idler"].map(|user| Message::click(user, "i2")));
    let mut first = Replica::publishing(
        &pipeline,
        &format!("--state first {QUIET} --set ranking.blend=off"),
    );
    pipeline.settle();
    let mut second = Replica::start(&pipeline, &format!("--state second {QUIET}"));
    assert_eq!(second.http.json("/status")["publishing"], false);
    assert!(second.http.get("/metrics").text.contains("foldin_lists_total 0"));

    first.process.signal(rustix::process::Signal::STOP);
    let listed = items_of(&pipeline.lists["idler"])
        .last()
        .copied()
        .unwrap()
        .to_owned();
    pipeline.send(&log.messages(500));
    pipeline.send(&[
        Message::of(&json!({ "op": "forget", "user": "leaver" })),
        Message::of(&json!({ "op": "hide", "item": listed })),
        Message { key: "x".into(), payload: b"sent while nobody published".to_vec() },
    ]);
    second.process.says("reconciled");
    pipeline.settle_until(|lists| holds(lists["leaver"].is_null(), "leaver"));
    assert!(!items_of(&pipeline.lists["idler"]).contains(&&*listed));

    pipeline.send(&Vec::from_iter(
        (0..50).map(|item| Message::click("idler", &format!("i{item}"))),
    ));
    pipeline.settle();
    first.process.signal(rustix::process::Signal::CONT);
    first.process.says("no longer publishing");
    first.has_read(&mut pipeline);
    pipeline.settle();
    assert_versions_never_fall(&pipeline, |user| user == "idler");
    for (replica, state) in [(first, "first"), (second, "second")] {
        replica.process.stop();
        pipeline
            .checker
            .check_history(&pipeline.desk.history(state))
            .unwrap();
    }
}

#[test]
fn a_successor_sends_neither_the_lists_nor_the_rejects_that_are_there() {
    let mut pipeline = Pipeline::new();
    pipeline.send(&Vec::from_iter((0..300).map(|user| {
        Message::click(&format!("u{user}"), &format!("i{}", user % 20))
    })));
    pipeline.send(&[Message { key: "x".into(), payload: b"no event".to_vec() }]);
    let first = Replica::publishing(&pipeline, "--state first");
    pipeline.settle();
    // Its lists are shorter, so that they can be told from the first one's.
    let arguments = format!("--state second {QUIET} --set ranking.count=3");
    // A successor does send the lists of the users whose events it has just read. After a restart it has read none.
    let second = Replica::start(&pipeline, &arguments);
    second
        .http
        .status_when(|status| status["events"] == 300 && status["lists_owed"] == 0);
    second.process.stop();
    let mut second = Replica::start(&pipeline, &arguments);
    first.process.stop();
    assert_eq!(
        second.process.says("reconciled with the topics: "),
        "0 users' lists are sent again, and 0 deleted"
    );
    pipeline.send(&[Message { key: "x".into(), payload: b"nor this".to_vec() }]);
    pipeline.send(&[Message::click("newcomer", "i1")]);
    pipeline.settle();
    let short = pipeline
        .lists
        .iter()
        .filter(|(_, list)| items_of(list).len() == 3);
    assert_eq!(Vec::from_iter(short.map(|(user, _)| user)), ["newcomer"]);
    let rejects = pipeline.follow("rejects").take(2);
    let payloads: Vec<_> = rejects.iter().map(|record| record.payload().unwrap()).collect();
    assert_eq!(payloads, [b"no event", b"nor this"]);
}

#[test]
fn a_change_of_the_named_lists_rolls_and_a_deleted_topic_is_refilled() {
    let (mut pipeline, mut log) = (Pipeline::new(), RandomLog::new(2, 50, 60));
    pipeline.send(&log.messages(1500));
    let topic = pipeline.topic("home");
    let with_count = |state: &str, count: usize| {
        format!("--state {state} --set lists.home.topic={topic} --set lists.home.count={count}")
    };
    let all_have = |pipeline: &Pipeline, count: usize| {
        let (follower, mut last) = (pipeline.follow("home"), BTreeMap::new());
        eventually(|| {
            follower.compact_into(&mut last);
            let listed = pipeline.lists.iter().filter(|(_, list)| !list.is_null());
            let mut lengths = listed.map(|(user, _)| last.get(user).map(|list| items_of(list).len()));
            holds(lengths.all(|length| length == Some(count)), &last)
        });
    };
    let old = Replica::publishing(&pipeline, &with_count("old", 2));
    pipeline.settle();
    all_have(&pipeline, 2);
    let mut new = Replica::start(&pipeline, &with_count("new", 3));
    old.process.stop();
    all_have(&pipeline, 3);
    pipeline.admin.delete(&topic);
    new.process.says("was created again");
    all_have(&pipeline, 3);
}

#[test]
fn a_new_replica_copies_a_running_one_and_needs_no_deleted_events() {
    let (mut pipeline, mut log) = (Pipeline::new(), RandomLog::new(3, 200, 100));
    pipeline.send(&log.messages(2000));
    let token = "--set http.token=a-long-enough-secret";
    let first = Replica::publishing(&pipeline, &format!("--state first {token}"));
    pipeline.settle();
    pipeline.admin.trim(&pipeline.topic("events"));
    let from = format!("--replica --state second --from {}", first.http.address);
    first.http.get("/backup").is_error(401, "token");
    pipeline.run(&from).exits(2, &["/backup", "the same http.token"]);
    pipeline
        .run("--replica --state empty")
        .exits(1, &["began with another history", "--from"]);

    let mut second = pipeline.run(&format!("{from} {token}"));
    second.says("standing by");
    first.process.stop();
    second.says("0 deleted");
    pipeline.send(&log.messages(500));
    pipeline.settle();
    second.stop();
    pipeline
        .checker
        .check_history(&pipeline.desk.history("second"))
        .unwrap();
    // A restart has the same command line, and its source may be gone.
    pipeline.run(&format!("{from} {token}")).says("nothing is copied");
}

#[test]
fn a_backup_can_be_asked_for_as_soon_as_the_last_one_has_ended() {
    let pipeline = Pipeline::new();
    let mut service = pipeline.run("");
    service.says("records behind");
    let url = format!("{}/backup", service.http().address);
    let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
    for _ in 0..300 {
        agent.get(&url).call().unwrap().body_mut().read_to_vec().unwrap();
    }
}

#[test]
fn from_says_why_it_cannot_copy_and_the_first_replica_may_start_empty() {
    let pipeline = Pipeline::new();
    let nobody = format!("--replica --from http://127.0.0.1:{}", free_port());
    pipeline.run(&nobody).exits(1, &["no replica answers there"]);
    pipeline
        .run("--replica --from shop-monday")
        .exits(2, &["--from takes a running replica's address"]);
    pipeline.desk.write("clicks.csv", planted::clicks(100));
    pipeline.desk.run("train clicks.csv --state fixed");
    let mut fixed = Running::start(&mut pipeline.desk.command(&pipeline.configured("serve --state fixed")));
    pipeline
        .run(&format!("--replica --from {}", fixed.http().address))
        .exits(1, &["it answers 403", "a whole state"]);
    pipeline
        .run(&format!("{nobody} --or-empty"))
        .says("publishing for the group");
}

#[test]
fn a_plain_service_s_state_goes_on_as_a_replica_and_back() {
    let (mut pipeline, mut log, plain) = crate::kafka_faults::under_way(Pipeline::new(), 4);
    plain.stop();
    pipeline.send(&log.messages(500));
    let replica = Replica::publishing(&pipeline, "");
    pipeline.settle();
    pipeline.run("--state other").exits(1, &["has other members"]);
    replica.process.stop();
    pipeline.send(&log.messages(500));
    let plain = pipeline.run("");
    pipeline.verify(plain);
}

/// Reads the recommendations up to where `pipeline` has settled. `is_checked` leaves out users who get forgotten.
pub fn assert_versions_never_fall(pipeline: &Pipeline, is_checked: impl Fn(&str) -> bool) {
    let (follower, mut versions) = (pipeline.follow("recommendations"), BTreeMap::<String, u64>::new());
    let last = Vec::from_iter(pipeline.lists.iter().filter(|(user, _)| is_checked(user)));
    assert!(!last.is_empty());
    eventually(|| {
        for record in follower.more() {
            let user = crate::topics::key_of(&record);
            if is_checked(&user) {
                let list: Value = serde_json::from_slice(record.payload().expect("no tombstone")).unwrap();
                let version = list["version"].as_u64().unwrap();
                let before = versions.insert(user.clone(), version);
                assert!(before <= Some(version), "{user}: {version} after {before:?}");
            }
        }
        holds(
            last.iter()
                .all(|(user, list)| versions.get(*user).copied() == list["version"].as_u64()),
            &versions,
        )
    });
}
