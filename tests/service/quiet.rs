//! `replay --as-service`, held against a real service that is fed one message at a time.

use std::collections::BTreeSet;
use std::time::UNIX_EPOCH;

use rdkafka::Message as _;
use serde_json::{Value, json};

use crate::pipeline::{Pipeline, purchases};
use crate::support::process::{Running, eventually, holds};
use crate::support::random_log::{Message, RandomLog};
use crate::support::{planted, public_data};
use crate::topics::key_of;

/// With the rate of refreshes unbounded, a test need not wait for them.
const SERVICE: &str = "--set log.level=debug --set refresh.per_second=1000000";

impl Pipeline {
    fn feed_singly(&self, service: &Running, messages: &[Message]) {
        let settle = |times: usize| {
            eventually(|| {
                let settled = service.log().matches("settled: nothing is left to do").count();
                holds(settled > times, settled)
            })
        };
        let producer = self.producer(&[("linger.ms", "0")]);
        settle(0);
        for (sent, message) in (1..).zip(messages) {
            producer.send(std::slice::from_ref(message));
            settle(sent);
        }
    }

    /// Every message of a topic, as `replay` writes it. Each user's are in order, but the users are not.
    fn published(&self, kind: &str) -> Vec<Value> {
        let mut messages = Vec::new();
        for record in self.follow(kind).take(self.admin.records(&self.topic(kind))) {
            messages.push(match record.payload() {
                Some(payload) => serde_json::from_slice(payload).unwrap(),
                None => json!({ "user": key_of(&record), "items": null }),
            });
        }
        messages
    }

    fn replay(&self, arguments: &str) -> Vec<Value> {
        self.desk
            .run(&self.configured(&format!("replay {arguments}")))
            .json_lines()
    }

    fn save(&self, name: &str, messages: &[Value]) {
        self.desk.write(
            name,
            messages
                .iter()
                .map(|message| format!("{message}\n"))
                .collect::<String>(),
        );
    }

    /// Refreshes race with a retrain, and on a busy machine a small retrain may win. The service then leaves out up
    /// to three lists of the old model. So a few messages may differ, but nobody's last list may.
    #[track_caller]
    fn assert_replay_gives_the_topic(&self, arguments: &str) {
        let (published, replayed) = (self.published("recommendations"), self.replay(arguments));
        let [real, made] =
            [&published, &replayed].map(|all| BTreeSet::from_iter(all.iter().map(Value::to_string)));
        let differing: Vec<_> = real.symmetric_difference(&made).collect();
        println!("{} of {} messages differ", differing.len(), published.len());
        assert!(
            differing.len() * 50 <= published.len(),
            "{:#?}",
            &differing[..differing.len().min(10)]
        );
        self.save("published", &published);
        self.save("replayed", &replayed);
        self.desk.run("diff published replayed --min-order 1");
    }
}

fn by_user(mut messages: Vec<Value>) -> Vec<Value> {
    messages.sort_by_key(|message| message["user"].to_string());
    messages
}

#[test]
fn a_replay_of_the_topic_gives_what_the_service_published_through_every_kind_of_event_and_many_retrains() {
    let pipeline = Pipeline::new();
    let mut log = RandomLog::new(5, 25, 40).messages_with_mistakes(240);
    log.insert(100, Message::merge("u3", "u1"));
    log.insert(130, Message::of(&json!({ "op": "forget", "user": "u0" })));
    log.insert(160, Message::of(&json!({ "op": "hide", "item": "i1" })));
    log.insert(190, Message::of(&json!({ "op": "unhide", "item": "i1" })));
    let order = json!([{ "user": "u2", "item": "i30" }, { "user": "u2", "item": "i31" }]);
    log.insert(
        200,
        Message { key: "u2".into(), payload: order.to_string().into() },
    );
    let service = pipeline.run(SERVICE);
    pipeline.feed_singly(&service, &log);
    service.stop();
    assert!(pipeline.inspect("")["model"].as_u64() > Some(10));

    let topic = format!("--topic {}", pipeline.topic("events"));
    pipeline.assert_replay_gives_the_topic(&format!("{topic} --as-service"));
    pipeline.save("batched", &pipeline.replay(&topic));
    pipeline
        .desk
        .fails("diff published batched --min-order 1", 1, &["--min-order"]);

    // A cut of the topic has the records' timestamps as its times.
    let cut = pipeline.replay(&format!("{topic} --cut - --user u2 --sample 3"));
    assert!(cut.len() > 10 && cut.iter().all(|event| event["time"].is_string()));
}

#[test]
fn from_a_trained_state_a_replay_of_the_file_gives_every_message_of_a_named_list_too() {
    let pipeline = Pipeline::new();
    let home = format!(
        "[lists.home]\nfilter = 'in_stock'\ntopic = '{}'\n",
        pipeline.topic("home")
    );
    let settings = pipeline.desk.read("foldin.toml") + &home + "[retrain]\nenabled = false\n";
    pipeline.desk.write("foldin.toml", settings);
    pipeline.desk.write("clicks.csv", planted::clicks(1500));
    let stock = (0..planted::ITEMS).map(|item| format!("{item},{}\n", item % 5 > 0));
    pipeline.desk.write(
        "stock.csv",
        format!("item,in_stock\n{}", stock.collect::<String>()),
    );
    pipeline
        .desk
        .run("train clicks.csv --items stock.csv --state trained");
    pipeline.desk.run("backup foldin-state --state trained");

    let click = |at: usize| json!({ "user": (at * 7 % 40).to_string(), "item": (at * 11 % 90).to_string(), "time": 1_700_002_000 + at });
    let mut events: Vec<Value> = (0..60).map(click).collect();
    events.push(
        json!({ "op": "item", "item": "6", "attributes": { "in_stock": false }, "time": 1_700_002_100 }),
    );
    pipeline.save("later", &events);
    let digest = pipeline.inspect("--state trained")["digest"].clone();
    let replayed = ["", "--list home"]
        .map(|list| pipeline.replay(&format!("later --as-service --state trained {list}")));
    assert_eq!(pipeline.inspect("--state trained")["digest"], digest);

    let service = pipeline.run(SERVICE);
    pipeline.feed_singly(&service, &Vec::from_iter(events.iter().map(Message::of)));
    // The service looks at the filter a little later.
    pipeline.follow("home").take(replayed[1].len());
    service.stop();
    for (kind, replayed) in ["recommendations", "home"].into_iter().zip(replayed) {
        let published = by_user(pipeline.published(kind));
        assert_eq!(published.len(), replayed.len(), "{kind}");
        published
            .iter()
            .zip(by_user(replayed))
            .for_each(|(real, made)| assert_eq!(*real, made));
    }
}

#[test]
fn the_records_timestamps_are_the_clock_that_timed_retrains_go_by() {
    let pipeline = Pipeline::new();
    let producer = pipeline.producer(&[]);
    // The broker would soon delete records that are a week old.
    let yesterday = UNIX_EPOCH.elapsed().unwrap().as_millis() as i64 - 86_400_000;
    // The first model comes with the second event. Others are due at minutes 61, 121 and 181, and at the event of 500.
    for (at, minute) in [0, 1, 2, 60, 62, 120, 122, 500, 501, 502].into_iter().enumerate() {
        let event = json!({ "user": format!("u{at}"), "item": format!("i{at}") }).to_string();
        let record = producer.record().key("one partition").payload(event.as_bytes());
        producer.send_record(record.timestamp(yesterday + minute * 60_000));
    }
    let topic = pipeline.topic("events");
    let lists = pipeline.replay(&format!("--topic {topic} --as-service --set retrain.growth=1000"));
    let first_model = |at: usize| {
        let first = lists.iter().find(|list| list["user"] == format!("u{at}"));
        first.unwrap()["model"].clone()
    };
    assert_eq!(
        Vec::from_iter((0..10).map(first_model)),
        [0, 0, 1, 1, 2, 2, 3, 4, 5, 5]
    );
}

#[test]
#[ignore = "needs the public data"]
fn a_replay_of_the_file_gives_what_the_service_published_on_public_data() {
    let pipeline = Pipeline::new();
    let log = &purchases(&public_data("logs/online-retail.csv.gz"))[..400];
    let service = pipeline.run(SERVICE);
    pipeline.feed_singly(&service, log);
    service.stop();
    let lines: Vec<&[u8]> = log.iter().map(|message| &message.payload[..]).collect();
    pipeline.desk.write("log", lines.join(&b'\n'));
    pipeline.assert_replay_gives_the_topic("log --as-service");
}
