//! A backlog teaches the scorer, in one process and in a fleet.

use rustix::process::Signal;

use crate::pipeline::Pipeline;
use crate::support::http::Http;
use crate::support::random_log::Message;
use crate::support::{csv_rows, number, planted};

const ROWS: usize = 20_000;

fn with_a_backlog_of_news() -> Pipeline {
    let message = |row: &Vec<String>| {
        Message::of(&serde_json::json!({ "user": row[0], "item": row[1], "time": row[2] }))
    };
    let mut pipeline = Pipeline::new();
    pipeline.send(
        &csv_rows(&planted::news(ROWS))
            .iter()
            .map(message)
            .collect::<Vec<_>>(),
    );
    pipeline
}

/// Live events alone would have taught nothing, since there are none.
fn wait_until_taught(server: &Http) {
    server.status_when(|status| number(&status["lessons"]) > 1000.0);
}

#[test]
fn a_single_process_learns_from_the_end_of_a_backlog() {
    let mut pipeline = with_a_backlog_of_news();
    let mut service = pipeline.run("");
    wait_until_taught(&service.http());
    pipeline.settle();
    pipeline.verify(service);
}

#[test]
fn an_item_instance_learns_from_a_backlog_and_shares_what_it_learned() {
    let mut pipeline = with_a_backlog_of_news();
    let mut items = pipeline.member("items", "items", "--set kafka.client.session.timeout.ms=300000");
    items.says("is active");
    // It could otherwise keep up with the user instance, and so have no backlog.
    items.signal(Signal::STOP);
    let mut users = pipeline.member("users", "users", "");
    users.http().status_when(|status| status["events"] == ROWS);
    items.signal(Signal::CONT);
    pipeline.settle();
    wait_until_taught(&users.http());
}
