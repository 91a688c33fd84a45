//! The commands under a memory budget.

use std::fmt::Write as _;

use serde_json::json;

use crate::support::process::{Running, eventually, holds};
use crate::support::random_log::RandomLog;
use crate::support::{Desk, assert_says, csv_rows, number, planted};

/// Room for a few users.
const SMALL: &str = "--set memory.cache=30kB";

/// Each of so many visitors clicks one of 500 items.
fn visitors(count: usize) -> String {
    (0..count).fold("user,item,time\n".to_owned(), |mut log, user| {
        writeln!(
            log,
            "visitor-{user},i{},{}",
            user * user % 500,
            1_700_000_000 + user
        )
        .unwrap();
        log
    })
}

fn sorted(mut rows: Vec<Vec<String>>) -> Vec<Vec<String>> {
    rows.sort();
    rows
}

#[test]
fn the_history_and_the_digest_do_not_depend_on_the_budget_and_a_replay_repeats() {
    let desk = Desk::new();
    let messages = RandomLog::new(3, 300, 80).messages_with_mistakes(6000);
    let lines = messages
        .iter()
        .map(|message| [&message.payload[..], b"\n"].concat());
    desk.write("log.jsonl", lines.collect::<Vec<_>>().concat());
    let replay = |flags: &str| {
        desk.run(&format!(
            "replay log.jsonl --set model.rank=8 --set engine.batch=100 {flags}"
        ))
        .stdout
    };
    let whole = replay("--state whole");
    assert_eq!(replay("--set memory.budget=300MB"), whole);
    assert_eq!(
        replay(&format!("{SMALL} --state small")),
        replay(&format!("{SMALL} --set engine.threads=1"))
    );
    desk.run(&format!(
        "train log.jsonl --set model.rank=8 {SMALL} --state trained"
    ));

    let expected = desk.json("inspect --state whole");
    for state in ["small", "trained"] {
        for flags in ["", SMALL] {
            let found = desk.json(&format!("inspect --state {state} {flags}"));
            for field in [
                "digest",
                "events",
                "users",
                "pairs_per_user",
                "pairs_per_item",
                "click_rates",
            ] {
                assert_eq!(found[field], expected[field], "{field} of {state} {flags}");
            }
        }
    }
    let history = |state: &str| sorted(desk.rows(&format!("export history - --state {state}")));
    assert_eq!(history(&format!("small {SMALL}")), history("whole"));
}

#[test]
fn commands_give_the_same_answers_whether_or_not_the_users_are_in_memory() {
    let desk = Desk::new();
    desk.write("clicks.csv", planted::clicks(4000));
    desk.run("train clicks.csv --set model.rank=8");
    let row = &csv_rows(&desk.read("clicks.csv"))[0];
    let (user, item) = (&row[0], &row[1]);
    for command in [
        "recommend --all-users --format csv".to_owned(),
        "recommend --all-users --list personal --json".to_owned(),
        format!("recommend --user {user} --basket {item}"),
        format!("explain --user {user} --item {item}"),
        "predict clicks.csv".to_owned(),
        "export factors -".to_owned(),
    ] {
        assert_eq!(
            desk.run(&format!("{command} {SMALL}")).stdout,
            desk.run(&command).stdout,
            "{command}"
        );
    }
    // Questions about all users say when they had only some.
    for question in [
        format!("recommend --item {item} --json"),
        format!("similar --user {user} --json"),
    ] {
        let (whole, sampled) = (desk.run(&question), desk.run(&format!("{question} {SMALL}")));
        assert!(!whole.stdout.contains("sample") && sampled.stdout.contains(r#""sample":{"users":"#));
        assert_says(&sampled.stderr, &["come from a sample of"]);
    }
    // So does an imported model, whose users' vectors are stored.
    desk.run(&format!("export spark model {SMALL}"));
    desk.run("import spark model --state imported");
    let lists = |flags: &str| {
        desk.run(&format!("recommend --all-users --state imported {flags}"))
            .stdout
    };
    assert_eq!(lists(SMALL), lists(""));
}

#[test]
fn lists_for_all_users_leave_out_forgotten_and_merged_ids_whether_or_not_they_are_in_memory() {
    let desk = Desk::new();
    let clicks = (0..600).map(|click| json!({ "user": format!("u{}", click % 200), "item": click % 31 }));
    let others = [
        json!({ "op": "forget", "user": "u0" }),
        json!({ "op": "merge", "user": "u1", "into": "u2" }),
        json!({ "user": "u1", "item": 5 }),
        json!({ "op": "block", "user": "u3" }),
    ];
    let lines = clicks.chain(others).map(|line| format!("{line}\n"));
    desk.write("log.jsonl", lines.collect::<String>());
    desk.run("train log.jsonl --set model.rank=8");

    let one_by_one: String = (2..200).map(|user| format!(" --user u{user}")).collect();
    let experiment = "--set experiments.trial.arms.a=personal --set experiments.trial.arms.b=popular";
    for list in ["", "--offset 1", &format!("--list trial {experiment}")] {
        let expected = desk.rows(&format!("recommend --format csv {list}{one_by_one}"));
        for flags in ["", SMALL] {
            let all = desk.rows(&format!("recommend --format csv --all-users {list} {flags}"));
            assert_eq!(all, expected, "{list} {flags}");
        }
    }
}

#[test]
fn a_small_cache_or_a_sample_costs_little_of_the_hit_rate() {
    let desk = Desk::new();
    desk.write("clicks.csv", planted::clicks(8000));
    let hit_rate = |flags: &str| {
        let report = desk.json(&format!("evaluate clicks.csv --set model.rank=12 {flags}"));
        number(&report["hit_rate"])
    };
    for split in ["--split last", "--split stream --last 1000"] {
        let whole = hit_rate(split);
        for limit in [SMALL, "--set retrain.max_pairs=2500"] {
            let limited = hit_rate(&format!("{split} {limit}"));
            assert!(
                limited > 0.8 * whole,
                "{split} {limit}: {limited} against {whole}"
            );
        }
    }
}

#[test]
fn a_budget_that_is_too_small_for_the_catalogue_is_refused_and_changes_nothing() {
    let desk = Desk::new();
    desk.write("first.csv", planted::clicks(500));
    desk.run("train first.csv --set model.rank=8");
    let before = desk.json("inspect");
    desk.fails(
        "inspect --set memory.budget=10MB",
        2,
        &["memory.budget is too small: it is 10MB", "Raise it above"],
    );
    desk.fails(
        "replay first.csv --set memory.budget=lots",
        2,
        &["memory.budget must be a size such as 1500MB"],
    );

    // The users overflow first, so some of the file is written before its items do.
    let items: String = (0..40_000)
        .map(|item| format!("collector,new-{item},1700100000\n"))
        .collect();
    desk.write("large.csv", visitors(30_000) + &items);
    desk.fails(
        "train large.csv --set memory.budget=110MB",
        2,
        &["no longer all fit", "memory.budget is too small"],
    );
    assert_eq!(desk.json("inspect"), before);
    assert_says(
        &desk.run("train").stderr,
        &["undoing what an unfinished command had written"],
    );
    assert_eq!(desk.json("inspect")["digest"], before["digest"]);
}

#[test]
fn a_train_that_is_killed_over_budget_leaves_the_state_as_it_was() {
    let desk = Desk::new();
    desk.write("first.csv", planted::clicks(500));
    desk.write("large.csv", visitors(20_000));
    desk.run("train first.csv --set model.rank=8");
    let before = desk.json("inspect");
    let train =
        Running::start(&mut desk.command(&format!("train large.csv {SMALL} --set model.iterations=1000")));
    eventually(|| holds(desk.path("foldin-state/db-saved").exists(), train.log()));
    assert_eq!(desk.json("inspect"), before);
    desk.fails("train first.csv", 1, &["another foldin is writing"]);
    drop(train);
    desk.run(&format!("train large.csv {SMALL} --set model.iterations=2"));
    assert_eq!(
        number(&desk.json("inspect")["events"]),
        number(&before["events"]) + 20_000.0
    );
    assert!(!desk.path("foldin-state/db-saved").exists());
}

#[test]
fn visitors_who_click_once_do_not_add_up_in_memory() {
    let desk = Desk::new();
    desk.write("visitors.csv", visitors(250_000));
    let peak = |budget: &str| {
        let replay = format!(
            "replay visitors.csv --final --out lists-{budget} --set model.iterations=3 --set retrain.growth=1 --set retrain.every=off --set memory.budget={budget}"
        );
        Running::start(&mut desk.command(&replay)).peak_memory_until_it_ends()
    };
    let (budgeted, whole) = (peak("120MB"), peak("off"));
    assert_eq!(desk.read("lists-120MB").lines().count(), 250_000);
    assert!(
        budgeted <= 144_000_000 && whole > 2 * budgeted,
        "{budgeted} and {whole}"
    );
}
