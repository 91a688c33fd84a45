//! Agreeing with Spark, and taking models to and from it.

use std::collections::BTreeMap;

use crate::offline::trained;
use crate::support::{Desk, assert_says, csv_rows, planted, public_data, read_text};

const IMPLICIT: &str = "--set model.feedback=implicit --set model.alpha=2";
const MODELS: [(&str, &str); 4] = [
    ("explicit", ""),
    ("nonnegative", "--set model.nonnegative=true"),
    ("implicit", IMPLICIT),
    ("implicit-signed", IMPLICIT),
];

/// Each row's numbers, by its first two cells.
fn numbers(rows: Vec<Vec<String>>, columns: std::ops::Range<usize>) -> BTreeMap<[String; 2], Vec<f64>> {
    let parse = |row: &Vec<String>| {
        row[columns.clone()]
            .iter()
            .map(|cell| cell.parse().unwrap())
            .collect()
    };
    rows.iter()
        .map(|row| ([row[0].clone(), row[1].clone()], parse(row)))
        .collect()
}

#[track_caller]
fn assert_close(ours: Vec<Vec<String>>, theirs: Vec<Vec<String>>, columns: std::ops::Range<usize>) {
    let (ours, theirs) = (numbers(ours, columns.clone()), numbers(theirs, columns));
    assert!(!ours.is_empty() && ours.keys().eq(theirs.keys()));
    for (key, values) in ours {
        assert!(
            values
                .iter()
                .zip(&theirs[&key])
                .all(|(a, b)| (a - b).abs() < 1e-4),
            "{key:?}: {values:?}, not {:?}",
            theirs[&key]
        );
    }
}

#[test]
#[ignore = "needs the public data"]
fn an_imported_model_gives_spark_s_predictions_and_lists_on_public_data() {
    for ((kind, settings), history) in MODELS
        .into_iter()
        .flat_map(|model| [(model, false), (model, true)])
    {
        let folder = public_data(&format!("spark/{kind}"));
        let (desk, sparks) = (Desk::new(), |name: &str| {
            csv_rows(&read_text(&format!("{folder}/{name}.csv")))
        });
        let history = if history {
            format!("--history {folder}/ratings.csv")
        } else {
            String::new()
        };
        assert_says(
            &desk
                .run(&format!("import spark {folder}/model {settings} {history}"))
                .stderr,
            &["assuming", "reg 0.1"],
        );
        assert_close(
            desk.rows(&format!("predict {folder}/ratings.csv")),
            sparks("predictions"),
            2..3,
        );
        assert_close(
            desk.rows("recommend --all-users --include-seen --format csv"),
            sparks("top10"),
            2..3,
        );
    }
}

#[test]
#[ignore = "needs the public data"]
fn folding_in_a_user_s_ratings_gives_spark_s_factors_on_public_data() {
    for (kind, settings) in MODELS {
        let folder = public_data(&format!("spark/{kind}"));
        let desk = Desk::new();
        desk.run(&format!("import spark {folder}/model {settings}"));
        let mut sparks = desk.rows("export factors -");
        sparks.retain(|row| row[0] == "user");
        sparks.iter_mut().for_each(|row| row[1].insert_str(0, "new"));

        desk.write(
            "again.csv",
            read_text(&format!("{folder}/ratings.csv"))
                .trim_end()
                .replace('\n', "\nnew"),
        );
        desk.run(
            "replay again.csv --state foldin-state --set fold_in.items=false --set retrain.enabled=false",
        );
        let mut ours = desk.rows("export factors -");
        ours.retain(|row| row[1].starts_with("new"));
        assert_close(ours, sparks, 2..8);
    }
}

#[test]
fn sparklyr_s_example_is_predicted_as_published() {
    let desk = trained(
        "user,item,rating\n1,1,3\n2,1,1\n0,1,2\n1,2,4\n2,2,5\n0,0,4\n",
        "--set preset=spark",
    );
    for (row, published) in desk
        .rows("predict log.csv")
        .iter()
        .zip([2.80, 1.08, 2.00, 3.98, 4.86, 3.88])
    {
        assert!(
            (row[2].parse::<f64>().unwrap() - published).abs() < 0.1,
            "{row:?}"
        );
    }
}

#[test]
fn a_model_with_text_ids_or_biases_survives_the_way_out_and_in() {
    let log = planted::ratings().trim_end().replace('\n', "\nuser ");
    for settings in ["--set model.rank=9", "--set model.feedback=explicit"] {
        let desk = trained(&log, settings);
        desk.run("export spark model");
        for (state, history) in [("alone", ""), ("with-history", "--history log.csv")] {
            desk.run(&format!("import spark model --state {state} {history}"));
            assert_close(
                desk.rows(&format!("predict log.csv --state {state}")),
                desk.rows("predict log.csv"),
                2..3,
            );
        }
    }
}

#[test]
fn an_imported_model_folds_in_at_once_and_is_replaced_only_on_request() {
    let desk = trained(&planted::clicks(2000), "--set model.rank=6");
    desk.run("export spark model");
    desk.run("import spark model --state imported");
    desk.write("news.csv", "user,item\nnewcomer,3\nnewcomer,9\n4,novelty\n4,10\n");
    let list = desk
        .run("replay news.csv --state imported --set ranking.blend=off")
        .json_lines()
        .remove(0);
    assert_eq!(
        (
            planted::group_of(crate::support::items_of(&list)[0]),
            &list["model"]
        ),
        (3, &1.into())
    );
    assert_eq!(
        planted::group_of(&desk.rows("similar --item novelty --state imported --format csv")[0][1]),
        4
    );
    assert_eq!(desk.json("train --state imported")["model"], 2);
    desk.fails(
        "import spark foldin-state --state other",
        1,
        &["not a folder that Spark's ALSModel.save wrote"],
    );
}
