//! The live signals, and the blend of them.

use foldin::{Engine, Event, Settings};

use crate::evaluation::dumped;
use crate::library::{ids, planted_clicks};
use crate::support::{Desk, csv_rows, number, planted, public_data, read_text};

/// A shop whose blend has learned from single events, and which will not retrain again.
fn shop() -> Engine {
    let mut engine = Engine::in_memory(&Settings::default().with("retrain.enabled", false).unwrap()).unwrap();
    let log = planted_clicks(2500);
    engine.apply(&log[..1500]).unwrap();
    engine.retrain().unwrap();
    log[1500..]
        .chunks(1)
        .for_each(|event| drop(engine.apply(event).unwrap()));
    engine
}

fn holders(engine: &Engine, item: &str, users: impl Iterator<Item = usize>) -> usize {
    users
        .filter(|user| ids(&engine.recommend(&user.to_string())).contains(&item))
        .count()
}

#[test]
fn a_list_follows_a_shift_of_taste_without_a_retrain() {
    let mut engine = shop();
    let share = |engine: &Engine| {
        ids(&engine.recommend("1"))
            .iter()
            .filter(|item| planted::group_of(item) == 4)
            .count()
    };
    assert_eq!(share(&engine), 0);
    engine
        .apply(&[4, 10, 16, 22, 28].map(|item| Event::click("1", &item.to_string()).unwrap()))
        .unwrap();
    assert!(
        share(&engine) >= 5 && engine.recommend("1").model == 1,
        "{:?}",
        engine.recommend("1")
    );
}

#[test]
fn a_new_item_that_takes_off_reaches_like_minded_users_without_a_retrain() {
    let mut engine = shop();
    let group = |group: usize| (group..planted::USERS).step_by(planted::GROUPS);
    group(2).take(30).for_each(|user| {
        drop(
            engine
                .apply(&[Event::click(&user.to_string(), "novelty").unwrap()])
                .unwrap(),
        )
    });
    let (alike, others) = (
        holders(&engine, "novelty", group(2).skip(30)),
        holders(&engine, "novelty", group(3).skip(30)),
    );
    assert!(alike >= 15 && others <= 4, "of 20 each: {alike} and {others}");
}

#[test]
fn one_user_s_flood_does_not_put_their_item_on_everybody_s_list() {
    for others in [1, 2, 500] {
        let mut engine = shop();
        let item = |row: usize| {
            if row.is_multiple_of(2) || others == 1 {
                "spam".into()
            } else {
                format!("{}", row / 2 % others)
            }
        };
        let flood: Vec<Event> = (0..100_000)
            .map(|row| Event::click("flooder", &item(row)).unwrap())
            .collect();
        engine.apply(&flood).unwrap();
        let before = holders(&engine, "spam", 0..planted::USERS);
        engine.retrain().unwrap();
        assert!(
            before.max(holders(&engine, "spam", 0..planted::USERS)) < planted::USERS / 20,
            "{others}"
        );
        assert!(!ids(&engine.recommend("a visitor")).contains(&"spam"));
    }
}

/// With the items of the window shuffled among its rows, there is nothing personal left to find.
fn assert_no_leak(log: &str, window: usize) {
    let (desk, mut rows) = (Desk::new(), csv_rows(log));
    let start = rows.len() - window;
    let mut items: Vec<String> = rows[start..].iter().map(|row| row[1].clone()).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut items);
    rows[start..]
        .iter_mut()
        .zip(&items)
        .for_each(|(row, item)| row[1].clone_from(item));
    desk.write(
        "log.csv",
        format!(
            "user,item,time\n{}",
            rows.iter().map(|row| row.join(",") + "\n").collect::<String>()
        ),
    );
    let report = desk.json(&format!(
        "evaluate log.csv --split stream --last {window} --dump dump.jsonl"
    ));

    let mut counts = std::collections::BTreeMap::<&str, usize>::new();
    items
        .iter()
        .for_each(|item| *counts.entry(item).or_default() += 1);
    let mut counts: Vec<usize> = counts.into_values().collect();
    counts.sort_unstable();
    let best_fixed_list = counts.iter().rev().take(10).sum::<usize>() as f64 / window as f64;
    let noise = 3.0 * (best_fixed_list / window as f64).sqrt();
    assert!(
        number(&report["hit_rate"]) < best_fixed_list + noise,
        "{best_fixed_list}: {report}"
    );

    let hits = dumped(&desk)
        .iter()
        .filter(|row| row["items"].as_array().unwrap().contains(&row["item"]))
        .count();
    assert!((hits as f64 / window as f64 - number(&report["hit_rate"])).abs() < 1e-9);
}

#[test]
fn the_stream_evaluation_does_not_leak() {
    assert_no_leak(&planted::clicks(5000), 2000);
}

#[test]
#[ignore = "needs the public data"]
fn the_stream_evaluation_does_not_leak_on_public_data() {
    let log = public_data("stream/ml-100k.csv.gz");
    assert_no_leak(&read_text(&log), 20_000);
}

#[test]
fn the_weights_learn_unless_they_are_pinned_and_show_in_inspect() {
    let desk = Desk::new();
    desk.write("clicks.csv", planted::clicks(2000));
    let weights = |mode: &str| {
        desk.run(&format!(
            "replay clicks.csv --state {mode} --set engine.batch=10 --set ranking.blend={mode}"
        ));
        desk.json(&format!("inspect --state {mode}"))
    };
    let (learned, pinned) = (weights("auto"), weights("pinned"));
    desk.run("train clicks.csv --state untouched --set ranking.blend=pinned");
    assert_eq!(pinned["lessons"], 0);
    assert_eq!(
        pinned["weights"],
        desk.json("inspect --state untouched")["weights"]
    );
    assert_ne!(learned["weights"], pinned["weights"]);
    assert!(
        number(&learned["hit_rate"]["published"]) > number(&learned["hit_rate"]["trending"]),
        "{learned}"
    );
    assert!(number(&learned["coverage"]) > 0.5);
}
