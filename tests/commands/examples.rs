//! The example of a regression test in Python, run as its reader would run it.

use std::path::Path;
use std::process::Command;

use crate::support::{Desk, FOLDIN, Outcome, PROJECT, assert_says};

fn pytest(desk: &Desk) -> Outcome {
    let folder = Path::new(FOLDIN).parent().unwrap().display();
    let mut command = Command::new(format!("{PROJECT}/scripts/example.sh"));
    command.args(["-m", "pytest"]).current_dir(desk.path(""));
    Outcome::of(command.env("PATH", format!("{folder}:{}", std::env::var("PATH").unwrap())))
}

#[test]
fn the_regression_test_passes_until_a_setting_changes_the_lists() {
    let desk = Desk::new();
    for file in ["test_lists.py", "events.jsonl", "approved.jsonl", "foldin.toml"] {
        std::fs::copy(format!("{PROJECT}/examples/regression/{file}"), desk.path(file)).unwrap();
    }
    assert_says(&pytest(&desk).stdout, &["= 4 passed"]);

    desk.write(
        "foldin.toml",
        desk.read("foldin.toml") + "[events.weights]\npurchase = -5\n",
    );
    let outcome = pytest(&desk);
    assert_eq!(outcome.code, Some(1));
    assert_says(
        &outcome.stdout,
        &["The users who moved most", "below --min-overlap 0.9"],
    );
}
