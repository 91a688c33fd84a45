//! The checker passes the program's real output, and fails once that is spoiled.

use serde_json::{Value, json};

use crate::support::checker::{Checker, LastLists};
use crate::support::random_log::Message;
use crate::support::{Desk, assert_says, csv_rows, planted};

fn clicks() -> Vec<Message> {
    csv_rows(&planted::clicks(3000))
        .iter()
        .map(|row| Message::click(&row[0], &row[1]))
        .collect()
}

fn fed(mut checker: Checker, log: &[Message]) -> Checker {
    log.iter().for_each(|message| checker.take(&message.payload));
    checker
}

fn replayed(log: &[Message], arguments: &str) -> LastLists {
    let (desk, lines) = (Desk::new(), log.iter().map(|message| &message.payload[..]));
    desk.write("log.jsonl", lines.collect::<Vec<_>>().join(&b'\n'));
    desk.run(&format!("replay log.jsonl {arguments}")).last_lists()
}

fn with(lists: &LastLists, user: &str, field: &str, value: Value) -> LastLists {
    let mut spoiled = lists.clone();
    spoiled.get_mut(user).unwrap()[field] = value;
    spoiled
}

#[test]
fn an_empty_list_is_noticed() {
    let (log, lists) = (clicks(), replayed(&clicks(), "--final"));
    for checker in [Checker::default(), Checker::across_partitions()].map(|checker| fed(checker, &log)) {
        checker.check_lists(&lists).unwrap();
        for nothing in [json!([]), Value::Null] {
            assert_says(
                &checker
                    .check_lists(&with(&lists, "7", "items", nothing))
                    .unwrap_err(),
                &["is empty"],
            );
        }
    }
}

#[test]
fn an_empty_list_passes_only_where_there_was_nothing_to_offer() {
    let log = [
        Message::click("first", "teapot"),
        Message::click("has-had-all", "teapot"),
        Message::click("last", "teacup"),
    ];
    let checker = fed(Checker::default(), &log);
    let lists = replayed(&log, "--final");
    let emptied = |user| checker.check_lists(&with(&lists, user, "items", json!([])));
    assert_eq!([emptied("first"), emptied("has-had-all")], [Ok(()), Ok(())]);
    assert_says(&emptied("last").unwrap_err(), &["is empty"]);
}

#[test]
fn a_list_that_the_first_model_never_replaced_is_noticed() {
    let (checker, mut lists) = (fed(Checker::default(), &clicks()), replayed(&clicks(), "--final"));
    let without_a_model = replayed(&clicks(), "--final --set retrain.enabled=false");
    checker.check_lists(&lists).unwrap();
    checker.check_lists(&without_a_model).unwrap();
    lists.insert("7".into(), without_a_model["7"].clone());
    assert_says(&checker.check_lists(&lists).unwrap_err(), &["stale model"]);
}

#[test]
fn an_event_that_an_older_model_answered_is_noticed() {
    let late = [Message::click("7", "1")];
    let lists = replayed(&[&clicks()[..], &late].concat(), "--final");
    let serving = lists["7"]["model"].as_u64().unwrap();
    assert!(serving > 1);
    let mut checker = fed(Checker::default(), &clicks());
    checker.note_model(serving);
    let checker = fed(checker, &late);

    checker
        .check_lists(&with(&lists, "8", "model", json!(serving - 1)))
        .unwrap();
    let verdict = checker.check_lists(&with(&lists, "7", "model", json!(serving - 1)));
    assert_says(&verdict.unwrap_err(), &["stale model"]);
}

#[test]
fn a_list_that_a_later_model_should_have_replaced_is_noticed() {
    let (checker, current) = (fed(Checker::default(), &clicks()), replayed(&clicks(), "--final"));
    let unchanged = with(&current, "7", "model", json!(1));
    checker.check_refreshed(&unchanged, &current).unwrap();
    let stale = with(&unchanged, "7", "items", current["8"]["items"].clone());
    assert_says(
        &checker.check_refreshed(&stale, &current).unwrap_err(),
        &["stale model"],
    );
}
