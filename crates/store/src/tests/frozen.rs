//! Format 2's types are frozen. These tests hold them against every record in `tests/fixtures/format-2`.

use std::collections::{BTreeMap, BTreeSet};

use base64::prelude::{BASE64_STANDARD, Engine as _};
use foldin_core::fleet::Shared;
use foldin_core::storage::{Scope, Storage};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tempfile::TempDir;

use super::{FIXTURES, copy_of};
use crate::model_topic::{Assembler, encode_update};
use crate::v1::types as v1;
use crate::v2::types as v2;
use crate::{Store, changelog, encoding, forwards, receive_backup, send_backup};

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{FIXTURES}/format-2/{name}")).unwrap()
}

fn restored_backup() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    receive_backup(&fixture("busy/backup.bin")[..], folder.path()).unwrap();
    folder
}

fn states() -> [TempDir; 3] {
    [
        copy_of("format-2/state"),
        copy_of("format-2/fleet/state"),
        restored_backup(),
    ]
}

fn records_of(store: &Store) -> BTreeMap<Vec<u8>, Vec<u8>> {
    let mut records = BTreeMap::new();
    let keep = |key: &[u8], value: &[u8]| {
        records.insert(key.to_vec(), value.to_vec());
        Ok(())
    };
    store.database().scan_everything(keep).unwrap();
    records
}

/// Each record's key and payload.
fn topic(name: &str) -> Vec<(String, Option<Vec<u8>>)> {
    let bytes = |text: String| match name {
        "model" => BASE64_STANDARD.decode(text).unwrap(),
        _ => text.into_bytes(),
    };
    let record = |line: &str| {
        let (_, key, payload): (i32, Option<String>, Option<String>) = serde_json::from_str(line).unwrap();
        (key.unwrap_or_default(), payload.map(bytes))
    };
    let text = String::from_utf8(fixture(&format!("fleet/{name}.jsonl"))).unwrap();
    text.lines().map(record).collect()
}

/// A value in postcard, with the names of its fields. It must encode to the same bytes again.
fn named<T: Serialize + DeserializeOwned>(bytes: &[u8]) -> Value {
    let (value, mut again) = (encoding::decode::<T>(bytes).unwrap(), Vec::new());
    encoding::append(&value, &mut again).unwrap();
    assert!(again == bytes, "{} has changed", std::any::type_name::<T>());
    serde_json::to_value(value).unwrap()
}

fn named_in_table(table: u8, bytes: &[u8]) -> Value {
    let read = match table {
        b'a' | b'e' => named::<String>,
        b'b' => named::<v2::Progress>,
        b'c' => named::<v2::Positions>,
        b'd' => named::<bool>,
        b'f' => named::<v2::Item>,
        b'g' => named::<v2::User>,
        b'h' => named::<u64>,
        b'i' => named::<v2::Pair>,
        b'j' => named::<v2::Reject>,
        b'k' => named::<v2::ModelHeader>,
        b'l' => named::<Vec<v2::ModelItem>>,
        b'm' => named::<Vec<f32>>,
        b'n' => named::<v2::Signals>,
        b'o' => named::<v2::Learned>,
        b'p' => named::<v2::LiveItem>,
        b'q' => named::<v2::Totals>,
        b'r' => named::<Vec<(u32, u32)>>,
        b's' => named::<(v2::Placement, v2::ClickSums)>,
        b't' => named::<()>,
        b'u' => named::<v2::Erasure>,
        b'v' => named::<v2::TracedRecord>,
        b'x' => named::<v2::Identity>,
        b'y' => named::<(i32, v2::Note)>,
        b'z' => named::<v2::Row>,
        other => panic!("format 2 has no table {}", other.escape_ascii()),
    };
    read(bytes)
}

fn named_on_model_topic(kind: &str, bytes: &[u8]) -> Value {
    let read = match kind {
        "model" => named::<v2::Pointer>,
        // The sample's model is one chunk, and starts with its header.
        "chunk" => return serde_json::to_value(encoding::take::<v2::ModelHeader>(bytes).unwrap().0).unwrap(),
        "item" => named::<v2::SharedItem>,
        "catalogue" => named::<v2::Item>,
        "signals" => named::<v2::SharedSignals>,
        other => panic!("format 2 has no record of the kind {other}"),
    };
    read(bytes)
}

/// The names of an enum's variants in their order, which serde lists when it is given a wrong one.
fn variants<T: DeserializeOwned>() -> Vec<String> {
    let refusal = serde_json::from_str::<T>(r#""?""#).err().unwrap().to_string();
    refusal.split('`').skip(3).step_by(2).map(Into::into).collect()
}

fn has_fields(value: &Value) -> bool {
    value.is_object() || value.as_array().is_some_and(|all| all.iter().any(has_fields))
}

fn excerpt(value: &Value) -> String {
    match value {
        Value::Array(all) => format!("[{}]", Vec::from_iter(all.iter().take(4).map(excerpt)).join(", ")),
        Value::Number(number) if number.is_f64() => format!("{:.4e}", number.as_f64().unwrap()),
        other => other.to_string(),
    }
}

/// Notes the path of each field, with the first value that it has which is not zero or empty.
fn note_fields(path: &str, value: &Value, fields: &mut BTreeMap<String, String>) {
    match value {
        Value::Object(members) => {
            for (name, member) in members {
                note_fields(&format!("{path} {name}"), member, fields);
            }
        }
        Value::Array(all) if has_fields(value) => {
            for element in all {
                note_fields(path, element, fields);
            }
        }
        _ => {
            let noted = fields.entry(path.to_owned()).or_default();
            let rest = noted.replace("null", "").replace("false", "");
            if rest.chars().all(|letter| "0.e[], \"".contains(letter)) {
                *noted = excerpt(value);
            }
        }
    }
}

/// Two fields of one type could change places, and still give the same bytes. So this compares their values.
#[test]
fn every_field_and_variant_has_the_name_and_the_place_that_it_was_released_with() {
    let mut fields = BTreeMap::new();
    for folder in states() {
        for (key, bytes) in records_of(&Store::open_to_read(folder.path()).unwrap()) {
            let path = format!("table {}", char::from(key[0]));
            note_fields(&path, &named_in_table(key[0], &bytes), &mut fields);
        }
    }
    for (key, payload) in topic("model") {
        let (kind, payload) = (key.split('/').next().unwrap(), payload.unwrap());
        assert_eq!(payload[0], 2);
        note_fields(
            &format!("topic {kind}"),
            &named_on_model_topic(kind, &payload[1..]),
            &mut fields,
        );
    }
    for (name, variants) in [
        ("Attribute", variants::<v2::Attribute>()),
        ("Confidence", variants::<v1::Confidence>()),
        ("Erasure", variants::<v2::Erasure>()),
        ("Feedback", variants::<v1::Feedback>()),
        ("Moved", variants::<v2::Moved>()),
        ("Role", variants::<v1::Role>()),
        ("RowContent", variants::<v2::RowContent>()),
        ("TracedRecord", variants::<v2::TracedRecord>()),
    ] {
        fields.insert(format!("enum {name}"), variants.join(", "));
    }
    let found = BTreeSet::from_iter(fields.iter().map(|(path, value)| format!("{path} = {value}")));
    let recorded = String::from_utf8(fixture("fields.txt")).unwrap();
    let recorded = BTreeSet::from_iter(recorded.lines().map(str::to_owned));
    let [gone, new] = [&recorded - &found, &found - &recorded].map(|lines| Vec::from_iter(lines).join("\n"));
    assert!(
        found == recorded,
        "the release stored:\n{gone}\nbut this reads:\n{new}\n"
    );
}

#[test]
fn the_samples_hold_every_table_and_every_kind_of_record() {
    let tables = include_str!("../v2/tables.rs").split("= b'").skip(1);
    let tables = BTreeSet::from_iter(tables.map(|rest| rest.as_bytes()[0]));
    let records = states().map(|folder| records_of(&Store::open_to_read(folder.path()).unwrap()));
    assert_eq!(
        BTreeSet::from_iter(records.iter().flatten().map(|(key, _)| key[0])),
        tables
    );

    let text_of = |name| {
        let text = |(key, payload): (String, Option<Vec<u8>>)| {
            key + str::from_utf8(&payload.unwrap_or_default()).unwrap()
        };
        String::from_iter(topic(name).into_iter().map(text)).replace('{', "")
    };
    let (changelog, forwards) = (text_of("changelog"), text_of("forwards"));
    for (text, member, kinds) in [
        (&changelog, "kind", variants::<changelog::Kind>()),
        (&changelog, "value", variants::<v2::Attribute>()),
        (&changelog, "moved", variants::<v2::Moved>()),
        (&changelog, "content", variants::<v2::RowContent>()),
        (&forwards, "body", variants::<forwards::StoredBody>()),
    ] {
        assert!(kinds.len() > 2);
        for kind in kinds {
            assert!(
                text.contains(&format!(r#""{member}":"{kind}""#)),
                "no sample has the {member} {kind}"
            );
        }
    }
}

#[test]
fn a_state_s_records_pass_through_the_engine_s_types_unchanged() {
    for folder in states() {
        let (store, copy) = (
            Store::open_to_read(folder.path()).unwrap(),
            Store::temporary().unwrap(),
        );
        let (mut batch, mut bytes) = (copy.database().batch(), Vec::new());
        store
            .read(Scope::Everything, &mut |change| {
                crate::v2::write(change, &mut batch, &mut bytes)
            })
            .unwrap();
        batch.finish().unwrap();
        let mut expected = records_of(&store);
        // These tables are only for looking things up, and are never restored.
        expected.retain(|key, _| !(b'q'..=b'v').contains(&key[0]));
        assert_eq!(records_of(&copy), expected);
    }
}

#[test]
fn a_fleet_s_records_pass_through_the_engine_s_types_unchanged() {
    for (key, payload) in topic("changelog") {
        let entry = changelog::decode(key.as_bytes(), payload.as_deref())
            .unwrap()
            .unwrap();
        assert!(
            changelog::encode(entry).unwrap() == (key.clone().into_bytes(), payload),
            "{key}"
        );
    }
    for (_, payload) in topic("forwards") {
        let payload = String::from_utf8(payload.unwrap()).unwrap();
        let (forward, changelog) = forwards::decode(payload.as_bytes()).unwrap();
        assert_eq!(
            String::from_utf8(forwards::encode(forward, changelog).unwrap()).unwrap(),
            payload
        );
    }
    let (mut assembler, mut models) = (Assembler::default(), 0);
    for (key, payload) in topic("model") {
        match assembler.take(&key, payload.as_deref()).unwrap() {
            Some(Shared::Update(update)) => {
                assert!(encode_update(update).unwrap() == (key.clone(), payload), "{key}")
            }
            Some(Shared::Model(..)) => models += 1,
            None => assert!(key.starts_with("chunk/")),
        }
    }
    assert_eq!(models, 1);
}

#[test]
fn a_backup_is_sent_as_the_release_sent_it_and_its_pending_erasure_is_done() {
    let (folder, mut sent) = (restored_backup(), Vec::new());
    send_backup(folder.path(), &mut sent).unwrap();
    assert!(sent == fixture("busy/backup.bin"));

    let store = Store::open(folder.path()).unwrap();
    let has_erasure = || records_of(&store).keys().any(|key| key[0] == b'u');
    assert!(has_erasure());
    store.erase_deleted().unwrap();
    assert!(!has_erasure());
}
