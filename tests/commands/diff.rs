//! `diff`, on lists whose figures were worked out by hand. `tests/service/consumers.rs` has the real tools' dumps.

use serde_json::{Value, json};

use crate::support::{Desk, Outcome, assert_says, number, planted};

/// The items are letters. With `-` for them, the line is a tombstone.
fn message(user: &str, items: &str) -> String {
    let entries: Vec<Value> = items
        .chars()
        .map(|item| json!({ "item": item, "score": 0.5 }))
        .collect();
    json!({ "user": user, "items": (items != "-").then_some(entries) }).to_string()
}

fn desk_with(a: &[(&str, &str)], b: &[(&str, &str)]) -> Desk {
    let desk = Desk::new();
    for (name, lists) in [("a", a), ("b", b)] {
        let lines = lists.iter().map(|(user, items)| message(user, items) + "\n");
        desk.write(name, lines.collect::<String>());
    }
    desk
}

#[track_caller]
fn assert_means(report: &Value, overlap: f64, order: f64) {
    let errors = [
        number(&report["overlap"]) - overlap,
        number(&report["order"]) - order,
    ];
    assert!(errors.iter().all(|error| error.abs() < 1e-9), "{report}");
}

#[test]
fn overlap_goes_by_the_longer_list_and_order_by_every_depth() {
    for (a, b, overlap, order) in [
        ("abc", "abc", 1.0, 1.0),
        ("", "", 1.0, 1.0),
        ("abc", "", 0.0, 0.0),
        ("ab", "cd", 0.0, 0.0),
        ("abc", "bac", 1.0, (0.0 + 1.0 + 1.0) / 3.0),
        ("abc", "acb", 1.0, (1.0 + 0.5 + 1.0) / 3.0),
        ("ab", "abcd", 0.5, (1.0 + 1.0 + 2.0 / 3.0 + 0.5) / 4.0),
        ("aab", "ab", 1.0, 1.0),
    ] {
        let desk = desk_with(&[("ann", a)], &[("ann", b)]);
        assert_means(&desk.json("diff a b"), overlap, order);
        assert_means(&desk.json("diff b a"), overlap, order);
    }
    assert_means(
        &desk_with(&[("ann", "abc")], &[("ann", "abd")]).json("diff a b -n 2"),
        1.0,
        1.0,
    );
}

#[test]
fn the_last_message_counts_and_a_user_on_one_side_scores_nothing_unless_left_out() {
    let desk = desk_with(
        &[
            ("ann", "xy"),
            ("bob", "ab"),
            ("cy", "-"),
            ("ann", "ab"),
            ("cy", "ab"),
            ("di", "ab"),
            ("di", "-"),
        ],
        &[
            ("ann", "ab"),
            ("bob", "ab"),
            ("cy", "ac"),
            ("bob", "-"),
            ("ed", "a"),
        ],
    );
    let report = desk.json("diff a b");
    assert_means(&report, 1.5 / 4.0, 1.75 / 4.0);
    let counts = ["users", "identical", "only_in_a", "only_in_b"].map(|name| &report[name]);
    assert_eq!(counts, [4, 1, 1, 1]);
    assert_eq!(
        report["a"],
        json!({ "file": "a", "users": 3, "forgotten": 1, "tombstones_without_key": 0 })
    );
    assert_means(&desk.json("diff a b --common-users"), 0.75, 0.875);
    assert_says(
        &desk.run("diff a b").stdout,
        &["1 users only in A, and 1 only in B. Each scores 0", "(no list)"],
    );
    assert_says(
        &desk.run("diff a b --common-users").stdout,
        &["left out of the means"],
    );
}

#[test]
fn the_users_and_items_that_moved_most_come_first() {
    let desk = desk_with(
        &[("ann", "abc"), ("bob", "abc"), ("cy", "abc"), ("di", "abc")],
        &[("ann", "abc"), ("bob", "bac"), ("cy", "abx"), ("di", "axy")],
    );
    let report = desk.json("diff a b --top 3");
    let names = |list: &str, name: &str| {
        Value::from_iter(
            report[list]
                .as_array()
                .unwrap()
                .iter()
                .map(|moved| moved[name].clone()),
        )
    };
    assert_eq!(names("moved_users", "user"), json!(["di", "cy", "bob"]));
    assert_eq!(names("moved_items", "item"), json!(["c", "x", "b"]));
    assert_eq!(report["moved_users"][0]["b"], json!(["a", "x", "y"]));
    assert_eq!(
        report["moved_items"][2],
        json!({ "item": "b", "in_a": 4, "in_b": 3, "entered": 0, "left": 1, "shifted": 1 })
    );
}

#[test]
fn a_missed_threshold_sets_the_exit_code_and_one_that_is_just_met_does_not() {
    let users = ["ann", "bob", "cy"];
    let desk = desk_with(
        &users.map(|user| (user, "abcdefghij")),
        &users.map(|user| (user, "abcdefgxyz")),
    );
    assert_eq!(
        desk.json("diff a b --min-overlap 0.7 --min-order 0.9 --max-missing 0")["passed"],
        true
    );
    desk.fails(
        "diff a b --min-overlap 0.71",
        1,
        &["the overlap is 0.7000, which is below --min-overlap 0.71"],
    );
    desk.fails("diff a b --min-order 1", 1, &["--min-order 1"]);
    let failed = desk.try_run("diff a b --min-overlap 1 --json");
    assert_eq!(
        (failed.code, &failed.json_lines()[0]["passed"]),
        (Some(1), &json!(false))
    );

    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert_eq!(
        Outcome::of(desk.command("diff a b --min-overlap 1").stdout(writer)).code,
        Some(1)
    );

    desk.write("one", message("ann", "abcdefghij"));
    desk.fails(
        "diff a one --common-users --max-missing 1",
        1,
        &["2 users have a list on one side only"],
    );
    for wrong in ["--min-overlap 90", "--min-overlap NaN", "--min-order x"] {
        desk.fails(&format!("diff a b {wrong}"), 2, &["from 0 to 1"]);
    }
}

#[test]
fn a_tombstone_s_key_is_found_whatever_is_printed_around_it() {
    let records = [
        ("gone", "-"),
        ("1", "ab"),
        ("a: b", "cd"),
        ("0", "ef"),
        ("a: b", "-"),
        ("null", "g"),
        ("null", "-"),
    ];
    let desk = desk_with(&records, &[]);
    for (form, null) in [
        ("KEY\tVALUE", "null"),
        ("KEY:VALUE", ""),
        ("KEY - VALUE", "NULL"),
        (
            "CreateTime:1700000001\tPartition:1\tOffset:0\tNO_HEADERS\tKEY\tVALUE",
            "null",
        ),
        ("lists [0] at offset 1: KEY=VALUE", ""),
    ] {
        let line = |&(user, items): &(&str, &str)| {
            let value = if items == "-" {
                null.to_owned()
            } else {
                message(user, items)
            };
            form.replace("KEY", user).replace("VALUE", &value) + "\r\n"
        };
        let notice = "% Reached end of topic lists [0] at offset 7: exiting\n";
        desk.write("b", records.iter().map(line).collect::<String>() + notice);
        let report = desk.json("diff a b --min-order 1");
        assert_eq!(
            [&report["b"]["users"], &report["b"]["forgotten"]],
            [2, 3],
            "{form}"
        );
    }
}

#[test]
fn tombstones_with_no_key_are_counted_and_warned_of() {
    let desk = desk_with(&[("1", "ab"), ("bob", "cd")], &[]);
    let [one, bob] = [message("1", "ab"), message("bob", "cd")];
    for dump in [
        format!("null\n{one}\n{bob}\nnull\n"),
        format!("{one}\n\n{bob}\n\n"),
        format!("Partition:1\t{one}\nPartition:1\tnull\nPartition:1\t{bob}\nPartition:0\tnull\n"),
    ] {
        desk.write("b", dump);
        let outcome = desk.run("diff a b --min-order 1 --json");
        assert_eq!(outcome.json_lines()[0]["b"]["tombstones_without_key"], 2);
        assert_says(
            &outcome.stderr,
            &["b: 2 lines are empty or null", "Dump the topic with its keys"],
        );
    }
}

#[test]
fn a_dump_of_lists_for_items_goes_by_the_item() {
    let desk = desk_with(&[("tea", "ab")], &[]);
    let list = |item: &str| {
        format!(
            "{item}\t{}\n",
            json!({ "list": "similar", "item": item, "items": ["a", "b"] })
        )
    };
    desk.write("b", list("tea") + &list("cup") + "cup\tnull\n");
    desk.run("diff a b --min-order 1");
}

#[test]
fn a_damaged_file_is_refused_with_its_line() {
    let desk = desk_with(&[("ann", "ab")], &[("bob", "ab")]);
    desk.fails(
        "diff a b --common-users",
        1,
        &["no user has a list on both sides"],
    );
    desk.fails("diff - -", 2, &["cannot both be standard input"]);
    let list = message("ann", "ab");
    for (second_line, phrase) in [
        (r#"bob:{"user":"#, "not JSON"),
        (r#"bob:{"user":"bob","items":[{"item":"a","score":1}"#, "not JSON"),
        (&format!("ann:{list}ann:{list}"), "not JSON"),
        ("Connection refused", "neither a list nor a tombstone"),
        (r#"bob:{"user":"bob","item":"a"}"#, "there is no list here"),
        (
            r#"{"offset":1,"key":"bob","payload":"{"}"#,
            "the payload is not a list",
        ),
    ] {
        desk.write("b", format!("ann:{list}\n{second_line}\n"));
        desk.fails("diff a b", 1, &["b, line 2", phrase]);
    }
    desk.write("b", "");
    desk.fails("diff a b", 1, &["b: "]);
    desk.write("b", r#"{"user": "ann", "item": "a", "items": ["b"]}"#);
    desk.fails("diff a b", 1, &["test rows"]);
}

#[test]
fn every_way_to_write_the_same_lists_compares_as_identical() {
    let desk = Desk::new();
    desk.write("clicks.csv", planted::clicks(1500));
    desk.run("replay clicks.csv --out every.jsonl --state s");
    desk.run("replay clicks.csv --out last.jsonl --final");
    desk.run("diff every.jsonl last.jsonl --min-order 1");
    desk.run("recommend --all-users --state s --out lists.csv");
    desk.run("recommend --all-users --state s --out lists.jsonl");
    desk.run("diff lists.csv lists.jsonl --min-order 1");
    desk.run("replay clicks.csv --out other.jsonl --set ranking.blend=off");
    desk.fails("diff every.jsonl other.jsonl --min-order 1", 1, &["--min-order"]);
}

#[test]
fn the_report_shows_that_lists_have_become_shorter() {
    let desk = desk_with(&[("ann", "abc"), ("bob", "ab")], &[("ann", ""), ("bob", "")]);
    assert_says(
        &desk.run("diff a b").stdout,
        &[
            "a: 2 users with a list of 2.5 items",
            "b: 2 users with a list of 0.0 items",
        ],
    );
}
