//! A backup that was cut short is not a state.

use std::process::Command;

use crate::offline::trained;
use crate::support::{Desk, FOLDIN, Outcome, planted};

fn assert_every_command_refuses(desk: &Desk) {
    for command in ["train log.csv", "replay log.csv", "inspect", "backup other"] {
        desk.fails(
            &format!("{command} --state copy"),
            1,
            &["copy: this is a backup that has not finished"],
        );
    }
    desk.fails("backup copy", 1, &["delete the folder and take another"]);
}

#[test]
fn a_backup_that_was_killed_at_any_point_is_refused() {
    let desk = trained(&planted::ratings(), "");
    // The system kills a process whose file outgrows the limit: at its first byte, while the original
    // is opened, and in the middle of the records.
    for kibibytes in [0, 1, 100] {
        let script = format!("ulimit -c 0 -f {kibibytes}; exec '{FOLDIN}' backup copy");
        let killed = Outcome::of(
            Command::new("bash")
                .args(["-c", &script])
                .current_dir(desk.path("")),
        );
        assert_eq!(killed.code, None, "{killed:?}");
        assert_every_command_refuses(&desk);
        std::fs::remove_dir_all(desk.path("copy")).unwrap();
    }
    desk.run("backup copy");
    assert_eq!(
        desk.json("inspect --state copy")["digest"],
        desk.json("inspect")["digest"]
    );
}

#[test]
fn a_backup_that_the_first_release_left_half_written_is_refused() {
    let desk = trained(&planted::ratings(), "");
    std::fs::create_dir_all(desk.path("copy/db")).unwrap();
    desk.write("copy/db/bulk.partial", "the start of a table");
    assert_every_command_refuses(&desk);
}
