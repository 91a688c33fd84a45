//! Two services in one consumer group.

use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::{ClientConfig, Offset, TopicPartitionList};

use crate::kafka_faults::under_way;
use crate::pipeline::Pipeline;
use crate::support::process::{eventually, holds};
use crate::support::random_log::Message;
use crate::topics::TIMEOUT;

const REFUSAL: [&str; 2] = ["another state is running in the consumer group", "--take-over"];
const WAITING: &str = "Checking that it has stopped";

#[test]
fn a_newcomer_with_another_state_is_refused_beside_an_idle_service() {
    let (mut pipeline, mut log, mut service) = under_way(Pipeline::new(), 1);
    service
        .http()
        .status_when(|status| status["lag"] == 0 && status["lists_owed"] == 0);
    pipeline
        .desk
        .write("clicks.csv", crate::support::planted::clicks(100));
    pipeline.desk.run("train clicks.csv --state foreign");
    // The second try on the same folder must not pass for a restart.
    for newcomer in [
        "empty",
        "empty",
        "foreign",
        "users --role users",
        "items --role items",
    ] {
        pipeline.run(&format!("--state {newcomer}")).exits(1, &REFUSAL);
    }
    pipeline.send(&log.messages(500));
    pipeline.verify(service);
}

#[test]
fn a_state_that_takes_the_group_back_publishes_its_own_lists_again() {
    let mut pipeline = Pipeline::new();
    pipeline.send(&[Message::click("ann", "teapot"), Message::click("ann", "cup")]);
    let first = pipeline.run("");
    pipeline.settle();
    pipeline.desk.write("ann.csv", "user,item\nann,kettle\n");
    pipeline.desk.run("train ann.csv --state wrong");
    let lists = pipeline.follow("recommendations");
    let second = pipeline.run("--state wrong --set kafka.start=latest --take-over");
    first.exits(1, &["another foldin, with another state"]);
    let mut last = Default::default();
    let mut wait_for_version = |version: u64| {
        eventually(|| {
            lists.compact_into(&mut last);
            holds(
                last.get("ann").is_some_and(|list| list["version"] == version),
                &last,
            )
        })
    };
    wait_for_version(1);

    pipeline.run("").exits(1, &REFUSAL);
    let _first = pipeline.run("--take-over");
    second.exits(1, &["another foldin, with another state"]);
    wait_for_version(2);
}

#[test]
fn only_a_rebuild_after_a_kill_waits_and_it_goes_ahead() {
    let (mut pipeline, _, killed) = under_way(Pipeline::new(), 2);
    drop(killed);
    let mut restarted = pipeline.run("");
    restarted.says("reading ");
    assert!(!restarted.stop().contains(WAITING));

    let mut after_a_stop = pipeline.run("--state second");
    after_a_stop.says("reading ");
    assert!(!after_a_stop.log().contains(WAITING));
    drop(after_a_stop);

    std::fs::remove_dir_all(pipeline.desk.path("foldin-state")).unwrap();
    let mut after_a_kill = pipeline.run("");
    after_a_kill.says(WAITING);
    after_a_kill.says("reading ");
    after_a_kill.http().status_when(|status| status["lag"] == 0);
    pipeline.verify(after_a_kill);
}

#[test]
fn a_service_stops_when_its_own_backup_starts() {
    let (mut pipeline, mut log, original) = under_way(Pipeline::new(), 3);
    pipeline.desk.run("backup copy");
    let copy = pipeline.run("--state copy");
    original.exits(
        1,
        &["with a copy of this state, has started in this consumer group"],
    );
    pipeline.send(&log.messages(500));
    pipeline.settle();
    copy.stop();
    pipeline
        .checker
        .check_history(&pipeline.desk.history("copy"))
        .unwrap();
}

/// The first release signs with its state's name alone, and signs again when that has been replaced.
#[test]
fn a_newcomer_is_refused_beside_an_idle_service_of_the_first_release() {
    const SIGNATURE: &str = "foldin 0123456789abcdef";
    let pipeline = Pipeline::new();
    let events = pipeline.topic("events");
    let group: BaseConsumer = ClientConfig::new()
        .set("bootstrap.servers", &pipeline.address)
        .set("group.id", events.trim_end_matches(".events"))
        .create()
        .unwrap();
    let mut signed = TopicPartitionList::new();
    signed
        .add_partition_offset(&events, 0, Offset::Offset(0))
        .unwrap();
    signed.elements()[0].set_metadata(SIGNATURE);
    let sign = || {
        eventually(|| {
            group
                .commit(&signed, CommitMode::Sync)
                .map_err(|error| error.to_string())
        })
    };
    sign();

    let newcomer = pipeline.run("");
    let signature = eventually(|| {
        let mut first = TopicPartitionList::new();
        first.add_partition(&events, 0);
        let found = group.committed_offsets(first, TIMEOUT).unwrap().elements()[0]
            .metadata()
            .to_owned();
        holds(found != SIGNATURE, "for the signature to change").map(|()| found)
    });
    assert!(
        !signature.starts_with("foldin "),
        "{signature:?} would stop that service"
    );
    sign();
    newcomer.exits(1, &REFUSAL);
}

#[test]
fn a_cluster_that_cannot_keep_offsets_is_served_all_the_same() {
    let too_few_brokers = "offsets.topic.replication.factor=3".to_owned();
    let broker = crate::broker::Broker::start_with(|_| vec![("BROKER_PROPERTIES", too_few_brokers)]);
    let mut pipeline = Pipeline::on(&broker);
    let mut service = pipeline.run("");
    pipeline.send(&[Message::click("ann", "teapot")]);
    service.says("does not answer, so it is not known whether another foldin runs in it");
    pipeline.verify(service);
}
