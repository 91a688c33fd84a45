//! The commands that ask a saved state, and the settings that it remembers.

use serde_json::json;

use crate::support::{Desk, Outcome, PROJECT, assert_says, items_of, number, planted};

pub fn trained(log: &str, settings: &str) -> Desk {
    let desk = Desk::new();
    desk.write("log.csv", log);
    desk.run(&format!("train log.csv {settings}"));
    desk
}

fn is_within_groups(rows: &[Vec<String>]) -> bool {
    !rows.is_empty()
        && rows
            .iter()
            .all(|row| planted::group_of(&row[0]) == planted::group_of(&row[1]))
}

#[test]
fn recommend_answers_for_users_items_and_baskets_in_every_format() {
    let desk = trained(&planted::clicks(2000), "--set model.rank=6");
    for (whom, rows) in [
        ("--user 1 --user 2", 4),
        ("--all-users", 600),
        ("--item 3", 2),
        ("--all-items", 240),
    ] {
        let found = desk.rows(&format!(
            "recommend {whom} -n 2 --format csv --set ranking.blend=off"
        ));
        assert!(found.len() == rows && is_within_groups(&found), "{whom}");
    }
    assert!(
        desk.run("recommend --user 1 --format csv")
            .stdout
            .starts_with("user,item,score,rank\n1,")
    );
    desk.run("recommend --user 1 --out lists.csv");
    assert!(desk.read("lists.csv").starts_with("user,item,score,rank\n"));
    let list = desk
        .run("recommend --user 1 --format jsonl")
        .json_lines()
        .remove(0);
    assert_eq!(desk.json("recommend --user 1"), json!({ "lists": [list] }));
    assert_says(&desk.run("recommend --user 1").stdout, &items_of(&list));
    assert_eq!(
        desk.rows("recommend --user 1 --include-seen -n 999 --format csv")
            .len(),
        planted::ITEMS
    );

    let basket = &desk.json("recommend --basket 4,10 -n 3")["lists"][0];
    assert!(
        items_of(basket)
            .iter()
            .all(|item| planted::group_of(item) == 4 && !["4", "10"].contains(item))
    );
    assert!(is_within_groups(
        &desk.rows("similar --item 5 --item 6 --format csv")
    ));
    assert!(is_within_groups(&desk.rows("similar --user 5 --format csv")));
    desk.fails(
        "similar --item nothing",
        1,
        &["does not know the item \"nothing\""],
    );
}

#[test]
fn predict_has_three_ways_with_a_cold_row() {
    let desk = trained(&planted::ratings(), "--set model.feedback=explicit");
    desk.write("pairs.csv", "user,item\n1,7\nstranger,7\n1,8\n");
    let scores = |way: &str| -> Vec<f64> {
        desk.rows(&format!("predict pairs.csv {way}"))
            .iter()
            .map(|row| row[2].parse().unwrap())
            .collect()
    };
    let [liked, cold, disliked] = scores("")[..] else {
        panic!()
    };
    assert!(
        liked > 3.5 && cold.is_nan() && disliked < 2.5,
        "{liked} {cold} {disliked}"
    );
    assert_eq!(scores("--cold-start drop"), [liked, disliked]);
    assert!((disliked..liked).contains(&scores("--cold-start fallback")[1]));
}

#[test]
fn an_explanation_adds_up_to_the_scores() {
    for settings in [
        "",
        "--set model.feedback=explicit",
        "--set preset=spark --set model.nonnegative=true",
    ] {
        let desk = trained(&planted::ratings(), settings);
        let (why, top) = (
            desk.json("explain --user 1"),
            &desk.json("recommend --user 1")["lists"][0]["items"][0],
        );
        let signals: f64 = why["signals"].as_object().unwrap().values().map(number).sum();
        assert!(
            why["item"] == top["item"] && (signals - number(&top["score"])).abs() < 1e-4,
            "{why}"
        );

        desk.write("pair.csv", format!("user,item\n1,{}\n", why["item"]));
        let prediction: f64 = desk.rows("predict pair.csv")[0][2].parse().unwrap();
        let parts: f64 = why["contributions"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| number(&it["contribution"]))
            .sum();
        assert!(
            (parts + number(&why["baseline"]) - prediction).abs() < 1e-4,
            "{settings}: {why}"
        );
    }
}

#[test]
fn exported_factors_give_the_predictions() {
    let desk = trained(&planted::ratings(), "--set model.feedback=explicit");
    let rows = desk.rows("export factors -");
    let numbers = |kind: &str, id: &str| -> Vec<f64> {
        rows.iter().find(|row| row[..2] == [kind, id]).unwrap()[2..]
            .iter()
            .map(|cell| cell.parse().unwrap())
            .collect()
    };
    let (user, item) = (numbers("user", "1"), numbers("item", "7"));
    let by_hand = user[0] + item[0] + user[1..].iter().zip(&item[1..]).map(|(x, y)| x * y).sum::<f64>();
    desk.write("pair.csv", "user,item\n1,7\n");
    assert!((by_hand - desk.rows("predict pair.csv")[0][2].parse::<f64>().unwrap()).abs() < 1e-4);
    assert_eq!(
        desk.json("export factors factors.parquet")["rows"],
        planted::USERS + planted::ITEMS
    );
}

#[test]
fn a_changed_setting_makes_a_writer_retrain_and_a_reader_refuse() {
    let desk = trained(&planted::clicks(500), "--set model.rank=5");
    desk.run("recommend --user 1 --set model.rank=5 --set ranking.count=3");
    desk.fails(
        "recommend --user 1 --set model.rank=6",
        2,
        &["model.rank = 6", "foldin train"],
    );
    desk.write("one.csv", "user,item,type\n1,1,cart\n");
    desk.run("replay one.csv --state foldin-state --set events.weights.cart=7");
    let state = desk.json("inspect");
    assert_eq!(
        (&state["model"], &state["settings"]),
        (&json!(2), &json!("events.weights.\"cart\" = 7\nmodel.rank = 5\n"))
    );
}

#[test]
fn a_variable_goes_over_the_file_and_set_over_both() {
    let desk = trained(&planted::clicks(500), "");
    desk.write("settings.toml", "\u{feff}[ranking]\r\ncount = 2\r\n");
    let count = |variable: &str, flags: &str| {
        let mut command = desk.command(&format!(
            "recommend --user 1 --format jsonl --config settings.toml {flags}"
        ));
        let outcome = Outcome::of(command.env(variable, "3"));
        (items_of(&outcome.json_lines()[0]).len(), outcome.stderr)
    };
    assert_eq!(
        count("FOLDIN_RANKING_CONT", ""),
        (
            2,
            "warning: the variable FOLDIN_RANKING_CONT matches no setting\n".into()
        )
    );
    assert_eq!(count("FOLDIN_RANKING_COUNT", "").0, 3);
    assert_eq!(count("FOLDIN_RANKING_COUNT", "--set ranking.count=4").0, 4);
}

#[test]
fn a_wrong_call_exits_with_2_and_anything_else_with_1() {
    let desk = Desk::new();
    desk.fails("train --set model.rnak=3", 2, &["did you mean model.rank?"]);
    desk.fails("recommend", 2, &["--user"]);
    desk.fails(
        "run --set kafka.client.enable.auto.commit=true",
        2,
        &["guarantees need it to be false"],
    );
    desk.fails("recommend --user 1", 1, &["there is no state here"]);
    assert_eq!(std::fs::read_dir(desk.path("")).unwrap().count(), 0);
}

#[test]
fn every_example_settings_file_works() {
    for name in ["default", "shop", "ratings", "secured"] {
        let desk = trained(
            &planted::ratings(),
            &format!("--config {PROJECT}/config/{name}.toml"),
        );
        assert_eq!(desk.json("inspect")["model"], 1);
    }
}

#[test]
fn the_demo_shows_a_click_a_shift_of_taste_a_new_item_a_retrain_and_named_lists() {
    let story = Desk::new().run("demo").stdout;
    assert_says(
        &story,
        &[
            "a new list is on the topic",
            "Their taste shifts",
            "likeliest buyers",
            "is swapped in",
        ],
    );
    let after = |label: &str| {
        story
            .split_once(label)
            .unwrap()
            .1
            .split(['\n', ',', '.'])
            .next()
            .unwrap()
            .trim()
    };
    assert_ne!(after("   before"), after("   after"));
    let holders: u32 = after("it is now on the lists of ").parse().unwrap();
    assert!(holders > 10, "{story}");

    let list = |label: &str| Vec::from_iter(after(label).split(" · "));
    let kinds =
        ["similar", "together", "again", "popular", "trending"].map(|kind| list(&format!("\n   {kind} ")));
    assert!(kinds.iter().all(|items| items.len() >= 3), "{story}");
    let (before, later) = (list("< 50:\n   before"), list("still full.\n   after"));
    assert!(later.len() == 5 && !later.contains(&before[0]), "{story}");
    let (early, late) = story.split_once("After 900 impressions").unwrap();
    assert_eq!(early.matches("still noise").count(), 2, "{story}");
    assert_says(late.split_once("best-sellers").unwrap().1, &["which is worse"]);
}
