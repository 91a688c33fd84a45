//! `evaluate --state`: the state's own model is scored, or the call is refused.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::evaluation::{desk_with_two_parts, dumped};
use crate::support::{Desk, assert_says, items_of, number, planted};

fn trained() -> Desk {
    let desk = desk_with_two_parts(&planted::clicks(2400), 2000);
    desk.run("train first.csv --state shop");
    desk
}

fn files_in(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    for path in std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        if path.is_dir() {
            files.extend(files_in(&path));
        } else {
            files.insert(path.clone(), std::fs::read(path).unwrap());
        }
    }
    files
}

fn dumped_items(row: &Value) -> Vec<&str> {
    row["items"]
        .as_array()
        .unwrap()
        .iter()
        .map(|item| item.as_str().unwrap())
        .collect()
}

#[test]
fn the_lists_that_are_scored_are_the_state_s_own() {
    let desk = trained();
    let report = desk.json("evaluate next.csv --state shop --dump dump.jsonl");
    assert_eq!([&report["train_rows"], &report["test_rows"]], [2000, 400]);
    assert_eq!(report["state"], "shop");
    let lists = desk
        .run("recommend --all-users --format jsonl --state shop")
        .json_lines();
    let mut compared = 0;
    for row in dumped(&desk) {
        if let Some(list) = lists.iter().find(|list| list["user"] == row["user"]) {
            // A list that is made later may differ in its order, and in its last places.
            let shared = dumped_items(&row)
                .into_iter()
                .filter(|item| items_of(list).contains(item));
            compared += shared.count();
        }
    }
    assert!(compared > 400 * 8, "{compared}");

    // A state that has learned other tastes does badly, where a model trained on the file would not.
    let swapped = |line: &str| match line
        .split_once(',')
        .and_then(|(user, rest)| Some((user.parse::<usize>().ok()?, rest)))
    {
        Some((user, rest)) => format!("{},{rest}\n", (user + 1) % planted::USERS),
        None => format!("{line}\n"),
    };
    desk.write(
        "other.csv",
        desk.read("first.csv").lines().map(swapped).collect::<String>(),
    );
    desk.run("train other.csv --state other");
    for how in [
        "next.csv",
        "first.csv --test next.csv",
        "all.csv --split time --test-share 0.1",
    ] {
        let [ours, other] = ["shop", "other"]
            .map(|state| number(&desk.json(&format!("evaluate {how} --state {state}"))["hit_rate"]));
        assert!(ours > 0.5 && other < 0.2, "{how}: {ours} and {other}");
    }
}

#[test]
fn a_stream_on_a_state_tests_every_row_learns_from_them_and_changes_nothing_on_disk() {
    let desk = trained();
    let before = files_in(&desk.path("shop"));
    let report = desk.json("evaluate next.csv --state shop --split stream --retrain --dump dump.jsonl");
    assert!(files_in(&desk.path("shop")) == before);
    assert_eq!([&report["train_rows"], &report["test_rows"]], [2000, 400]);
    let knn = &report["baselines"]["session_knn"];
    assert!(
        number(&report["hit_rate"]) > 0.3 && number(&knn["hit_rate"]) > 0.3,
        "{report}"
    );
    let rows = dumped(&desk);
    for (at, row) in rows.iter().enumerate() {
        let mut later = rows[at + 1..].iter().filter(|later| later["user"] == row["user"]);
        assert!(later.all(|later| !dumped_items(later).contains(&row["item"].as_str().unwrap())));
    }
}

#[test]
fn before_a_stream_s_last_rows_the_state_follows_those_that_it_lacks() {
    let desk = trained();
    desk.run("evaluate next.csv --state shop --split stream --dump dump.jsonl");
    let whole = dumped(&desk);
    for file in ["next.csv", "all.csv"] {
        let report = desk.json(&format!(
            "evaluate {file} --state shop --split stream --last 100 --dump dump.jsonl"
        ));
        assert_eq!(report["train_rows"], 2300, "{file}");
        assert_eq!(dumped(&desk), whole[300..], "{file}");
    }
    desk.fails(
        "evaluate next.csv --state shop --split stream --last 401",
        2,
        &["400 events"],
    );
}

#[test]
fn a_state_that_holds_test_rows_is_refused() {
    let desk = trained();
    for how in [
        "first.csv",
        "all.csv",
        "all.csv --split stream",
        "all.csv --split time",
        "first.csv --split last",
    ] {
        desk.fails(
            &format!("evaluate {how} --state shop"),
            2,
            &["already holds", "--refit"],
        );
    }
}

#[test]
fn with_no_times_a_run_of_known_pairs_is_refused_and_scattered_repeats_are_not() {
    let untimed = |line: &str| format!("{}\n", line.rsplit_once(',').unwrap().0);
    let desk = desk_with_two_parts(
        &planted::clicks(2400).lines().map(untimed).collect::<String>(),
        2000,
    );
    desk.run("train first.csv --state shop");
    assert_says(
        &desk.run("evaluate next.csv --state shop").stderr,
        &["taken for repeats"],
    );
    desk.fails("evaluate all.csv --state shop", 2, &["already holds", "--refit"]);
}

#[test]
fn a_stream_from_before_the_state_s_latest_events_is_refused() {
    let desk = trained();
    desk.write(
        "old.csv",
        "user,item,time\nstranger,1,1600000000\nstranger,7,1600000001\n",
    );
    desk.fails(
        "evaluate old.csv --state shop --split stream",
        2,
        &["knows their future", "--refit"],
    );
}

#[test]
fn a_state_of_ratings_is_scored_by_its_predictions() {
    let desk = desk_with_two_parts(&planted::ratings(), 7000);
    desk.run("train first.csv --state films --set model.feedback=explicit");
    let report = desk.json("evaluate next.csv --state films");
    assert!(
        number(&report["rmse"]) < 0.8 * number(&report["baselines"]["mean"]["rmse"]),
        "{report}"
    );
    desk.fails("evaluate first.csv --state films", 2, &["already holds 7000"]);
}

#[test]
fn what_needs_a_new_model_is_refused_and_refit_trains_one_under_the_state_s_settings() {
    let desk = desk_with_two_parts(&planted::clicks(1200), 1000);
    desk.run("train first.csv --state shop --set model.rank=3");
    for how in [
        "--split random",
        "--folds 2",
        "--test-share 0.5",
        "--split stream --ablate",
        "--set model.rank=4",
    ] {
        desk.fails(&format!("evaluate next.csv --state shop {how}"), 2, &["--refit"]);
    }
    desk.fails(
        "evaluate next.csv --state nowhere",
        2,
        &["no state here", "--refit"],
    );
    desk.write("one.csv", planted::clicks(1));
    desk.run("replay one.csv --state young");
    desk.fails("evaluate next.csv --state young", 2, &["no model yet", "--refit"]);
    let refitted = desk.json("evaluate all.csv --state shop --refit");
    assert_eq!(refitted, desk.json("evaluate all.csv --set model.rank=3"));
    assert_ne!(refitted, desk.json("evaluate all.csv"));
}

#[test]
fn a_catalogue_is_added_to_the_copy_of_the_state() {
    let desk = trained();
    desk.write("items.csv", "item,title\nnew,A teapot\n");
    desk.write("new.csv", "user,item,time\n1,new,1700009000\n");
    let cold_rows = |flags| {
        desk.json(&format!("evaluate new.csv --state shop --split stream {flags}"))["cold_rows"].take()
    };
    assert_eq!([cold_rows("--items items.csv"), cold_rows("")], [0, 1]);
}
