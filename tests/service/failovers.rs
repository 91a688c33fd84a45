//! Three replicas, whose publisher is stopped, killed and frozen in turn.

use std::time::{Duration, Instant};

use rustix::process::Signal;

use crate::pipeline::Pipeline;
use crate::replicas::{Replica, assert_versions_never_fall};
use crate::support::process::{eventually, free_port, holds, pause};
use crate::support::random_log::Message;
use crate::topics::key_of;
use crate::traffic::{STEADY, Traffic};

const FAULTS: [Signal; 3] = [Signal::TERM, Signal::KILL, Signal::STOP];

/// Returns the longest time, after each kind of fault, until a new event had its list.
fn fail_over(times: usize) -> [Duration; 3] {
    let mut pipeline = Pipeline::new();
    let ports = [(); 3].map(|()| free_port());
    // Each restart brings other settings, and the replicas retrain at different moments.
    let start = |pipeline: &Pipeline, at: usize, round: usize| {
        let settings = format!(
            "--set retrain.growth=0.{} --set refresh.per_event={}",
            at + 2,
            round % 3
        );
        let replica = Replica::start(
            pipeline,
            &format!(
                "--state r{at} --set http.listen=127.0.0.1:{} {settings}",
                ports[at]
            ),
        );
        eventually(|| holds(replica.http.get("/readyz").status == 200, "for it to be ready"));
        replica
    };
    let mut replicas = Vec::from_iter((0..3).map(|at| start(&pipeline, at, 0)));
    let traffic = Traffic::start(
        &pipeline,
        replicas
            .iter()
            .map(|replica| replica.http.address.clone())
            .collect(),
    );
    let (lists, mut longest) = (pipeline.follow("recommendations"), [Duration::ZERO; 3]);
    for round in 0..times {
        pause(1500);
        let at = eventually(|| {
            let is_publishing = |&at: &usize| replicas[at].http.json("/status")["publishing"] == true;
            let publishers = Vec::from_iter((0..3).filter(is_publishing));
            holds(publishers.len() == 1, &publishers).map(|()| publishers[0])
        });
        let (old, began, user) = (replicas.remove(at), Instant::now(), format!("newcomer{round}"));
        old.process.signal(FAULTS[round % 3]);
        // By now the old one has stopped reading.
        pause(200);
        pipeline.send(&[Message::click(&user, "i1")]);
        eventually(|| holds(lists.more().any(|record| key_of(&record) == user), &user));
        longest[round % 3] = longest[round % 3].max(began.elapsed());
        let back = if FAULTS[round % 3] == Signal::STOP {
            old.process.signal(Signal::CONT);
            old
        } else {
            if FAULTS[round % 3] == Signal::TERM {
                old.process.exits(0, &[]);
            } else {
                drop(old);
            }
            start(&pipeline, at, round + 1)
        };
        replicas.insert(at, back);
    }
    pause(1500);
    let requests = traffic.finish(&mut pipeline);
    pipeline.settle();
    assert_versions_never_fall(&pipeline, |user| user.starts_with(STEADY));
    for (at, replica) in replicas.into_iter().enumerate() {
        eventually(|| {
            pipeline
                .checker
                .check_history(&pipeline.desk.history(&format!("r{at}")))
        });
        replica.process.stop();
    }
    pipeline.settle();
    println!(
        "{times} failovers and {requests} requests. Longest waits after a stop, a kill and a freeze: {longest:.1?}"
    );
    longest
}

#[test]
fn three_failovers_fail_no_request_and_lose_no_list() {
    fail_over(3);
}

#[test]
#[ignore = "takes many minutes: make failovers"]
fn fifty_failovers() {
    let [stop, kill, freeze] = fail_over(50).map(|longest| longest.as_secs_f64());
    assert!(stop < 5.0 && kill.max(freeze) < 20.0);
}
