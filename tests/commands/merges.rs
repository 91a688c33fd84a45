//! `merge` in files, in `replay` and in the library.

use foldin::{Engine, Event, ListQuery, Settings, Update};
use serde_json::{Value, json};

use crate::support::checker::Checker;
use crate::support::random_log::{Message, RandomLog};
use crate::support::{Desk, assert_says, csv_rows, lines, number, planted};

#[test]
fn a_log_with_merges_among_every_other_event_ends_as_the_checker_says() {
    let (desk, mut checker, mut random) = (Desk::new(), Checker::default(), fastrand::Rng::with_seed(1));
    let mut lines = Vec::new();
    for message in RandomLog::new(1, 200, 60).messages_with_mistakes(3000) {
        lines.push(message.payload);
        if random.u8(..25) == 0 {
            let [user, into] = [(); 2].map(|()| format!("u{}", random.u8(..220)));
            lines.push(Message::merge(&user, &into).payload);
        }
    }
    lines.iter().for_each(|line| checker.take(line));
    for (name, part) in [
        ("all", &lines[..]),
        ("start", &lines[..1500]),
        ("rest", &lines[1500..]),
    ] {
        desk.write(name, part.join(&b'\n'));
    }
    let lists = desk
        .run("replay all --state replayed --set engine.batch=7")
        .last_lists();
    checker.check_lists(&lists).unwrap();

    desk.run("train start --state halves");
    desk.run("replay rest --state halves");
    for state in ["replayed", "halves"] {
        checker.check_history(&desk.history(state)).unwrap();
    }
}

#[test]
fn a_table_may_hold_only_merges_and_the_visitor_s_id_then_stands_for_the_account() {
    let desk = Desk::new();
    desk.write(
        "clicks.csv",
        "user,item\ncookie,cup\nann,pot\nbob,cup\nbob,pot\nbob,jug\n",
    );
    desk.write("logins.csv", "op,user,into\nmerge,cookie,ann\n");
    desk.run("train clicks.csv");
    desk.run("replay logins.csv --state foldin-state");
    let list = desk.json("recommend --user cookie");
    assert_eq!(list, desk.json("recommend --user ann"));
    assert_says(&list.to_string(), &["jug"]);
    assert!(!list.to_string().contains("cup"));
}

#[test]
fn the_library_gives_a_tombstone_for_the_visitor_and_skips_an_event_that_they_had_already() {
    let mut engine = Engine::in_memory(&Settings::default()).unwrap();
    let click = Event::from_json(r#"{"user": "cookie", "item": "cup", "id": "e1"}"#).unwrap();
    engine
        .apply(&[click.clone(), Event::click("ann", "pot").unwrap()])
        .unwrap();
    let updates = engine
        .apply(&[Event::merge("cookie", "ann").unwrap(), click])
        .unwrap();
    let list = engine.recommend("cookie");
    assert_eq!((&*list.user, list.version), ("ann", 2));
    assert_eq!(updates, [Update::Forgotten("cookie".into()), Update::List(list)]);
}

#[test]
fn a_merged_id_gets_its_account_s_arm_named_lists_and_order() {
    let desk = Desk::new();
    desk.write(
        "foldin.toml",
        "experiments.home.arms = { control = 'personal', bold = 'again' }",
    );
    let mut engine = Engine::in_memory(&Settings::from_file(desk.path("foldin.toml")).unwrap()).unwrap();
    let cookies: Vec<String> = (0..20).map(|number| format!("cookie-{number}")).collect();
    let ask = |engine: &Engine, user: &str| engine.list("home", &ListQuery::default().user(user)).unwrap();
    assert!(
        cookies
            .iter()
            .any(|cookie| ask(&engine, cookie).arm != ask(&engine, "ann").arm)
    );
    for cookie in &cookies {
        engine
            .apply(&[
                Event::click(cookie, "cup").unwrap(),
                Event::merge(cookie, "ann").unwrap(),
            ])
            .unwrap();
    }
    for cookie in &cookies {
        assert_eq!(ask(&engine, cookie), ask(&engine, "ann"));
        assert_eq!(engine.rerank(cookie, &["cup"]), engine.rerank("ann", &["cup"]));
    }
    assert_eq!(ask(&engine, "cookie-0").version, 20);
}

#[test]
fn a_merge_with_no_account_is_rejected() {
    let error = Event::from_json(&json!({ "op": "merge", "user": "cookie" }).to_string()).unwrap_err();
    assert_says(&error.to_string(), &["into is missing"]);
}

#[test]
fn an_evaluation_takes_a_merged_id_s_rows_for_its_account_s() {
    let (desk, rows) = (Desk::new(), csv_rows(&planted::clicks(3000)));
    // The logins come just before the last 500 rows. Each user's id has one prefix before them, and one after.
    let evaluated = |before: &str, after: &str, last: usize| {
        let click =
            |prefix: &str, row: &[String]| json!({ "user": format!("{prefix}{}", row[0]), "item": row[1] });
        let login = |user| json!({ "op": "merge", "user": format!("cookie-{user}"), "into": user });
        let mut log = Vec::from_iter(rows[..2500].iter().map(|row| click(before, row)));
        log.extend((0..planted::USERS).map(login));
        log.extend(rows[2500..].iter().map(|row| click(after, row)));
        desk.write("log.jsonl", lines(log));
        desk.json(&format!("evaluate log.jsonl --split stream --last {last}"))
    };
    let of_baseline = |report: &Value, name: &str| number(&report["baselines"][name]["hit_rate"]);

    let (plain, merged) = (evaluated("", "", 500), evaluated("", "cookie-", 500));
    assert_eq!(
        number(&merged["hit_rate_published"]),
        number(&plain["hit_rate_published"])
    );
    for name in ["frozen", "transitions", "session_knn"] {
        assert_eq!(of_baseline(&merged, name), of_baseline(&plain, name), "{name}");
    }
    let merged_in_the_test = evaluated("cookie-", "", 500 + planted::USERS);
    for name in ["transitions", "session_knn"] {
        assert_eq!(
            of_baseline(&merged_in_the_test, name),
            of_baseline(&plain, name),
            "{name}"
        );
    }
}
