//! `replay --cut`.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::support::random_log::RandomLog;
use crate::support::{Desk, assert_says, csv_rows, planted, public_data};

fn desk_with(events: &[Value]) -> Desk {
    let desk = Desk::new();
    desk.write(
        "log",
        events
            .iter()
            .map(|event| format!("{event}\n"))
            .collect::<String>(),
    );
    desk
}

fn cut(desk: &Desk, flags: &str) -> Vec<Value> {
    desk.run(&format!("replay log --cut - {flags}")).json_lines()
}

/// The cut's lists, with the original ids put back, must be the log's own, to the last digit of each score.
#[track_caller]
fn assert_same_lists(desk: &Desk, log: &str, flags: &str) {
    desk.run(&format!("replay {log} --cut cut.jsonl --id-map ids.csv"));
    let rows = csv_rows(&desk.read("ids.csv"));
    let originals: BTreeMap<&str, &str> = rows.iter().map(|row| (&*row[2], &*row[1])).collect();
    let restore = |id: &mut Value| *id = originals[id.as_str().unwrap()].into();
    let mut lists = desk
        .run(&format!("replay cut.jsonl --strict {flags}"))
        .json_lines();
    for list in &mut lists {
        restore(&mut list["user"]);
        let entries = list["items"].as_array_mut().into_iter().flatten();
        entries.for_each(|entry| restore(&mut entry["item"]));
    }
    let expected = desk.run(&format!("replay {log} {flags}")).json_lines();
    assert!(expected.len() > 100);
    assert_eq!(lists.len(), expected.len());
    lists
        .iter()
        .zip(&expected)
        .for_each(|(list, expected)| assert_eq!(list, expected));
}

#[test]
fn a_cut_gives_the_same_lists_under_other_names() {
    let desk = Desk::new();
    desk.write("clicks.csv", planted::clicks(1200));
    desk.write("movies.csv", planted::titles());
    assert_same_lists(&desk, "clicks.csv --items movies.csv", "--set engine.batch=10000");

    let messages = RandomLog::new(1, 30, 20).messages_with_mistakes(600);
    let lines: Vec<Vec<u8>> = messages.into_iter().map(|message| message.payload).collect();
    desk.write("mixed", lines.join(&b'\n'));
    assert_same_lists(&desk, "mixed", "--as-service --set model.rank=4");
}

#[test]
#[ignore = "needs the public data"]
fn a_cut_gives_the_same_lists_under_other_names_on_public_data() {
    assert_same_lists(&Desk::new(), &public_data("stream/deskdrop.csv.gz"), "");
}

fn personal_events() -> Vec<Value> {
    let attributes =
        json!({ "seller": "ann@example.com", "phone": 5_550_100, "listed": "2026-01-01T00:00:00Z" });
    vec![
        json!({ "op": "item", "item": "bike-7", "title": "Ann's red bike", "description": "RED, at 5 Elm Road",
                "categories": ["Elm Road"], "attributes": attributes, "vector": [0.5, 0.25] }),
        json!({ "user": "cookie-9", "item": "bike-7", "type": "cart", "value": 2, "id": "order-55",
                "time": "2026-01-05T10:00:00.123456Z", "ip": "192.0.2.1" }),
        json!({ "op": "merge", "user": "cookie-9", "into": "ann@example.com" }),
        json!({ "op": "impression", "user": "ann@example.com", "items": ["lamp-3", "bike-7"], "list": "home" }),
        json!({ "user": "bob", "item": "lamp-3", "rating": 4.5, "id": "order-55", "time": "2026-01-06T11:30:00Z" }),
        json!({ "op": "retract", "user": "bob", "item": "lamp-3", "rating": 4.5 }),
        json!({ "op": "hide", "item": "lamp-3" }),
        json!({ "op": "block", "user": "bob" }),
        json!({ "op": "forget", "user": "ann@example.com" }),
    ]
}

#[test]
fn ids_text_and_times_are_replaced_and_attributes_and_vectors_left_out() {
    let desk = desk_with(&personal_events());
    let outcome = desk.run("replay log --cut -");
    assert_eq!(
        outcome.json_lines(),
        [
            json!({ "op": "item", "item": "i1", "title": "w1 w2 w3", "description": "w2 w4 w5 w6 w7", "categories": ["c1"] }),
            json!({ "user": "u1", "item": "i1", "type": "cart", "value": 2.0, "id": "e1", "time": "2010-01-04T10:00:00Z" }),
            json!({ "op": "merge", "user": "u1", "into": "u2" }),
            json!({ "op": "impression", "user": "u2", "items": ["i2", "i1"], "list": "home" }),
            json!({ "user": "u3", "item": "i2", "rating": 4.5, "id": "e1", "time": "2010-01-05T11:30:00Z" }),
            json!({ "op": "retract", "user": "u3", "item": "i2", "rating": 4.5 }),
            json!({ "op": "hide", "item": "i2" }),
            json!({ "op": "block", "user": "u3" }),
            json!({ "op": "forget", "user": "u2" }),
        ]
    );
    assert_says(
        &outcome.stderr,
        &[r#"["listed", "phone", "seller"] are left out"#, "--keep vectors"],
    );
}

#[test]
fn what_is_kept_stays_as_it_is_and_a_kept_date_moves_with_the_events() {
    let desk = desk_with(&personal_events());
    let kept = cut(
        &desk,
        "--keep items --keep text --keep categories --keep vectors --keep times --keep phone",
    );
    let mut item = personal_events().remove(0);
    item["attributes"] = json!({ "phone": 5_550_100 });
    assert_eq!(kept[0], item);
    assert_eq!(
        [&kept[1]["user"], &kept[1]["time"]],
        ["u1", "2026-01-05T10:00:00.123456Z"]
    );
    assert_eq!(
        cut(&desk, "--keep listed")[0]["attributes"],
        json!({ "listed": "2009-12-31T00:00:00Z" })
    );
}

#[test]
fn a_user_comes_with_their_merged_ids_and_only_their_items() {
    let desk = desk_with(&personal_events());
    let outcome = desk.run("replay log --cut - --user bob");
    let ops = Value::from_iter(outcome.json_lines().iter().map(|event| event["op"].clone()));
    assert_eq!(ops, json!([null, "retract", "hide", "block"]));
    assert_says(
        &outcome.stderr,
        &[r#"the user "bob" is now u1"#, "--sample N adds other users"],
    );

    let report = desk.json("replay log --cut cut.jsonl --user ann@example.com --id-map ids.csv");
    assert_eq!(
        report,
        json!({ "events": 6, "rejected": 0, "users": 2, "items": 2 })
    );
    assert_says(
        &desk.read("ids.csv"),
        &["user,cookie-9,u1\nuser,ann@example.com,u2\nitem,bike-7,i1\n"],
    );
}

#[test]
fn a_time_range_keeps_what_still_holds_from_before_it() {
    let desk = desk_with(&[
        json!({ "op": "hide", "item": "tea", "time": 100 }),
        json!({ "op": "hide", "item": "cup", "time": 100 }),
        json!({ "op": "merge", "user": "cookie", "into": "ann", "time": 110 }),
        json!({ "op": "block", "user": "bot", "time": 120 }),
        json!({ "user": "ann", "item": "cup", "time": 199 }),
        json!({ "user": "cookie", "item": "tea", "time": 200 }),
        json!({ "op": "retract", "user": "ann", "item": "cup", "time": 199 }),
        json!({ "user": "bob", "item": "pot" }),
        json!({ "user": "bob", "item": "jug", "time": 301 }),
    ]);
    assert_eq!(
        cut(&desk, "--from 200 --until 300 --keep items --keep times"),
        [
            json!({ "op": "hide", "item": "tea" }),
            json!({ "op": "merge", "user": "u1", "into": "u2" }),
            json!({ "user": "u1", "item": "tea", "time": "1970-01-01T00:03:20Z" }),
            json!({ "user": "u3", "item": "pot" }),
        ]
    );
}

#[test]
fn a_sample_holds_whole_users_and_is_the_same_at_every_run() {
    let desk = Desk::new();
    desk.write("log", planted::clicks(3000));
    let events = cut(&desk, "--user 7 --sample 20 --id-map ids.csv");
    let ids = csv_rows(&desk.read("ids.csv"));
    let users: BTreeSet<&String> = ids
        .iter()
        .filter(|row| row[0] == "user")
        .map(|row| &row[1])
        .collect();
    assert!(users.len() == 21 && users.contains(&"7".to_owned()));
    let rows = csv_rows(&desk.read("log"));
    assert_eq!(
        events.len(),
        rows.iter().filter(|row| users.contains(&row[0])).count()
    );
    assert_eq!(events, cut(&desk, "--user 7 --sample 20"));
}

#[test]
fn a_database_s_changes_and_a_tracker_s_fields_become_plain_events() {
    let row = |quantity: u32| json!({ "id": 1, "user_id": "ann", "item_id": "tea", "quantity": quantity });
    let change = |op, before, after| json!({ "op": op, "before": before, "after": after, "source": { "table": "cart" } });
    let desk = desk_with(&[change("c", Value::Null, row(2)), change("u", row(2), row(3))]);
    desk.run("replay log --cut cut.jsonl");
    assert!(!desk.read("cut.jsonl").contains("cart"));
    assert_eq!(desk.strengths_in("cut.jsonl --strict"), "u1 i1 3");

    let desk = desk_with(&[json!({ "who": { "mail": "ann" }, "what": "tea" })]);
    let fields = "--set events.fields.user=/who/mail --set events.fields.item=what";
    desk.run(&format!("replay log --cut cut.jsonl {fields}"));
    for settings in ["", fields] {
        assert_eq!(
            desk.strengths_in(&format!("cut.jsonl --strict {settings}")),
            "u1 i1 1"
        );
    }
}

#[test]
fn a_wrong_call_says_why_and_writes_nothing() {
    let desk = desk_with(&personal_events());
    for (flags, code, phrase) in [
        ("--cut out --user nobody", 1, r#"the user "nobody" has no event"#),
        ("--cut out --from 2030-01-01", 1, "nothing to cut"),
        (
            "--cut out --from 2030-01-01 --until 2020-01-01",
            2,
            "later than --until",
        ),
        ("--cut out --keep titles", 2, r#"has the attribute "titles""#),
        ("--cut out --id-map ./out", 2, "the same file"),
        ("--cut out --id-map log", 2, "both read and written"),
        ("--cut log", 2, "both read and written"),
        ("--cut out --state s", 2, "leave --state out"),
        ("--cut out --final", 2, "--final"),
        ("--cut - --json", 2, "one object only"),
        ("--user bob", 2, "--cut"),
    ] {
        desk.fails(&format!("replay log {flags}"), code, &[phrase]);
        assert!(!desk.path("out").exists(), "{flags}");
    }
}
