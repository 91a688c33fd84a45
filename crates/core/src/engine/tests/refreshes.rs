//! Whose lists are made again while they are idle, and how many.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::memory::Memory;
use crate::engine::Writer;
use crate::event::Event;
use crate::fleet::Entry;
use crate::ledger::FleetRole;
use crate::outbox::{Queue, Receipt};
use crate::output::Update;

const NOW: usize = 1_700_000_000;
const YEAR: usize = 365 * 86_400;
const REGULARS: usize = 20;

fn open(storage: &Arc<Memory>, settings: &str) -> Writer {
    storage.open(&format!("retrain.enabled = false\nmodel.rank = 4\n{settings}"))
}

fn click(user: &str, item: usize, time: usize) -> Event {
    Event::from_json(&format!(r#"{{"user":"{user}","item":"i{item}","time":{time}}}"#)).unwrap()
}

fn hide(item: &str) -> Event {
    Event::from_json(&format!(r#"{{"op":"hide","item":"{item}"}}"#)).unwrap()
}

/// Visitors who clicked once a year ago, some who were keen then and have left, and today's regulars.
fn shop(visitors: usize) -> Vec<Event> {
    let visits = (0..visitors).map(|user| click(&format!("visitor{user}"), user * user % 41, NOW - YEAR));
    let lapsed = (0..100).map(|row| click(&format!("lapsed{}", row % 10), row % 41, NOW - YEAR));
    let regular = (0..5 * REGULARS).map(|row| click(&format!("regular{}", row % REGULARS), row % 41, NOW));
    visits.chain(lapsed).chain(regular).collect()
}

fn acked(engine: &mut Writer, lists: Vec<(Receipt, Update)>) -> Vec<String> {
    let ack = |(receipt, update): (Receipt, Update)| {
        engine.ack(receipt);
        update.user().to_owned()
    };
    lists.into_iter().map(ack).collect()
}

fn publish(engine: &mut Writer, queue: Queue) -> Vec<String> {
    let mut users = Vec::new();
    while engine.is_waiting(queue) {
        let lists = engine.take_lists(queue, usize::MAX);
        users.extend(acked(engine, lists));
    }
    users
}

/// Refreshes until nothing is due. Returns how many lists were made, and whose were published.
fn settle(engine: &mut Writer) -> (usize, Vec<String>) {
    let (mut made, mut users) = (0, Vec::new());
    while engine.has_refreshes_due() {
        let refreshed = engine.refresh(7);
        made += refreshed.made;
        users.extend(acked(engine, refreshed.changed));
    }
    (made, users)
}

/// A service that has published the lists of the shop's users, and has no model yet. The first model makes every
/// list personal, so it changes them all.
fn serving(storage: &Arc<Memory>, settings: &str, visitors: usize) -> Writer {
    let mut engine = open(storage, settings);
    engine.record(&shop(visitors), Queue::Live);
    publish(&mut engine, Queue::Live);
    assert_eq!(
        settle(&mut engine).0,
        0,
        "a list that is up to date was made again"
    );
    engine
}

fn are_regulars(users: &[String]) -> bool {
    users.iter().all(|user| user.starts_with("regular"))
}

#[test]
fn a_retrain_republishes_only_its_budget_of_lists_and_the_regulars_first() {
    let mut engine = serving(&Arc::default(), "", 30_000);
    engine.retrain_now().unwrap();
    let (made, users) = settle(&mut engine);
    assert_eq!((made, users.len()), (10_000, 10_000));
    assert!(are_regulars(&users[..REGULARS]));
    assert!(users[REGULARS].starts_with("lapsed"));
}

#[test]
fn a_retrain_republishes_every_list_in_a_small_shop_or_when_asked_to() {
    for (settings, visitors) in [("", 500), ("refresh.per_retrain = 'all'", 10_500)] {
        let mut engine = serving(&Arc::default(), settings, visitors);
        engine.retrain_now().unwrap();
        assert_eq!(settle(&mut engine).1.len(), visitors + 10 + REGULARS);
    }
}

#[test]
fn every_user_is_refreshed_however_often_the_model_is_swapped() {
    let mut engine = serving(&Arc::default(), "", 70);
    let mut refreshed = BTreeSet::new();
    // Each model serves only long enough for a tenth of the users.
    for _ in 0..10 {
        engine.retrain_now().unwrap();
        refreshed.extend(
            engine
                .refresh(10)
                .changed
                .into_iter()
                .map(|(receipt, _)| receipt.user),
        );
    }
    assert_eq!(refreshed.len(), 100);
    // All but the last ten have yet to see the last model.
    assert_eq!(settle(&mut engine).0, 90);
}

#[test]
fn each_event_pays_for_so_many_refreshes_and_only_changed_lists_are_published() {
    let mut engine = serving(&Arc::default(), "refresh.per_event = 5", 500);
    let mut after = |events: &[Event]| {
        engine.record(events, Queue::Live);
        publish(&mut engine, Queue::Live);
        settle(&mut engine)
    };
    assert_eq!(after(&[hide("never-listed")]), (5, Vec::new()));

    let craze: Vec<Event> = (0..30).map(|fan| click(&format!("fan{fan}"), 99, NOW)).collect();
    let (made, users) = after(&craze);
    assert_eq!(made, 150);
    assert!(are_regulars(&users[..REGULARS]), "{users:?}");
}

#[test]
fn a_long_backlog_earns_no_more_refreshes_than_its_last_thousand_events() {
    let mut engine = serving(&Arc::default(), "refresh.per_event = 1", 2000);
    engine.record(&vec![click("bot", 1, NOW); 5000], Queue::Backlog);
    publish(&mut engine, Queue::Backlog);
    assert_eq!(settle(&mut engine).0, 1000);
}

#[test]
fn a_round_that_a_restart_cuts_short_is_finished_within_its_budget() {
    let (storage, settings) = (Arc::default(), "refresh.per_retrain = 20");
    let mut engine = serving(&storage, settings, 500);
    engine.retrain_now().unwrap();
    let lists = engine.refresh(12).changed;
    let mut users = acked(&mut engine, lists);
    engine.checkpoint().unwrap();

    let mut engine = open(&storage, settings);
    users.extend(settle(&mut engine).1);
    assert!(users.len() == REGULARS && are_regulars(&users), "{users:?}");
    engine.commit().unwrap();
    assert_eq!(open(&storage, settings).refresh(10).made, 0);
}

#[test]
fn a_hide_replaces_every_list_that_holds_the_item_though_there_is_no_budget() {
    let mut engine = serving(
        &Arc::default(),
        "refresh.per_event = 0\nrefresh.per_retrain = 0",
        500,
    );
    let item = engine.read().trending(None, 1).items.remove(0).item;
    let number = engine.read().history().items().find(&item).unwrap();
    engine.record(&[hide(&item)], Queue::Live);
    assert!(publish(&mut engine, Queue::Backlog).len() > 400);
    assert!(!engine.outbox.is_listed(number));
}

/// A member that has been told of the shop by the changelog, with the item `i1` as everyone's last list.
fn member_with_lists() -> Writer {
    let join = || {
        let mut engine = open(&Arc::default(), "refresh.per_retrain = 20");
        engine.join_fleet(FleetRole::Users);
        engine
    };
    let (mut first, mut second) = (join(), join());
    first.serve(0, true);
    first.record_from(0, &shop(500));
    publish(&mut first, Queue::Live);
    for (partition, mut entry) in first.take_changelog() {
        if let Entry::User { value: Some(user), .. } = &mut entry {
            user.listed = vec!["i1".into()];
        }
        second.follow(partition, entry, Queue::Backlog).unwrap();
    }
    second
}

#[test]
fn a_member_that_gains_a_partition_refreshes_its_regulars_first() {
    let mut member = member_with_lists();
    // An event of its own tells it the time.
    member.record_from(1, &[click("newcomer", 1, NOW)]);
    member.serve(0, true);
    assert!(publish(&mut member, Queue::Backlog).is_empty());
    let (made, users) = settle(&mut member);
    assert_eq!(made, 20 + 3);
    assert!(are_regulars(&users[..REGULARS]), "{users:?}");
}

#[test]
fn a_member_that_gains_a_partition_replaces_all_its_lists_that_hold_a_hidden_item() {
    let mut member = member_with_lists();
    member.record(&[hide("i1")], Queue::Live);
    assert!(publish(&mut member, Queue::Backlog).is_empty());
    member.serve(0, true);
    assert_eq!(publish(&mut member, Queue::Backlog).len(), 500 + 10 + REGULARS);
}

#[test]
fn a_replay_refreshes_only_when_asked_and_its_retrain_returns_every_changed_list() {
    for (settings, refreshes) in [("", 0), ("refresh.per_event = 2", 60)] {
        let mut engine = open(&Arc::default(), &format!("refresh.per_retrain = 5\n{settings}"));
        engine.apply(&shop(100)).unwrap();
        let craze: Vec<Event> = (0..30).map(|fan| click(&format!("fan{fan}"), 99, NOW)).collect();
        assert_eq!(engine.apply(&craze).unwrap().len(), 30 + refreshes);
        assert_eq!(engine.retrain().unwrap().len(), 100 + 10 + REGULARS + 30);
    }
}
