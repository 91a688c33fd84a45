//! All that `item` events say reaches every process, and survives every way of storing it.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::pipeline::Pipeline;
use crate::support::items_of;
use crate::support::process::{Running, eventually};
use crate::support::random_log::{Message, RandomLog};

const ITEMS: usize = 40;

impl Pipeline {
    /// Waits until the process gives the catalogue that the checker expects.
    #[track_caller]
    fn verify_catalogue(&self, process: &mut Running) {
        let http = process.http();
        let query: Vec<String> = self
            .checker
            .described_items()
            .map(|item| format!("item={item}"))
            .collect();
        eventually(|| {
            self.checker
                .check_catalogue(&http.json(&format!("/items?{}", query.join("&"))))
        });
    }
}

/// An `item` event that sets, removes or leaves alone each field and each attribute.
fn item_event(random: &mut Rng) -> Message {
    let n = random.u8(..5);
    let mut event = json!({ "op": "item", "item": format!("i{}", random.usize(..ITEMS)), "attributes": {} });
    let fields = [
        ("title", json!(format!("Teapot {n}"))),
        ("description", json!(format!("Holds {n} cups"))),
        ("categories", json!([format!("c{n}")])),
        ("vector", json!([0.5, f64::from(n) - 2.25])),
    ];
    let attributes = [
        ("price", json!(f64::from(n) + 0.99)),
        ("brand", json!(format!("brand {n}"))),
        ("in_stock", json!(n > 2)),
        ("since", json!(format!("196{n}-01-05T10:00:00Z"))),
        ("regions", json!(["DE", format!("R{n}")])),
    ];
    let mut name_some = |object: &mut Value, members: &[(&str, Value)]| {
        for (name, value) in members {
            match random.u8(..5) {
                0 => object[name] = Value::Null,
                1 | 2 => object[name] = value.clone(),
                _ => {}
            }
        }
    };
    name_some(&mut event, &fields);
    name_some(&mut event["attributes"], &attributes);
    Message::of(&event)
}

fn item_events(seed: u64) -> Vec<Message> {
    let random = &mut Rng::with_seed(seed);
    (0..150).map(|_| item_event(random)).collect()
}

#[test]
fn the_catalogue_survives_a_kill_a_backup_a_scale_out_and_a_fleet_with_new_folders() {
    let (mut pipeline, mut log) = (Pipeline::new(), RandomLog::new(7, 30, ITEMS));
    let mut service = pipeline.run("");
    pipeline.send(&item_events(1));
    pipeline.send(&log.messages(300));
    pipeline.verify_catalogue(&mut service);
    drop(service);
    let mut service = pipeline.run("");
    pipeline.verify_catalogue(&mut service);
    service.http().status_when(|status| status["lag"] == 0);
    pipeline.verify(service);

    pipeline.desk.run("backup copy");
    let serve = pipeline.configured("serve --state copy");
    pipeline.verify_catalogue(&mut Running::start(&mut pipeline.desk.command(&serve)));

    pipeline.admin.trim(&pipeline.topic("events"));
    pipeline.desk.run(&pipeline.configured("scale-out"));
    let mut users = pipeline.member("users", "a", "");
    let mut items = pipeline.member("items", "items", "");
    pipeline.verify_catalogue(&mut users);
    pipeline.send(&item_events(2));
    pipeline.verify_catalogue(&mut items);
    pipeline.verify_catalogue(&mut users);

    items.stop();
    pipeline.verify_catalogue(&mut pipeline.member("items", "other-items", ""));
    pipeline.verify_catalogue(&mut pipeline.member("users", "b", ""));
}

#[test]
fn items_that_are_sent_from_a_file_keep_their_types_and_have_similar_items_before_any_event() {
    let mut pipeline = Pipeline::new();
    pipeline.desk.write(
        "items.csv",
        "sku,name,price,regions,embedding\npot,Teapot,9.5,DE|FR,1 0.1\nurn,Samovar,80,,1 0.2\nhose,Hose,4,DE,0.1 1\n",
    );
    let mut service = pipeline.run("");
    pipeline.desk.run(&pipeline.configured("send --items items.csv"));
    let http = service.http();
    http.status_when(|status| status["events"] == 3);
    assert_eq!(
        http.json("/items?item=pot")["items"][0],
        json!({ "item": "pot", "title": "Teapot", "categories": [], "hidden": false,
            "attributes": { "price": 9.5, "regions": ["DE", "FR"] }, "vector": [1.0, 0.1] })
    );
    assert_eq!(items_of(&http.json("/items/pot/similar")), ["urn", "hose"]);

    pipeline.send(&[Message::of(&json!({ "op": "hide", "item": "urn" }))]);
    http.status_when(|status| status["events"] == 4);
    assert_eq!(items_of(&http.json("/items/pot/similar?n=1")), ["hose"]);
}
