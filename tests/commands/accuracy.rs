//! Floors of accuracy on public data. docs/accuracy.md has the figures and their sources.

use crate::support::{Desk, number, public_data, read_text};

fn rmse(name: &str, settings: &str) -> Option<f64> {
    let [train, test] = ["train", "test"].map(|part| public_data(&format!("ratings/{name}.{part}.csv.gz")));
    Some(number(&Desk::new().json(&format!("evaluate {} --test {} --set {settings}", train?, test?))["rmse"]))
}

#[test]
fn the_spark_preset_is_within_one_percent_of_spark_s_rmse() {
    for (name, sparks) in [("ml-100k", 0.924), ("ml-1m", 0.869)] {
        let Some(ours) = rmse(name, "preset=spark") else { return };
        assert!((ours / sparks - 1.0).abs() < 0.01, "{name}: {ours}");
    }
}

#[test]
fn the_explicit_defaults_beat_spark_s_best_rmse() {
    for (name, ceiling) in [("ml-100k", 0.918), ("ml-1m", 0.855), ("yelp", 1.01), ("movietweetings", 1.475)] {
        let Some(ours) = rmse(name, "model.feedback=explicit") else { return };
        assert!(ours <= ceiling, "{name}: {ours}");
    }
}

#[test]
fn the_next_item_is_on_the_list_more_often_than_with_any_peer() {
    for (name, floor) in [("ml-100k", 0.215), ("movietweetings", 0.200), ("online-retail", 0.112)] {
        let Some(log) = public_data(&format!("stream/{name}.csv.gz")) else { return };
        let report = Desk::new().json(&format!("evaluate {log} --split stream --last 20000"));
        assert!(number(&report["hit_rate"]) >= floor, "{name}: {report}");
    }
}

#[test]
fn the_ncf_split_reaches_the_published_figures() {
    let Some(folder) = public_data("ncf") else { return };
    let desk = Desk::new();
    let settings = ["confidence=binary", "alpha=3.33", "reg=0.0233", "reg_flat=33", "iterations=12"];
    desk.run(&format!(
        "train {folder}/ml-1m.train.tsv.gz {}",
        settings.map(|it| format!("--set model.{it}")).join(" ")
    ));

    // Each line is the user and their held-out item, and then 99 items to rank it among.
    let mut pairs = "user,item\n".to_owned();
    for line in read_text(&format!("{folder}/ml-1m.test.negative.gz")).lines() {
        let mut ids = line.split(|c: char| !c.is_ascii_digit()).filter(|id| !id.is_empty());
        let user = ids.next().unwrap();
        pairs.extend(ids.map(|item| format!("{user},{item}\n")));
    }
    desk.write("pairs.csv", pairs);
    let scores: Vec<f64> = desk.rows("predict pairs.csv").iter().map(|row| row[2].parse().unwrap()).collect();
    let place = |scores: &[f64]| {
        if scores[0].is_nan() { 100 } else { scores.iter().filter(|&&it| it >= scores[0]).count() }
    };
    let hits: Vec<usize> = scores.chunks(100).map(place).filter(|&place| place <= 10).collect();
    let users = (scores.len() / 100) as f64;
    let (hit_rate, ndcg) = (
        hits.len() as f64 / users,
        hits.iter().map(|&place| 1.0 / (place as f64 + 1.0).log2()).sum::<f64>() / users,
    );
    println!("hit rate {hit_rate:.4}, NDCG {ndcg:.4}");
    assert!(hit_rate >= 0.72 && ndcg >= 0.44);
}
