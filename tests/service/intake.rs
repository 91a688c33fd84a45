//! What one record can cost the service, and what is said of it.

use rdkafka::Message as _;
use serde_json::json;

use crate::pipeline::Pipeline;
use crate::support::assert_says;
use crate::support::random_log::Message;
use crate::topics::header_of;

#[test]
fn an_array_of_bad_elements_with_a_long_key_makes_few_rejects_and_loses_nothing() {
    let pipeline = Pipeline::new();
    let mut service = pipeline.run("");
    let payload = format!(r#"[{}{{"user":"ann","item":"teapot"}}]"#, "1,".repeat(20_000));
    pipeline
        .producer(&[])
        .send(&[Message { key: "k".repeat(20_000), payload: payload.into() }]);

    // 52 copies of this key fit in 1 MiB.
    let status = service
        .http()
        .status_when(|status| status["events"] == 1 && status["rejected"] != 0);
    assert_eq!(status["rejected"], 53);
    let rest = pipeline.follow("rejects").take(53).remove(52);
    assert_says(
        &header_of(&rest, "reason"),
        &["19948 more elements", "element 53 of the array"],
    );
    assert_eq!(
        serde_json::from_slice::<Vec<u8>>(rest.payload().unwrap()).unwrap(),
        [1; 19_948]
    );
    service.stop();
}

#[test]
fn an_ops_unknown_field_is_named_once_from_a_topic_over_http_and_in_a_replay() {
    let pipeline = Pipeline::new();
    let hide = |item: usize| Message::of(&json!({ "op": "hide", "item": item, "region": "DE" }));
    pipeline
        .producer(&[])
        .send(&(0..30).map(hide).collect::<Vec<_>>());
    let mut service = pipeline.run("");
    let http = service.http();
    http.post("/events", r#"{"op": "unhide", "item": 1, "shop": 7}"#)
        .json(200);
    http.status_when(|status| status["events"] == 31);
    let log = service.stop();
    assert_says(&log, &[r#"op "unhide" does not know the field "shop""#]);

    let replay = pipeline.configured(&format!("replay --topic {}", pipeline.topic("events")));
    for log in [log, pipeline.desk.run(&replay).stderr] {
        let warnings: Vec<_> = log.lines().filter(|line| line.contains(r#"op "hide""#)).collect();
        assert_eq!(warnings.len(), 1, "{log}");
        assert_says(
            warnings[0],
            &[&pipeline.topic("events"), r#"does not know the field "region""#],
        );
    }
}
