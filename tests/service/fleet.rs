//! A fleet does the single process's job.

use serde_json::{Value, json};

use crate::pipeline::Pipeline;
use crate::support::checker::{LastLists, Strengths, weight_of};
use crate::support::http::Http;
use crate::support::process::{Running, eventually, holds};
use crate::support::random_log::{Message, RandomLog};
use crate::support::{items_of, number, planted};
use crate::topics::{Producer, key_of};

impl Pipeline {
    /// Starts a member of the fleet in the folder `name`, with the least session that a broker allows.
    pub fn member(&self, role: &str, name: &str, arguments: &str) -> Running {
        self.run(&format!(
            "--role {role} --state {name} --set kafka.client.session.timeout.ms=6000 {arguments}"
        ))
    }

    /// Holds the changelog, as a `read_committed` consumer sees it, against the checker.
    pub fn verify_changelog(&self) {
        let (changelog, mut last) = (self.follow("changelog"), LastLists::new());
        eventually(|| {
            changelog.compact_into(&mut last);
            let mut strengths = Strengths::new();
            for (key, record) in last
                .iter()
                .filter(|(key, record)| key.contains(r#""kind":"pair""#) && !record.is_null())
            {
                let (key, pair): (serde_json::Value, _) = (key.parse().unwrap(), &record["value"]);
                let user_key = json!({ "kind": "user", "user": key["user"] }).to_string();
                if last
                    .get(&user_key)
                    .is_some_and(|user| user["value"]["blocked"] == true)
                {
                    continue;
                }
                let counted: f64 = pair["sums"]
                    .as_object()
                    .unwrap()
                    .iter()
                    .map(|(kind, sum)| weight_of(kind) * number(sum))
                    .sum();
                let [user, item] = ["user", "item"].map(|part| key[part].as_str().unwrap().to_owned());
                strengths.insert((user, item), counted + pair["rating"].as_f64().unwrap_or(0.0));
            }
            self.checker.check_history(&strengths)
        });
    }
}

/// For a fleet that has no item instance, and so cannot hide an item.
pub fn without_hides(mut messages: Vec<Message>) -> Vec<Message> {
    messages.retain(|message| {
        !serde_json::from_slice::<Value>(&message.payload).is_ok_and(|event| event["op"] == "hide")
    });
    messages
}

/// Waits until the user instances have shared out the partitions, and each has some.
pub fn wait_for_balance(members: &mut [&mut Running], partitions: usize) {
    let clients: Vec<Http> = members.iter_mut().map(|member| member.http()).collect();
    eventually(|| {
        let shares: Vec<usize> = clients
            .iter()
            .map(|http| http.json("/status")["partitions"].as_array().unwrap().len())
            .collect();
        holds(
            !shares.contains(&0) && shares.iter().sum::<usize>() == partitions,
            shares,
        )
    });
}

pub fn clicks(rows: std::ops::Range<usize>) -> Vec<Message> {
    let log = crate::support::csv_rows(&planted::clicks(rows.end));
    log[rows]
        .iter()
        .map(|row| Message::click(&row[0], &row[1]))
        .collect()
}

#[test]
fn with_a_frozen_model_and_no_blend_the_lists_equal_a_single_process_s() {
    let frozen = "--set retrain.enabled=false --set fold_in.items=false --set ranking.blend=off";
    let mut single = Pipeline::new();
    single.desk.write("clicks.csv", planted::clicks(1500));
    single
        .desk
        .run("train clicks.csv --state trained --set model.rank=12");
    single.desk.run("export spark model --state trained");
    let import = format!("import spark {}", single.desk.path("model").display());
    single.desk.run(&import);
    let service = single.run(frozen);
    single.send(&clicks(1500..4500));
    single.settle();
    drop(service);

    let mut fleet = Pipeline::new();
    let mut members = ["a", "b"].map(|name| fleet.member("users", name, frozen));
    let mut items = fleet.member("items", "items", frozen);
    items.says("is active");
    fleet.desk.run(&fleet.configured(&format!("{import} --publish")));
    members
        .iter_mut()
        .for_each(|member| drop(member.http().status_when(|status| status["model"] == 1)));
    fleet.send(&clicks(1500..4500));
    fleet.settle();
    assert!(fleet.lists.values().all(|list| list["source"] == "personal"));
    assert_eq!(fleet.lists, single.lists);
}

#[test]
fn a_model_is_not_published_to_somebody_else_s_topic() {
    let pipeline = Pipeline::new();
    pipeline.desk.write("clicks.csv", planted::clicks(300));
    pipeline.desk.run("train clicks.csv --state trained");
    pipeline.desk.run("export spark model --state trained");
    let topic = pipeline.topic("model");
    pipeline.admin.create(&topic, 1, &[]);
    Producer::new(&pipeline.address, &topic, &[]).send(&clicks(0..1));

    let publish = pipeline.configured("import spark model --publish");
    pipeline
        .desk
        .fails(&publish, 1, &[&topic, "offset 0", "not a record of foldin's"]);
}

#[test]
fn any_member_answers_for_a_user_or_says_who_does() {
    let mut pipeline = Pipeline::new();
    let [mut first, mut second] = ["a", "b"].map(|name| pipeline.member("users", name, ""));
    let mut items = pipeline.member("items", "items", "");
    wait_for_balance(&mut [&mut first, &mut second], 4);
    pipeline.send(&clicks(0..2000));
    pipeline.settle_until(|lists| {
        holds(
            lists.values().all(|list| list["source"] == "personal"),
            "for a model",
        )
    });

    let (first, second, items) = (first.http(), second.http(), items.http());
    let location = |http: &Http, method: &str, path: &str| {
        let reply = eventually(|| {
            Some(http.request(method, path, ""))
                .filter(|reply| reply.status != 503)
                .ok_or(path.into())
        });
        reply
            .headers
            .get("location")
            .map(|address| address.to_str().unwrap().replace(path, ""))
    };
    for user in 0..20 {
        let path = format!("/users/{user}/recommendations?n=3");
        let (owner, other) = if first.get(&path).status == 200 {
            (&first, &second)
        } else {
            (&second, &first)
        };
        eventually(|| {
            holds(
                location(other, "GET", &path).as_ref() == Some(&owner.address),
                &path,
            )
        });
        assert_eq!(
            owner.json(&path)["version"],
            pipeline.lists[&user.to_string()]["version"]
        );
        let (named, body) = (
            format!("/lists/personal?user={user}"),
            json!({ "user": user, "items": ["1"] }),
        );
        for (method, path) in [("GET", named.as_str()), ("POST", "/rerank")] {
            let sent_on = other.request(method, path, &body.to_string());
            assert_eq!(sent_on.status, 307);
            assert_eq!(sent_on.headers["location"], format!("{}{path}", owner.address));
            let answer = owner.request(method, path, &body.to_string()).json(200);
            assert_eq!(answer["version"], pipeline.lists[&user.to_string()]["version"]);
        }
    }
    for member in [&first, &second, &items] {
        member.json("/lists/trending");
    }
    assert_eq!(location(&first, "POST", "/retrain"), Some(items.address.clone()));
    assert_eq!(location(&second, "GET", "/items/1/users"), Some(items.address));

    let event = json!({ "user": "newcomer", "item": "1" });
    first.post("/events", &event.to_string()).json(200);
    pipeline.expect(&[Message::of(&event)]);
    pipeline.settle();
    assert!(
        items_of(&pipeline.lists["newcomer"])[..3]
            .iter()
            .all(|item| planted::group_of(item) == 1)
    );
}

#[test]
fn a_change_in_the_partition_count_stops_a_fleet_with_the_remedy() {
    let pipeline = Pipeline::new();
    let mut member = pipeline.member("users", "a", "");
    member.says("serving partitions");
    pipeline.admin.grow(&pipeline.topic("events"), 6);
    member.exits(
        1,
        &["the same number of partitions", "events has 6", "scaling page"],
    );
    pipeline
        .member("items", "items", "")
        .exits(1, &["the same number of partitions"]);
}

#[test]
fn a_single_process_s_state_moves_to_a_fleet_after_its_events_are_gone() {
    let (mut pipeline, mut log, mut service) = crate::kafka_faults::under_way(Pipeline::new(), 1);
    service
        .http()
        .status_when(|status| status["model"] != 0 && status["lag"] == 0);
    pipeline.desk.fails(
        &pipeline.configured("scale-out"),
        1,
        &["another foldin is writing"],
    );
    pipeline.verify(service);
    pipeline.admin.trim(&pipeline.topic("events"));
    pipeline.send(&log.messages(500));
    pipeline
        .member("users", "foldin-state", "")
        .exits(2, &["foldin scale-out"]);

    pipeline.desk.run(&pipeline.configured("scale-out"));
    pipeline
        .desk
        .fails(&pipeline.configured("scale-out"), 2, &["it is not empty"]);
    let mut users = pipeline.member("users", "a", "");
    users.http().status_when(|status| status["model"] != 0);
    let _items = pipeline.member("items", "items", "");
    pipeline.send(&log.messages(2000));
    pipeline.settle();
    pipeline.verify_changelog();
}

#[test]
fn evaluate_refuses_to_score_a_member_s_cache() {
    let mut pipeline = Pipeline::new();
    pipeline.send(&without_hides(RandomLog::new(2, 30, 20).messages(100)));
    let member = pipeline.member("users", "a", "");
    pipeline.settle();
    member.stop();
    pipeline.desk.write("next.csv", planted::clicks(10));
    pipeline
        .desk
        .fails("evaluate next.csv --state a", 2, &["not a whole state"]);
}

#[test]
fn a_new_model_removes_the_old_one_and_a_damaged_one_is_not_used() {
    let mut pipeline = Pipeline::new();
    pipeline.send(&RandomLog::new(2, 300, 200).messages(3000));
    let (mut users, mut items) = (
        pipeline.member("users", "a", ""),
        pipeline.member("items", "items", "--set retrain.enabled=false"),
    );
    pipeline.settle();
    items.says("is active");
    for model in 1..=2 {
        items.http().post("/retrain", "").json(202);
        users.http().status_when(|status| status["model"] == model);
    }
    let mut chunks = std::collections::BTreeMap::new();
    let (mut pointers, topic) = (Vec::new(), pipeline.follow("model"));
    eventually(|| {
        for record in topic.more() {
            let payload = rdkafka::Message::payload(&record).map(<[u8]>::to_vec);
            match key_of(&record) {
                key if key == "model" => pointers.extend(payload),
                key if key.starts_with("chunk/") => drop(chunks.insert(key, payload)),
                _ => {}
            }
        }
        holds(
            chunks.len() == 2 && chunks.values().flatten().count() == 1,
            chunks.keys(),
        )
    });

    let removed = chunks
        .into_iter()
        .find(|(_, payload)| payload.is_none())
        .unwrap()
        .0;
    let pointer = Message { key: "model".into(), payload: pointers.remove(0) };
    let producer = crate::topics::Producer::new(&pipeline.address, &pipeline.topic("model"), &[]);
    producer.send(std::slice::from_ref(&pointer));
    users.says("chunk 0 of its 1 is missing");
    producer.send(&[
        Message { key: removed, payload: b"not the chunk".to_vec() },
        pointer,
    ]);
    users.says("its checksum does not hold");
    assert_eq!(users.http().json("/status")["model"], 2);
}
