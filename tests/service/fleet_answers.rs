//! A fleet gives a user a list whichever of its members is away, and says where the list came from.

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::fleet::{clicks, wait_for_balance};
use crate::pipeline::Pipeline;
use crate::support::http::{Http, Reply};
use crate::support::items_of;
use crate::support::process::{Running, eventually, free_port, holds, pause};
use crate::support::random_log::Message;
use crate::traffic::{STEADY, Traffic};

const EXPERIMENT: &str = "
[lists.short]
kind = 'personal'
count = 3
[lists.long]
kind = 'personal'
count = 5
[experiments.home]
arms = { short = 'short', long = 'long' }
";

/// Each route that gives a user a list, as a method, a path and a body.
fn list_requests(user: &str) -> [(&'static str, String, String); 4] {
    let body = json!({ "user": user, "items": ["1", "2", "3"] }).to_string();
    [
        ("GET", format!("/users/{user}/recommendations"), String::new()),
        ("GET", format!("/lists/personal?user={user}&n=4"), String::new()),
        ("GET", format!("/lists/home?user={user}"), String::new()),
        ("POST", "/rerank".to_owned(), body),
    ]
}

/// The answers of all those routes, at the first attempt. Each must have this label, in its body and its header.
#[track_caller]
fn degraded_lists(http: &Http, user: &str, label: &str) -> Vec<Value> {
    let mut lists = Vec::new();
    for (method, path, body) in list_requests(user) {
        let reply = http.follow(method, &path, &body).unwrap();
        let list = reply.json(200);
        assert_eq!(
            (&list["degraded"], &list["user"]),
            (&json!(label), &json!(user)),
            "{path}"
        );
        assert_eq!(reply.headers["foldin-degraded"], label);
        lists.push(list);
    }
    lists
}

#[track_caller]
fn assert_try_later(reply: &Reply, whom: &str) {
    reply.is_error(503, whom);
    assert_eq!(reply.headers["retry-after"], "1");
}

fn degraded_count(http: &Http, from: &str) -> usize {
    let (metrics, name) = (
        http.get("/metrics").text,
        format!("foldin_degraded_answers_total{{from=\"{from}\"}} "),
    );
    metrics
        .lines()
        .find_map(|line| line.strip_prefix(&name))
        .unwrap()
        .parse()
        .unwrap()
}

/// A user with a list whom `other` sends on to `owner`, which is an address.
fn user_of(pipeline: &Pipeline, owner: &str, other: &Http) -> String {
    eventually(|| {
        let is_sent_on = |user: &&String| {
            let path = format!("/users/{user}/recommendations");
            other
                .get(&path)
                .headers
                .get("location")
                .is_some_and(|to| *to == format!("{owner}{path}"))
        };
        pipeline
            .lists
            .keys()
            .find(is_sent_on)
            .cloned()
            .ok_or("for a redirect".into())
    })
}

/// Two user instances and an item instance, at rest with a model. The first user instance owned every partition
/// a moment ago, so it has every user in its cache.
fn fleet_at_rest(arguments: &str) -> (Pipeline, [Running; 3]) {
    let mut pipeline = Pipeline::new();
    pipeline
        .desk
        .write("foldin.toml", pipeline.desk.read("foldin.toml") + EXPERIMENT);
    let (mut first, items) = (
        pipeline.member("users", "a", arguments),
        pipeline.member("items", "items", ""),
    );
    pipeline.send(&clicks(0..2000));
    pipeline.settle_until(|lists| {
        holds(
            lists.values().all(|list| list["source"] == "personal"),
            "for a model",
        )
    });
    let mut second = pipeline.member("users", "b", arguments);
    wait_for_balance(&mut [&mut first, &mut second], 4);
    (pipeline, [first, second, items])
}

#[test]
fn without_its_owner_a_list_comes_from_the_last_state_or_else_is_the_visitors() {
    // No partition moves during this test.
    let (pipeline, [mut asked, mut owner, mut items]) =
        fleet_at_rest("--set kafka.client.session.timeout.ms=300000");
    let http = asked.http();
    let user = user_of(&pipeline, &owner.http().address, &http);
    let own = list_requests(&user).map(|(method, path, body)| http.through_redirects(method, &path, &body));
    assert!(
        own.iter()
            .all(|list| list.get("degraded").is_none() && list["version"] != 0)
    );
    let history = format!("/users/{user}/history");
    eventually(|| holds(http.get("/items/1/users").status == 307, "for the item instance"));
    eventually(|| {
        let copy = items.http().json(&format!("/users/{user}/recommendations"));
        holds(copy["version"] == own[0]["version"], copy)
    });

    let check_last_state = || {
        for (list, own) in degraded_lists(&http, &user, "last_state").iter().zip(&own) {
            for field in ["version", "source", "arm"] {
                assert_eq!(list[field], own[field]);
            }
        }
        assert_try_later(&http.get(&history), "the owner of partition");
        assert_try_later(
            &http.get(&format!("/users/{user}/explanation?item=1")),
            "the owner of partition",
        );
    };
    owner.signal(Signal::STOP);
    // A signal takes a moment to reach every thread.
    pause(200);
    check_last_state();
    owner.signal(Signal::CONT);
    http.through_redirects("GET", &history, "");
    drop(owner);
    check_last_state();
    assert_eq!(degraded_count(&items.http(), "last_state"), 8);

    let before = degraded_count(&http, "visitors");
    drop(items);
    let lists = degraded_lists(&http, &user, "visitors");
    for (list, own) in lists.iter().zip(&own) {
        assert_eq!(
            (&list["version"], &list["source"]),
            (&json!(0), &json!("trending"))
        );
        assert_eq!(
            (&list["arm"], items_of(list).len()),
            (&own["arm"], items_of(own).len())
        );
    }
    assert_eq!(items_of(&lists[0]), items_of(&http.json("/trending")));
    assert_eq!(degraded_count(&http, "visitors"), before + 4);
    assert_try_later(&http.post("/retrain", ""), "item instance");
    assert_try_later(&http.get("/items/1/users"), "item instance");
}

#[test]
fn a_member_that_thaws_does_not_show_a_user_who_was_forgotten_meanwhile() {
    use std::io::{Read, Write};

    let (mut pipeline, [mut other, mut owner, _items]) = fleet_at_rest("");
    let address = owner.http().address;
    let user = user_of(&pipeline, &address, &other.http());
    owner.signal(Signal::STOP);
    pause(200);
    pipeline.send(&[Message::of(&json!({ "op": "forget", "user": user }))]);
    pipeline.settle();

    // The request waits in the frozen member's socket, so it is read before Kafka has said anything.
    let mut socket = std::net::TcpStream::connect(address.trim_start_matches("http://")).unwrap();
    write!(socket, "GET /users/{user}/history HTTP/1.0\r\n\r\n").unwrap();
    owner.signal(Signal::CONT);
    let mut answer = String::new();
    socket.read_to_string(&mut answer).unwrap();
    assert!(
        matches!(answer.split(' ').nth(1), Some("307" | "404" | "503")),
        "{answer}"
    );
}

#[test]
fn members_that_cannot_reach_each_other_still_redirect() {
    let mut pipeline = Pipeline::new();
    // As with ports that a container's host maps, a member finds somebody else at the other's address.
    pipeline
        .desk
        .write("clicks.csv", crate::support::planted::clicks(100));
    pipeline.desk.run("train clicks.csv");
    let mut stranger = Running::start(&mut pipeline.desk.command("serve --set http.listen=127.0.0.1:0"));
    let addresses = [stranger.http().address + "/", stranger.http().address];
    let [mut first, mut second] = [0, 1].map(|at| {
        pipeline.member(
            "users",
            &format!("m{at}"),
            &format!("--set http.advertise={}", addresses[at]),
        )
    });
    wait_for_balance(&mut [&mut first, &mut second], 4);
    pipeline.send(&clicks(0..500));
    pipeline.settle();
    user_of(&pipeline, &addresses[1], &first.http());
    first.says("has reached no other at its http.advertise");
}

/// Three user instances and then the item instance are 0 to 3. Each fault is a signal to one of them.
fn answer_through(faults: &[(usize, Signal)]) {
    let mut pipeline = Pipeline::new();
    let ports = [(); 4].map(|()| free_port());
    let clients = ports.map(|port| Http::at(&format!("http://127.0.0.1:{port}")));
    let start = |at: usize| {
        let role = if at < 3 { "users" } else { "items" };
        let mut member = pipeline.member(
            role,
            &format!("m{at}"),
            &format!("--set http.listen=127.0.0.1:{}", ports[at]),
        );
        member.says("listening on");
        member
    };
    let wait_until_whole = |members: &mut [Running]| {
        wait_for_balance(&mut Vec::from_iter(&mut members[..3]), 4);
        eventually(|| {
            holds(
                clients.iter().all(|http| http.get("/readyz").status == 200),
                "for all to be ready",
            )
        });
    };
    let mut members = Vec::from_iter((0..4).map(start));
    wait_until_whole(&mut members);
    // The item instance has every user, so a client that could turn to it would prove little.
    let traffic = Traffic::start(
        &pipeline,
        clients[..3].iter().map(|http| http.address.clone()).collect(),
    );
    clients[3].status_when(|status| status["model"] != 0);

    let mut degraded = 0;
    for &(at, signal) in faults {
        pause(1000);
        let old = members.remove(at);
        old.signal(signal);
        pause(300);
        // With no second attempt, every other user instance has a list for everybody.
        for (_, http) in clients[..3].iter().enumerate().filter(|&(other, _)| other != at) {
            for user in 0..40 {
                let reply = http.follow("GET", &format!("/users/{STEADY}{user}/recommendations"), "");
                degraded += usize::from(reply.unwrap().json(200).get("degraded").is_some());
            }
        }
        if at < 3 && signal != Signal::TERM {
            wait_for_balance(&mut Vec::from_iter(&mut members[..2]), 4);
        }
        let back = if signal == Signal::STOP {
            // The item instance's session has to end too.
            pause(if at < 3 { 0 } else { 7000 });
            old.signal(Signal::CONT);
            old
        } else {
            if signal == Signal::TERM {
                old.exits(0, &[]);
            } else {
                drop(old);
            }
            start(at)
        };
        members.insert(at, back);
        wait_until_whole(&mut members);
    }
    let requests = traffic.finish(&mut pipeline);
    pipeline.settle();
    pipeline.verify_changelog();
    assert!(degraded > 0);
    println!(
        "{} faults, and {requests} steady requests. {degraded} of those just after a fault were degraded",
        faults.len()
    );
}

#[test]
fn a_rolling_restart_and_a_kill_fail_no_request() {
    answer_through(&[
        (0, Signal::TERM),
        (1, Signal::TERM),
        (2, Signal::TERM),
        (3, Signal::TERM),
        (0, Signal::KILL),
    ]);
}

#[test]
#[ignore = "takes many minutes: make failovers"]
fn fifty_stops_kills_and_freezes_of_a_fleet_s_members_fail_no_request() {
    let signals = [Signal::TERM, Signal::KILL, Signal::STOP];
    answer_through(&Vec::from_iter(
        (0..50).map(|round| (round % 4, signals[round % 3])),
    ));
}
