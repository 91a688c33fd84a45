//! Avro, Protobuf and JSON Schema on a topic, from Confluent's and Apicurio's serializers and a real registry.

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use rdkafka::Message as _;
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::BaseRecord;
use serde_json::{Value, json};

use crate::pipeline::{Pipeline, purchases as public_purchases};
use crate::registry::{Behaviour, CONFLUENT_API, Gateway, registering, registry};
use crate::security::MAKE_CERTIFICATES;
use crate::support::http::Http;
use crate::support::process::{Running, eventually, free_port, holds};
use crate::support::purchases::{self, MAPPING, SCHEMAS};
use crate::support::random_log::Message;
use crate::support::{FOLDIN, Outcome, PROJECT, assert_says, public_data};
use crate::topics::header_of;

const CLICK: &str = r#"{"type":"record","name":"Click","fields":[{"name":"user","type":"string"},{"name":"item","type":"string"}]}"#;
const ANN_AND_TEA: &[u8] = b"\x06ann\x06tea";

impl Pipeline {
    fn serialize(&self, arguments: &str, log: &[Message]) {
        let topic = self.topic("events");
        purchases::produce(
            &self.desk,
            &format!("topic {} {topic} {arguments}", self.address),
            log,
        );
    }

    fn serialize_with_registry(&self, language: &str, version: u8, log: &[Message]) {
        let arguments = format!(
            "{language} --version {version} --registry {}{CONFLUENT_API}",
            registry()
        );
        registering(|| self.serialize(&arguments, log));
    }

    fn send_bytes(&self, key: &[u8], value: &[u8], headers: &[(&str, Vec<u8>)]) {
        let add = |headers: OwnedHeaders, (key, value): &(&str, Vec<u8>)| {
            headers.insert(Header { key, value: Some(value) })
        };
        let (producer, topic) = (self.producer(&[]), self.topic("events"));
        let record = BaseRecord::to(&topic).partition(0).key(key).payload(value);
        let record = record.headers(headers.iter().fold(OwnedHeaders::new(), add));
        producer.client.send(record).map_err(|(error, _)| error).unwrap();
        producer.flush();
    }

    fn replay_topic(&self, arguments: &str) -> String {
        let quickly = "--final --set retrain.enabled=false --set engine.batch=100000";
        self.configured(&format!(
            "replay --topic {} {quickly} {MAPPING} {arguments}",
            self.topic("events")
        ))
    }
}

/// Returns the schema's id, as the prefix of a record.
fn register(subject: &str, schema: &Value) -> Vec<u8> {
    let http = Http::at(registry()).with_header("Content-Type", "application/json");
    let path = format!("{CONFLUENT_API}/subjects/{subject}/versions");
    let answer = registering(|| http.post(&path, &schema.to_string()));
    let id = answer.json(200)["id"].as_u64().unwrap() as u32;
    [&[0], &id.to_be_bytes()[..]].concat()
}

fn through(gateway: &Gateway) -> String {
    format!("--set registry.url={}{CONFLUENT_API}", gateway.address)
}

fn is_paused(status: &Value) -> bool {
    status["waiting_for"]
        .as_str()
        .is_some_and(|reason| reason.contains("schema registry"))
}

/// The schema changes half way, and the registry is down just then. The service is also stopped during the outage.
fn follow_through_an_outage(language: &str, log: &[Message]) -> Pipeline {
    let (pipeline, gateway) = (Pipeline::new(), Gateway::start());
    let (before, after) = log.split_at(log.len() / 2);
    let arguments = format!("{} {MAPPING} --set retrain.enabled=false", through(&gateway));
    let mut service = pipeline.run(&arguments);
    pipeline.serialize_with_registry(language, 1, before);
    service
        .http()
        .status_when(|status| status["events"] == before.len());

    gateway.behave(Behaviour::HangUp);
    pipeline.serialize_with_registry(language, 2, after);
    service.http().status_when(is_paused);
    assert_eq!(service.http().get("/readyz").status, 503);
    service
        .http()
        .json(&format!("/users/{}/recommendations", before[0].key));
    assert_says(&service.stop(), &["waiting for the schema", "Reading is paused"]);

    let mut service = pipeline.run(&arguments);
    // A 404 that is not the registry's own says nothing about the schema.
    for fault in [
        Behaviour::Answer(503, ""),
        Behaviour::Answer(404, "<h1>No route</h1>"),
        Behaviour::Answer(200, "Log in"),
    ] {
        gateway.behave(fault);
        eventually(|| holds(!gateway.requests().is_empty(), "for a request"));
    }
    assert_eq!(service.http().status_when(is_paused)["events"], before.len());

    gateway.behave(Behaviour::Forward);
    let is_done = |status: &Value| status["events"] == log.len() && status["waiting_for"].is_null();
    assert_eq!(service.http().status_when(is_done)["rejected"], 0);
    assert_says(&service.stop(), &["reading goes on"]);
    pipeline
}

#[test]
fn each_format_gives_the_history_of_json_through_an_outage_and_a_new_schema() {
    let log = purchases::made_up(2000);
    let expected = purchases::history_from_json(&log);
    for language in ["avro", "protobuf", "json-schema"] {
        let pipeline = follow_through_an_outage(language, &log);
        assert_eq!(
            purchases::history(&pipeline.desk, "foldin-state"),
            expected,
            "{language}"
        );
        // Apicurio's own API has the same schemas under the same ids.
        for (state, api) in [("confluent", CONFLUENT_API), ("apicurio", "/apis/registry/v2")] {
            let url = format!("--set registry.url={}{api}", registry());
            pipeline
                .desk
                .run(&pipeline.replay_topic(&format!("--state {state} {url}")));
            assert_eq!(
                purchases::history(&pipeline.desk, state),
                expected,
                "{language} {api}"
            );
        }
    }
}

#[test]
#[ignore = "needs the public data"]
fn a_purchase_log_has_one_digest_in_json_avro_and_protobuf_on_public_data() {
    let log = public_purchases(&public_data("logs/online-retail.csv.gz"));
    let log = &log[..100_000];
    let expected = purchases::history_from_json(log);
    for language in ["avro", "protobuf"] {
        let pipeline = follow_through_an_outage(language, log);
        let found = purchases::history(&pipeline.desk, "foldin-state");
        assert_eq!(found.0, expected.0, "{language}");
        assert!(found.1 == expected.1, "{language}");
    }
}

#[test]
fn each_way_that_apicurios_serializers_name_a_schema_is_read() {
    let (pipeline, producers) = (Pipeline::new(), format!("{PROJECT}/tests/producers"));
    let mut fetch = Command::new(format!("{PROJECT}/scripts/fetch-jars.sh"));
    let jars = Outcome::of(fetch.arg(format!("{producers}/apicurio-serializers.pom.xml"))).stdout;
    let own_api = format!("{}/apis/registry/v2", registry());
    let arguments = [
        "-cp",
        &format!("{}/*", jars.trim()),
        &format!("{producers}/Apicurio.java"),
        &own_api,
    ];
    let written = registering(|| Outcome::of(Command::new("java").args(arguments)));
    assert_eq!(written.code, Some(0), "{}", written.stderr);
    let bytes = |text: &str| BASE64_STANDARD.decode(text).unwrap();
    for line in written.stdout.lines() {
        let parts: Vec<&str> = line.split(' ').collect();
        let headers = parts[2..].iter().map(|header| header.split_once(':').unwrap());
        let headers: Vec<_> = headers.map(|(name, value)| (name, bytes(value))).collect();
        pipeline.send_bytes(&bytes(parts[0]), &bytes(parts[1]), &headers);
    }

    let ways = ["contentId", "globalId", "prefix"];
    let expected = ["avro", "protobuf"].map(|language| ways.map(|way| format!("{language}-{way} tea")));
    for (state, url) in [
        ("own", own_api),
        ("confluent", format!("{}{CONFLUENT_API}", registry())),
    ] {
        pipeline
            .desk
            .run(&pipeline.replay_topic(&format!("--state {state} --set registry.url={url}")));
        let pairs = pipeline.desk.history(state).into_keys();
        assert_eq!(
            Vec::from_iter(pairs.map(|(user, item)| format!("{user} {item}"))),
            expected.concat()
        );
    }
}

#[test]
fn a_fleet_waits_out_an_outage_while_its_partitions_move() {
    let (mut pipeline, gateway, log) = (Pipeline::new(), Gateway::start(), purchases::made_up(1000));
    let arguments = format!("{} {MAPPING}", through(&gateway));
    gateway.behave(Behaviour::HangUp);
    pipeline.serialize_with_registry("avro", 2, &log);
    let mut first = pipeline.member("users", "a", &arguments);
    first.http().status_when(is_paused);
    let mut second = pipeline.member("users", "b", &arguments);
    second.http().status_when(is_paused);

    gateway.behave(Behaviour::Forward);
    pipeline.expect(&log);
    pipeline.settle();
    pipeline.verify_changelog();
}

#[test]
fn schemas_come_from_files_with_no_registry() {
    let log = purchases::made_up(300);
    let expected = purchases::history_from_json(&log);
    for (language, key, value) in [
        ("avro", "customer.avsc", "purchase_2.avsc"),
        ("protobuf", "purchase_1.proto#Customer", "purchase_2.proto"),
    ] {
        let bare = Pipeline::new();
        bare.serialize(&format!("{language} --version 2"), &log[1..]);
        bare.producer(&[]).send(&log[..1]);
        let topic = bare.topic("events");
        let files = format!(
            "--set 'registry.keys.{topic}={SCHEMAS}/{key}' --set registry.values.{topic}={SCHEMAS}/{value}"
        );
        bare.desk
            .run(&bare.replay_topic(&format!("--state state {files}")));
        assert_eq!(purchases::history(&bare.desk, "state"), expected, "{language}");

        let in_headers = Pipeline::new();
        in_headers.serialize(&format!("{language} --version 2 --guids ."), &log);
        in_headers
            .desk
            .run(&in_headers.replay_topic("--state state --set registry.folder=."));
        assert_eq!(
            purchases::history(&in_headers.desk, "state"),
            expected,
            "{language}"
        );
    }
    let pipeline = Pipeline::new();
    let unnamed = format!("--set registry.values.clicks={SCHEMAS}/purchase_1.proto");
    pipeline
        .run(&unnamed)
        .exits(2, &["registry.values.clicks", "it has 2 messages. Name one"]);
}

#[test]
fn undo_reads_the_topic_as_the_service_does() {
    let (pipeline, log) = (Pipeline::new(), purchases::made_up(200));
    pipeline.serialize_with_registry("protobuf", 1, &log[..150]);
    let between = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis();
    pipeline.serialize_with_registry("protobuf", 1, &log[150..]);
    let url = format!("--set registry.url={}{CONFLUENT_API}", registry());
    let undo = format!("undo --from {between} --to 2099-01-01 {url} {MAPPING}");
    pipeline.desk.run(&pipeline.configured(&undo));
    pipeline
        .desk
        .run(&pipeline.replay_topic(&format!("--state state {url}")));
    assert_eq!(
        purchases::history(&pipeline.desk, "state").0,
        purchases::history_from_json(&log[..150]).0
    );
}

#[test]
fn what_no_schema_can_read_is_rejected_whole_and_the_stream_goes_on() {
    let (pipeline, gateway) = (Pipeline::new(), Gateway::start());
    let click = register("click", &json!({ "schema": CLICK }));
    let nulls = register(
        "nulls",
        &json!({ "schema": r#"{"type":"array","items":"null"}"# }),
    );
    let tree = "syntax = \"proto3\"; message Tree { repeated Tree children = 1; repeated bool flags = 2; }";
    let tree = register("tree", &json!({ "schema": tree, "schemaType": "PROTOBUF" }));
    let leaves = b"\x0a\x00".repeat(450_000);
    let bad = [
        (
            [b"\0\0\x0f\x42\x3f", ANN_AND_TEA].concat(),
            "its schema 999999 is unknown to the registry",
        ),
        (
            [b"\0\xff\xff\xff\xff", ANN_AND_TEA].concat(),
            "its schema 4294967295 is unknown",
        ),
        (
            [&click, &ANN_AND_TEA[..6]].concat(),
            r#""item": the data is cut short"#,
        ),
        ([&[3, 0], &[9; 16][..], ANN_AND_TEA].concat(), "AWS Glue"),
        (
            [&nulls, &b"\xfe\xff\xff\xff\xff\xff\xff\xff\x7f"[..]].concat(),
            "more than 1000000 values",
        ),
        ([&tree, &[0][..], &leaves].concat(), "more than 1000000 values"),
        (
            [&tree, &b"\0\x12\xff\xff\xff\xff\xff\x7f"[..]].concat(),
            "cut short",
        ),
    ];
    for (value, _) in &bad {
        pipeline.send_bytes(b"key", value, &[]);
    }
    // Java writes a `long` key so that it looks like a frame, and here each has another id.
    for number in 1..=20_i64 {
        pipeline.send_bytes(
            &(number << 40).to_be_bytes(),
            &[&click, ANN_AND_TEA].concat(),
            &[],
        );
    }

    let mut service = pipeline.run(&through(&gateway));
    service
        .http()
        .status_when(|status| status["events"] == 20 && status["rejected"] == bad.len());
    for (reject, (value, phrase)) in pipeline.follow("rejects").take(bad.len()).iter().zip(&bad) {
        assert_says(&header_of(reject, "reason"), &[phrase]);
        assert_eq!(
            (reject.key(), reject.payload()),
            (Some(&b"key"[..]), Some(&value[..]))
        );
    }
    let mut requests = gateway.requests();
    requests.dedup();
    assert_eq!(requests.len(), 5, "{requests:?}");
    service.stop();

    let capped = format!(
        "ulimit -d 400000 -t 20; exec '{FOLDIN}' {}",
        pipeline.replay_topic(&through(&gateway))
    );
    let outcome = Outcome::of(
        Command::new("bash")
            .args(["-c", &capped])
            .current_dir(pipeline.desk.path("")),
    );
    assert_eq!(outcome.code, Some(0), "{}", outcome.stderr);
    assert_says(
        &pipeline.desk.run(&pipeline.replay_topic("")).stderr,
        &["Set registry.url"],
    );
}

#[test]
fn a_header_whose_name_is_not_text_stops_nothing() {
    let pipeline = Pipeline::new();
    let kcat = r#"echo '{"user":"ann","item":"tea"}' | kcat -P -b "$0" -t "$1" -H $'\xff\xfe=1'"#;
    let sent =
        Outcome::of(Command::new("bash").args(["-ec", kcat, &pipeline.address, &pipeline.topic("events")]));
    assert_eq!(sent.code, Some(0), "{}", sent.stderr);
    assert_eq!(
        pipeline.desk.run(&pipeline.replay_topic("")).json_lines()[0]["user"],
        "ann"
    );
}

#[test]
fn a_registry_takes_each_kind_of_login_and_a_refusal_is_named() {
    let (pipeline, gateway) = (Pipeline::new(), Gateway::start());
    let click = register("logins", &json!({ "schema": CLICK }));
    pipeline.send_bytes(b"ann", &[&click, ANN_AND_TEA].concat(), &[]);
    let is_read = |arguments: &str| {
        let lists = pipeline.desk.run(&pipeline.replay_topic(arguments)).json_lines();
        assert_eq!(lists[0]["user"], "ann");
    };

    let (basic, bearer) = (
        "Authorization: Basic Zm9sZGluOnNlY3JldA==",
        "Authorization: Bearer t0ken",
    );
    pipeline.desk.write("token", "t0ken\r\n");
    for (header, login) in [
        (
            basic,
            "--set registry.username=foldin --set registry.password=secret",
        ),
        (bearer, "--set registry.token=t0ken"),
        (bearer, "--set registry.token_file=token"),
        ("pool-id: 7", "--set registry.headers.pool-id=7"),
    ] {
        gateway.behave(Behaviour::Demand(header));
        is_read(&format!("{} {login}", through(&gateway)));
    }
    gateway.behave(Behaviour::Demand(basic));
    let with_password =
        |password: &str| gateway.address.replace("://", &format!("://foldin:{password}@")) + CONFLUENT_API;
    is_read(&format!(
        "--set registry.url=http://127.0.0.1:{},{}",
        free_port(),
        with_password("secret")
    ));
    let refused = pipeline
        .desk
        .try_run(&pipeline.replay_topic(&format!("--set registry.url={}", with_password("wr0ng"))));
    assert_says(&refused.stderr, &["refuses foldin with status 401"]);
    assert!(
        refused.code == Some(1) && !refused.stderr.contains("wr0ng"),
        "{refused:?}"
    );

    // OpenSSL's server gives out files, to clients that its authority has signed.
    let (desk, port) = (&pipeline.desk, free_port());
    let made = Outcome::of(
        Command::new("bash")
            .args(["-ec", MAKE_CERTIFICATES])
            .current_dir(desk.path("")),
    );
    assert_eq!(made.code, Some(0), "{}", made.stderr);
    std::fs::create_dir_all(desk.path("schemas/ids")).unwrap();
    let id = u32::from_be_bytes(click[1..].try_into().unwrap());
    desk.write(
        &format!("schemas/ids/{id}"),
        json!({ "schema": CLICK }).to_string(),
    );
    let serve = format!(
        "s_server -WWW -accept 127.0.0.1:{port} -cert broker.pem -key broker.key -CAfile ca.pem -Verify 1"
    );
    let _server = Running::start(
        Command::new("openssl")
            .args(serve.split(' '))
            .current_dir(desk.path("")),
    );
    let signed = format!(
        "--set registry.url=https://127.0.0.1:{port} --set registry.certificate=foldin.pem --set registry.key=foldin.key"
    );
    is_read(&format!("{signed} --set registry.ca=ca.pem"));
    desk.fails(
        &pipeline.replay_topic(&format!("{signed} --set registry.ca=stranger.pem")),
        1,
        &["Check registry.ca"],
    );
}
