//! From Debezium's messages to the history, through an engine.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::{Value, json};

use super::*;
use crate::config::EngineSettings;
use crate::engine::Writer;
use crate::event::{Decoder, Message};
use crate::outbox::Queue;

const SECOND: i64 = 1_767_607_200_000;

struct Shop {
    engine: Writer,
    decoder: Decoder,
    topic: &'static str,
    rejects: Vec<String>,
}

impl Shop {
    fn new(settings: &str) -> Self {
        let engine = Writer::in_memory(&EngineSettings::stored(settings).unwrap()).unwrap();
        let decoder = Decoder::new(&engine.read().settings().events);
        Self { engine, decoder, topic: "shop.public.cart", rejects: Vec::new() }
    }

    /// Every event also goes through the message that foldin writes for it.
    fn send(&mut self, key: Option<Value>, value: Value) {
        let (key, payload) = (key.map(|key| key.to_string()), value.to_string());
        let key = key.as_deref().map(str::as_bytes);
        let message = Message { payload: payload.as_bytes(), key, topic: Some(self.topic), received: None };
        let mut events = Vec::new();
        self.decoder.decode(&message, &mut |result, _| match result
            .and_then(|event| self.engine.admit(&event).map(|()| event))
        {
            Ok(event) => events.push(event),
            Err(reject) => self.rejects.push(reject.reason),
        });
        for event in &events {
            assert_eq!(&Event::from_json(&event.to_json()).unwrap(), event);
        }
        self.engine.record(&events, Queue::Live);
    }

    fn change(&mut self, op: &str, key: u32, before: Value, after: Value) {
        self.send(
            Some(json!({ "no": key })),
            json!({ "op": op, "before": before, "after": after }),
        );
    }

    fn set(&mut self, op: &str, key: u32, row: Value) {
        self.change(op, key, Value::Null, row);
    }

    /// As under the default replica identity.
    fn delete(&mut self, key: u32) {
        self.change(
            "d",
            key,
            json!({ "no": key, "user_id": 0, "item_id": 0, "quantity": 0 }),
            Value::Null,
        );
    }

    fn strengths(&self) -> BTreeMap<(String, String), f32> {
        let state = self.engine.read();
        let history = state.history();
        let mut strengths = BTreeMap::new();
        for user in history.present_users() {
            for pair in &history.user(user).pairs {
                let ids = (
                    history.users().name(user).into(),
                    history.items().name(pair.item).into(),
                );
                strengths.insert(ids, history.strength(pair));
            }
        }
        strengths
    }

    fn history(&self) -> String {
        let pairs = self.strengths().into_iter();
        Vec::from_iter(pairs.map(|((user, item), strength)| format!("{user} {item} {strength}"))).join(", ")
    }

    fn is_hidden(&self, item: &str) -> bool {
        let state = self.engine.read();
        state
            .catalog()
            .is_hidden(state.history().items().find(item).unwrap())
    }
}

fn line(user: u32, item: u32, quantity: u32) -> Value {
    json!({ "user_id": user, "item_id": item, "quantity": quantity })
}

#[test]
fn a_change_touches_only_its_own_row_s_share() {
    let mut shop = Shop::new("");
    shop.send(None, json!({ "user": 1, "item": 10, "value": 100 }));
    shop.set("c", 1, line(1, 10, 2));
    shop.set("c", 2, line(1, 10, 3));
    shop.set("r", 2, line(1, 10, 3));
    assert_eq!(shop.history(), "1 10 105");
    shop.delete(1);
    shop.delete(1);
    assert_eq!(shop.history(), "1 10 103");
    shop.set("u", 2, line(2, 11, 4));
    assert_eq!(shop.history(), "1 10 100, 2 11 4");
    shop.topic = "shop.public.orders";
    shop.set("c", 2, line(2, 11, 1));
    assert_eq!(
        (shop.history().as_str(), shop.rejects.len()),
        ("1 10 100, 2 11 5", 0)
    );
}

#[test]
fn the_history_equals_the_table_however_often_the_connector_goes_back() {
    for seed in 0..40 {
        let (mut shop, mut random) = (Shop::new(""), Rng::with_seed(seed));
        let (mut table, mut log) = (BTreeMap::<u32, Value>::new(), Vec::new());
        for step in 0..150 {
            let (key, mut row) = (
                random.u32(..20),
                line(random.u32(1..4), random.u32(1..4), random.u32(1..6)),
            );
            if key % 2 == 0 {
                row["rating"] = random.u8(1..6).into();
                row["time"] = (SECOND + 1000 * ((step * 37) % 151)).into();
            }
            let (op, after) = match (table.contains_key(&key), random.u8(..50)) {
                (_, 0) => ("t", Value::Null),
                (true, ..20) => ("d", Value::Null),
                (true, _) => ("u", row),
                (false, _) => ("c", row),
            };
            let before = table.remove(&key).filter(|_| seed % 2 == 0);
            match op {
                "t" => table.clear(),
                "d" => {}
                _ => drop(table.insert(key, after.clone())),
            }
            log.push((
                key,
                json!({ "op": op, "before": before, "after": after, "source": {} }),
            ));
            let again = if random.u8(..20) == 0 {
                random.usize(..log.len())
            } else {
                log.len() - 1
            };
            for (key, change) in &log[again..] {
                shop.send(Some(json!({ "no": key })), change.clone());
            }
        }
        let mut expected = BTreeMap::<(String, String), f32>::new();
        let pair = |row: &Value| (row["user_id"].to_string(), row["item_id"].to_string());
        for row in table.values() {
            let is_outdated =
                |other: &Value| pair(other) == pair(row) && other["time"].as_i64() > row["time"].as_i64();
            *expected.entry(pair(row)).or_default() += match row["rating"].as_f64() {
                Some(_) if table.values().any(is_outdated) => 0.0,
                Some(rating) => rating as f32,
                None => row["quantity"].as_f64().unwrap() as f32,
            };
        }
        assert_eq!(
            (shop.strengths(), shop.rejects),
            (expected, vec![]),
            "seed {seed}"
        );
    }
}

#[test]
fn a_truncate_takes_back_the_rows_sent_before_it_whenever_they_arrive() {
    let mut shop = Shop::new("");
    let mut send = |key: u32, op: &str, sent: i64| {
        let change = json!({ "op": op, "after": line(1, key, 1), "source": {}, "ts_ms": SECOND + sent });
        shop.send(Some(json!({ "no": key })), change);
    };
    (100..100 + 2 * ROWS_PER_STEP as u32).for_each(|key| send(key, "c", 1));
    send(2, "c", 9);
    send(0, "t", 5);
    send(3, "c", 4);
    send(4, "c", 6);
    assert_eq!(shop.history(), "1 2 1, 1 4 1");
}

#[test]
fn without_a_primary_key_the_id_or_else_the_pair_identifies_a_row() {
    for key in [None, Some(json!(1)), Some(json!({ "user_id": 1 }))] {
        let mut shop = Shop::new("");
        let mut change = |op: &str, before: Value, after: Value| {
            shop.send(key.clone(), json!({ "op": op, "before": before, "after": after }));
        };
        change("c", Value::Null, line(1, 10, 2));
        change("c", Value::Null, line(1, 11, 2));
        change("u", Value::Null, line(1, 10, 5));
        change("u", line(1, 11, 2), line(1, 12, 2));
        change("c", Value::Null, json!({ "id": 7, "user_id": 1, "item_id": 10 }));
        change("c", Value::Null, json!({ "id": 8, "user_id": 1, "item_id": 10 }));
        change("d", json!({ "id": 7 }), Value::Null);
        change("d", line(0, 0, 0), Value::Null);
        assert_eq!(shop.history(), "1 10 6, 1 12 2");
        assert!(
            shop.rejects.len() == 1 && shop.rejects[0].contains("a primary key, or REPLICA IDENTITY FULL")
        );
    }
}

#[test]
fn an_unknown_row_is_taken_back_once_if_the_change_says_what_it_was() {
    let mut shop = Shop::new("");
    for item in [10, 10, 11] {
        shop.send(None, line(1, item, 2));
    }
    shop.set("c", 5, line(1, 12, 3));
    shop.change("d", 1, line(1, 10, 2), Value::Null);
    shop.change("d", 1, line(1, 10, 2), Value::Null);
    shop.change("u", 2, line(1, 11, 2), line(1, 11, 5));
    shop.change("d", 3, line(1, 12, 3), Value::Null);
    shop.delete(4);
    assert_eq!(shop.history(), "1 10 2, 1 11 5, 1 12 3");
    assert!(shop.rejects.len() == 1 && shop.rejects[0].contains("\"shop.public.cart\" was never seen"));
}

#[test]
fn a_row_that_is_no_longer_an_event_loses_its_share() {
    let mut shop = Shop::new("events.unweighted = 'skip'\nevents.fields.type = 'status'");
    for key in [1, 2] {
        shop.set(
            "c",
            key,
            json!({ "user_id": 1, "item_id": key, "status": "purchase" }),
        );
    }
    shop.set(
        "u",
        1,
        json!({ "user_id": 1, "item_id": 1, "status": "cancelled" }),
    );
    shop.set(
        "u",
        2,
        json!({ "user_id": null, "item_id": 2, "status": "purchase" }),
    );
    assert_eq!(
        (shop.history(), shop.rejects),
        (String::new(), vec!["user is missing".to_owned()])
    );
}

#[test]
fn flattened_rows_are_deleted_by_a_mark_or_by_a_tombstone() {
    let mut shop = Shop::new("events.topics.plain.table = true");
    let mut marked = |key: u32, quantity: u32, marks: Value| {
        let mut row = line(1, 10, quantity);
        row.as_object_mut()
            .unwrap()
            .extend(marks.as_object().unwrap().clone());
        shop.send(Some(json!({ "id": key })), row);
    };
    marked(
        1,
        1,
        json!({ "__deleted": "false", "__op": "c", "__source_ts_ms": SECOND }),
    );
    marked(2, 2, json!({ "__op": "r" }));
    marked(3, 4, json!({ "__deleted": false }));
    marked(1, 0, json!({ "__deleted": true }));
    shop.send(Some(json!({ "id": 2 })), Value::Null);
    assert_eq!(shop.history(), "1 10 4");
    shop.topic = "plain";
    for (key, quantity) in [(1, 1), (1, 2), (2, 7)] {
        shop.send(Some(json!({ "id": key })), line(2, 10, quantity));
    }
    shop.send(
        Some(json!({ "id": 2 })),
        json!({ "schema": null, "payload": null }),
    );
    shop.send(None, json!({ "op": "forget", "user": 1 }));
    assert_eq!((shop.history().as_str(), shop.rejects.len()), ("2 10 2", 0));
}

#[test]
fn a_forget_erases_the_rows_of_an_account_and_of_its_aliases() {
    let mut shop = Shop::new("");
    for user in 1..=3 {
        shop.set("c", user, line(user, 10, user));
    }
    shop.send(None, json!({ "op": "merge", "user": 2, "into": 1 }));
    shop.set("u", 2, line(2, 10, 5));
    assert_eq!(shop.history(), "1 10 6, 3 10 3");
    shop.send(None, json!({ "op": "forget", "user": 1 }));
    let rows = shop.engine.rows().all().into_iter();
    assert_eq!(rows.filter(|(_, row)| row.content != Content::Nothing).count(), 1);
    shop.send(None, line(1, 10, 9));
    shop.change("d", 1, line(1, 10, 1), Value::Null);
    assert_eq!(
        (shop.history().as_str(), shop.rejects.len()),
        ("1 10 9, 3 10 3", 0)
    );
}

#[test]
fn a_deleted_row_s_key_is_kept_for_a_week() {
    let mut shop = Shop::new("");
    for (key, day) in [(1, 0), (2, 6), (3, 8)] {
        let change = json!({ "op": "d", "before": line(1, key, 1), "ts_ms": SECOND + day * 86_400_000_i64 });
        shop.send(Some(json!({ "no": key })), change);
    }
    assert_eq!(shop.engine.rows().all().len(), 2);
}

#[test]
fn a_table_of_products_feeds_the_catalogue() {
    for (topic, settings) in [
        ("shop.public.products", ""),
        ("goods", "events.topics.goods.catalogue = true"),
    ] {
        let mut shop = Shop { topic, ..Shop::new(settings) };
        let product = |no: u32, name: &str| json!({ "no": no, "sku": "S", "name": name, "price": 9.5 });
        shop.set("c", 7, product(7, "Teapot"));
        shop.set("u", 7, product(7, "__debezium_unavailable_value"));
        shop.set("c", 8, product(8, "Cup"));
        shop.send(None, json!({ "op": "hide", "item": 8 }));
        shop.set("r", 8, product(8, "Cup"));
        assert_eq!([shop.is_hidden("7"), shop.is_hidden("8")], [false, true]);
        shop.change("d", 7, json!({ "no": 7, "name": "" }), Value::Null);
        assert!(shop.is_hidden("7"));
        let state = shop.engine.read();
        assert_eq!(
            state.catalog().title(state.history().items().find("7").unwrap()),
            Some("Teapot")
        );
        drop(state);
        shop.set("c", 7, product(7, "Teapot"));
        assert!(!shop.is_hidden("7"));
        shop.send(None, json!({ "op": "t", "source": {} }));
        assert!(shop.is_hidden("7") && shop.rejects.is_empty() && shop.history().is_empty());
    }
    let mut shop = Shop { topic: "shop.public.customers", ..Shop::new("") };
    shop.set("c", 1, json!({ "no": 1, "name": "Ann" }));
    assert_eq!(shop.rejects, ["user is missing"]);
}

#[test]
fn logical_types_are_read_by_their_schema() {
    let read = |column: &str, name: &str, scale: i32, value: Value| {
        let field = json!({ "field": column, "name": name, "parameters": { "scale": scale.to_string() } });
        let mut row = json!({ "user": 1, "item": 2 });
        row[column] = value;
        let message = json!({ "schema": { "fields": [field] }, "payload": row });
        Event::from_json(&message.to_string())
            .unwrap()
            .to_json()
            .replace('"', "")
    };
    let decimal = "org.apache.kafka.connect.data.Decimal";
    for (scale, value, expected) in [
        (1, json!("LQ=="), "4.5"),
        (3, json!("BQ=="), "0.005"),
        (2, json!("/wY="), "-2.5"),
        (0, json!("gA=="), "-128.0"),
        (-2, json!("Aw=="), "300.0"),
        (2, json!("AA=="), "0.0"),
        (1, json!(4.5), "4.5"),
    ] {
        assert_eq!(
            read("rating", decimal, scale, value),
            format!("{{user:1,item:2,rating:{expected}}}")
        );
    }
    assert_eq!(
        read("user", decimal, 0, json!("AQAAAAAAAAAA")),
        "{user:18446744073709551616,item:2}"
    );
    let variable = json!({ "scale": 1, "value": "AaQ=" });
    assert_eq!(
        read("user", "io.debezium.data.VariableScaleDecimal", 0, variable),
        "{user:42,item:2}"
    );
    for (name, value, time) in [
        ("io.debezium.time.Date", 20_458_i64, ",time:2026-01-05T00:00:00Z"),
        (
            "io.debezium.time.Timestamp",
            86_400_000,
            ",time:1970-01-02T00:00:00Z",
        ),
        (
            "io.debezium.time.MicroTimestamp",
            1_500_000,
            ",time:1970-01-01T00:00:01.5Z",
        ),
        ("io.debezium.time.MicroTimestamp", i64::MAX, ""),
    ] {
        assert_eq!(
            read("time", name, 0, value.into()),
            format!("{{user:1,item:2{time}}}")
        );
    }
}

#[test]
fn without_its_schema_a_decimal_is_rejected_with_the_remedy_and_a_date_is_still_a_date() {
    let mut shop = Shop::new("");
    shop.set("c", 1, json!({ "user_id": "Kg==", "item_id": 7 }));
    shop.set("c", 2, json!({ "user_id": 1, "item_id": 7, "rating": "LQ==" }));
    assert!(
        shop.rejects.len() == 2
            && shop
                .rejects
                .iter()
                .all(|reason| reason.contains("decimal.handling.mode"))
    );
    let dated = r#"{"op":"c","after":{"user":1,"item":2,"order_date":20458},"ts_ms":1798129994853}"#;
    assert_eq!(
        Event::from_json(dated).unwrap().time.unwrap().to_string(),
        "2026-01-05T00:00:00Z"
    );
}
