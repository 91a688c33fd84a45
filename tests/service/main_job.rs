//! Events in, recommendations out.

use std::process::Command;

use serde_json::{Value, json};

use crate::pipeline::{Pipeline, purchases};
use crate::support::checker::LastLists;
use crate::support::process::{eventually, holds, pause};
use crate::support::random_log::{Message, RandomLog};
use crate::support::{Outcome, items_of, planted, public_data};

/// The last list of each user, as a client that nobody here wrote reads it.
fn read_with_kcat(pipeline: &Pipeline) -> LastLists {
    let arguments = [
        "-C",
        "-e",
        "-q",
        "-b",
        &pipeline.address,
        "-t",
        &pipeline.topic("recommendations"),
    ];
    let lists = Outcome::of(Command::new("kcat").args(arguments)).json_lines();
    lists
        .into_iter()
        .map(|list| (list["user"].as_str().unwrap().to_owned(), list))
        .collect()
}

fn assert_every_customer_is_served(pipeline: &Pipeline, log: &str) {
    let lists = read_with_kcat(pipeline);
    pipeline.checker.check_lists(&lists).unwrap();
    assert_eq!(lists.len(), 4339);
    assert!(lists.values().all(|list| items_of(list).len() == 10));
    let state = pipeline.inspect("");
    assert_eq!(
        (&state["events"], &state["digest"]),
        (&json!(397_924), &pipeline.inspect(log)["digest"])
    );
}

#[test]
#[ignore = "needs the public data"]
fn a_purchase_log_ends_in_a_current_list_for_every_customer_on_public_data() {
    let log = public_data("logs/online-retail.csv.gz");
    let mut pipeline = Pipeline::new();
    let service = pipeline.run("");
    pipeline.desk.run(&pipeline.configured(&format!("send {log}")));
    pipeline.expect(&purchases(&log));
    pipeline.settle_until(|lists| {
        holds(
            lists.values().all(|list| list["source"] == "personal"),
            "for a model",
        )
    });
    pipeline.verify(service);
    assert_every_customer_is_served(&pipeline, &log);
}

#[test]
#[ignore = "needs the public data"]
fn five_kills_on_the_way_change_nothing_on_public_data() {
    let log = public_data("logs/online-retail.csv.gz");
    let (mut pipeline, messages) = (Pipeline::new(), purchases(&log));
    let mut service = pipeline.run("");
    for (round, part) in messages.chunks(messages.len().div_ceil(5)).enumerate() {
        let http = service.http();
        pipeline.send(part);
        http.status_when(|status| status["events"].as_u64() > Some((round * part.len()) as u64));
        drop(service);
        service = pipeline.run("");
    }
    pipeline.verify(service);
    assert_every_customer_is_served(&pipeline, &log);
}

#[test]
fn it_waits_for_its_topic_and_makes_the_others() {
    let mut pipeline = Pipeline::without_topics(&crate::broker::Broker::shared().address());
    let mut service = pipeline.run("");
    service.says(&format!(
        "waiting for the topic {}, which does not exist",
        pipeline.topic("events")
    ));
    assert_eq!(service.http().get("/readyz").status, 503);

    pipeline.desk.write("one.csv", "user,item\nann,teapot\n");
    pipeline.desk.run(&pipeline.configured("send one.csv"));
    pipeline.expect(&[Message::click("ann", "teapot")]);
    pipeline.settle();
    assert_eq!(
        pipeline.lists["ann"],
        json!({ "user": "ann", "items": [], "source": "trending", "model": 0, "version": 1 })
    );
    service
        .http()
        .status_when(|status| status["catching_up"] == false);
    assert_eq!(service.http().get("/readyz").status, 200);
    for topic in ["recommendations", "trending"] {
        assert_eq!(
            pipeline.admin.setting(&pipeline.topic(topic), "cleanup.policy"),
            "compact"
        );
    }
    pipeline.verify(service);
}

#[test]
fn it_waits_for_a_missing_broker_and_still_stops_when_told() {
    let pipeline = Pipeline::without_topics(&format!("127.0.0.1:{}", crate::support::process::free_port()));
    let mut service = pipeline.run("");
    service.says(&format!("waiting for a Kafka broker at {}", pipeline.address));
    service.stop();
}

#[test]
fn a_stop_publishes_what_is_owed() {
    let mut pipeline = Pipeline::new();
    pipeline.send(&RandomLog::new(1, 3000, 500).messages(30_000));
    pipeline.send(
        &(0..20)
            .map(|user| Message::click(&format!("last{user}"), "i1"))
            .collect::<Vec<_>>(),
    );
    let mut service = pipeline.run("");
    let http = service.http();
    eventually(|| {
        holds(
            (0..20).all(|user| http.get(&format!("/users/last{user}/history")).status == 200),
            "reading",
        )
    });
    assert!(service.stop().contains("with 0 lists still owed"));
    pipeline.settle();
}

#[test]
fn trending_is_published_for_all_and_for_each_category() {
    let pipeline = Pipeline::new();
    pipeline.desk.write("clicks.csv", planted::clicks(2000));
    pipeline.desk.write("titles.csv", planted::titles());
    pipeline
        .desk
        .run(&pipeline.configured("send clicks.csv --items titles.csv"));
    let (_service, mut last) = (pipeline.run(""), LastLists::new());
    let trending = pipeline.follow("trending");
    eventually(|| {
        trending.compact_into(&mut last);
        holds(
            last.len() == 1 + planted::GROUPS && last.values().all(|list| items_of(list).len() == 10),
            &last,
        )
    });
    assert_eq!(last["all"]["source"], "trending");
    assert!(
        items_of(&last["category:group2"])
            .iter()
            .all(|item| planted::group_of(item) == 2)
    );
}

#[test]
fn a_trained_state_goes_on_with_the_whole_history() {
    let mut pipeline = Pipeline::new();
    pipeline.desk.write("ratings.csv", planted::ratings());
    pipeline
        .desk
        .run("train ratings.csv --set model.feedback=explicit --set model.nonnegative=true");
    let had = pipeline
        .desk
        .history("foldin-state")
        .keys()
        .filter(|(user, _)| user == "7")
        .count();
    let (service, mut last) = (pipeline.run(""), LastLists::new());
    pipeline.send(&[Message::of(
        &json!({ "user": "7", "item": "brand-new", "rating": 5 }),
    )]);
    let lists = pipeline.follow("recommendations");
    eventually(|| {
        lists.compact_into(&mut last);
        holds(
            last.len() == planted::USERS && last["7"]["version"] == had + 1,
            last.get("7"),
        )
    });
    assert!(
        items_of(&last["7"])[..3]
            .iter()
            .all(|item| planted::group_of(item) == planted::group_of("7"))
    );
    service.stop();
}

#[test]
fn a_topic_replays_to_the_same_bytes_and_to_the_digest_of_the_service() {
    let mut pipeline = Pipeline::new();
    pipeline.send(&RandomLog::new(2, 200, 100).messages(5000));
    let replay = pipeline.configured(&format!("replay --topic {}", pipeline.topic("events")));
    let first = pipeline
        .desk
        .run(&format!("{replay} --state replayed --set engine.threads=1"))
        .stdout;
    assert_eq!(
        first,
        pipeline
            .desk
            .run(&format!("{replay} --set engine.threads=2"))
            .stdout
    );
    let service = pipeline.run("--set engine.batch=7");
    pipeline.verify(service);
    assert_eq!(
        pipeline.inspect("--state replayed")["digest"],
        pipeline.inspect("")["digest"]
    );
}

#[test]
fn a_backup_beside_a_running_service_catches_up_to_the_same_digest() {
    let (mut pipeline, mut log) = (Pipeline::new(), RandomLog::new(3, 300, 200));
    let service = pipeline.run("");
    pipeline.send(&log.messages(3000));
    pipeline.settle();
    pipeline.send(&log.messages(20_000));
    assert!(pipeline.desk.json("backup copy")["events"].as_u64() > Some(2000));
    pipeline.send(&log.messages(3000));
    pipeline.verify(service);

    let original: Value = pipeline.inspect("");
    let mut restored = pipeline.run("--state copy");
    restored
        .http()
        .status_when(|status| status["events"] == original["events"]);
    restored.stop();
    assert_eq!(pipeline.inspect("--state copy")["digest"], original["digest"]);
}

#[test]
fn a_forgotten_user_is_in_no_file_of_the_state() {
    const NAME: &str = "someone-who-asked-to-leave";
    let is_on_disk = |pipeline: &Pipeline| {
        let files = std::fs::read_dir(pipeline.desk.path("foldin-state/db")).unwrap();
        let mut contents = files.filter_map(|file| std::fs::read(file.unwrap().path()).ok());
        contents.any(|bytes| memchr::memmem::find(&bytes, NAME.as_bytes()).is_some())
    };
    let mut pipeline = Pipeline::new();
    pipeline.send(&[Message::click(NAME, "i1"), Message::click(NAME, "i2")]);
    pipeline.send(&RandomLog::new(4, 50, 50).messages(100));
    let service = pipeline.run("");
    pipeline.verify(service);
    assert!(is_on_disk(&pipeline));

    let mut service = pipeline.run("");
    pipeline.send(&[Message::of(&json!({ "op": "forget", "user": NAME }))]);
    pipeline.settle();
    eventually(|| holds(!is_on_disk(&pipeline), "the id is still on disk"));
    pause(100);
    service.assert_alive();
    pipeline.verify(service);
    assert!(!is_on_disk(&pipeline));
}
