//! Floors of accuracy on public data. docs/accuracy.md has the figures and their sources.

use crate::support::{Desk, PROJECT, number, public_data, read_text};

/// How much worse than its published figure a result may be.
const TOLERANCE: f64 = 0.03;
/// How far a hit rate over 20,000 rows moves by chance.
const NOISE: f64 = 0.003;

/// The numbers in the first line of the accuracy page that holds `label`, from there on.
pub fn published(label: &str) -> Vec<f64> {
    let page = read_text(&format!("{PROJECT}/docs/accuracy.md"));
    let (_, rest) = page
        .split_once(label)
        .unwrap_or_else(|| panic!("{label:?} is not on the page"));
    let words = rest.lines().next().unwrap().split([' ', '|', '*']);
    words.filter_map(|word| word.parse().ok()).collect()
}

#[track_caller]
pub fn assert_reaches(what: &str, ours: f64, published: f64) {
    assert!(
        ours >= published * (1.0 - TOLERANCE),
        "{what} is {ours}, and the manual says {published}"
    );
}

/// Holds the RMSE on each set of ratings to the page's row with this label, and returns them.
fn rmses_as_published(settings: &str, label: &str) -> Vec<f64> {
    let (names, figures) = (["ml-100k", "ml-1m", "yelp", "movietweetings"], published(label));
    assert_eq!(figures.len(), names.len());
    let rmse = |(name, figure): (&str, f64)| {
        let [train, test] =
            ["train", "test"].map(|part| public_data(&format!("ratings/{name}.{part}.csv.gz")));
        let ours =
            number(&Desk::new().json(&format!("evaluate {train} --test {test} --set {settings}"))["rmse"]);
        assert!(
            ours <= figure * (1.0 + TOLERANCE),
            "{name}: the RMSE is {ours}, and the manual says {figure}"
        );
        ours
    };
    names.into_iter().zip(figures).map(rmse).collect()
}

#[test]
#[ignore = "needs the public data"]
fn the_spark_preset_is_within_one_percent_of_spark_s_rmse_on_public_data() {
    let ours = rmses_as_published("preset=spark", "| foldin, `preset = \"spark\"` |");
    for (ours, sparks) in ours.into_iter().zip([0.924, 0.869]) {
        assert!((ours / sparks - 1.0).abs() < 0.01, "{ours}, not {sparks}");
    }
}

#[test]
#[ignore = "needs the public data"]
fn the_explicit_defaults_beat_spark_s_best_rmse_on_public_data() {
    let ours = rmses_as_published(
        "model.feedback=explicit",
        "| **foldin, `model.feedback = \"explicit\"`** |",
    );
    for (ours, ceiling) in ours.into_iter().zip([0.918, 0.855, 1.01, 1.475]) {
        assert!(ours <= ceiling, "{ours} is over {ceiling}");
    }
}

#[test]
#[ignore = "needs the public data"]
fn the_next_item_is_on_the_list_as_often_as_the_manual_says_on_public_data() {
    for (name, repeats, floor) in [
        ("ml-100k", false, 0.230),
        ("movietweetings", false, 0.232),
        ("online-retail", false, 0.152),
        ("globo", false, 0.680),
        ("deskdrop", false, 0.715),
        ("yoochoose", true, 0.500),
        ("retail-again", true, 0.170),
        ("journey", true, 0.125),
    ] {
        let log = public_data(&format!("stream/{name}.csv.gz"));
        let report = Desk::new().json(&format!(
            "evaluate {log} --split stream --last 20000 --set ranking.repeat={repeats}"
        ));
        let figures = published(&format!("| {name} |"));
        assert!(
            number(&report["hit_rate"]) >= floor - NOISE,
            "{name}: {}",
            report["hit_rate"]
        );
        for (key, figure) in [
            ("hit_rate", figures[0]),
            ("hit_rate_published", figures[figures.len() - 1]),
        ] {
            assert_reaches(&format!("{key} on {name}"), number(&report[key]), figure);
        }
    }
}

#[test]
#[ignore = "needs the public data"]
fn each_user_s_last_item_is_on_the_list_as_often_as_the_manual_says_on_public_data() {
    for (name, floor) in [("beauty", 0.090), ("sports", 0.058), ("ml-1m", 0.270)] {
        let log = public_data(&format!("sequential/{name}.csv.gz"));
        let ours = number(&Desk::new().json(&format!("evaluate {log} --split last"))["hit_rate"]);
        assert!(ours >= floor - NOISE, "{name}: {ours}");
        assert_reaches(name, ours, published(&format!("| {name} |"))[0]);
    }
}

#[test]
#[ignore = "needs the public data"]
fn ten_refreshes_an_event_keep_most_of_a_published_list_s_worth_on_public_data() {
    for (name, floor) in [("movietweetings", 0.9), ("deskdrop", 0.5)] {
        let log = public_data(&format!("stream/{name}.csv.gz"));
        let report = Desk::new().json(&format!(
            "evaluate {log} --split stream --last 20000 --refreshes 10"
        ));
        let [published, on_request] = ["hit_rate_published", "hit_rate"].map(|key| number(&report[key]));
        println!("{name}: {published} as published, {on_request} on request");
        assert!(
            published >= floor * on_request,
            "{name}: {published} against {on_request}"
        );
    }
}

#[test]
#[ignore = "needs the public data"]
fn the_ncf_split_reaches_the_published_figures_on_public_data() {
    let folder = public_data("ncf");
    let desk = Desk::new();
    let settings = [
        "confidence=binary",
        "alpha=3.33",
        "reg=0.0233",
        "reg_flat=33",
        "iterations=12",
    ];
    desk.run(&format!(
        "train {folder}/ml-1m.train.tsv.gz {}",
        settings.map(|it| format!("--set model.{it}")).join(" ")
    ));

    // Each line is the user and their held-out item, and then 99 items to rank it among.
    let mut pairs = "user,item\n".to_owned();
    for line in read_text(&format!("{folder}/ml-1m.test.negative.gz")).lines() {
        let mut ids = line
            .split(|c: char| !c.is_ascii_digit())
            .filter(|id| !id.is_empty());
        let user = ids.next().unwrap();
        pairs.extend(ids.map(|item| format!("{user},{item}\n")));
    }
    desk.write("pairs.csv", pairs);
    let scores: Vec<f64> = desk
        .rows("predict pairs.csv")
        .iter()
        .map(|row| row[2].parse().unwrap())
        .collect();
    let place = |scores: &[f64]| {
        if scores[0].is_nan() {
            100
        } else {
            scores.iter().filter(|&&it| it >= scores[0]).count()
        }
    };
    let hits: Vec<usize> = scores
        .chunks(100)
        .map(place)
        .filter(|&place| place <= 10)
        .collect();
    let users = (scores.len() / 100) as f64;
    let (hit_rate, ndcg) = (
        hits.len() as f64 / users,
        hits.iter()
            .map(|&place| 1.0 / (place as f64 + 1.0).log2())
            .sum::<f64>()
            / users,
    );
    println!("hit rate {hit_rate:.4}, NDCG {ndcg:.4}");
    assert!(hit_rate >= 0.72 && ndcg >= 0.44);
    assert_reaches("the hit rate", hit_rate, published("at 10 is ")[0]);
    assert_reaches("NDCG", ndcg, published(" and NDCG ")[0]);
}
