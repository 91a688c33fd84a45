mod erasure;
mod frozen;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use foldin_core::budget::Limits;
use foldin_core::change::{Change, ChangeSet};
use foldin_core::config::EngineSettings;
use foldin_core::engine::Writer;
use foldin_core::event::Event;
use foldin_core::fleet::{Entry, Shared, SolvedVector};
use foldin_core::outbox::Queue;
use foldin_core::storage::{Scope, Storage};
use tempfile::TempDir;

use crate::database::Database;
use crate::key::Key;
use crate::model_topic::{Assembler, encode_model, encode_update};
use crate::{Store, changelog, encoding, forwards, migration};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures");

/// Each file under a folder, by its path from there.
fn files(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let mut all = BTreeMap::new();
    for entry in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        if entry.path().is_dir() {
            all.extend(
                files(&entry.path())
                    .into_iter()
                    .map(|(inner, bytes)| (format!("{name}/{inner}"), bytes)),
            );
        } else {
            all.insert(name, std::fs::read(entry.path()).unwrap());
        }
    }
    all
}

fn copy_of(fixture: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("db")).unwrap();
    for (name, bytes) in files(&Path::new(FIXTURES).join(fixture)) {
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    folder
}

fn state_of_format_1() -> TempDir {
    copy_of("format-1/state")
}

/// Everything in a store, but for deletions.
fn contents(store: &Store) -> Vec<String> {
    let mut all = Vec::new();
    let mut note = |change: Change| {
        if !matches!(change, Change::Refresh(false)) {
            all.push(format!("{change:?}"));
        }
        Ok(())
    };
    store.read(Scope::Everything, &mut note).unwrap();
    all
}

fn engine_on(folder: &Path) -> Writer {
    let store = Arc::new(Store::open(folder).unwrap());
    let settings = EngineSettings::stored("model.rank = 4").unwrap();
    let mut engine = Writer::load(
        store.clone(),
        &settings,
        store.remembered_settings().unwrap().as_ref(),
        Limits::NONE,
    )
    .unwrap();
    engine.save_to(store);
    engine
}

#[test]
fn a_state_of_format_1_is_read_and_backed_up_without_being_changed() {
    let (folder, copy) = (state_of_format_1(), tempfile::tempdir().unwrap());
    let before = files(folder.path());
    let store = Store::open_to_read(folder.path()).unwrap();
    Store::back_up(folder.path(), copy.path()).unwrap();
    let backup = Store::open_to_read(copy.path()).unwrap();
    assert!(contents(&store).len() > 150 && contents(&backup) == contents(&store));
    assert_eq!((store.format(), backup.format()), (1, 1));
    assert!(files(folder.path()) == before);
}

#[test]
fn a_migration_that_is_cut_short_after_any_step_loses_nothing_and_is_finished_by_the_next_writer() {
    let expected = contents(&Store::open_to_read(state_of_format_1().path()).unwrap());
    for steps in 0..=migration::STEPS.len() {
        let folder = state_of_format_1();
        // What a kill in the middle of the first step leaves.
        std::fs::create_dir(folder.path().join("db-new")).unwrap();
        std::fs::write(folder.path().join("db-new/CURRENT"), "MANIFEST-cut").unwrap();
        migration::STEPS[..steps]
            .iter()
            .for_each(|step| step(folder.path()).unwrap());

        let reader = Store::open_to_read(folder.path()).unwrap();
        assert_eq!(
            (reader.format(), contents(&reader)),
            (if steps == 0 { 1 } else { 2 }, expected.clone())
        );
        let writer = Store::open(folder.path()).unwrap();
        assert_eq!(
            (writer.format(), contents(&writer)),
            (2, expected.clone()),
            "after {steps} steps"
        );
        assert!(
            files(folder.path())
                .keys()
                .all(|name| name == "format" || name.starts_with("db/"))
        );
    }
}

#[test]
fn a_state_that_an_earlier_release_has_open_is_not_migrated() {
    let folder = state_of_format_1();
    let _earlier = Database::open(folder.path(), &folder.path().join("db"), false).unwrap();
    let refusal = Store::open(folder.path()).err().unwrap().to_string();
    assert!(refusal.contains("another foldin is writing"), "{refusal}");
    assert_eq!(Store::open_to_read(folder.path()).unwrap().format(), 1);
}

#[test]
fn a_commit_too_large_for_memory_holds_what_smaller_ones_would() {
    let event = |row: usize| {
        let json = format!(
            r#"{{"user":{},"item":{},"type":"t{}","id":{row}}}"#,
            row % 5003,
            row % 401,
            row % 3
        );
        Event::from_json(&json).unwrap()
    };
    let events: Vec<Event> = (0..210_000).map(event).collect();
    let [whole, halves] = [1, 2].map(|commits| {
        let folder = tempfile::tempdir().unwrap();
        let mut engine = engine_on(folder.path());
        for part in events.chunks(events.len() / commits) {
            engine.record(part, Queue::Backlog);
            engine.checkpoint().unwrap();
        }
        drop(engine);
        contents(&Store::open_to_read(folder.path()).unwrap())
    });
    assert!(whole.len() > 200_000 && whole == halves);
}

fn extended(mut record: Vec<u8>, tag: u32) -> Vec<u8> {
    encoding::append(&(tag, b"from a later release".to_vec()), &mut record).unwrap();
    record
}

#[test]
fn a_state_s_optional_fields_and_tables_are_skipped_and_any_other_stops_the_reader() {
    let with = |table: u8, tag: u32| {
        let folder = state_of_format_1();
        let before = contents(&Store::open(folder.path()).unwrap());
        let database = Database::open(folder.path(), &folder.path().join("db"), false).unwrap();
        let (mut batch, mut is_first) = (database.batch(), true);
        let mut extend = |key: Key, bytes: &[u8]| {
            if std::mem::take(&mut is_first) || tag % 2 == 1 {
                batch.put(&key.encode(), &extended(bytes.to_vec(), tag))
            } else {
                Ok(())
            }
        };
        database.scan(Key::of(b'a'), None, &mut extend).unwrap();
        batch.put(&Key::of(table).encode(), b"anything").unwrap();
        batch.finish().unwrap();
        drop(database);
        let store = Store::open_to_read(folder.path()).unwrap();
        store
            .read(Scope::Everything, &mut |_| Ok(()))
            .map(|()| assert_eq!(contents(&store), before))
            .map_err(|error| error.to_string())
    };
    with(b'Q', 7).unwrap();
    for (table, tag, unknown) in [
        (b'w', 7, "the table w"),
        (b'{', 7, "the table {"),
        (b'Q', 8, "the field 8"),
    ] {
        let refusal = with(table, tag).unwrap_err();
        assert!(
            refusal.contains(unknown) && refusal.contains("Upgrade foldin") && !refusal.contains("damaged"),
            "{refusal}"
        );
    }
}

#[test]
fn every_entry_comes_back_from_the_changelog_as_it_was() {
    let folder = state_of_format_1();
    let mut engine = engine_on(folder.path());
    let later = |fields: &str| Event::from_json(&format!(r#"{{"user":"u1","item":"i9",{fields}}}"#)).unwrap();
    engine.record(
        &[
            later(r#""time":1800000000"#),
            later(r#""time":1800000009"#),
            later(r#""rating":2"#),
        ],
        Queue::Live,
    );
    let state = engine.read();
    let users = state.all_user_ids().map(|id| state.look_up_exactly(&id).0);
    let of_users = users.flat_map(|user| engine.whole_changelog(&state, &user));
    for entry in of_users.chain(engine.listed_items().into_iter().flat_map(Entry::of_item)) {
        let (key, payload) = changelog::encode(entry.clone()).unwrap();
        assert_eq!(changelog::decode(&key, payload.as_deref()).unwrap(), Some(entry));
    }
}

#[test]
fn a_user_s_vector_is_an_optional_member_that_keeps_eight_bits_of_each_coordinate() {
    let key = br#"{"kind":"user","user":"u"}"#;
    let value = r#""value":{"version":1,"next_place":1,"event_ids":0,"listed":[],"personal":true}"#;
    let user_with = |optional: &str| {
        let payload = format!(r#"{{"format":2,{value},"optional":{{"a":[1]{optional}}}}}"#);
        match changelog::decode(key, Some(payload.as_bytes())).unwrap() {
            Some(Entry::User { value: Some(user), .. }) => user,
            other => panic!("{other:?}"),
        }
    };
    let vector_of = |text: &str| user_with(&format!(r#","vector":{{"model":7,"bfloat16":"{text}"}}"#)).vector;
    assert_eq!(
        vector_of("gD8gwA"),
        Some(SolvedVector { model: 7, values: vec![1.0, -2.5] })
    );
    assert_eq!(vector_of("not base64"), None);

    let mut user = user_with("");
    assert_eq!(user.vector, None);
    let values = vec![0.0, 0.123_456, -9.876e-12, 3.141e9];
    user.vector = Some(SolvedVector { model: u64::MAX, values: values.clone() });
    let (_, payload) = changelog::encode(Entry::User { user: "u".into(), value: Some(user) }).unwrap();
    let Ok(Some(Entry::User { value: Some(user), .. })) = changelog::decode(key, payload.as_deref()) else {
        panic!("it did not come back")
    };
    let vector = user.vector.unwrap();
    assert_eq!((vector.model, vector.values.len()), (u64::MAX, values.len()));
    for (found, sent) in vector.values.iter().zip(values) {
        assert!((found - sent).abs() <= sent.abs() / 256.0, "{found} for {sent}");
    }
}

#[test]
fn the_changelog_s_optional_fields_and_kinds_are_skipped_and_any_other_stops_the_reader() {
    let decode = |key: &str, payload: &str| {
        changelog::decode(key.as_bytes(), Some(payload.as_bytes())).map_err(|it| it.to_string())
    };
    let (pair, value) = (
        r#"{"kind":"pair","user":"u","item":"i"}"#,
        r#""sums":{"":1},"last_time":5,"place":0"#,
    );
    let plain = decode(pair, &format!(r#"{{"format":1,"value":{{{value}}}}}"#)).unwrap();
    assert!(plain.is_some());
    assert_eq!(
        decode(
            pair,
            &format!(r#"{{"format":2,"value":{{{value}}},"optional":{{"a":[1]}}}}"#)
        ),
        Ok(plain)
    );
    assert_eq!(
        decode(
            r#"{"kind":"mood","user":"u","slot":"any","day":1,"optional":true}"#,
            r#"{"format":2,"value":1}"#
        ),
        Ok(None)
    );
    for (key, payload, clue) in [
        (
            pair,
            format!(r#"{{"format":2,"value":{{{value},"weight":2}}}}"#),
            "the field `weight`. Upgrade foldin",
        ),
        (pair, r#"{"format":3,"other":[]}"#.to_owned(), "in format 3"),
        (pair, r#"{"format":2,"value":{"sums":7}}"#.to_owned(), "damaged"),
        (
            r#"{"kind":"mood","user":"u"}"#,
            r#"{"format":2,"value":1}"#.to_owned(),
            "the kind \"mood\". Upgrade foldin",
        ),
        (
            r#"{"kind":"hidden","item":"i","region":"DE"}"#,
            r#"{"format":2,"value":true}"#.to_owned(),
            "the kind \"hidden\". Upgrade foldin",
        ),
        (
            r#"{"kind":"attribute","item":"i","name":"at"}"#,
            r#"{"format":2,"value":{"place":[1,2]}}"#.to_owned(),
            "the kind `place`. Upgrade foldin",
        ),
        (r#"{"kind":"mood"}"#, "[]".to_owned(), "not a record of foldin's"),
    ] {
        let refusal = decode(key, &payload).unwrap_err();
        assert!(refusal.contains(clue), "{refusal}");
    }
    let of_tombstone = changelog::decode(br#"{"kind":"mood"}"#, None).unwrap_err();
    assert!(of_tombstone.to_string().contains("Upgrade foldin"));
}

#[test]
fn a_forward_s_optional_member_is_skipped_and_anything_else_that_is_new_stops_the_reader() {
    let decode = |members: &str| {
        let stamp = r#"{"topic":"t","partition":0,"offset":0,"index":0,"millis":0}"#;
        let payload =
            format!(r#"{{"format":2,"to":"u","steps":1,"returned":false,"stamp":{stamp},{members}}}"#);
        forwards::decode(payload.as_bytes()).map_err(|error| error.to_string())
    };
    let body = r#""body":{"release":{"alias":"c"}}"#;
    assert_eq!(
        decode(&format!(r#"{body},"optional":{{"a":1}}"#)).unwrap(),
        decode(body).unwrap()
    );
    for (members, clue) in [
        (
            &*format!(r#"{body},"urgent":true"#),
            "the field `urgent`. Upgrade foldin",
        ),
        (r#""body":{"split":{}}"#, "the kind `split`. Upgrade foldin"),
        (r#""body":{"release":{"alias":7}}"#, "damaged"),
    ] {
        let refusal = decode(members).unwrap_err();
        assert!(refusal.contains(clue), "{refusal}");
    }
}

#[test]
fn a_remembered_setting_of_a_later_release_is_not_taken_for_damage() {
    let store = Store::temporary().unwrap();
    store
        .write(ChangeSet::of(Change::Settings("model.depth = 2".into())))
        .unwrap();
    let refusal = store.remembered_settings().unwrap_err().to_string();
    assert!(
        refusal.contains("model.depth") && refusal.ends_with("Upgrade foldin"),
        "{refusal}"
    );
}

#[test]
fn a_model_comes_back_whole_from_its_topic_in_the_order_asked_for() {
    let folder = state_of_format_1();
    let engine = engine_on(folder.path());
    let state = engine.read();
    let model = state.model().unwrap();
    let (checksum, records) = encode_model(model, 1, state.history().items()).unwrap();
    let mut assembler = Assembler::default();
    let taken = records
        .iter()
        .filter_map(|(key, payload)| assembler.take(key, payload.as_deref()).unwrap())
        .next();
    let Some(Shared::Model(shared, found)) = taken else {
        panic!("no model")
    };

    let mut expected: Vec<_> = model.chunks().flatten().collect();
    assert_eq!((found, &shared.header), (checksum, model.header()));
    assert_eq!(
        shared.items.neighbours(),
        expected.iter().map(|item| item.neighbours.len()).sum::<usize>()
    );
    let backwards: Vec<_> = (0..shared.ids.len() as u32).rev().map(Into::into).collect();
    expected.reverse();
    assert_eq!(
        shared
            .items
            .in_local_order(&backwards)
            .map(Result::unwrap)
            .collect::<Vec<_>>(),
        expected
    );
}

#[test]
fn the_model_topic_s_optional_fields_and_kinds_are_skipped_and_any_other_stops_the_reader() {
    let folder = state_of_format_1();
    let mut engine = engine_on(folder.path());
    let mut updates = || {
        engine.start_sharing();
        engine
            .take_unshared(1, Some(2), 5)
            .into_iter()
            .chain([engine.share_signals(1)])
            .collect::<Vec<_>>()
    };
    let take = |key: &str, payload: Vec<u8>| Assembler::default().take(key, Some(&payload));
    for (update, expected) in updates().into_iter().zip(updates()) {
        let (key, payload) = encode_update(update).unwrap();
        let Ok(Some(Shared::Update(found))) = take(&key, extended(payload.clone().unwrap(), 7)) else {
            panic!("{key}")
        };
        assert_eq!(found, expected);
        assert!(
            take(&key, extended(payload.unwrap(), 8))
                .err()
                .unwrap()
                .to_string()
                .contains("Upgrade foldin")
        );
    }
    assert!(take("optional/mood/1", vec![2, 0]).unwrap().is_none());
    assert!(
        take("mood/1", vec![2, 0])
            .err()
            .unwrap()
            .to_string()
            .contains("Upgrade foldin")
    );
}
