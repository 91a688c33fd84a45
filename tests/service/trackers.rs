//! Topics whose events have different shapes.

use serde_json::json;

use crate::pipeline::Pipeline;
use crate::support::assert_says;
use crate::support::random_log::Message;
use crate::topics::Producer;

#[test]
fn each_topic_has_its_own_fields_and_default_type() {
    let pipeline = Pipeline::new();
    let [clicks, orders] = ["events", "orders"].map(|kind| pipeline.topic(kind));
    pipeline.admin.create(&orders, 4, &[]);
    let settings = format!(
        "[events.topics.'{clicks}']\nunweighted = 'skip'\ndefault_type = 'click'\n\
         [events.topics.'{orders}']\ndefault_type = 'purchase'\n\
         fields = {{ user = '/buyer/id', item = '/lines/*/code', value = '/lines/*/n' }}\n\
         [events.topics.misspelled]\ndefault_type = 'like'\n"
    );
    pipeline
        .desk
        .write("foldin.toml", pipeline.desk.read("foldin.toml") + &settings);
    let order =
        json!({ "buyer": { "id": "ann" }, "lines": [{ "code": "teapot" }, { "code": "cup", "n": 2 }] });
    Producer::new(&pipeline.address, &orders, &[])
        .send(&[Message { key: "order-1".into(), payload: order.to_string().into() }]);
    pipeline.producer(&[]).send(&[
        Message::of(&json!({ "user": "ann", "item": "teapot" })),
        Message::of(&json!({ "user": "ann", "type": "page" })),
    ]);

    let mut service = pipeline.run(&format!("--set kafka.events={clicks},{orders}"));
    let status = service
        .http()
        .status_when(|status| status["events"] == 3 && status["skipped"] == 1);
    assert_eq!(status["rejected"], 0);
    assert_says(&service.stop(), &["events.topics.misspelled has no effect"]);
    let strengths: Vec<f64> = pipeline.desk.history("foldin-state").into_values().collect();
    assert_eq!(strengths, [10.0, 6.0]);

    pipeline.desk.run(&pipeline.configured(&format!(
        "replay --topic {clicks} --topic {orders} --state replayed"
    )));
    assert_eq!(
        pipeline.desk.history("replayed"),
        pipeline.desk.history("foldin-state")
    );
}
