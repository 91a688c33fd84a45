//! Faults under load, each followed by the checker's recount.

use rdkafka::producer::Producer as _;
use rustix::process::Signal;

use crate::broker::Broker;
use crate::pipeline::Pipeline;
use crate::support::process::{Running, eventually, holds, pause};
use crate::support::random_log::{Message, RandomLog};
use crate::topics::TIMEOUT;

/// A service that has served the start of a log.
pub fn under_way(mut pipeline: Pipeline, seed: u64) -> (Pipeline, RandomLog, Running) {
    let (mut log, service) = (RandomLog::new(seed, 400, 200), pipeline.run(""));
    pipeline.send(&log.messages(2000));
    pipeline.settle();
    (pipeline, log, service)
}

#[test]
fn kills_at_random_moments_lose_and_double_nothing() {
    kill_at_random_moments(Pipeline::new());
}

#[test]
fn kills_lose_and_double_nothing_while_users_are_evicted() {
    kill_at_random_moments(Pipeline::new().evicting());
}

fn kill_at_random_moments(mut pipeline: Pipeline) {
    let (mut log, mut random) = (RandomLog::new(1, 2000, 500), fastrand::Rng::with_seed(1));
    let restless = "--set retrain.growth=0.001 --set model.iterations=40";
    pipeline.send(&log.messages(3000));
    // The first start makes the folder, the database and the topics.
    for millis in [1, 3, 6, 10, 20, 40, 80] {
        let _service = pipeline.run(restless);
        pause(millis);
    }
    for round in 0..12 {
        let mut service = pipeline.run(restless);
        service.says("reading ");
        pipeline.send(&log.messages(3000));
        if round % 3 == 0 {
            let http = service.http();
            // Asked for each time, because a whole retrain can pass between two looks.
            eventually(|| {
                http.post("/retrain", "");
                holds(http.json("/status")["retraining"] == true, "for a retrain")
            });
        } else {
            pause(random.u64(..300));
        }
    }
    let service = pipeline.run(restless);
    pipeline.verify(service);
}

#[test]
fn a_freeze_past_the_session_timeout_loses_nothing() {
    let (mut pipeline, mut log) = (Pipeline::new(), RandomLog::new(2, 400, 200));
    let mut service = pipeline.run("--set kafka.client.session.timeout.ms=6000");
    service.says("reading ");
    pipeline.send(&log.messages(10_000));
    service.signal(Signal::STOP);
    pipeline.send(&log.messages(3000));
    pause(7000);
    service.signal(Signal::CONT);
    pipeline.send(&log.messages(3000));
    pipeline.verify(service);
}

#[test]
fn a_killed_broker_is_waited_for_and_another_cluster_in_its_place_is_refused() {
    let mut broker = Broker::start();
    let (mut pipeline, mut log, mut service) = under_way(Pipeline::on(&broker), 3);
    pipeline.send(&log.messages(20_000));
    broker.kill();
    service
        .http()
        .status_when(|status| status["waiting_for"].is_string());
    assert_eq!(service.http().get("/readyz").status, 503);
    broker.restart();
    pipeline.send(&log.messages(3000));
    pipeline.verify(service);

    let mut service = pipeline.run("");
    service.says("reading ");
    broker.replace();
    broker.admin().create(&pipeline.topic("events"), 4, &[]);
    service.exits(1, &["kafka.accept_loss"]);
    pipeline
        .run("")
        .exits(1, &["another cluster", "kafka.accept_loss"]);
}

#[test]
fn while_the_output_topic_refuses_writes_memory_is_bounded_and_nothing_is_lost() {
    let (mut pipeline, _, mut service) = under_way(Pipeline::new(), 4);
    let (topic, http) = (pipeline.topic("recommendations"), service.http());
    pipeline.admin.configure(
        &topic,
        &[
            ("cleanup.policy", "compact"),
            ("message.timestamp.before.max.ms", "0"),
        ],
    );
    // The same pairs again and again, so that only a queue could make memory grow.
    let same: Vec<_> = (0..150_000)
        .map(|row| Message::click(&format!("u{}", row % 397), &format!("i{}", row % 5)))
        .collect();
    let mut peaks = Vec::new();
    for _ in 0..4 {
        let before = http.json("/status")["events"].as_u64().unwrap();
        pipeline.send(&same);
        http.status_when(|status| status["events"] == before + same.len() as u64);
        peaks.push(service.peak_memory());
    }
    service.says("is not taking messages");
    // The store's write buffers may still be filling. A queue of 450,000 lists would need twice this.
    assert!(peaks[3] - peaks[0] < 120 << 20, "{peaks:?}");
    http.status_when(|status| status["lists_owed"].as_u64() <= Some(400));
    pipeline.admin.configure(&topic, &[("cleanup.policy", "compact")]);
    pipeline.verify(service);
}

#[test]
fn added_partitions_are_read_from_their_start() {
    let (mut pipeline, mut log, mut service) = under_way(Pipeline::new(), 5);
    pipeline.admin.grow(&pipeline.topic("events"), 7);
    let more = log.messages(3000);
    pipeline.producer(&[]).send(&more);
    pipeline.expect(&more);
    service.says("3 partitions were added");
    pipeline.verify(service);
}

#[test]
fn aborted_transactions_do_not_count_and_a_replay_ends_at_a_marker() {
    let (mut pipeline, mut log, service) = under_way(Pipeline::new(), 6);
    let producer = pipeline.producer(&[("transactional.id", &pipeline.topic("producer"))]);
    producer.client.init_transactions(TIMEOUT).unwrap();
    for commits in [true, false, false, true, false] {
        let messages = log.messages(500);
        producer.client.begin_transaction().unwrap();
        producer.send(&messages);
        if commits {
            producer.client.commit_transaction(TIMEOUT).unwrap();
            pipeline.expect(&messages);
        } else {
            producer.client.abort_transaction(TIMEOUT).unwrap();
        }
    }
    let mut service = service;
    pipeline.settle();
    service.http().status_when(|status| status["lag"] == 0);
    pipeline.verify(service);
    pipeline.desk.run(&pipeline.configured(&format!(
        "replay --topic {} --state replayed",
        pipeline.topic("events")
    )));
    pipeline
        .checker
        .check_history(&pipeline.desk.history("replayed"))
        .unwrap();
}

#[test]
fn every_compression_codec_is_read() {
    let (mut pipeline, mut log, service) = under_way(Pipeline::new(), 7);
    for codec in ["gzip", "snappy", "lz4", "zstd"] {
        let messages = log.messages(1000);
        pipeline.producer(&[("compression.codec", codec)]).send(&messages);
        pipeline.expect(&messages);
    }
    pipeline.verify(service);
}

#[test]
fn records_deleted_past_the_stored_offset_stop_it_until_the_loss_is_accepted() {
    let (mut pipeline, mut log, service) = under_way(Pipeline::new(), 8);
    pipeline.verify(service);
    pipeline.producer(&[]).send(&log.messages(500));
    pipeline.admin.trim(&pipeline.topic("events"));
    pipeline.run("").exits(
        1,
        &["events partition 0 has a gap: offsets ", "kafka.accept_loss=true"],
    );

    pipeline.send(&log.messages(500));
    let service = pipeline.run("--set kafka.accept_loss=true");
    assert!(
        pipeline
            .verify(service)
            .contains("Going on, because kafka.accept_loss is set")
    );
}

#[test]
fn a_recreated_topic_stops_it_even_if_it_is_as_long_as_the_old_one() {
    let (mut pipeline, mut log, service) = under_way(Pipeline::new(), 9);
    service.signal(Signal::STOP);
    pipeline.admin.delete(&pipeline.topic("events"));
    pipeline.admin.create(&pipeline.topic("events"), 4, &[]);
    let news = log.messages(6000);
    pipeline.producer(&[]).send(&news);
    service.signal(Signal::CONT);
    service.exits(1, &["was deleted and created again", "kafka.accept_loss=true"]);
    pipeline.run("").exits(1, &["was deleted and created again"]);
    // Nothing of the new topic was taken for the old one's next records.
    pipeline
        .checker
        .check_history(&pipeline.desk.history("foldin-state"))
        .unwrap();

    pipeline.expect(&news);
    let service = pipeline.run("--set kafka.accept_loss=true");
    pipeline.verify(service);
}

#[test]
fn a_second_plain_run_that_takes_over_stops_the_first_and_neither_has_half_of_the_users() {
    let (mut pipeline, mut log, first) = under_way(Pipeline::new(), 10);
    let mut second = pipeline.run("--state second --take-over");
    first.exits(1, &["another foldin, with another state", "--role"]);
    pipeline.send(&log.messages(500));
    pipeline.settle();
    second.http().status_when(|status| status["lag"] == 0);
    second.stop();
    pipeline
        .checker
        .check_history(&pipeline.desk.history("second"))
        .unwrap();
}
