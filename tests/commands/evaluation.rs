//! `evaluate` and `tune`.

use std::collections::BTreeMap;
use std::fmt::Write;

use serde_json::Value;

use crate::support::{Desk, assert_says, csv_rows, number, planted, public_data};

fn desk() -> Desk {
    let desk = Desk::new();
    desk.write("clicks.csv", planted::clicks(3000));
    desk.write("ratings.csv", planted::ratings());
    desk
}

/// A log as `all.csv`, its first `rows` as `first.csv`, and the others as `next.csv`.
pub fn desk_with_two_parts(log: &str, rows: usize) -> Desk {
    let (desk, lines) = (Desk::new(), log.lines().collect::<Vec<_>>());
    desk.write("all.csv", log);
    desk.write("first.csv", lines[..=rows].join("\n"));
    desk.write("next.csv", [&lines[..1], &lines[rows + 1..]].concat().join("\n"));
    desk
}

fn is_hit(row: &Value) -> bool {
    row["items"].as_array().unwrap().contains(&row["item"])
}

/// A log with no times, of each user's items in turn.
fn log_of(rows: impl Iterator<Item = (usize, usize)>) -> String {
    rows.fold("user,item\n".to_owned(), |log, (user, item)| {
        log + &format!("u{user},i{item}\n")
    })
}

pub fn dumped(desk: &Desk) -> Vec<Value> {
    desk.read("dump.jsonl")
        .lines()
        .map(|line| line.parse().unwrap())
        .collect()
}

#[test]
fn each_split_tests_on_the_rows_that_it_should_and_beats_popularity() {
    let desk = desk();
    for (how, test_rows) in [
        ("--split time", 600),
        ("--split last", 300),
        ("--folds 3", 3000),
        ("--split stream --last 500", 500),
    ] {
        let report = desk.json(&format!("evaluate clicks.csv {how}"));
        let baseline = report["baselines"]
            .get("popularity")
            .unwrap_or(&report["baselines"]["trending"]);
        assert_eq!(report["test_rows"], test_rows, "{how}");
        assert!(
            number(&report["ndcg"]) > 3.0 * number(&baseline["ndcg"]),
            "{how}: {report}"
        );
    }
    let report = desk.json("evaluate clicks.csv --knn 20");
    for method in [&report, &report["baselines"]["knn"]] {
        assert!(
            number(&method["percentile_rank"]) < 0.2 && method["roem"].is_number(),
            "{report}"
        );
    }
    assert_says(
        &desk.run("evaluate clicks.csv").stdout,
        &["popularity", "precision", "recall", "map", "coverage"],
    );
}

#[test]
fn the_errors_can_be_worked_out_again_from_the_dump() {
    let (desk, ratings) = (desk(), planted::ratings());
    let lines: Vec<&str> = ratings.lines().collect();
    desk.write("train.csv", lines[..7000].join("\n"));
    desk.write(
        "test.csv",
        [&lines[..1], &lines[7000..], &["stranger,1,5,1700000000"]]
            .concat()
            .join("\n"),
    );
    let report = desk
        .json("evaluate train.csv --test test.csv --knn 30 --dump dump.jsonl --set model.feedback=explicit");
    let error = |(row, said): (&Vec<String>, &Value)| {
        Some(row[2].parse::<f64>().unwrap() - said["prediction"].as_f64()?)
    };
    let errors: Vec<f64> = csv_rows(&desk.read("test.csv"))
        .iter()
        .zip(&dumped(&desk))
        .filter_map(error)
        .collect();
    let rmse = (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt();
    assert!((rmse - number(&report["rmse"])).abs() < 1e-6);
    assert_eq!(
        (&report["cold_rows"], &report["test_rows"]),
        (&1.into(), &(errors.len() + 1).into())
    );
    let [knn, mean] = ["knn", "mean"].map(|name| number(&report["baselines"][name]["rmse"]));
    assert!(rmse < mean && knn < mean, "{report}");
}

#[test]
fn tune_ranks_the_grid_and_writes_a_settings_file_that_works() {
    let desk = desk();
    let report = desk.json("tune ratings.csv --grid model.rank=1,8 --grid reg=0.03,30 --set model.feedback=explicit --set http.token=secret");
    let scores: Vec<f64> = report["trials"]
        .as_array()
        .unwrap()
        .iter()
        .map(|trial| number(&trial["score"]))
        .collect();
    assert!(scores.len() == 4 && scores.is_sorted() && report["held_out"]["rmse"].is_number());
    assert_says(
        &desk.read("tuned.toml"),
        &["model.rank = 8\n", "model.reg = 0.03\n", "explicit"],
    );
    assert!(!desk.read("tuned.toml").contains("secret"));
    desk.run("train ratings.csv --config tuned.toml");
    desk.fails(
        "tune ratings.csv --config tuned.toml",
        2,
        &["both read and written"],
    );

    desk.write("few.csv", planted::clicks(400));
    assert_eq!(
        desk.json("tune few.csv --folds 2 --set model.iterations=2")["trials"]
            .as_array()
            .unwrap()
            .len(),
        27
    );
    desk.fails("tune few.csv --grid rank=0", 2, &["--grid", "model.rank must be"]);
}

#[test]
fn a_visit_starts_with_a_user_s_first_event_or_after_half_an_hour() {
    let (desk, mut log) = (Desk::new(), planted::clicks(1000));
    // Each row is a user, the seconds since the test began, and whether that starts a visit.
    let rows = [
        ("0", 0, true),
        ("new", 0, true),
        ("0", 1799, false),
        ("new", 1800, true),
        ("0", 3598, false),
        ("6", 3598, true),
        ("6", 3598, false),
        ("0", 5398, true),
    ];
    for (row, (user, seconds, _)) in rows.iter().enumerate() {
        writeln!(log, "{user},{},{}", 6 * row, 1_700_010_000 + seconds).unwrap();
    }
    desk.write("log.csv", log);
    let evaluate = "evaluate log.csv --split stream --last 8 --dump dump.jsonl";
    let report = desk.json(evaluate);
    let hits = dumped(&desk)
        .iter()
        .zip(rows)
        .filter(|(row, (.., starts))| *starts && is_hit(row))
        .count();
    assert_eq!(report["visit_start_rows"], 5);
    assert_eq!(report["hit_rate_visit_start"], hits as f64 / 5.0);
    let mut baselines = report["baselines"].as_object().unwrap().values();
    assert!(baselines.all(|baseline| baseline["hit_rate_visit_start"].is_number()));
    assert_says(
        &desk.run(evaluate).stdout,
        &["hit_rate_visit_start", "5 test rows start a visit"],
    );
    // A visit that began among the training rows goes on.
    assert_eq!(
        desk.json("evaluate log.csv --split stream --last 6")["visit_start_rows"],
        3
    );
    assert_eq!(
        desk.json("evaluate log.csv --split time --test-share 0.006")["visit_start_rows"],
        3
    );
    assert!(desk.json("evaluate log.csv").get("visit_start_rows").is_none());
}

#[test]
fn the_first_event_of_a_visit_is_scored_apart_from_the_rest() {
    // A visit is an item drawn at random, and then the item that always follows it.
    let (desk, mut log, mut random) = (
        Desk::new(),
        "user,item,time\n".to_owned(),
        fastrand::Rng::with_seed(1),
    );
    for visit in 0..1000 {
        let (user, item, time) = (
            random.usize(..200),
            random.usize(..60),
            1_700_000_000 + 2000 * visit,
        );
        writeln!(log, "{user},a{item},{time}\n{user},b{item},{}", time + 10).unwrap();
    }
    desk.write("log.csv", log);
    let report = desk.json("evaluate log.csv --split stream -n 2 --set ranking.repeat=true");
    let rule = &report["baselines"]["transitions"];
    assert!(
        number(&rule["hit_rate"]) > 0.45 && number(&rule["hit_rate_visit_start"]) < 0.1,
        "{rule}"
    );
    assert_eq!(report["visit_start_rows"], 200);
    // Each user's last event ends a visit, so there is no start to score.
    let report = desk.json("evaluate log.csv --split last");
    assert!(report["visit_start_rows"] == 0 && report.get("hit_rate_visit_start").is_none());
    // With one list for each user, a hit is a list that holds the start of any of their visits.
    let report = desk.json("evaluate log.csv --split time --set ranking.repeat=true --dump dump.jsonl");
    let mut hits = BTreeMap::<String, bool>::new();
    for row in dumped(&desk)
        .iter()
        .filter(|row| row["item"].as_str().unwrap().starts_with('a'))
    {
        *hits.entry(row["user"].to_string()).or_default() |= is_hit(row);
    }
    let share = hits.values().filter(|&&hit| hit).count() as f64 / hits.len() as f64;
    assert!(
        (number(&report["hit_rate_visit_start"]) - share).abs() < 1e-9,
        "{share}: {report}"
    );
}

#[test]
fn with_no_times_only_a_user_s_first_event_starts_a_visit() {
    let desk = Desk::new();
    desk.write("log.csv", log_of((0..500).map(|row| (row / 10, row % 37))));
    let outcome = desk.run("evaluate log.csv --split stream --last 95");
    assert_says(&outcome.stdout, &["\n9 test rows start a visit"]);
    assert_says(&outcome.stderr, &["no times"]);
}

#[test]
fn every_mean_of_every_split_has_an_interval_and_every_figure_is_a_number() {
    let desk = desk();
    // The same clicks, ten seconds apart, make many visits.
    let slower = |row: &Vec<String>| format!("{},{},17{}0\n", row[0], row[1], &row[2][3..]);
    let rows: String = csv_rows(&desk.read("clicks.csv")).iter().map(slower).collect();
    desk.write("clicks.csv", format!("user,item,time\n{rows}"));
    let ratings = "ratings.csv --set model.feedback=explicit";
    let splits = [
        "--split time",
        "--split last",
        "--split stream --last 200",
        "--folds 2",
    ];
    for how in splits
        .map(|split| format!("clicks.csv {split}"))
        .iter()
        .chain([&ratings.to_owned()])
    {
        let report = desk.json(&format!("evaluate {how}"));
        let baselines: BTreeMap<String, BTreeMap<String, f64>> =
            serde_json::from_value(report["baselines"].clone()).unwrap();
        assert!(
            baselines
                .iter()
                .all(|(name, it)| name == "mean" || it.contains_key("hit_rate"))
        );
        for method in report["baselines"].as_object().unwrap().values().chain([&report]) {
            let means = "hit_rate hit_rate_visit_start hit_rate_published hit_rate_gap ndcg precision recall map \
                         percentile_rank roem rmse mse mae";
            for name in means.split(' ').filter(|&name| method.get(name).is_some()) {
                let [low, value, high] =
                    ["_low", "", "_high"].map(|end| number(&method[format!("{name}{end}")]));
                assert!(low <= value && value <= high, "{name} of {how}: {method}");
            }
        }
        let width = number(&report["hit_rate_high"]) - number(&report["hit_rate_low"]);
        assert!(0.0 < width && width < 0.2, "{how}: {report}");
    }
    let (report, text) = (
        desk.json("evaluate clicks.csv"),
        desk.run("evaluate clicks.csv").stdout,
    );
    let [value, low, high] = ["ndcg", "ndcg_low", "ndcg_high"].map(|name| number(&report[name]));
    assert_says(&text, &[&format!("{value:.4} [{low:.4}, {high:.4}]"), "95%"]);
}

#[test]
fn a_stream_s_interval_is_clustered_by_user() {
    // Half of the users always take the same item, and the others never take one that anybody has had.
    let desk = Desk::new();
    let item = |row: usize| {
        if row.is_multiple_of(2) {
            row % 40
        } else {
            1000 + row
        }
    };
    desk.write("log.csv", log_of((0..1600).map(|row| (row % 40, item(row)))));
    let report = desk.json("evaluate log.csv --split stream --last 800 --set ranking.repeat=true");
    // For 40 users, Wilson's interval is about 0.15 to each side. For 800 rows it would be 0.035.
    let rule = &report["baselines"]["own_latest"];
    assert_eq!(rule["hit_rate"], 0.5);
    assert!(
        (0.14..0.17).contains(&(number(&rule["hit_rate_high"]) - 0.5)),
        "{rule}"
    );
    assert!((number(&rule["hit_rate_gap"]) - (number(&report["hit_rate"]) - 0.5)).abs() < 1e-9);
}

#[test]
fn each_simple_rule_finds_the_pattern_that_it_is_for() {
    let (desk, mut random) = (Desk::new(), fastrand::Rng::with_seed(1));
    let rows = || 0..1200_usize;
    let hit_rates = |log: String, flags: &str, rules: [&str; 2]| {
        desk.write("log.csv", log);
        let report = desk.json(&format!("evaluate log.csv {flags} --set model.rank=2"));
        let [fitting, other] = rules.map(|rule| number(&report["baselines"][rule]["hit_rate"]));
        assert!(fitting > 0.6 && other < 0.4, "{rules:?} with {flags}: {report}");
        report
    };
    // Everyone takes the story of the moment.
    let news = log_of(rows().map(|row| (row, row / 60)));
    let report = hit_rates(news, "--split stream -n 1", ["best_trending", "session_knn"]);
    assert_eq!(report["trending_half_life"], 25);
    assert!(report["baselines"].get("own_latest").is_none());
    for split in ["stream", "last"] {
        // Everyone watches a series from some episode on.
        let series = log_of(rows().map(|row| (row % 100, (row % 100 * 7 + row / 100) % 50)));
        hit_rates(
            series,
            &format!("--split {split} -n 1"),
            ["transitions", "best_trending"],
        );
        // Each group of users has its own twelve items, and takes them in any order.
        let groups = log_of(rows().map(|row| (row % 300, row % 10 * 12 + random.usize(..12))));
        let flags = format!("--split {split} -n 12 --set ranking.repeat=true");
        hit_rates(groups, &flags, ["session_knn", "best_trending"]);
    }
    let flags = "--split stream -n 1 --set ranking.repeat=true";
    // Each user takes one item five times and then moves on, or else returns to a favourite after each other item.
    let phases = log_of(rows().map(|row| (row % 20, row % 20 * 100 + row / 100)));
    hit_rates(phases, flags, ["own_latest", "own_frequent"]);
    let favourites =
        log_of(rows().map(|row| (row % 20, if row / 20 % 3 == 2 { 100 + row } else { row % 20 })));
    hit_rates(favourites, flags, ["own_frequent", "own_latest"]);
    assert!(
        desk.json("evaluate log.csv")["baselines"]
            .get("transitions")
            .is_none()
    );
}

#[test]
#[ignore = "needs the public data"]
fn the_simple_rules_score_what_another_implementation_does_on_public_data() {
    let names = ["best_trending", "transitions", "session_knn", "own_latest"];
    for (log, repeat, expected) in [
        ("ml-100k", false, &[0.077, 0.152, 0.112][..]),
        ("yoochoose", true, &[0.146, 0.473, 0.492, 0.321]),
    ] {
        let log = public_data(&format!("stream/{log}.csv.gz"));
        let flags =
            format!("--split stream --last 20000 --set ranking.repeat={repeat} --set ranking.blend=off");
        let report = Desk::new().json(&format!("evaluate {log} {flags}"));
        for (name, expected) in names.into_iter().zip(expected) {
            let found = number(&report["baselines"][name]["hit_rate"]);
            assert!((found - expected).abs() < 0.005, "{name} on {log}: {found}");
        }
    }
}

#[test]
fn tune_holds_out_what_evaluate_tests_on_and_searches_the_rest_in_the_same_way() {
    let desk = desk_with_two_parts(&planted::clicks(1500), 1200);
    // Before each user's last event comes the last event of the search.
    let (rows, mut seen) = (csv_rows(&desk.read("all.csv")), BTreeMap::new());
    for (at, row) in rows.iter().enumerate() {
        seen.entry(&row[0])
            .and_modify(|last| *last = Some(at))
            .or_insert(None);
    }
    let kept = rows
        .iter()
        .enumerate()
        .filter(|(at, row)| seen[&row[0]] != Some(*at));
    let kept: String = kept.map(|(_, row)| row.join(",") + "\n").collect();
    desk.write("but-last.csv", format!("user,item,time\n{kept}"));
    for (split, searched) in [
        ("time", "first.csv"),
        ("last", "but-last.csv"),
        ("stream --last 300", "first.csv"),
    ] {
        let report = desk.json(&format!(
            "tune all.csv --split {split} --grid rank=1,6 --metric ndcg"
        ));
        let evaluate =
            |file: &str| desk.json(&format!("evaluate {file} --split {split} --config tuned.toml"));
        assert_eq!(report["held_out"], evaluate("all.csv"), "{split}");
        // The search's score comes out of a file that lacks the held-out rows.
        assert_eq!(report["best"]["score"], evaluate(searched)["ndcg"], "{split}");
        assert!(number(&report["trials"][0]["score"]) > number(&report["trials"][1]["score"]));
    }
}

#[test]
fn tune_s_folds_of_a_stream_are_the_windows_before_the_held_out_one() {
    let desk = desk_with_two_parts(&planted::clicks(1000), 600);
    desk.write("longer.csv", planted::clicks(800));
    let report = desk.json("tune all.csv --split stream --last 200 --folds 2 --grid rank=4");
    let [one, other] = ["first.csv", "longer.csv"].map(|file| {
        number(
            &desk.json(&format!(
                "evaluate {file} --split stream --last 200 --config tuned.toml"
            ))["ndcg"],
        )
    });
    assert!((number(&report["best"]["score"]) - (one + other) / 2.0).abs() < 1e-12);
}

#[test]
fn tune_refuses_what_does_not_fit_its_split() {
    let desk = desk();
    for (flags, phrase) in [
        (
            "--split stream --metric rmse",
            "needs --split random, time or last",
        ),
        (
            "--metric hit_rate_visit_start",
            "needs --split time, last or stream",
        ),
        ("--split time --metric hit_rate_published", "needs --split stream"),
        ("--split last --metric roem", "needs --split random or time"),
        ("--split last --test-share 0.1", "--test-share goes with"),
        ("--last 100", "--last needs"),
        ("--folds 1", "2 or more"),
        ("--split stream --last 1500", "too short"),
    ] {
        desk.fails(&format!("tune clicks.csv {flags}"), 2, &[phrase]);
    }
}

#[test]
fn refreshes_bring_the_published_lists_close_to_those_made_on_request() {
    // A story is read for a hundred rows, and each reader comes once in a hundred and fifty.
    let desk = Desk::new();
    desk.write(
        "news.csv",
        log_of((0..3000).map(|row| (row % 150, row / 20 + row * row % 5))),
    );
    let [plain, refreshed] = [0, 10].map(|count| {
        desk.json(&format!(
            "evaluate news.csv --split stream --last 300 --set model.rank=4 --refreshes {count}"
        ))
    });
    let share = |report: &Value| number(&report["hit_rate_published"]) / number(&report["hit_rate"]);
    assert!(
        share(&plain) < 0.3 && share(&refreshed) > 0.6,
        "{plain} {refreshed}"
    );
    desk.fails("evaluate news.csv --refreshes 1", 2, &["--split stream"]);
}
