//! `--items`: a catalogue that is known from the start.

use crate::support::{Desk, planted};

#[test]
fn a_catalogue_adds_no_rows_to_an_evaluation_but_its_items_count_in_the_coverage() {
    let desk = Desk::new();
    desk.write("log.csv", planted::ratings());
    let rows: String = (0..500).map(|n| format!("new-{n},Teapot {n}\n")).collect();
    desk.write("items.csv", format!("item,title\n{rows}"));
    for split in ["random", "stream --last 50"] {
        let without = desk.json(&format!("evaluate log.csv --split {split}"));
        let with = desk.json(&format!("evaluate log.csv --split {split} --items items.csv"));
        for rows in ["train_rows", "test_rows"] {
            assert_eq!(with[rows], without[rows], "{split}");
        }
        assert!(
            with["coverage"].as_f64() < without["coverage"].as_f64(),
            "{split}"
        );
    }
}
