//! Public files, as their publishers saved them.

use std::process::Command;

use crate::support::{Desk, Outcome, assert_says, items_of, public_data};

#[test]
#[ignore = "needs the public data"]
fn every_file_is_read_without_flags_to_its_known_counts_on_public_data() {
    for (name, counts) in [
        ("logs/online-retail.csv.gz", [397_924, 0, 4339, 3665]),
        ("logs/complete-journey.csv.gz", [1_469_307, 0, 2469, 68_509]),
        ("logs/lastfm-plays.tsv", [92_834, 0, 1892, 17_632]),
        ("as-published/u.data", [100_000, 0, 943, 1682]),
        (
            "as-published/ml-latest-small.ratings.csv",
            [100_836, 0, 610, 9724],
        ),
        (
            "as-published/movietweetings.ratings.dat",
            [100_000, 0, 16_554, 10_506],
        ),
        ("as-published/BX-Book-Ratings.csv", [39_268, 0, 4287, 29_248]),
        ("as-published/online-retail.2010-12-01.csv", [1968, 1140, 98, 946]),
        ("spark/sample_movielens_ratings.txt", [1501, 0, 30, 100]),
    ] {
        let path = public_data(name);
        let report = Desk::new().json(&format!("inspect {path}"));
        assert_eq!(
            ["events", "rejected", "users", "items"].map(|key| report[key].as_u64().unwrap()),
            counts,
            "{name}"
        );
    }
}

#[test]
#[ignore = "needs the public data"]
fn the_titles_files_name_the_items_on_public_data() {
    for (events, titles, item, title) in [
        (
            "as-published/ml-latest-small.ratings.csv",
            "as-published/ml-latest-small.movies.csv",
            "1",
            "Toy Story (1995)",
        ),
        (
            "as-published/movietweetings.ratings.dat",
            "as-published/movietweetings.movies.dat",
            "0002844",
            "Fantômas",
        ),
        (
            "as-published/online-retail.2010-12-01.csv",
            "logs/online-retail.items.csv",
            "71053",
            "LANTERN",
        ),
    ] {
        let (events, titles) = (public_data(events), public_data(titles));
        let desk = Desk::new();
        desk.run(&format!("train {events} --set model.iterations=1"));
        let row = &desk.rows(&format!("recommend --item {item} --format csv --titles {titles}"))[0];
        assert_says(&row[4], &[title]);
    }
}

#[test]
#[ignore = "needs the public data"]
fn play_counts_up_to_350000_give_sensible_lists_on_public_data() {
    let plays = public_data("logs/lastfm-plays.tsv");
    let report = Desk::new().json(&format!("evaluate {plays}"));
    let ndcg = |method: &serde_json::Value| crate::support::number(&method["ndcg"]);
    for method in [&report, &report["baselines"]["factors"]] {
        assert!(
            ndcg(method) > 2.0 * ndcg(&report["baselines"]["popularity"]),
            "{report}"
        );
    }
}

#[test]
#[ignore = "needs the public data"]
fn the_demo_plays_on_public_data() {
    let log = public_data("as-published/u.data");
    let desk = Desk::new();
    assert_says(
        &desk.run(&format!("demo {log}")).stdout,
        &["100000 events by 943 users", "is swapped in"],
    );
    desk.run(&format!("train {log}"));
    assert_eq!(items_of(&desk.json("recommend --user 196")["lists"][0]).len(), 10);
}

#[test]
fn the_tests_that_need_the_data_are_skipped_unless_asked_for_and_fail_if_it_is_incomplete() {
    let empty = Desk::new();
    let summary = |arguments: &[&str]| {
        let mut tests = Command::new(std::env::current_exe().unwrap());
        Outcome::of(
            tests
                .arg("on_public_data")
                .args(arguments)
                .env("TEST_DATA_DIR", empty.path("")),
        )
        .stdout
    };
    assert_says(
        &summary(&[]),
        &[
            "test result: ok. 0 passed; 0 failed",
            "ignored, needs the public data",
        ],
    );
    assert_says(
        &summary(&["--ignored"]),
        &["test result: FAILED. 0 passed", "the public data is incomplete"],
    );
}
