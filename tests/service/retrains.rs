//! Lists during a retrain, and after it.

use std::time::{Duration, Instant};

use crate::fleet::clicks;
use crate::pipeline::Pipeline;
use crate::support::http::Http;
use crate::support::process::pause;
use crate::support::random_log::{Message, RandomLog};

/// A list then depends on nothing but the user's history and the model.
const PLAIN: &str = "--set retrain.enabled=false --set fold_in.items=false --set ranking.blend=off";
/// A retrain that takes minutes. The tests stop it.
const SLOW: &str = "--set model.iterations=1000 --set model.rank=256 --set retrain.enabled=false";

fn with_a_large_log() -> Pipeline {
    let mut pipeline = Pipeline::new();
    pipeline.send(&RandomLog::new(2, 4000, 2000).messages(40_000));
    pipeline
}

/// Starts a retrain, and sees that events are answered for at least so long while it runs.
fn serve_through_a_retrain(pipeline: &mut Pipeline, trainer: &Http, at_least: Duration) {
    trainer.post("/retrain", "").json(202);
    trainer.status_when(|status| status["retraining"] == true);
    let (start, mut rounds) = (Instant::now(), 0);
    while start.elapsed() < at_least || rounds < 3 {
        pipeline.send(&[Message::click("ann", &format!("i{rounds}"))]);
        pipeline.settle();
        pause(150);
        rounds += 1;
    }
    assert_eq!(trainer.json("/status")["retraining"], true);
}

#[test]
fn a_single_process_keeps_publishing_through_a_retrain() {
    let mut pipeline = with_a_large_log();
    let mut service = pipeline.run(SLOW);
    pipeline.settle();
    serve_through_a_retrain(&mut pipeline, &service.http(), Duration::from_secs(1));
    pipeline.verify(service);
}

#[test]
fn an_item_instance_stays_in_its_group_through_a_retrain_that_outlasts_the_poll_interval() {
    let mut pipeline = with_a_large_log();
    let _users = pipeline.member("users", "users", "");
    // The shortest that is allowed: it cannot be under the session timeout.
    let mut items = pipeline.member(
        "items",
        "items",
        &format!("{SLOW} --set kafka.client.max.poll.interval.ms=6000"),
    );
    items.says("is active");
    pipeline.settle();
    serve_through_a_retrain(&mut pipeline, &items.http(), Duration::from_secs(8));
    let log = items.stop();
    assert!(!log.contains("this item instance stands by"), "{log}");
}

/// Asks for two models while no events come. After each, every list must be that model's, and so must
/// the answers to the next events.
fn assert_models_reach_the_lists(pipeline: &mut Pipeline, trainer: &Http, server: &Http) {
    for (model, rows) in [(1, 0..600), (2, 600..1200)] {
        pipeline.send(&clicks(rows));
        pipeline.settle();
        let pairs = server.json("/status")["pairs"].clone();
        trainer.status_when(|status| status["pairs"] == pairs);
        trainer.post("/retrain", "").json(202);
        server.status_when(|status| status["model"] == model);
        pipeline.checker.note_model(model);
        pipeline.settle_on_the_model_of(server);
    }
    pipeline.send(&clicks(1200..1300));
    pipeline.settle();
}

#[test]
fn a_new_model_reaches_every_list_of_a_single_process() {
    let mut pipeline = Pipeline::new();
    let mut service = pipeline.run(PLAIN);
    let http = service.http();
    assert_models_reach_the_lists(&mut pipeline, &http, &http);
}

#[test]
fn a_new_model_reaches_every_list_of_a_fleet() {
    let mut pipeline = Pipeline::new();
    let [mut users, mut items] = ["users", "items"].map(|role| pipeline.member(role, role, PLAIN));
    items.says("is active");
    assert_models_reach_the_lists(&mut pipeline, &items.http(), &users.http());
}
