//! A command that fails while it writes leaves the earlier file whole.

use std::fs::Permissions;
use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};
use std::process::Command;

use crate::support::{Desk, FOLDIN, Outcome, assert_says, planted};

fn trained() -> Desk {
    let desk = Desk::new();
    desk.write("log.csv", planted::clicks(3000));
    desk.run("train log.csv");
    desk
}

/// Runs a script in which `foldin` is the program.
fn shell(desk: &Desk, script: &str) -> Outcome {
    let script = format!("set -e; foldin() {{ '{FOLDIN}' \"$@\"; }}; {script}");
    Outcome::of(
        Command::new("bash")
            .args(["-c", &script])
            .current_dir(desk.path("")),
    )
}

/// Runs a command for which the disk is full once a file has this many kibibytes.
#[track_caller]
fn fails_on_a_full_disk(desk: &Desk, command: &str, kibibytes: u32) {
    let outcome = shell(
        desk,
        &format!("trap '' XFSZ; ulimit -f {kibibytes}; foldin {command}"),
    );
    assert_eq!(outcome.code, Some(1), "{command}: {}", outcome.stderr);
    assert_says(&outcome.stderr, &["out/", "File too large"]);
}

fn names_in(desk: &Desk, folder: &str) -> Vec<String> {
    let entries = std::fs::read_dir(desk.path(folder)).unwrap();
    entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect()
}

#[test]
fn a_full_disk_leaves_the_earlier_file_and_nothing_else() {
    let desk = trained();
    desk.write(
        "bad.csv",
        planted::clicks(3000) + &",no user,1700000000\n".repeat(2000),
    );
    std::fs::create_dir(desk.path("out")).unwrap();
    for (command, name, kibibytes) in [
        ("export history", "file.csv", 16),
        ("export factors", "file.parquet", 16),
        ("recommend --all-users --out", "file.csv", 16),
        ("predict log.csv --out", "file.csv", 16),
        ("replay log.csv --out", "file.jsonl", 16),
        ("evaluate log.csv --dump", "file.jsonl", 1),
        ("inspect bad.csv --rejects", "file.csv", 16),
        ("tune log.csv --grid rank=2 --folds 2 --out", "file.toml", 0),
    ] {
        let (path, command) = (format!("out/{name}"), format!("{command} out/{name}"));
        desk.write(&path, "earlier");
        fails_on_a_full_disk(&desk, &command, kibibytes);
        assert!(
            std::fs::read(desk.path(&path)).unwrap() == b"earlier",
            "{command}"
        );
        assert_eq!(names_in(&desk, "out"), [name]);
        std::fs::remove_file(desk.path(&path)).unwrap();
    }
}

#[test]
fn a_command_that_is_refused_after_it_began_leaves_the_earlier_file() {
    let desk = trained();
    desk.write("lists.jsonl", "earlier");
    desk.fails(
        "replay log.csv --out lists.jsonl --state .",
        2,
        &["not a state folder"],
    );
    assert_eq!(desk.read("lists.jsonl"), "earlier");
}

#[test]
fn a_failed_spark_export_leaves_its_folder_fit_for_another_try() {
    let desk = trained();
    fails_on_a_full_disk(&desk, "export spark out/model", 16);
    assert_eq!(names_in(&desk, "out/model"), [""; 0]);
    desk.run("export spark out/model");
    desk.run("import spark out/model --state imported");
    desk.fails("export spark out/model", 2, &["not empty"]);
}

#[test]
fn a_replaced_file_keeps_its_permissions_and_the_link_to_it() {
    let desk = trained();
    desk.write("private.csv", "earlier");
    std::fs::set_permissions(desk.path("private.csv"), Permissions::from_mode(0o640)).unwrap();
    symlink("private.csv", desk.path("link.csv")).unwrap();
    let outcome = shell(
        &desk,
        "umask 022; foldin export history link.csv; foldin export history new.csv",
    );
    assert_eq!(outcome.code, Some(0), "{}", outcome.stderr);
    assert!(desk.path("link.csv").is_symlink() && desk.read("private.csv") == desk.read("new.csv"));
    let mode = |name| desk.path(name).metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!([mode("private.csv"), mode("new.csv")], [0o640, 0o644]);
}

#[test]
fn pipes_and_descriptors_are_written_as_they_are() {
    let desk = trained();
    let history = desk.run("export history -").stdout;
    for script in [
        "foldin export history /dev/stdout",
        "foldin export history >(cat)",
        "mkfifo pipe; cat pipe & foldin export history pipe; wait",
        // The second name shows that the shell's own file was written, and no other put in its place.
        "touch held; ln held same; foldin export history /dev/stdout >held; cat same",
    ] {
        let outcome = shell(&desk, script);
        assert!(outcome.stdout == history, "{script}: {}", outcome.stderr);
    }
    assert!(desk.path("pipe").metadata().unwrap().file_type().is_fifo());
}

#[test]
fn a_strict_read_keeps_the_row_that_stopped_it() {
    let desk = Desk::new();
    desk.write("log.csv", "user,item\n1,a\n,b\n");
    desk.fails("inspect log.csv --strict --rejects bad.csv", 1, &["line 3"]);
    assert_says(&desk.read("bad.csv"), &["3,user is missing"]);
}

#[test]
fn no_output_takes_the_place_of_a_command_s_second_input() {
    let (desk, table) = (Desk::new(), "user,item,title\n1,1,Teapot\n");
    desk.write("log.csv", planted::clicks(100));
    desk.write("other.csv", table);
    desk.run("train log.csv");
    for command in [
        "predict log.csv --titles other.csv --out other.csv",
        "predict log.csv --titles other.csv --rejects other.csv",
        "train log.csv --items other.csv --rejects other.csv",
        "evaluate log.csv --test other.csv --rejects other.csv",
        "evaluate log.csv --lists other.csv --rejects other.csv",
    ] {
        desk.fails(command, 2, &["other.csv", "both read and written"]);
        assert_eq!(desk.read("other.csv"), table, "{command}");
    }
}
