//! Purchases for `scripts/produce.sh`, which writes them as Avro or Protobuf with other people's serializers.

use std::io::{Seek, Write};
use std::process::Command;

use serde_json::json;

use super::random_log::Message;
use super::{Desk, Outcome, PROJECT};

/// The folder of the schemas that it writes with.
pub const SCHEMAS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/producers/schemas");
/// Those schemas keep the item in a record of its own.
pub const MAPPING: &str = "--set events.fields.item=/product/sku";

/// A seeded log, in JSON.
pub fn made_up(count: usize) -> Vec<Message> {
    let mut random = fastrand::Rng::with_seed(1);
    let purchase = |number: usize| {
        let (user, item) = (
            format!("u{}", random.u8(..60)),
            format!("thé {}", random.u8(..90)),
        );
        Message::of(
            &json!({ "user": user, "item": item, "value": random.u8(1..9), "time": 1_700_000_000 + number }),
        )
    };
    (0..count).map(purchase).collect()
}

pub fn json_lines(purchases: &[Message]) -> Vec<u8> {
    purchases
        .iter()
        .flat_map(|purchase| [&purchase.payload[..], b"\n"].concat())
        .collect()
}

#[track_caller]
pub fn produce(desk: &Desk, arguments: &str, purchases: &[Message]) {
    let mut input = tempfile::tempfile().unwrap();
    input.write_all(&json_lines(purchases)).unwrap();
    input.rewind().unwrap();
    let mut command = Command::new(format!("{PROJECT}/scripts/produce.sh"));
    command
        .args(shlex::split(arguments).unwrap())
        .current_dir(desk.path(""))
        .stdin(input);
    let outcome = Outcome::of(&mut command);
    assert_eq!(outcome.code, Some(0), "{}", outcome.stderr);
}

/// The digest of a state, and each of its pairs with its count, sum and time.
pub fn history(desk: &Desk, state: &str) -> (String, Vec<Vec<String>>) {
    let mut pairs = desk.rows(&format!("export history - --state {state}"));
    pairs.sort();
    let inspected = desk.json(&format!("inspect --state {state}"));
    (inspected["digest"].as_str().unwrap().to_owned(), pairs)
}

/// The same for the purchases as a file of JSON.
pub fn history_from_json(purchases: &[Message]) -> (String, Vec<Vec<String>>) {
    let desk = Desk::new();
    desk.write("log.jsonl", json_lines(purchases));
    desk.run("replay log.jsonl --state state --final --set retrain.enabled=false --set engine.batch=100000");
    history(&desk, "state")
}
