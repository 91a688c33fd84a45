//! Events that take something back, or carry a wrong time or value, cost no one else their list.

use foldin::{Engine, ErrorKind, Event, Settings, Update};
use serde_json::{Value, json};

use crate::library::{ids, planted_clicks};
use crate::support::{Desk, assert_says, csv_rows, lines, number, planted};

fn event(json: Value) -> Event {
    Event::from_json(&json.to_string()).unwrap()
}

/// From `key=value` pairs with spaces between them.
fn settings(pairs: &str) -> Settings {
    let pairs = pairs.split(' ').map(|pair| pair.split_once('=').unwrap());
    pairs.fold(Settings::default(), |all, (key, value)| {
        all.with(key, value).unwrap()
    })
}

fn shop() -> Engine {
    let settings = settings("retrain.enabled=false ranking.blend=pinned");
    let mut engine = Engine::in_memory(&settings).unwrap();
    engine.apply(&planted_clicks(2500)).unwrap();
    engine.retrain().unwrap();
    engine
}

/// Three hundred newcomers each click an item of the shop, and then buy the fad.
fn craze() -> impl Iterator<Item = Value> {
    (0..300).flat_map(|fan| {
        let user = format!("fan{fan}");
        [
            json!({ "user": user, "item": fan % 6 }),
            json!({ "user": user, "item": "fad", "type": "purchase" }),
        ]
    })
}

fn taking_back(op: &'static str, fans: usize) -> impl Iterator<Item = Value> {
    (0..fans).map(move |fan| match op {
        "forget" => json!({ "op": op, "user": format!("fan{fan}") }),
        _ => json!({ "op": op, "user": format!("fan{fan}"), "item": "fad" }),
    })
}

#[test]
fn an_item_whose_pairs_are_all_taken_back_leaves_the_lists() {
    for (op, is_trained_on) in [
        ("delete", false),
        ("delete", true),
        ("forget", false),
        ("forget", true),
    ] {
        let mut engine = shop();
        engine.apply(&craze().map(event).collect::<Vec<_>>()).unwrap();
        if is_trained_on {
            engine.retrain().unwrap();
        }
        let holders = |engine: &Engine| {
            let users = (0..planted::USERS)
                .map(|user| user.to_string())
                .chain(["a visitor".into()]);
            users
                .filter(|user| ids(&engine.recommend(user)).contains(&"fad"))
                .count()
        };
        assert!(holders(&engine) > 100, "{op}: {}", holders(&engine));
        engine
            .apply(&taking_back(op, 300).map(event).collect::<Vec<_>>())
            .unwrap();
        assert_eq!(holders(&engine), 0, "{op}, {is_trained_on}");
    }
}

#[test]
fn taking_back_most_of_an_item_s_pairs_cuts_its_trending_in_proportion() {
    for op in ["delete", "forget"] {
        // With no model, a score is the item's share of what is trending.
        let settings = settings("retrain.enabled=false ranking.count=200");
        let mut engine = Engine::in_memory(&settings).unwrap();
        engine.apply(&craze().map(event).collect::<Vec<_>>()).unwrap();
        let score = |engine: &Engine| {
            engine
                .recommend("a visitor")
                .items
                .iter()
                .find(|entry| entry.item == "fad")
                .unwrap()
                .score
        };
        let before = score(&engine);
        engine
            .apply(&taking_back(op, 240).map(event).collect::<Vec<_>>())
            .unwrap();
        assert!(
            (0.15..0.25).contains(&(score(&engine) / before)),
            "{op}: {before}, {}",
            score(&engine)
        );
    }
}

#[test]
fn taking_back_most_of_an_item_s_pairs_cuts_what_leads_to_it() {
    // Half of the users go from the gate to the fad, and half to its rival.
    let walk = (0..200).flat_map(|fan| {
        let (user, next) = (format!("fan{fan}"), if fan < 100 { "fad" } else { "rival" });
        [
            json!({ "user": user, "item": "gate" }),
            json!({ "user": user, "item": next }),
        ]
    });
    let walk = lines(walk.chain([json!({ "user": "ann", "item": "gate" })]));
    for op in ["delete", "forget"] {
        let desk = Desk::new();
        desk.write("walk.jsonl", &walk);
        desk.write("back.jsonl", lines(taking_back(op, 75)));
        desk.run("train walk.jsonl");
        desk.run("replay back.jsonl --state foldin-state --set retrain.enabled=false");
        let signals = |item: &str| desk.json(&format!("explain --user ann --item {item}"))["signals"].clone();
        let share = |name: &str| number(&signals("fad")[name]) / number(&signals("rival")[name]);
        // The blend takes the square root of a count of transitions.
        assert!(
            (0.2..0.3).contains(&share("next").powi(2)),
            "{op}: {}",
            share("next")
        );
        assert!(
            (0.1..0.4).contains(&share("neighbours")),
            "{op}: {}",
            share("neighbours")
        );
    }
}

#[test]
fn a_delete_for_a_forgotten_or_unknown_user_publishes_nothing() {
    let mut engine = shop();
    let delete = |user: &str| event(json!({ "op": "delete", "user": user, "item": "1" }));
    let forget = event(json!({ "op": "forget", "user": "7" }));
    assert_eq!(
        engine.apply(&[forget, delete("7")]).unwrap(),
        [Update::Forgotten("7".into())]
    );
    assert_eq!(engine.apply(&[delete("7"), delete("a stranger")]).unwrap(), []);
    assert_eq!(engine.recommend("a stranger").version, 0);
}

#[test]
fn a_dislike_a_refund_or_a_lower_rating_does_not_make_an_item_the_latest() {
    let bought = json!({ "user": "ann", "item": "0", "type": "purchase", "value": 2 });
    let later = (1..9).map(|step| json!({ "user": "ann", "item": (6 * step + 1).to_string() }));
    let rated = json!({ "user": "ann", "item": "0", "rating": 5 });
    for regret in [
        json!({ "user": "ann", "item": "0", "type": "dislike" }),
        json!({ "user": "ann", "item": "0", "type": "purchase", "value": -1 }),
        json!({ "user": "ann", "item": "0", "rating": 1 }),
    ] {
        let desk = Desk::new();
        desk.write("clicks.csv", planted::clicks(2500));
        desk.run("train clicks.csv --set ranking.blend=pinned");
        let log = [bought.clone(), rated.clone()]
            .into_iter()
            .chain(later.clone())
            .chain([regret.clone()]);
        desk.write("ann.jsonl", lines(log));
        let live = desk
            .run("replay ann.jsonl --state foldin-state --set retrain.enabled=false")
            .json_lines();
        // A new process works the order out again from what is stored.
        for list in [&live[0], &desk.json("recommend --user ann")["lists"][0]] {
            let best = &crate::support::items_of(list)[..5];
            assert!(
                best.iter().all(|item| planted::group_of(item) == 1),
                "{regret}: {best:?}"
            );
        }
        let order = desk
            .rows("export history -")
            .into_iter()
            .filter(|row| row[0] == "ann");
        assert_eq!(
            order.map(|row| row[1].clone()).next_back().unwrap(),
            "49",
            "{regret}"
        );
    }
}

/// Two months of clicks, each pair once, of which one in `every` has the time that `wrong` gives.
fn clicks_with_wrong_clocks(every: usize, wrong: impl Fn(usize) -> usize) -> String {
    let time = |row: usize| {
        if row % every == every - 1 {
            wrong(row)
        } else {
            1_700_000_000 + 500 * row
        }
    };
    let rows = (0..10_000).map(|row| format!("{},{},{}\n", row % 101, row % 103, time(row)));
    format!("user,item,time\n{}", rows.collect::<String>())
}

#[test]
fn events_from_the_future_age_no_others() {
    let in_2037 = |_| 2_114_400_000;
    let all_over = |row| 1_750_000_000 + 200_000 * row;
    for (every, wrong) in [
        (500, &in_2037 as &dyn Fn(usize) -> usize),
        (20, &in_2037),
        (100, &all_over),
    ] {
        let desk = Desk::new();
        desk.write("clicks.csv", clicks_with_wrong_clocks(every, wrong));
        let outcome = desk.run("train clicks.csv --set model.max_age=90d --json");
        assert_eq!(outcome.json_lines()[0]["pairs"], 10_000, "one in {every}");
        assert_says(
            &outcome.stderr,
            &[&format!("{} pairs are dated far ahead", 10_000 / every)],
        );
    }
}

#[test]
fn events_from_the_future_are_not_the_latest_of_a_file_that_is_put_in_order() {
    let desk = Desk::new();
    let mut rows = csv_rows(&planted::clicks(4000));
    rows.iter_mut()
        .zip(0..)
        .for_each(|(row, at)| row[2] = (1_700_000_000 + 600 * at).to_string());
    rows.extend((0..40).map(|user| vec![user.to_string(), "mirage".into(), "2114400000".into()]));
    fastrand::Rng::with_seed(1).shuffle(&mut rows);
    let rows: String = rows.iter().map(|row| row.join(",") + "\n").collect();
    desk.write("clicks.csv", format!("user,item,time\n{rows}"));
    desk.run("train clicks.csv");
    let visitor = &desk.json("recommend --user nobody")["lists"][0];
    assert!(
        !crate::support::items_of(visitor).contains(&"mirage"),
        "{visitor}"
    );
}

#[test]
fn a_rating_from_the_far_future_gives_way_to_the_next() {
    let digest_after = |ratings: &[(u8, &str)]| {
        let rate = |&(rating, time)| event(json!({ "user": 1, "item": 2, "rating": rating, "time": time }));
        let mut engine = Engine::in_memory(&Settings::default()).unwrap();
        engine
            .apply(&ratings.iter().map(rate).collect::<Vec<_>>())
            .unwrap();
        engine.digest()
    };
    let just_one = digest_after(&[(1, "2026-01-05")]);
    assert_eq!(digest_after(&[(5, "2099-01-01"), (1, "2026-01-05")]), just_one);
    assert_eq!(
        digest_after(&[(5, "2037-01-01"), (1, "2026-01-05"), (3, "2024-01-04")]),
        just_one
    );
}

#[test]
fn one_absurd_rating_moves_no_one_else_s_scores() {
    let rating = |row: &Vec<String>| Event::rating(&row[0], &row[1], row[2].parse().unwrap()).unwrap();
    let ratings: Vec<Event> = csv_rows(&planted::ratings()).iter().map(rating).collect();
    for recipe in ["model.feedback=explicit", "preset=spark"] {
        let mut engine = Engine::in_memory(&settings(recipe)).unwrap();
        engine.apply(&ratings).unwrap();
        let absurd = ["3", "novelty"].map(|item| Event::rating("0", item, 1.7e9).unwrap());
        engine.apply(&absurd).unwrap();
        for stage in ["folded in", "retrained"] {
            for user in (0..planted::USERS).step_by(7) {
                let list = engine.recommend(&user.to_string());
                assert!(
                    (3.0..7.0).contains(&list.items[0].score),
                    "{recipe}, {stage}: {list:?}"
                );
            }
            engine.retrain().unwrap();
        }
    }
}

fn typed(kind: &str) -> Value {
    json!({ "user": "ann", "item": kind, "type": kind })
}

#[test]
fn the_library_refuses_a_batch_with_more_event_types_than_the_limit() {
    let mut engine = Engine::in_memory(&Settings::default()).unwrap();
    let events: Vec<Event> = (0..1001).map(|kind| event(typed(&format!("t{kind}")))).collect();
    let error = engine.apply(&events).unwrap_err();
    assert_eq!(
        (error.kind(), engine.recommend("ann").version),
        (ErrorKind::Input, 0)
    );
    assert_says(
        &error.to_string(),
        &["event 1001", "\"t1000\"", "1000 event types", "events.weights"],
    );
    engine.apply(&events[..1000]).unwrap();
    engine
        .apply(&[event(typed("purchase")), event(typed("t999"))])
        .unwrap();
}

#[test]
fn a_file_s_event_types_past_the_limit_are_rejected_and_none_loses_its_name() {
    let desk = Desk::new();
    desk.write(
        "many.jsonl",
        lines((0..1003).map(|kind| typed(&format!("t{kind}")))),
    );
    let outcome = desk.run("replay many.jsonl --state foldin-state --json");
    assert_says(&outcome.stderr, &["\"t1000\"", "1000 event types"]);
    let report = &outcome.json_lines()[0];
    assert_eq!(
        (&report["events"], &report["rejected"]),
        (&json!(1000), &json!(3))
    );
    assert!(desk.rows("export history -").iter().all(|row| row[1] == row[2]));
}

#[test]
fn unhiding_an_item_puts_it_back_on_the_lists() {
    let mut engine = shop();
    let item = ids(&engine.recommend("7"))[0].to_owned();
    for (op, is_listed) in [("hide", false), ("unhide", true)] {
        let updates = engine.apply(&[event(json!({ "op": op, "item": item }))]).unwrap();
        let Some(Update::List(list)) = updates.iter().find(|update| update.user() == "7") else {
            panic!("{op} published nothing for the user")
        };
        assert_eq!(ids(list).contains(&item.as_str()), is_listed);
    }
}
