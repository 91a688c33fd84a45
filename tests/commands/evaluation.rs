//! `evaluate` and `tune`.

use serde_json::Value;

use crate::support::{Desk, assert_says, csv_rows, number, planted};

fn desk() -> Desk {
    let desk = Desk::new();
    desk.write("clicks.csv", planted::clicks(3000));
    desk.write("ratings.csv", planted::ratings());
    desk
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
