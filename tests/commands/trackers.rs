//! Trackers' events in files, with the settings that `config/` has for them.

use std::sync::Arc;

use parquet::data_type::{ByteArray, ByteArrayType, Int64Type};
use parquet::file::writer::SerializedFileWriter;
use serde_json::{Value, json};

use crate::support::{Desk, PROJECT, lines};

/// What each tracker's sample below tells of: a visitor's look at a teapot, and Ann's order.
const HISTORY: [&str; 3] = ["ann cup 10", "ann teapot 5", "visitor teapot 1"];

/// Trains on the file `log`, and returns each pair's user, item and strength.
#[track_caller]
fn history_of(log: impl AsRef<[u8]>, flags: &str) -> Vec<String> {
    let desk = Desk::new();
    desk.write("log", log);
    desk.run(&format!("train log --strict {flags}"));
    let pairs = desk.history("foldin-state").into_iter();
    pairs
        .map(|((user, item), strength)| format!("{user} {item} {strength}"))
        .collect()
}

fn config(name: &str) -> String {
    format!("--config {PROJECT}/config/{name}.toml")
}

#[test]
fn segment_s_and_rudderstack_s_events() {
    let products = json!([{ "product_id": "teapot", "sku": "T-1" }, { "sku": "cup", "quantity": 2 }]);
    let order = json!({
        "type": "track", "event": "Order Completed", "userId": "ann", "anonymousId": "visitor", "messageId": "m-5",
        "timestamp": "2026-01-05T10:00:00.000Z", "properties": { "order_id": "o-1", "value": 30, "products": products },
    });
    let log = lines([
        json!({ "type": "page", "name": "Home", "userId": null, "anonymousId": "visitor", "messageId": "m-1" }),
        json!({
            "type": "track", "event": "Product List Viewed", "anonymousId": "visitor", "messageId": "m-2",
            "properties": { "products": products },
        }),
        // RudderStack's libraries send an empty user, and only the client's time.
        json!({
            "type": "track", "event": "Product Viewed", "userId": "", "anonymousId": "visitor", "messageId": "m-3",
            "originalTimestamp": "2026-01-05T09:00:00.000Z", "channel": "web", "properties": { "product_id": "teapot" },
        }),
        json!({ "type": "identify", "userId": "ann", "anonymousId": "visitor", "traits": { "plan": "free" } }),
        order.clone(),
        order,
    ]);
    assert_eq!(history_of(log, &config("segment")), HISTORY);
}

#[test]
fn google_analytics_export_as_json() {
    let row = |name: &str, user: Option<&str>, items: Value| {
        json!({
            "event_date": "20260105", "event_timestamp": "1767607200000000", "event_name": name, "user_id": user,
            "user_pseudo_id": "visitor", "event_params": [{ "key": "page_title", "value": { "string_value": "Tea" } }],
            "items": items,
        })
    };
    let log = lines([
        row("page_view", None, json!([])),
        row(
            "view_item",
            None,
            json!([{ "item_id": "teapot", "item_name": "Teapot" }]),
        ),
        row(
            "purchase",
            Some("ann"),
            json!([{ "item_id": "teapot" }, { "item_id": "cup", "quantity": "2" }]),
        ),
    ]);
    assert_eq!(history_of(&log, &config("ga4")), HISTORY);
    let flags = "--user-col user_id,user_pseudo_id --item-col '/items/*/item_id' --value-col '/items/*/quantity' \
        --time-col event_timestamp --where event_name=purchase";
    assert_eq!(
        history_of(
            log + &lines([row("purchase", None, json!([{ "item_id": "x" }]))]),
            flags
        )
        .len(),
        3
    );
}

/// The same three rows, with `items` as a list of structs.
fn nested_parquet() -> Vec<u8> {
    let schema = "message export { optional binary user_id (STRING); required binary user_pseudo_id (STRING);
        required binary event_name (STRING); required group items (LIST) { repeated group list {
        required group element { required binary item_id (STRING); optional int64 quantity; } } } }";
    let schema = Arc::new(parquet::schema::parser::parse_message_type(schema).unwrap());
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, Default::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let repeats: &[i16] = &[0, 0, 0, 1];
    let mut texts = |values: &[&str], defined: Option<&[i16]>, repeats: Option<&[i16]>| {
        let values: Vec<ByteArray> = values.iter().map(|&text| text.into()).collect();
        let mut column = group.next_column().unwrap().unwrap();
        column
            .typed::<ByteArrayType>()
            .write_batch(&values, defined, repeats)
            .unwrap();
        column.close().unwrap();
    };
    texts(&["ann"], Some(&[0, 0, 1]), None);
    texts(&["visitor"; 3], None, None);
    texts(&["page_view", "view_item", "purchase"], None, None);
    texts(&["teapot", "teapot", "cup"], Some(&[0, 1, 1, 1]), Some(repeats));
    let mut column = group.next_column().unwrap().unwrap();
    column
        .typed::<Int64Type>()
        .write_batch(&[2], Some(&[0, 1, 1, 2]), Some(repeats))
        .unwrap();
    column.close().unwrap();
    group.close().unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn pointers_reach_into_nested_parquet_and_into_json_in_a_cell() {
    let csv = r#"user_id,user_pseudo_id,event_name,items
,visitor,page_view,[]
,visitor,view_item,"[{""item_id"":""teapot""}]"
ann,visitor,purchase,"[{""item_id"":""teapot""},{""item_id"":""cup"",""quantity"":2}]"
"#;
    let flags = "--user-col user_id,user_pseudo_id --item-col '/items/*/item_id' --value-col '/items/*/quantity' \
        --set events.unweighted=skip --set events.weights.view_item=1";
    for log in [nested_parquet(), csv.into()] {
        assert_eq!(history_of(&log, &config("ga4")), HISTORY);
        assert_eq!(history_of(&log, flags), HISTORY);
        let desk = Desk::new();
        desk.write("log", log);
        desk.fails(
            "train log --user-col user_id,cookie --item-col items",
            2,
            &["--user-col", "no column \"cookie\""],
        );
        desk.fails(
            "train log --item-col '/things/*/id'",
            2,
            &["--item-col", "no column"],
        );
    }
}

#[test]
fn snowplow_s_tab_separated_lines() {
    let line = |id: &str, user: &str, name: &str, more: &[(usize, String)]| {
        let mut fields = vec![""; 131];
        for (place, text) in [
            (3, "2026-01-05 10:00:00.000"),
            (6, id),
            (12, user),
            (15, "visitor"),
            (126, name),
        ] {
            fields[place] = text;
        }
        for (place, text) in more {
            fields[*place] = text;
        }
        fields.join("\t") + "\n"
    };
    let described = |name: &str, data: Value| json!({ "schema": format!("iglu:com.snowplowanalytics.snowplow{name}/jsonschema/1-0-0"), "data": data });
    let action = |kind: &str, products: &[Value]| {
        let action = described(".ecommerce/snowplow_ecommerce_action", json!({ "type": kind }));
        let products = products
            .iter()
            .map(|product| described(".ecommerce/product", product.clone()));
        let entities = products.chain([described("/web_page", json!({ "id": "page-1" }))]);
        [
            (52, described("/contexts", entities.collect()).to_string()),
            (58, described("/unstruct_event", action).to_string()),
        ]
    };
    let (teapot, cups) = (json!({ "id": "teapot" }), json!({ "id": "cup", "quantity": 2 }));
    let visit = line("e1", "", "page_view", &[(30, "Tea, \"green\"".into())])
        + &line(
            "e2",
            "",
            "snowplow_ecommerce_action",
            &action("product_view", std::slice::from_ref(&teapot)),
        );
    let order = line(
        "e3",
        "ann",
        "snowplow_ecommerce_action",
        &action("transaction", &[teapot, cups]),
    );
    let older_order = line("e4", "ann", "transaction_item", &[(68, "teapot".into())])
        + &line(
            "e5",
            "ann",
            "transaction_item",
            &[(68, "cup".into()), (72, "2".into())],
        );
    let log = visit.clone() + &order;
    let quoted = log
        .lines()
        .map(|line| format!("\"{}\"\n", line.replace('"', "\"\"").replace('\t', "\"\t\"")));
    for saved_again in [
        log.replace('\n', "\r"),
        log.replace('\n', "\t\r\n"),
        quoted.collect(),
    ] {
        assert_eq!(history_of(saved_again, &config("snowplow")), HISTORY);
    }
    for order in [order.repeat(2), older_order] {
        assert_eq!(history_of(visit.clone() + &order, &config("snowplow")), HISTORY);
    }
}

#[test]
fn a_table_s_empty_user_and_missing_type_are_filled_in() {
    let log = "userId,anonymousId,item,FeedbackType\n,visitor,teapot,\nann,visitor,cup,dislike\n";
    assert_eq!(
        history_of(log, "--set events.default_type=cart"),
        ["ann cup -5", "visitor teapot 3"]
    );
}

#[test]
fn an_id_marks_a_repeat_only_of_an_event_that_says_the_same() {
    let order = "7,ann,teapot,1\n7,ann,cup,1\n7,ann,cup,2\n7,ann,tea,1\n";
    assert_eq!(
        history_of(format!("id,user,item,quantity\n{order}{order}"), ""),
        ["ann cup 3", "ann tea 1", "ann teapot 1"]
    );
    for (rows, rating) in [("1,4 1,5", 5), ("1,4 1,5 1,4", 4), ("1,4 2,5 1,4", 5)] {
        let log = format!(
            "id,rating,user,item\n{},ann,cup\n",
            rows.replace(' ', ",ann,cup\n")
        );
        assert_eq!(history_of(log, ""), [format!("ann cup {rating}")], "{rows}");
    }
}
