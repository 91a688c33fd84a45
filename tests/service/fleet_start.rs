//! A member that starts on settings, a group or topics that are not as they should be.

use rdkafka::ClientConfig;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::producer::Producer as _;
use serde_json::json;

use crate::kafka_faults::under_way;
use crate::pipeline::Pipeline;
use crate::support::assert_says;
use crate::support::process::{eventually, holds};
use crate::support::random_log::{Message, RandomLog};
use crate::topics::{Producer, TIMEOUT};

const COMPACTED: (&str, &str) = ("cleanup.policy", "compact");

/// Somebody else's consumer, whose way of sharing partitions keeps foldin out of its group.
fn stranger_in(pipeline: &Pipeline, group: &str) -> BaseConsumer {
    let mut config = ClientConfig::new();
    config
        .set("bootstrap.servers", &pipeline.address)
        .set("group.id", group);
    config
        .set("partition.assignment.strategy", "range")
        .set("enable.auto.commit", "false");
    let stranger: BaseConsumer = config.create().unwrap();
    stranger.subscribe(&[&pipeline.topic("events")]).unwrap();
    eventually(|| {
        drop(stranger.poll(std::time::Duration::ZERO));
        holds(
            stranger.assignment().unwrap().count() > 0,
            "for the stranger's partitions",
        )
    });
    stranger
}

#[test]
fn a_member_that_is_kept_out_of_its_group_says_why_and_is_not_ready_until_it_joins() {
    let pipeline = Pipeline::new();
    let items_group = pipeline.topic("items");
    for (role, group) in [
        ("users", items_group.trim_end_matches(".items")),
        ("items", &items_group),
    ] {
        let stranger = stranger_in(&pipeline, group);
        let mut member = pipeline.member(role, role, "");
        let http = member.http();
        member.says("Inconsistent group protocol");
        let status = http.status_when(|status| status["waiting_for"].to_string().contains("Inconsistent"));
        assert_says(status["waiting_for"].as_str().unwrap(), &[group, "kafka.group"]);
        assert_eq!(http.get("/readyz").status, 503);

        drop(stranger);
        eventually(|| holds(http.get("/readyz").status == 200, role));
    }
}

#[test]
fn a_member_with_nothing_to_do_is_ready() {
    let pipeline = Pipeline::new();
    let mut active = pipeline.member("items", "active", "");
    active.says("is active");
    let standby = pipeline.member("items", "standby", "");
    for mut member in [standby, active] {
        let http = member.http();
        eventually(|| holds(http.get("/readyz").status == 200, http.get("/status").text));
    }
}

#[test]
fn a_session_timeout_that_the_broker_refuses_stops_a_member_with_the_remedy() {
    let pipeline = Pipeline::new();
    let member = pipeline.run("--role users --set kafka.client.session.timeout.ms=1000");
    member.exits(
        1,
        &["kafka.client.session.timeout.ms", "group.min.session.timeout.ms"],
    );
}

#[test]
fn client_timeouts_that_outlast_a_transaction_do_not_stop_a_fleet() {
    let mut pipeline = Pipeline::new();
    pipeline.send(&RandomLog::new(1, 50, 50).messages(500));
    let mut users = pipeline.member(
        "users",
        "users",
        "--set kafka.client.socket.timeout.ms=60000 --set kafka.client.message.timeout.ms=300000",
    );
    let mut items = pipeline.member(
        "items",
        "items",
        "--set kafka.client.transaction.timeout.ms=20000 --set kafka.client.delivery.timeout.ms=60000",
    );
    let http = users.http();
    eventually(|| {
        users.assert_alive();
        items.assert_alive();
        holds(http.json("/status")["model"] != 0, "for a model")
    });
    pipeline.settle();
}

#[test]
fn a_standby_finds_out_at_its_start_that_it_could_make_no_transaction() {
    let pipeline = Pipeline::new();
    let mut active = pipeline.member("items", "active", "");
    active.says("is active");
    let never_sent = "--set kafka.client.linger.ms=5000 --set kafka.client.transaction.timeout.ms=2000 \
                      --set kafka.client.message.timeout.ms=6000";
    let log = pipeline
        .member("items", "standby", never_sent)
        .exits(2, &["kafka.client", "linger.ms"]);
    assert!(!log.contains("standing by"), "{log}");
}

#[test]
fn a_message_that_is_too_large_does_not_hold_up_the_others_until_the_transaction_times_out() {
    let mut pipeline = Pipeline::new();
    pipeline.admin.create(
        &pipeline.topic("recommendations"),
        1,
        &[COMPACTED, ("max.message.bytes", "1000")],
    );
    let long_name = "u".repeat(1000);
    pipeline
        .producer(&[])
        .send(&[Message::click(&long_name, "teapot")]);
    pipeline.send(
        &(0..200)
            .map(|user| Message::click(&format!("u{user}"), "teapot"))
            .collect::<Vec<_>>(),
    );
    let mut member = pipeline.member(
        "users",
        "users",
        "--set kafka.client.transaction.timeout.ms=600000",
    );
    member.says(&format!("cannot take the message with the key \"{long_name}\""));
    pipeline.settle();
}

/// A stopped service's state, and a model topic that will cut `scale-out` short after the history.
fn about_to_be_cut_short(seed: u64) -> (Pipeline, RandomLog) {
    let (mut pipeline, log, mut service) = under_way(Pipeline::new(), seed);
    service.http().status_when(|status| status["model"] != 0);
    pipeline.verify(service);
    pipeline.admin.create(
        &pipeline.topic("model"),
        1,
        &[COMPACTED, ("max.message.bytes", "100")],
    );
    (pipeline, log)
}

fn mend_the_model_topic(pipeline: &Pipeline) {
    let topic = pipeline.topic("model");
    pipeline.admin.configure(&topic, &[COMPACTED]);
    eventually(|| {
        holds(
            pipeline.admin.setting(&topic, "max.message.bytes") != "100",
            "for the new limit",
        )
    });
}

#[test]
fn no_member_goes_on_from_a_half_written_scale_out() {
    let (pipeline, _) = about_to_be_cut_short(1);
    let mut early = pipeline.member("items", "early", "--set retrain.enabled=false");
    early.says("standing by");
    // Frozen, so that it writes nothing to the model topic, which would stop it for another reason.
    early.signal(rustix::process::Signal::STOP);
    pipeline.desk.fails(&pipeline.configured("scale-out"), 1, &[]);
    mend_the_model_topic(&pipeline);
    early.signal(rustix::process::Signal::CONT);

    let advice = ["scale-out has not finished", "run it again"];
    early.exits(1, &advice);
    // The second start of each finds the half in its own folder.
    for role in ["items", "users", "items", "users"] {
        pipeline.member(role, role, "").exits(1, &advice);
    }
}

#[test]
fn a_second_scale_out_finishes_the_job_from_the_state_as_it_is_now() {
    let (mut pipeline, mut log) = about_to_be_cut_short(2);
    pipeline.desk.fails(&pipeline.configured("scale-out"), 1, &[]);
    pipeline
        .member("users", "users", "")
        .exits(1, &["scale-out has not finished"]);

    // Meanwhile the single process goes on, and some of what was written stops being true.
    let service = pipeline.run("");
    pipeline.send(&log.messages(1000));
    pipeline.send(&[Message::of(&json!({ "op": "forget", "user": "u0" }))]);
    pipeline.verify(service);
    let digest = pipeline.inspect("")["digest"].clone();
    mend_the_model_topic(&pipeline);
    pipeline.desk.run(&pipeline.configured("scale-out"));
    pipeline.verify_changelog();

    let mut members = ["users", "items"].map(|role| pipeline.member(role, role, ""));
    members[0].says("serving partitions");
    members[1].says("is active");
    eventually(|| {
        holds(
            pipeline.inspect("--state items")["digest"] == digest,
            "for the digest",
        )
    });
    pipeline.send(&log.messages(500));
    pipeline.settle();
    pipeline.verify_changelog();
    pipeline
        .desk
        .fails(&pipeline.configured("scale-out"), 2, &["it is not empty"]);
}

#[test]
fn scale_out_aborts_the_transaction_that_a_killed_one_left_open() {
    let (mut pipeline, _, service) = under_way(Pipeline::new(), 3);
    pipeline.verify(service);
    let changelog = pipeline.topic("changelog");
    pipeline.admin.create(&changelog, 4, &[COMPACTED]);
    let id = pipeline.topic("scale-out");
    let properties = [
        ("transactional.id", id.as_str()),
        ("transaction.timeout.ms", "600000"),
    ];
    let killed = Producer::new(&pipeline.address, &changelog, &properties);
    killed.client.init_transactions(TIMEOUT).unwrap();
    killed.client.begin_transaction().unwrap();
    killed.send(&[Message::click("never", "committed")]);

    pipeline.desk.run(&pipeline.configured("scale-out"));
    pipeline.verify_changelog();
}
