//! What the ranker knows beside the factors, and what holds for a list of any length.

use std::fmt::Write;

use serde_json::Value;

use crate::support::{Desk, items_of, number, planted};

fn list(desk: &Desk, arguments: &str) -> Value {
    desk.json(&format!("recommend {arguments}"))["lists"][0].take()
}

fn scores(list: &Value) -> Vec<f64> {
    list["items"]
        .as_array()
        .unwrap()
        .iter()
        .map(|entry| number(&entry["score"]))
        .collect()
}

/// Far more stories than one round of candidates holds.
fn newsroom() -> Desk {
    let desk = Desk::new();
    desk.write("news.csv", planted::news(20_000));
    desk.run("train news.csv --set model.rank=16");
    desk
}

#[test]
fn a_longer_list_starts_with_the_shorter_one() {
    let desk = newsroom();
    for whose in [
        "--user 1",
        "--user 2",
        "--user 77",
        "--user a-visitor",
        "--basket 490,501",
    ] {
        for mode in ["auto", "off"] {
            let top = |count: usize| list(&desk, &format!("{whose} -n {count} --set ranking.blend={mode}"));
            let longest = top(480);
            assert!(items_of(&longest).len() == 480 && scores(&longest).is_sorted_by(|a, b| a >= b));
            for count in [1, 10, 25, 26, 130] {
                assert_eq!(
                    items_of(&top(count)),
                    items_of(&longest)[..count],
                    "{whose}, {mode}"
                );
            }
        }
    }
}

#[test]
fn an_explanation_adds_up_to_the_listed_score_at_any_place_and_keeps_the_released_names() {
    let desk = newsroom();
    let list = list(&desk, "--user 1 -n 300");
    for (item, score) in items_of(&list).into_iter().zip(scores(&list)).step_by(25) {
        let explanation = desk.json(&format!("explain --user 1 --item {item}"));
        let signals = explanation["signals"].as_object().unwrap();
        assert!(
            (signals.values().map(number).sum::<f64>() - score).abs() < 1e-3,
            "{score}: {explanation}"
        );
        let released = "factors recency followers next recent_neighbours neighbours trending_256 trending_2k trending_16k trending_256k";
        assert!(released.split(' ').all(|name| signals.contains_key(name)));
    }
}

#[test]
fn an_explanation_in_words_has_the_largest_signals_first_and_adds_up_the_rest() {
    let text = newsroom().run("explain --user 1 -n 3").stdout;
    let lines = text.lines().take_while(|line| !line.trim().is_empty());
    let numbers = lines.map(|line| line.split_whitespace().next().unwrap().parse::<f64>().unwrap());
    let [score, first, second, third, rest] = Vec::from_iter(numbers)[..] else {
        panic!("{text}")
    };
    assert!(
        first.abs() >= second.abs() && second.abs() >= third.abs() && third != 0.0,
        "{text}"
    );
    assert!((first + second + third + rest - score).abs() < 1e-3, "{text}");
}

#[test]
fn it_learns_that_an_item_in_the_cart_comes_back_and_one_that_was_only_viewed_does_not() {
    let (desk, mut random) = (Desk::new(), fastrand::Rng::with_seed(1));
    let mut log = "user,item,type,time\n".to_owned();
    let mut add = |user: usize, item: usize, kind: &str| {
        let time = 1_700_000_000 + log.len();
        writeln!(log, "{user},{item},{kind},{time}").unwrap();
    };
    let mut carts = Vec::new();
    for user in 0..2020 {
        let (first, carted) = (random.usize(..300), random.usize(..4));
        for at in 0..4 {
            add(
                user,
                (first + 37 * at) % 300,
                if at == carted { "cart" } else { "view" },
            );
        }
        let item = (first + 37 * carted) % 300;
        if user < 2000 {
            add(user, item, "purchase");
        } else {
            carts.push((user, item.to_string()));
        }
    }
    desk.write("log.csv", log);
    desk.run("train log.csv --set ranking.repeat=true --set model.confidence=binary");
    let is_first = |(user, item): &&(usize, String)| {
        items_of(&list(&desk, &format!("--user {user} --set ranking.repeat=true")))[0] == item
    };
    let found = carts.iter().filter(is_first).count();
    assert!(found >= 15, "{found} of 20, where chance gives 5");
}

#[test]
fn an_item_with_no_events_is_recommended_to_those_who_like_its_kind() {
    let desk = Desk::new();
    let title = |item: usize| format!("{item},topic{} story{item}\n", item % planted::GROUPS);
    // The last stories have yet to come out.
    let (out, all) = (8000 / planted::ROWS_PER_STORY + planted::LIVE_STORIES, 236);
    desk.write(
        "items.csv",
        format!("item,title\n{}", (0..all).map(title).collect::<String>()),
    );
    desk.write("news.csv", planted::news(8000));
    desk.run("train news.csv --items items.csv");
    let novelty = (out + 1..all)
        .find(|item| item % planted::GROUPS == 2)
        .unwrap()
        .to_string();
    let holds_it =
        |basket: &str| items_of(&list(&desk, &format!("--basket {basket} -n 100"))).contains(&&*novelty);
    assert!(holds_it("200,206,212"));
    assert!(!holds_it("201,207,213"));
}
