//! A forgotten id leaves the files, and most of the files stay as they are.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldin_core::budget::Limits;
use foldin_core::change::{Change, ChangeSet};
use foldin_core::config::EngineSettings;
use foldin_core::engine::Writer;
use foldin_core::erasure::Erasure;
use foldin_core::event::Event;
use foldin_core::outbox::Queue;
use foldin_core::storage::Storage;
use rocksdb::WaitForCompactOptions;

use crate::Store;
use crate::key::Key;

const USERS: u32 = 20_000;
const START: u32 = 1_600_000_000;

/// Its files and levels are a thousandth of their usual size, so that a few megabytes stand for gigabytes.
fn open(folder: &Path) -> (Arc<Store>, Writer) {
    let store = Arc::new(Store::open(folder).unwrap());
    let sizes = [
        ("target_file_size_base", "65536"),
        ("max_bytes_for_level_base", "262144"),
    ];
    store.database().rocks().unwrap().set_options(&sizes).unwrap();
    let settings = EngineSettings::stored("users.expire = '30d'\nranking.blend = 'off'").unwrap();
    let mut engine = Writer::load(store.clone(), &settings, None, Limits::NONE).unwrap();
    engine.save_to(store.clone());
    (store, engine)
}

fn click(user: &str, item: u32, day: u32) -> Event {
    let time = START + day * 86_400;
    Event::from_json(&format!(
        r#"{{"user": "{user}", "item": {item}, "time": {time}}}"#
    ))
    .unwrap()
}

fn forget(user: &str) -> Event {
    Event::from_json(&format!(r#"{{"op": "forget", "user": "{user}"}}"#)).unwrap()
}

/// Records the events, finishes expiry, and acknowledges the tombstones.
fn serve(engine: &mut Writer, events: &[Event]) {
    engine.record(events, Queue::Live);
    while engine.is_expiring() || engine.is_waiting(Queue::Live) {
        engine.expire_some(Queue::Live);
        for (receipt, _) in engine.take_lists(Queue::Live, usize::MAX) {
            engine.ack(receipt);
        }
    }
    engine.commit().unwrap();
}

/// Everyone's last event is on day 20, but for `idle-person`'s.
fn filled(folder: &Path) -> (Arc<Store>, Writer) {
    let (store, mut engine) = open(folder);
    let mut events = Vec::from_iter((0..8 * USERS).map(|row| click(&format!("u{}", row / 8), row % 500, 20)));
    events.insert(40_000, click("idle-person", 1, 0));
    events.insert(80_000, click("merged-person", 1, 20));
    events.insert(120_000, click("plain-person", 1, 20));
    engine.record(&events, Queue::Backlog);
    engine.commit().unwrap();
    store
        .database()
        .compact(&[Key::of(0)..=Key::of(u8::MAX)])
        .unwrap();
    (store, engine)
}

/// Once RocksDB has nothing more to do, its files with their sizes.
fn files(store: &Store) -> BTreeMap<PathBuf, u64> {
    let rocks = store.database().rocks().unwrap();
    rocks.wait_for_compact(&WaitForCompactOptions::default()).unwrap();
    let entries = std::fs::read_dir(rocks.path()).unwrap().map(Result::unwrap);
    entries
        .filter_map(|file| Some((file.path(), file.metadata().ok()?.len())))
        .collect()
}

fn holds(store: &Store, id: &str) -> bool {
    let mut contents = files(store)
        .into_keys()
        .filter_map(|path| std::fs::read(path).ok());
    contents.any(|bytes| String::from_utf8_lossy(&bytes).contains(id))
}

fn assert_no_keys(store: &Store, tables: Range<u8>) {
    let (first, end) = (Key::of(tables.start), Some(Key::of(tables.end)));
    store
        .database()
        .scan(first, end, |key, _| panic!("{key} is left"))
        .unwrap();
}

#[test]
fn a_forget_erases_an_id_even_after_a_merge_an_expiry_or_a_crash_and_leaves_most_files_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let (store, mut engine) = filled(folder.path());
    let people = ["idle-person", "merged-person", "plain-person"];
    serve(&mut engine, &[Event::merge("merged-person", "u7").unwrap()]);
    engine.set_expiry_clock(START + 31 * 86_400);
    serve(&mut engine, &[]);
    assert_eq!(engine.read().progress().expired_users, 1);
    serve(
        &mut engine,
        &Vec::from_iter((0..300).map(|user| click(&format!("u{}", 61 * user), 3, 31))),
    );
    serve(&mut engine, &people.map(forget));
    drop((store, engine));

    let (store, _engine) = open(folder.path());
    assert!(people.iter().all(|id| holds(&store, id)));
    let before = files(&store);
    store.erase_deleted().unwrap();
    assert!(!people.iter().any(|id| holds(&store, id)));
    let after = files(&store);
    let rewritten = before.iter().filter(|(path, _)| !after.contains_key(*path));
    let (rewritten, all): (u64, u64) = (rewritten.map(|(_, size)| size).sum(), before.values().sum());
    assert!(rewritten < all / 3, "{rewritten} of {all} bytes");
    assert_no_keys(&store, b'u'..b'v');
}

#[test]
fn expired_users_give_their_disk_back_and_their_traces_can_all_be_dropped() {
    let folder = tempfile::tempdir().unwrap();
    let (store, mut engine) = filled(folder.path());
    let bytes = |store: &Store| files(store).values().sum::<u64>();
    let before = bytes(&store);
    engine.set_expiry_clock(START + 60 * 86_400);
    serve(&mut engine, &[]);
    store.flush().unwrap();
    let with_traces = bytes(&store);
    assert!(with_traces < before / 5, "{with_traces} of {before} bytes");

    store
        .write(ChangeSet::of(Change::Erasure(1, Erasure::AllDeleted)))
        .unwrap();
    store.erase_deleted().unwrap();
    assert!(!holds(&store, "plain-person"));
    assert_no_keys(&store, b'u'..b'w');
}
