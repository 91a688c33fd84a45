//! `replay`, and the guarantees that rest on it.

use crate::support::checker::Checker;
use crate::support::random_log::RandomLog;
use crate::support::{Desk, planted, public_data};

fn assert_repeats(desk: &Desk, log: &str) {
    let [one, two] = [1, 2].map(|threads| {
        desk.run(&format!("replay {log} --set engine.threads={threads}"))
            .stdout
    });
    assert!(one == two && one.contains(r#""source":"personal","model":3"#));
}

#[test]
fn a_replay_gives_the_same_bytes_with_one_thread_or_two() {
    let desk = Desk::new();
    desk.write("clicks.csv", planted::clicks(6000));
    assert_repeats(&desk, "clicks.csv");
    assert!(!desk.path("foldin-state").exists());
}

#[test]
#[ignore = "needs the public data"]
fn a_replay_gives_the_same_bytes_with_one_thread_or_two_on_public_data() {
    let log = public_data("stream/ml-100k.csv.gz");
    assert_repeats(&Desk::new(), &log);
}

#[test]
fn a_replay_with_refreshes_writes_more_lists_within_its_budget_and_repeats() {
    let desk = Desk::new();
    desk.write("clicks.csv", planted::clicks(1000));
    let replay = |flags: &str| {
        desk.run(&format!(
            "replay clicks.csv --set engine.batch=20 --set model.rank=4 {flags}"
        ))
        .stdout
    };
    let (plain, refreshed) = (replay(""), replay("--refreshes 2 --set engine.threads=1"));
    let extra = refreshed.lines().count() - plain.lines().count();
    assert!((100..=2000).contains(&extra), "{extra}");
    assert!(refreshed == replay("--set refresh.per_event=2 --set engine.threads=2"));
    assert!(plain == replay("--set refresh.per_event=2 --refreshes 0"));
}

#[test]
fn history_does_not_depend_on_the_road_taken() {
    let (desk, mut checker) = (Desk::new(), Checker::default());
    let lines: Vec<Vec<u8>> = RandomLog::new(1, 60, 60)
        .messages(3000)
        .into_iter()
        .map(|it| it.payload)
        .collect();
    lines.iter().for_each(|line| checker.take(line));
    for (name, part) in [
        ("all", &lines[..]),
        ("start", &lines[..1234]),
        ("rest", &lines[1234..]),
    ] {
        desk.write(name, part.join(&b'\n'));
    }
    let lists = desk
        .run("replay all --state singly --set engine.batch=1")
        .last_lists();
    checker.check_lists(&lists).unwrap();
    checker.check_history(&desk.history("singly")).unwrap();

    desk.run("train all --state trained");
    desk.run("train start --state halves");
    desk.run("replay rest --state halves");
    for state in ["singly", "trained", "halves"] {
        assert_eq!(
            desk.json(&format!("inspect --state {state}"))["digest"],
            desk.json("inspect all")["digest"]
        );
    }
}

#[test]
fn until_leaves_out_later_events_and_final_writes_one_list_a_user() {
    let desk = Desk::new();
    desk.write("clicks.csv", planted::clicks(3000));
    assert_eq!(desk.json("replay clicks.csv --until 1700000099")["events"], 100);
    desk.run("replay clicks.csv --final --out lists.jsonl");
    let versions: Vec<u64> = desk
        .read("lists.jsonl")
        .lines()
        .map(|line| {
            line.parse::<serde_json::Value>().unwrap()["version"]
                .as_u64()
                .unwrap()
        })
        .collect();
    assert_eq!((versions.len(), versions.iter().sum()), (planted::USERS, 3000));
}

#[test]
fn years_of_log_do_not_mean_a_retrain_for_every_hour() {
    let desk = Desk::new();
    let rows = (0..3000).map(|row| format!("{},{},{}\n", row % 61, row % 59, 1_500_000_000 + row * 40_000));
    desk.write(
        "slow.csv",
        format!("user,item,time\n{}", rows.collect::<String>()),
    );
    desk.run("replay slow.csv --state s --set engine.batch=5 --set model.rank=4");
    assert!((50..130).contains(&desk.json("inspect --state s")["model"].as_u64().unwrap()));
}

#[test]
fn a_replay_as_a_service_ignores_the_batch_size_and_the_threads_and_has_the_service_s_refreshes() {
    let desk = Desk::new();
    desk.write("clicks.csv", planted::clicks(400));
    let replay = |flags: &str| {
        desk.run(&format!(
            "replay clicks.csv --as-service --set model.rank=4 {flags}"
        ))
        .stdout
    };
    let plain = replay("--set engine.threads=1");
    assert!(plain == replay("--set engine.threads=2 --set engine.batch=7 --refreshes 3"));
    // With no refreshes, each event has its one list.
    assert_eq!(
        replay("--refreshes 0 --set refresh.per_retrain=0")
            .lines()
            .count(),
        400
    );
    assert!(plain.lines().count() > 800);
    desk.fails(
        "replay clicks.csv --as-service --list popular",
        2,
        &["lists.popular.topic"],
    );
    desk.fails("replay clicks.csv --list home", 2, &["--as-service"]);
}
