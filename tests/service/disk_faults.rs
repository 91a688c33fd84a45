//! Faults of the disk. Each ends in a recovery, or in a stop with the cause and the remedy.

use std::path::PathBuf;
use std::process::Command;

use crate::kafka_faults::under_way;
use crate::pipeline::Pipeline;
use crate::support::FOLDIN;
use crate::support::process::Running;

/// The state's files with this extension, largest first.
fn files(pipeline: &Pipeline, extension: &str) -> Vec<PathBuf> {
    let all = std::fs::read_dir(pipeline.desk.path("foldin-state/db"))
        .unwrap()
        .map(|file| file.unwrap().path());
    let mut files: Vec<PathBuf> = all
        .filter(|path| path.extension().is_some_and(|it| it == extension))
        .collect();
    // A running service may delete or extend a file at any moment, so each is measured once.
    files.sort_by_cached_key(|path| std::cmp::Reverse(path.metadata().map_or(0, |file| file.len())));
    files
}

fn change(path: &PathBuf, edit: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = std::fs::read(path).unwrap();
    edit(&mut bytes);
    std::fs::write(path, bytes).unwrap();
}

fn flip_the_middle(bytes: &mut [u8]) {
    bytes[bytes.len() / 2] ^= 0xff;
}

#[test]
fn a_full_disk_stops_it_and_nothing_is_lost() {
    let (mut pipeline, mut log, service) = under_way(Pipeline::new(), 1);
    pipeline.verify(service);
    pipeline.send(&log.messages(60_000));
    // A limit on a file's size makes a write fail part of the way, as a full disk does.
    let script = format!("trap '' XFSZ; ulimit -f 700; exec '{FOLDIN}' run --config foldin.toml");
    let cramped = Running::start(
        Command::new("bash")
            .args(["-c", &script])
            .current_dir(pipeline.desk.path("")),
    );
    cramped.exits(1, &["the state cannot be written", "Free some space"]);
    let service = pipeline.run("");
    pipeline.verify(service);
}

#[test]
fn kills_during_a_backlog_lose_and_double_nothing() {
    let (mut pipeline, mut log, service) = under_way(Pipeline::new(), 5);
    pipeline.verify(service);
    pipeline.send(&log.messages_with_mistakes(60_000));
    for events in [10_000, 20_000, 35_000] {
        // Dropping it kills it, most likely with a commit under way in the background.
        let mut service = pipeline.run("");
        service
            .http()
            .status_when(|status| status["events"].as_u64() > Some(events));
    }
    let service = pipeline.run("");
    pipeline.verify(service);
}

#[test]
fn a_lost_or_damaged_tail_of_the_write_ahead_log_is_read_again_from_kafka() {
    let (mut pipeline, mut log, mut service) = under_way(Pipeline::new(), 2);
    let faults: [fn(&mut Vec<u8>, usize); 2] = [
        |bytes, at| bytes.truncate(at + 32),
        |bytes, at| flip_the_middle(&mut bytes[at..at + 64]),
    ];
    for fault in faults {
        let mut send = |pipeline: &mut Pipeline, rounds| {
            for _ in 0..rounds {
                pipeline.send(&log.messages(1000));
                pipeline.settle();
            }
        };
        // The fault must come before some events: the end of the file may hold only a model and lists.
        // Erasing a user starts a new file, and then this tries again.
        let damaged = (0..20).find_map(|_| {
            send(&mut pipeline, 3);
            let file = files(&pipeline, "log").remove(0);
            let before_events = file.metadata().map_or(0, |it| it.len() as usize);
            send(&mut pipeline, 2);
            let events = service.http().json("/status")["events"].clone();
            service.signal(rustix::process::Signal::STOP);
            if files(&pipeline, "log") == [file.clone()] {
                return Some((file, before_events, events));
            }
            service.signal(rustix::process::Signal::CONT);
            None
        });
        let (file, before_events, events) = damaged.unwrap();
        drop(service);
        change(&file, |bytes| fault(bytes, before_events));
        service = pipeline.run("");
        assert_ne!(
            service.says("reading ").split(", ").nth(1),
            Some("0 records behind")
        );
        service.http().status_when(|status| status["events"] == events);
    }
    pipeline.verify(service);
}

#[test]
fn a_damaged_or_missing_file_stops_it_and_the_log_rebuilds_it() {
    let (mut pipeline, _, service) = under_way(Pipeline::new(), 3);
    pipeline.verify(service);
    let table = &files(&pipeline, "sst")[0];
    change(table, |bytes| flip_the_middle(bytes));
    pipeline
        .run("")
        .exits(1, &["the state is damaged", "Restore a backup"]);
    pipeline
        .desk
        .fails("recommend --user u1", 1, &["the state is damaged"]);
    std::fs::remove_file(table).unwrap();
    pipeline
        .run("")
        .exits(1, &["the state is damaged", "rebuild it from the log"]);

    std::fs::remove_dir_all(pipeline.desk.path("foldin-state")).unwrap();
    let mut service = pipeline.run("");
    service.says("reading ");
    service.http().status_when(|status| status["lag"] == 0);
    pipeline.verify(service);
}

#[test]
fn a_state_from_a_newer_version_is_refused_and_left_as_it_is() {
    let (mut pipeline, _, service) = under_way(Pipeline::new(), 4);
    pipeline.verify(service);
    let tables = files(&pipeline, "sst");
    pipeline.desk.write("foldin-state/format", "foldin state 99\n");
    pipeline
        .run("")
        .exits(1, &["a newer foldin wrote this state", "Upgrade foldin"]);
    pipeline.desk.fails("inspect", 1, &["format 99"]);
    assert_eq!(files(&pipeline, "sst"), tables);
}
