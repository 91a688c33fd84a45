//! Change data capture in files and in the library.

use foldin::{Decoder, Engine, Event, Settings};
use serde_json::{Value, json};

use crate::support::checker::Strengths;
use crate::support::{Desk, public_data, read_text};

fn change(op: &str, before: Value, after: Value) -> String {
    json!({ "op": op, "before": before, "after": after, "source": { "table": "cart" } }).to_string() + "\n"
}

fn line(id: u32, user: &str, item: &str, quantity: u32) -> Value {
    json!({ "id": id, "user_id": user, "item_id": item, "quantity": quantity })
}

fn in_words(history: Strengths) -> String {
    let pairs = history
        .into_iter()
        .map(|((user, item), strength)| format!("{user} {item} {strength}"));
    Vec::from_iter(pairs).join(", ")
}

#[test]
fn a_state_remembers_its_rows_from_one_file_to_the_next() {
    let desk = Desk::new();
    let rows = [
        line(1, "ann", "tea", 2),
        line(2, "ann", "tea", 3),
        line(3, "bob", "cup", 1),
    ];
    let snapshot = String::from_iter(rows.map(|row| change("r", Value::Null, row)));
    let changes =
        change("d", line(1, "", "", 0), Value::Null) + &change("u", Value::Null, line(3, "cy", "cup", 4));
    desk.write("snapshot.jsonl", &snapshot);
    desk.write("changes.jsonl", &changes);
    desk.write("all.jsonl", snapshot.repeat(2) + &changes);

    desk.run("train snapshot.jsonl");
    desk.run("replay snapshot.jsonl --state foldin-state");
    assert_eq!(in_words(desk.history("foldin-state")), "ann tea 5, bob cup 1");
    desk.run("replay changes.jsonl --state foldin-state");
    assert_eq!(in_words(desk.history("foldin-state")), "ann tea 3, cy cup 4");

    let report = desk.json("inspect all.jsonl");
    assert_eq!(report["digest"], desk.json("inspect")["digest"]);
    assert_eq!([&report["duplicates"], &report["rejected"]], [3, 0]);
    assert_eq!(desk.json("inspect changes.jsonl")["rejected"], 1);
    assert_eq!(desk.rows("predict snapshot.jsonl").len(), 3);
}

#[test]
fn a_log_of_inserts_is_evaluated_as_its_events_are() {
    let desk = Desk::new();
    let clicks = crate::support::csv_rows(&crate::support::planted::clicks(600));
    let rows = (0..).zip(&clicks).map(|(id, row)| line(id, &row[0], &row[1], 1));
    desk.write(
        "changes.jsonl",
        String::from_iter(rows.clone().map(|row| change("c", Value::Null, row))),
    );
    desk.write(
        "events.jsonl",
        String::from_iter(rows.map(|row| format!("{row}\n"))),
    );
    let [changes, events] =
        ["changes", "events"].map(|name| desk.run(&format!("evaluate {name}.jsonl")).stdout);
    let figures = |report: &str| {
        Vec::from_iter(
            report
                .lines()
                .filter(|line| line.contains("popular"))
                .map(str::to_owned),
        )
    };
    assert!(!figures(&events).is_empty(), "{events}");
    assert_eq!(figures(&changes), figures(&events));
}

/// What the library makes of records, each a topic, a key and a value.
fn history_of<'a>(records: impl Iterator<Item = [&'a str; 3]>, desk: &Desk) -> String {
    let settings = Settings::default();
    let decoder = Decoder::new(&settings).unwrap();
    let mut engine = Engine::open(desk.path("state"), &settings).unwrap();
    for [topic, key, value] in records {
        let value = Some(value.as_bytes()).filter(|&value| value != b"null");
        let events: foldin::Result<Vec<Event>> = decoder
            .decode(topic, Some(key.as_bytes()), value)
            .into_iter()
            .collect();
        engine.apply(&events.unwrap()).unwrap();
    }
    engine.close().unwrap();
    in_words(desk.history("state"))
}

#[test]
fn the_library_follows_rows_by_their_records_keys_and_a_forget_erases_them() {
    let desk = Desk::new();
    let row = |user| change("c", Value::Null, json!({ "user_id": user, "item_id": "tea" }));
    let (ann, bob) = (row("forget-me"), row("bob"));
    let records = [
        ["cart", r#"{"no":1}"#, &ann],
        ["cart", r#"{"no":2}"#, &bob],
        ["cart", r#"{"no":3}"#, &bob],
    ];
    assert_eq!(
        history_of(records.into_iter(), &desk),
        "bob tea 2, forget-me tea 1"
    );
    let later = [
        ["cart", r#"{"no":2}"#, "null"],
        ["events", "", r#"{"op":"forget","user":"forget-me"}"#],
    ];
    assert_eq!(history_of(later.into_iter(), &desk), "bob tea 1");
    for file in std::fs::read_dir(desk.path("state/db")).unwrap() {
        let bytes = std::fs::read(file.unwrap().path()).unwrap();
        assert!(!bytes.windows(9).any(|window| window == b"forget-me"));
    }
}

#[test]
#[ignore = "needs the public data"]
fn what_debezium_sent_gives_what_each_table_held_on_public_data() {
    for (file, table, expected) in [
        ("envelopes", "cart_default", "1 12 1"),
        ("envelopes", "cart_text", ""),
        ("envelopes", "cart_full", "1 10 3"),
        ("envelopes", "cart_pk", "1 10 5"),
        ("envelopes", "purchases", "1 10 1"),
        ("envelopes", "ratings_numeric", "1 10 4.5"),
        ("envelopes", "ids_numeric", "42 7 1"),
        ("envelopes", "orders_date", "1 10 1"),
        ("flattened", "cart_full", "1 10 3"),
    ] {
        let text = read_text(&public_data(&format!("debezium/{file}.tsv")));
        let records = text
            .lines()
            .map(|line| Vec::from_iter(line.split('\t')).try_into().unwrap());
        let records: Vec<[&str; 3]> = records
            .filter(|[topic, ..]: &[&str; 3]| topic.ends_with(table))
            .collect();
        assert!(!records.is_empty());
        let desk = Desk::new();
        assert_eq!(history_of(records.iter().copied(), &desk), expected, "{table}");
        if table == "orders_date" {
            assert_eq!(
                desk.rows("export history - --state state")[0][4],
                "2026-01-05T00:00:00Z"
            );
        }

        // A file has the values alone, and no keys.
        desk.write(
            "values.jsonl",
            String::from_iter(
                records
                    .iter()
                    .filter(|[.., value]| *value != "null")
                    .map(|[.., value]| format!("{value}\n")),
            ),
        );
        desk.run("replay values.jsonl --strict --state replayed");
        assert_eq!(in_words(desk.history("replayed")), expected, "{table}");
    }
}
