//! `evaluate --lists`: another system's lists, on the same test rows.

use serde_json::Value;

use crate::evaluation::desk_with_two_parts;
use crate::support::{Desk, assert_says, number, planted};

const EVALUATE: &str = "evaluate first.csv --test next.csv -n 2 --lists lists";

/// Four test users, who take `a`, `b`, an item that is not in the training rows, and `a`.
fn desk() -> Desk {
    let desk = Desk::new();
    desk.write("first.csv", "user,item\n1,x\n2,x\n3,y\n4,y\n5,a\n5,b\n5,c\n");
    desk.write("next.csv", "user,item\n1,a\n2,b\n3,77\n4,a\n");
    desk
}

#[test]
fn every_form_of_the_same_lists_gets_the_score_worked_by_hand() {
    let forms = [
        "user,item,rank\n2,c,1\n1,b,2\n1,a,1\n2,b,3\n2,a,2\n3,c,1\n3,77,2\n",
        ",userId,movieId,rating\n0,1,b,.5\n1,1,a,.9\n2,2,b,-2\n3,2,a,-1\n4,2,c,0\n5,3,77.0,1e-3\n6,3,c,1\n",
        "user;item;score\n1;b;0,5\n1;a;0,9\n2;b;0,1\n2;a;0,2\n2;c;0,3\n3;77;1\n3;c;1,5\n",
        "user,item\n1,a\n1,b\n2,c\n2,a\n2,b\nuser,item\n3,c\n3,c\n3,77\n",
        "1\ta\t0\n1\tb\t1\n2\tc\t0\n2\ta\t1\n2\tb\t2\n3\tc\t0\n3\t77\t1\n",
        "1,b,0.5\n1,a,0.9\n2,b,1\n2,a,2\n2,c,3\n3,77,1\n3,c,2\n",
        r#"{"user": "1", "items": [{"item": "c", "score": 1}]}
           {"user": "4", "items": [{"item": "a", "score": 1}]}
           {"user": "1", "items": [{"item": "a", "score": 1}, {"item": "b", "score": 1}]}
           {"user": 2, "items": ["c", "a", "b"]}
           {"user": 3, "items": ["c", 77]}
           {"user": "4", "items": null}"#,
        r#"{"userId": 1, "recommendations": [{"movieId": "a", "rating": 4.5}]}
           {"userId": 2, "recommendations": []}
           {"userId": 3, "recommendations": [{"movieId": "c", "rating": 5}, {"movieId": 77, "rating": 4}]}"#,
        r#"[{"user": 1, "item": "a", "rank": 1}, {"user": 2, "item": "c", "rank": 1},
            {"user": 3, "item": 77, "rank": 2}, {"user": 3, "item": "c", "rank": 1}]"#,
    ];
    let desk = desk();
    for form in forms {
        desk.write("lists", form);
        // User 1 has a hit in the first place, and user 3 in the second. User 2's is past the end of a list.
        let lists = &desk.json(EVALUATE)["lists"];
        assert_eq!(lists["hit_rate"], 0.5, "{form}");
        assert!(
            (number(&lists["ndcg"]) - (1.0 + 0.630_930) / 4.0).abs() < 1e-6,
            "{form}"
        );
        assert_eq!(lists["users_without_list"], 1, "{form}");
    }
    assert_says(
        &desk.run(EVALUATE).stdout,
        &["\nlists ", "1 test users had no list"],
    );
}

#[test]
fn a_bad_file_of_lists_is_refused_with_the_place_and_the_cause() {
    let desk = desk();
    for (text, phrases) in [
        ("", ["lists:", "no lists"]),
        ("user,item,rank\n", ["lists:", "no lists"]),
        (
            "user,item,rank\n1,a,1\n1,b,second\n",
            ["lists, line 3", "is not a number"],
        ),
        (
            "user,item,score\n1,a,1\n1,b,NaN\n",
            ["lists, line 3", "is not a number"],
        ),
        (
            "user,item,rank\n1,a,1\n1,b,2\n1,,3\n",
            ["lists, line 4", "item is missing"],
        ),
        (
            "user,item,rank\n1,a,1\n1,b,2\n1,c,7,3\n",
            ["lists, line 4", "4 cells"],
        ),
        ("user,item,time\n1,a,1700000000\n", ["in order", "rank or score"]),
        (
            "user,item,rank\n1,a,\n1,b,\n",
            ["lists, line 2", "rank is missing"],
        ),
        ("1,a,10\n1,b,9\n", ["in order", "rank or score"]),
        ("user,things\n1,a\n", ["which columns", "things"]),
        (
            "{\"user\": 1, \"items\": []}\n{\"user\": 2, \"items\": [",
            ["lists, line 2", "not JSON"],
        ),
        (r#"{"items": ["a"]}"#, ["lists, line 1", "user is missing"]),
        (
            r#"{"user": 1, "items": "a"}"#,
            ["lists, line 1", "must be an array"],
        ),
        (
            r#"{"user": 1, "items": [["a", 0.5]]}"#,
            ["lists, line 1", "item is a list"],
        ),
        (
            r#"{"user": 1, "item": "a", "prediction": 4.5}"#,
            ["lists, line 1", "no list here"],
        ),
        (
            r#"{"user": 1, "item": "b", "items": ["a"]}"#,
            ["lists, line 1", "no test row"],
        ),
        (
            "{\"user\":1,\"item\":\"a\",\"items\":[]}\n{\"user\":2,\"items\":[]}",
            ["lists, line 2", "mixed"],
        ),
    ] {
        desk.write("lists", text);
        desk.fails(EVALUATE, 1, &phrases);
    }
    desk.fails(&format!("{EVALUATE} --dump lists"), 2, &["both read and written"]);
    desk.fails("evaluate first.csv --folds 2 --lists lists", 2, &["--lists"]);
}

#[test]
fn lists_that_cannot_get_a_fair_score_get_a_warning() {
    let desk = desk();
    for (text, phrase) in [
        (
            r#"{"user": "stranger", "items": ["a"]}"#,
            "no test user has a list",
        ),
        (
            r#"{"user": 1, "items": ["x", "a"]}"#,
            "1 lists in --lists hold items that cannot be hits",
        ),
        (
            r#"{"user": 1, "items": ["a"], "version": 2}"#,
            "have seen the test rows",
        ),
    ] {
        desk.write("lists", text);
        assert_says(&desk.run(EVALUATE).stderr, &[phrase]);
    }
    desk.write("lists", r#"{"user": 1, "items": ["a"], "version": 1}"#);
    assert!(!desk.run(EVALUATE).stderr.contains("WARN"));
}

#[test]
fn foldin_s_own_dump_scores_what_foldin_does_in_every_split() {
    let desk = Desk::new();
    desk.write("clicks.csv", planted::clicks(1500));
    for split in ["random", "time", "last", "stream"] {
        let evaluate = format!("evaluate clicks.csv --split {split} --set ranking.repeat=true");
        desk.run(&format!("{evaluate} --dump lists"));
        let report = desk.json(&format!("{evaluate} --lists lists"));
        for metric in ["hit_rate", "hit_rate_low", "hit_rate_visit_start", "ndcg"] {
            assert_eq!(report["lists"][metric], report[metric], "{metric} of {split}");
        }
        assert_eq!(report["lists"]["hit_rate_gap_high"], 0.0);
        assert_eq!(report["lists"]["rows_without_list"], 0);
    }
    // Rows with no list of their own are misses.
    let hits = |line: &&str| {
        let row: Value = line.parse().unwrap();
        row["items"].as_array().unwrap().contains(&row["item"])
    };
    let dump = desk.read("lists");
    let first: Vec<&str> = dump.lines().take(100).collect();
    desk.write("lists", first.join("\n"));
    let lists = &desk.json("evaluate clicks.csv --split stream --lists lists")["lists"];
    assert_eq!(lists["rows_without_list"], 200);
    assert_eq!(
        lists["hit_rate"],
        first.into_iter().filter(hits).count() as f64 / 300.0
    );
}

#[test]
fn what_recommend_and_replay_write_is_read() {
    let desk = desk_with_two_parts(&planted::clicks(1800), 1500);
    desk.run("train first.csv");
    let hit_rate = |command: &str| {
        desk.write("lists", desk.run(command).stdout);
        number(&desk.json("evaluate next.csv --state foldin-state --lists lists")["lists"]["hit_rate"])
    };
    let rates = ["--format csv", "--format jsonl", "--format table", "--json"]
        .map(|format| hit_rate(&format!("recommend --all-users {format}")));
    assert!(rates[0] > 0.4 && rates == [rates[0]; 4], "{rates:?}");
    assert!(hit_rate("replay first.csv") > 0.3);
}
