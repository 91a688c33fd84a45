//! Impressions: what they leave alone, the items that sink, and the click rates.

use foldin::{Event, ListQuery, Settings};
use serde_json::{Value, json};

use crate::mistakes::{event, listed, shop};
use crate::support::process::Running;
use crate::support::{Desk, assert_says, items_of, lines, number, planted};

const START: u64 = 1_700_000_000;
const DAY: u64 = 86_400;

#[test]
fn an_impression_changes_no_history_no_version_and_no_list() {
    let mut engine = shop(&Settings::default());
    let seen = |engine: &foldin::Engine| {
        (
            engine.digest(),
            engine.recommend("7"),
            engine.recommend("visitor"),
        )
    };
    let before = seen(&engine);
    let users = (0..200)
        .map(|user| user.to_string())
        .chain(["stranger".to_owned()]);
    let shown: Vec<Event> = users
        .map(|user| Event::impression(&user, "home", &["1", "2", "unheard-of"]).unwrap())
        .collect();
    assert!(engine.apply(&shown).unwrap().is_empty());
    assert_eq!(seen(&engine), before);
    assert_eq!(engine.click_rates().lists[0].clicks.impressions, 201);
    assert!(
        engine
            .retrain()
            .unwrap()
            .iter()
            .all(|update| update.user() != "stranger")
    );
}

#[test]
fn an_ignored_item_sinks_for_that_user_alone_and_rises_again() {
    for blend in ["pinned", "off"] {
        let settings = Settings::default()
            .with("ranking.blend", blend)
            .unwrap()
            .with("retrain.every", "off")
            .unwrap();
        let mut engine = shop(&settings);
        let tick = |time: u64| -> Vec<Event> {
            let dislike = |user| {
                event(&json!({ "user": 1000 + user, "item": "clock", "type": "dislike", "time": time }))
            };
            (0..20).map(dislike).collect()
        };
        engine.apply(&tick(START)).unwrap();
        let (top, others) = (listed(&engine, "7").remove(0), engine.recommend("8"));
        let shown = event(&json!({ "op": "impression", "user": "7", "items": [top], "time": START }));
        assert!(engine.apply(&vec![shown.clone(); 2]).unwrap().is_empty());
        assert_eq!(listed(&engine, "7")[0], top);

        let published = engine.apply(&vec![shown; 8]).unwrap();
        assert_eq!((published.len(), listed(&engine, "7").len()), (1, 10), "{blend}");
        assert!(!listed(&engine, "7").contains(&top), "{blend}");
        assert_eq!(engine.recommend("8"), others);
        engine.apply(&tick(START + 7 * DAY)).unwrap();
        assert!(listed(&engine, "7").contains(&top), "{blend}");
    }
}

#[test]
fn an_item_does_not_sink_once_it_is_taken_or_with_sinking_off() {
    for (sink_for, takes, is_listed) in [("7d", false, false), ("7d", true, true), ("off", false, true)] {
        let settings = Settings::default()
            .with("ranking.repeat", true)
            .unwrap()
            .with("ranking.blend", "off")
            .unwrap();
        let mut engine = shop(&settings.with("impressions.sink_for", sink_for).unwrap());
        let top = listed(&engine, "7").remove(0);
        let mut events = vec![Event::impression("7", "home", &[&top]).unwrap(); 10];
        events.extend(takes.then(|| Event::click("7", &top).unwrap()));
        engine.apply(&events).unwrap();
        assert_eq!(
            listed(&engine, "7").contains(&top),
            is_listed,
            "{sink_for} {takes}"
        );
    }
}

#[test]
fn the_explanation_of_a_sunk_item_adds_up_to_its_score() {
    for blend in ["pinned", "off"] {
        let (desk, flags) = (
            Desk::new(),
            format!("--state shop --set ranking.blend={blend} --set ranking.count=100"),
        );
        desk.write("clicks.csv", planted::clicks(1500));
        desk.run(&format!("train clicks.csv {flags}"));
        let recommend = || desk.json(&format!("recommend --user 7 {flags}"))["lists"][0].clone();
        let top = items_of(&recommend())[0].to_owned();
        desk.write(
            "shown.csv",
            "op,user,items,list\n".to_owned() + &format!("impression,7,{top}|other,home\n").repeat(3),
        );
        desk.run(&format!("replay shown.csv {flags}"));
        let list = recommend();
        let place = items_of(&list).iter().position(|item| *item == top).unwrap();
        let explanation = desk.json(&format!("explain --user 7 --item {top} {flags}"));
        assert!(number(&explanation["signals"]["ignored"]) < 0.0, "{explanation}");
        assert!(explanation["signals"]["found_late"].is_null(), "{explanation}");
        assert!(
            (number(&explanation["score"]) - number(&list["items"][place]["score"])).abs() < 1e-3,
            "{explanation}"
        );
    }
}

#[test]
fn a_bad_impression_is_rejected_with_its_reason() {
    for (fields, reason) in [
        (json!({}), "items is missing"),
        (
            json!({ "items": [{ "item": "a" }] }),
            "items must be a list of ids",
        ),
        (json!({ "items": vec!["a"; 1001] }), "at most 1000 items"),
        (
            json!({ "items": ["a"], "list": "x".repeat(129) }),
            "list is longer than 128 bytes",
        ),
        (json!({ "items": ["a"], "list": ["home"] }), "list is a list"),
    ] {
        let mut impression = fields;
        impression["op"] = "impression".into();
        impression["user"] = "ann".into();
        assert_says(
            &Event::from_json(&impression.to_string()).unwrap_err().to_string(),
            &[reason],
        );
    }
}

#[test]
fn an_impression_that_repeats_its_id_counts_once() {
    let desk = Desk::new();
    desk.write(
        "log.jsonl",
        lines(vec![
            json!({ "op": "impression", "user": "ann", "items": ["a"], "id": "e1" });
            2
        ]),
    );
    desk.run("replay log.jsonl --state shop");
    let state = desk.json("inspect --state shop");
    let list = &state["click_rates"]["lists"][0];
    assert_eq!(
        json!([list["list"], list["impressions"], state["duplicates"]]),
        json!(["personal", 1, 1])
    );
}

#[test]
fn inspect_compares_an_experiment_s_arms_and_says_whether_the_difference_is_noise() {
    let desk = Desk::new();
    desk.write(
        "shop.toml",
        "[experiments.home]\narms = { control = 'personal', bold = 'popular' }",
    );
    let replay = |events: Vec<Value>| {
        desk.write("log.jsonl", lines(events));
        desk.run("replay log.jsonl --state shop --config shop.toml");
        desk.json("inspect --state shop --config shop.toml")["click_rates"]["experiments"][0]["arms"].clone()
    };
    let shown =
        |list: &str, user: u32| json!({ "op": "impression", "user": user, "items": [list], "list": list });
    let arms = replay((0..200).map(|user| shown("home", user)).collect());
    assert_eq!(
        json!([arms[0]["arm"], arms[1]["list"], arms[1]["difference"]["noise"]]),
        json!(["control", "popular", true])
    );
    assert_eq!(number(&arms[0]["users"]) + number(&arms[1]["users"]), 200.0);

    // An impression under a list's own name counts for the arm too, for the users who are in that arm.
    let arms = replay(
        (0..200)
            .flat_map(|user| [shown("popular", user), json!({ "user": user, "item": "popular" })])
            .collect(),
    );
    assert_eq!(
        json!([arms[0]["rate"]["value"], arms[1]["rate"]["value"]]),
        json!([0.0, 0.5])
    );
    assert_eq!(arms[1]["difference"]["noise"], false);
    assert_says(
        &desk.run("inspect --state shop").stdout,
        &[
            "home, arm bold: 50.0%",
            "beside control, which is more than noise",
        ],
    );
}

#[test]
fn an_experiment_with_one_arm_is_refused() {
    let desk = Desk::new();
    desk.write("log.csv", planted::clicks(5));
    desk.fails(
        "replay log.csv --set experiments.home.arms.only=personal",
        2,
        &["experiments.home.arms needs 2 to 8 arms"],
    );
}

#[test]
fn an_arm_that_names_no_list_is_refused_with_the_near_one() {
    let desk = Desk::new();
    desk.write("log.csv", planted::clicks(5));
    desk.write(
        "shop.toml",
        "experiments.home.arms = { a = 'personal', b = 'populer' }",
    );
    desk.fails(
        "replay log.csv --config shop.toml",
        2,
        &["experiments.home.arms.b", "did you mean popular?"],
    );
}

#[test]
fn an_experiment_is_asked_for_as_a_list_and_its_impressions_count_for_the_arm_that_answered() {
    let desk = Desk::new();
    desk.write("clicks.csv", planted::clicks(1500));
    let lists =
        "lists.home = { kind = 'personal', count = 2 }\nlists.home-bold = { kind = 'personal', count = 5 }\n";
    desk.write(
        "shop.toml",
        format!("{lists}experiments.home.arms = {{ control = 'home', bold = 'home-bold' }}"),
    );
    desk.run("train clicks.csv");
    let mut server =
        Running::start(&mut desk.command("serve --config shop.toml --set http.listen=127.0.0.1:0"));
    let http = server.http();
    assert_eq!(http.json("/lists/home?basket=1")["arm"], "control");
    assert!(http.json("/lists/home-bold?user=1")["arm"].is_null());
    let answers: Vec<Value> = (0..40)
        .map(|user| http.json(&format!("/lists/home?user={user}")))
        .collect();
    let mut events = Vec::new();
    for answer in &answers {
        let found = json!([
            answer["experiment"],
            answer["arm"],
            answer["list"],
            items_of(answer).len()
        ]);
        assert!(
            [
                json!(["home", "control", "home", 2]),
                json!(["home", "bold", "home-bold", 5])
            ]
            .contains(&found),
            "{found}"
        );
        events.push(
            json!({ "op": "impression", "user": answer["user"], "items": items_of(answer), "list": "home" }),
        );
        if answer["arm"] == "bold" {
            events.push(json!({ "user": answer["user"], "item": items_of(answer)[0] }));
        }
    }
    let printed = desk.json("recommend --list home --user 3 --config shop.toml");
    assert_eq!(printed["lists"][0]["arm"], answers[3]["arm"]);

    desk.write("log.jsonl", lines(events));
    desk.run("replay log.jsonl --state foldin-state --config shop.toml");
    let mut server =
        Running::start(&mut desk.command("serve --config shop.toml --set http.listen=127.0.0.1:0"));
    let arms = &server.http().json("/status")["click_rates"]["experiments"][0]["arms"];
    assert_eq!(
        json!([arms[0]["rate"]["value"], arms[1]["rate"]["value"]]),
        json!([0.0, 1.0])
    );
    let noise = "foldin_click_difference_noise{experiment=\"home\",arm=\"bold\"} 1";
    assert_says(&server.http().get("/metrics").text, &[noise]);
}

#[test]
fn an_ignored_item_sinks_with_a_basket_and_in_a_rerank_but_not_in_another_kind_of_list() {
    let mut engine = shop(&Settings::default());
    let query = ListQuery::default().user("7").basket(&["1"]);
    let top_of = |engine: &foldin::Engine, name| engine.list(name, &query).unwrap().items.remove(0).item;
    let (personal, trending, both) = (
        top_of(&engine, "personal"),
        top_of(&engine, "trending"),
        listed(&engine, "7"),
    );
    let shown = Event::impression("7", "home", &[&personal, &trending, &both[0]]).unwrap();
    engine.apply(&vec![shown; 12]).unwrap();
    assert_ne!(top_of(&engine, "personal"), personal);
    assert_eq!(top_of(&engine, "trending"), trending);
    let unshown = both[1..]
        .iter()
        .find(|item| ![&personal, &trending].contains(item))
        .unwrap();
    assert_eq!(&engine.rerank("7", &[&both[0], unshown]).items[0].item, unshown);
}

#[test]
fn a_list_s_name_reaches_the_metrics_as_it_is() {
    let desk = Desk::new();
    let shown = |list| json!({ "op": "impression", "user": "ann", "items": ["tea"], "list": list });
    desk.write(
        "log.jsonl",
        lines(["the foldin_events list", "say \"hi\""].map(shown)),
    );
    desk.run("replay log.jsonl --state shop");
    let mut server = Running::start(&mut desk.command("serve --state shop --set http.listen=127.0.0.1:0"));
    assert_says(
        &server.http().get("/metrics").text,
        &[
            r#"foldin_impressions{list="the foldin_events list"} 1"#,
            r#"foldin_impressions{list="say \"hi\""} 1"#,
            "# HELP foldin_events_total Events that",
            "# TYPE foldin_events_total counter\nfoldin_events_total ",
        ],
    );
}
