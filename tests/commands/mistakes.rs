//! `block`, `unblock` and `retract`, and undoing a file in a state folder.

use foldin::{Engine, Event, Settings, Source};
use serde_json::{Value, json};

use crate::support::checker::{Checker, LastLists};
use crate::support::random_log::RandomLog;
use crate::support::{Desk, assert_says, csv_rows, planted};

pub fn event(json: &Value) -> Event {
    Event::from_json(&json.to_string()).unwrap()
}

pub fn shop(settings: &Settings) -> Engine {
    let mut engine = Engine::in_memory(settings).unwrap();
    let rows = csv_rows(&planted::clicks(1500));
    let clicks: Vec<Event> = rows
        .iter()
        .map(|row| Event::click(&row[0], &row[1]).unwrap())
        .collect();
    engine.apply(&clicks).unwrap();
    engine
}

pub fn listed(engine: &Engine, user: &str) -> Vec<String> {
    engine
        .recommend(user)
        .items
        .into_iter()
        .map(|entry| entry.item)
        .collect()
}

fn digest_after(events: &[Value]) -> String {
    let mut engine = Engine::in_memory(&Settings::default()).unwrap();
    engine
        .apply(&events.iter().map(event).collect::<Vec<_>>())
        .unwrap();
    engine.digest()
}

#[test]
fn blocked_bots_leave_the_history_and_trending_with_their_later_events_until_they_are_unblocked() {
    let (mut engine, mut unblocked) = (shop(&Settings::default()), shop(&Settings::default()));
    let each_bot = |event: &dyn Fn(&str) -> foldin::Result<Event>| -> Vec<Event> {
        (0..60).map(|bot| event(&format!("bot{bot}")).unwrap()).collect()
    };
    let (spam, more) = (
        each_bot(&|bot| Event::click(bot, "spam")),
        each_bot(&|bot| Event::click(bot, "more")),
    );
    let is_trending =
        |engine: &Engine| ["spam", "more"].map(|item| listed(engine, "visitor").contains(&item.to_owned()));
    let honest = engine.digest();
    engine.apply(&spam).unwrap();
    assert_eq!(is_trending(&engine), [true, false]);

    engine.apply(&each_bot(&Event::block)).unwrap();
    engine.apply(&more).unwrap();
    assert_eq!((engine.digest(), is_trending(&engine)), (honest, [false, false]));
    assert_eq!(engine.recommend("bot1").source, Source::Trending);
    engine.retrain().unwrap();
    assert!(engine.similar("more").is_err());

    engine.apply(&each_bot(&Event::unblock)).unwrap();
    unblocked.apply(&[spam, more].concat()).unwrap();
    assert_eq!(
        (engine.digest(), is_trending(&engine)),
        (unblocked.digest(), [true, true])
    );
}

#[test]
fn an_established_item_stops_trending_when_a_burst_on_it_is_blocked_or_retracted() {
    for op in ["block", "retract"] {
        // With no model, a score is the item's share of what is trending.
        let settings = Settings::default().with("retrain.enabled", false).unwrap();
        let mut engine = shop(&settings.with("ranking.count", 200).unwrap());
        let before = listed(&engine, "visitor");
        let item = &before[before.len() / 2];
        let of_bots = |op: &str| -> Vec<Event> {
            (0..200)
                .map(|bot| event(&json!({ "op": op, "user": format!("bot{bot}"), "item": item })))
                .collect()
        };
        engine.apply(&of_bots("")).unwrap();
        assert_eq!(&listed(&engine, "visitor")[0], item);
        engine.apply(&of_bots(op)).unwrap();
        let place = listed(&engine, "visitor")
            .iter()
            .position(|listed| listed == item)
            .unwrap();
        assert!(
            place.abs_diff(before.len() / 2) < before.len() / 5,
            "{op}: {place} of {}",
            before.len()
        );
    }
}

#[test]
fn a_retraction_takes_back_one_event_and_a_pair_with_none_left_is_gone() {
    let view = json!({ "user": "ann", "item": "pot", "type": "view" });
    let purchase = json!({ "user": "ann", "item": "pot", "type": "purchase", "value": 0.3 });
    let rating = json!({ "user": "ann", "item": "pot", "rating": 4 });
    let back =
        |original: &Value| serde_json::from_str(&event(original).retraction().unwrap().to_json()).unwrap();
    let mut log = vec![view.clone(), purchase.clone(), rating.clone(), purchase.clone()];
    for (retracted, left) in [
        (&purchase, vec![view.clone(), purchase.clone(), rating.clone()]),
        (&view, vec![purchase.clone(), rating.clone()]),
        (&rating, vec![purchase.clone()]),
        (&purchase, vec![]),
    ] {
        log.push(back(retracted));
        assert_eq!(digest_after(&log), digest_after(&left), "{retracted}");
    }
}

#[test]
fn a_retraction_of_what_never_happened_changes_no_pair() {
    let log = [
        json!({ "user": "ann", "item": "pot", "type": "purchase" }),
        json!({ "user": "ann", "item": "pot", "rating": 4, "time": 1_700_000_000 }),
        json!({ "op": "retract", "user": "ann", "item": "pot", "type": "view" }),
        json!({ "op": "retract", "user": "ann", "item": "pot", "type": "purchase", "value": 2 }),
        json!({ "op": "retract", "user": "ann", "item": "pot", "rating": 5 }),
        json!({ "op": "retract", "user": "ann", "item": "pot", "rating": 4, "time": 1_600_000_000 }),
        json!({ "op": "retract", "user": "ann", "item": "cup", "type": "purchase" }),
        json!({ "op": "retract", "user": "bob", "item": "pot", "type": "purchase" }),
    ];
    assert_eq!(digest_after(&log), digest_after(&log[..2]));
}

#[test]
fn blocks_retractions_and_impressions_pass_the_checker_across_restarts() {
    let (desk, mut checker, mut lists) = (Desk::new(), Checker::default(), LastLists::new());
    for part in RandomLog::new(5, 40, 60)
        .messages_with_mistakes(3000)
        .chunks(1000)
    {
        part.iter().for_each(|message| checker.take(&message.payload));
        desk.write(
            "log.jsonl",
            part.iter()
                .map(|message| &message.payload[..])
                .collect::<Vec<_>>()
                .join(&b'\n'),
        );
        lists.extend(
            desk.run("replay log.jsonl --state state --set engine.batch=50")
                .last_lists(),
        );
        checker.check_history(&desk.history("state")).unwrap();
        checker.check_clicks(&desk.json("inspect --state state")).unwrap();
    }
    checker.check_lists(&lists).unwrap();
}

#[test]
fn undoing_a_file_in_a_folder_keeps_real_purchases_and_is_refused_a_second_time() {
    let desk = Desk::new();
    desk.write(
        "real.csv",
        "user,item,type\nann,pot,purchase\nann,cup,purchase\nbob,pot,view\n",
    );
    desk.write("bad.csv", "user,item,type\nann,pot,purchase\nbob,jug,purchase\n");
    let digest = || desk.json("inspect")["digest"].clone();
    desk.fails("undo bad.csv --offline", 1, &["there is no state here"]);
    desk.run("train real.csv");
    let honest = digest();
    desk.run("train bad.csv");
    let spoiled = digest();

    assert_says(
        &desk.run("undo bad.csv --offline --dry-run").stdout,
        &["would take back 2 events of 2 users"],
    );
    assert_eq!(digest(), spoiled);
    desk.run("undo bad.csv --offline");
    desk.fails("undo bad.csv --offline", 2, &["undone here before", "--again"]);
    assert_eq!(digest(), honest);

    desk.run("train bad.csv");
    desk.run("undo bad.csv --offline --again");
    assert_eq!(digest(), honest);
}

#[test]
fn an_undo_needs_a_file_or_a_whole_range() {
    let desk = Desk::new();
    desk.fails("undo", 2, &["FILE"]);
    desk.fails("undo --from 2026-01-05", 2, &["--to"]);
    desk.fails(
        "undo --from 2026-01-05 --to 2026-01-04",
        2,
        &["--from must be earlier"],
    );
}
