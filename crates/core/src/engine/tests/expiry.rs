//! Idle users and items go, and active ones never do, whether or not users are evicted.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde_json::{Value, json};

use super::memory::Memory;
use crate::engine::Writer;
use crate::event::Event;
use crate::fleet::{Entry, Shared};
use crate::ledger::FleetRole;
use crate::outbox::Queue;
use crate::output::Update;
use crate::query::view_of;

const DAY: u32 = 86_400;
const START: u32 = 1_600_000_000;
const CACHES: [&str; 2] = ["memory.cache = 'off'", "memory.cache = '12kB'"];

fn on(day: u32, mut event: Value) -> Event {
    event["time"] = json!(START + day * DAY);
    Event::from_json(&event.to_string()).unwrap()
}

fn click(day: u32, user: &str, item: &str) -> Event {
    on(day, json!({ "user": user, "item": item }))
}

/// Twenty regulars, who each click one of five items every day.
fn regulars(days: std::ops::Range<u32>) -> Vec<Event> {
    let of_day = |day| {
        (0..20).map(move |user| click(day, &format!("u{user}"), &format!("i{}", (user + day / 30) % 5)))
    };
    days.flat_map(of_day).collect()
}

fn open(storage: &Arc<Memory>, text: &str) -> Writer {
    storage.open(&format!("engine.batch = 20\nmodel.rank = 4\n{text}"))
}

fn knows(engine: &Writer, user: &str) -> bool {
    engine.read().look_up_exactly(user).0.is_known()
}

fn tombstones(updates: &[Update]) -> Vec<&str> {
    let forgotten = updates
        .iter()
        .filter(|update| matches!(update, Update::Forgotten(_)));
    forgotten.map(Update::user).collect()
}

fn set_clock(engine: &mut Writer, day: u32) {
    engine.set_expiry_clock(START + day * DAY);
}

/// Finishes expiry and publishes what is pending, as a service does.
fn serve(engine: &mut Writer) -> Vec<Update> {
    let mut published = Vec::new();
    while engine.is_expiring() || engine.is_waiting(Queue::Backlog) {
        engine.expire_some(Queue::Backlog);
        for (receipt, update) in engine.take_lists(Queue::Backlog, 100) {
            engine.ack(receipt);
            published.push(update);
        }
        engine.commit().unwrap();
    }
    published
}

#[test]
fn a_replay_retires_idle_users_with_their_aliases_but_not_blocked_ones_and_counts_them_apart() {
    for cache in CACHES {
        let (storage, text) = (Arc::default(), format!("users.expire = '30d'\n{cache}"));
        let mut log = vec![
            click(0, "once", "i1"),
            click(0, "phone", "i2"),
            on(0, json!({ "op": "merge", "user": "phone", "into": "account" })),
            on(0, json!({ "op": "block", "user": "bot" })),
        ];
        log.extend(regulars(0..28));
        let before = open(&storage, &text).apply(&log).unwrap();
        assert_eq!(tombstones(&before), ["phone"]);

        let mut engine = open(&storage, &text);
        assert!(knows(&engine, "once") && engine.read().look_up("phone").id() == "account");
        let after = engine.apply(&regulars(28..40)).unwrap();
        assert_eq!(
            BTreeSet::from_iter(tombstones(&after)),
            ["account", "once"].into(),
            "{cache}"
        );

        let engine = open(&storage, &text);
        assert!(!knows(&engine, "once") && !knows(&engine, "account") && knows(&engine, "bot"));
        let state = engine.read();
        assert!(
            ["phone", "account"]
                .iter()
                .all(|id| state.look_up_exactly(id).1.is_none())
        );
        let progress = state.progress();
        assert_eq!(
            (progress.expired_users, progress.events, progress.erasures_pending),
            (2, 804, 0)
        );
        assert_eq!(state.history().pairs(), 40);
    }
}

#[test]
fn wrong_dates_and_missing_ones_retire_nobody_who_is_active() {
    for cache in CACHES {
        let mut engine = open(
            &Arc::default(),
            &format!("users.expire = '30d'\nitems.expire = '60d'\n{cache}"),
        );
        let mut updates = engine.apply(&regulars(4000..4003)).unwrap();
        for day in 4003..4100 {
            let mut log = regulars(day..day + 1);
            if day % 10 == 0 {
                log.extend([
                    click(1, "slow clock", "old"),
                    Event::click("no clock", "undated").unwrap(),
                ]);
            }
            updates.extend(engine.apply(&log).unwrap());
        }
        assert_eq!(tombstones(&updates), [""; 0], "{cache}");
        assert_eq!(engine.read().progress().expired_items, 0);
    }
    // Enough users agree on a date in the future to move the stream's time.
    let mut engine = open(&Arc::default(), "users.expire = '30d'");
    let crowd = (0..2000).map(|user| click(user / 100, &format!("u{user}"), "i1"));
    let wrong = (0..40).map(|user| click(5000, &format!("w{user}"), "i1"));
    let updates = engine.apply(&Vec::from_iter(crowd.chain(wrong))).unwrap();
    assert_eq!(
        engine.read().signals().stream_time().unwrap().seconds(),
        START + 5000 * DAY
    );
    assert_eq!(tombstones(&updates), [""; 0]);
}

#[test]
fn what_has_no_time_or_was_used_while_expiry_was_off_gets_a_whole_span() {
    let (storage, text) = (Arc::default(), "users.expire = '30d'\nitems.expire = '30d'");
    let mut engine = open(&storage, "");
    engine.apply(&[Event::click("undated", "i1").unwrap()]).unwrap();
    open(&storage, text).apply(&[click(0, "u1", "i2")]).unwrap();
    open(&storage, "").apply(&[click(99, "u1", "i2")]).unwrap();
    let mut engine = open(&storage, text);
    let is_retired = |engine: &Writer| view_of(&engine.read(), "i2").is_none();
    for (day, has_passed) in [(100, false), (128, false), (135, true)] {
        set_clock(&mut engine, day);
        serve(&mut engine);
        assert_eq!(
            (is_retired(&engine), !knows(&engine, "u1")),
            (has_passed, has_passed),
            "day {day}"
        );
    }
    assert!(!knows(&engine, "undated"));
}

#[test]
fn an_undated_item_is_not_dated_by_a_clock_that_lags_behind_a_backlog() {
    let mut engine = open(&Arc::default(), "items.expire = '30d'");
    engine.record(&regulars(100..101), Queue::Backlog);
    // A fleet's item instance gets every change to the catalogue like this, with no time.
    engine.record(
        &[Event::item("i1").unwrap().with_title("Teapot").unwrap()],
        Queue::Backlog,
    );
    for (day, is_retired) in [(0, false), (101, false), (135, true)] {
        set_clock(&mut engine, day);
        serve(&mut engine);
        assert_eq!(view_of(&engine.read(), "i1").is_none(), is_retired, "day {day}");
    }
}

#[test]
fn a_round_goes_in_bounded_steps_and_a_crash_in_it_loses_no_tombstone() {
    for cache in CACHES {
        let (storage, text) = (Arc::default(), format!("users.expire = '30d'\n{cache}"));
        let mut engine = open(&storage, &text);
        let visitors = Vec::from_iter((0..700).map(|user| click(0, &format!("v{user}"), "i1")));
        engine.record(&visitors, Queue::Backlog);
        engine.commit().unwrap();
        serve(&mut engine);
        set_clock(&mut engine, 31);
        engine.expire_some(Queue::Backlog);
        engine.commit().unwrap();
        assert_eq!(engine.read().progress().expired_users, 256);

        let mut engine = open(&storage, &text);
        set_clock(&mut engine, 31);
        assert_eq!(BTreeSet::from_iter(tombstones(&serve(&mut engine))).len(), 700);
        let state = engine.read();
        assert_eq!(
            (state.history().user_count(), state.history().cache().bytes()),
            (0, 0)
        );
        assert_eq!(
            (state.progress().expired_users, state.progress().erasures_pending),
            (700, 0)
        );
    }
}

#[test]
fn an_idle_item_leaves_lists_and_histories_and_comes_back_as_new_unless_it_was_hidden() {
    for cache in CACHES {
        let (storage, text) = (Arc::default(), format!("items.expire = '40d'\n{cache}"));
        let mut log = vec![
            on(
                0,
                json!({ "op": "item", "item": "news", "title": "An old story", "categories": ["old"] }),
            ),
            on(0, json!({ "op": "hide", "item": "recalled" })),
            click(0, "idle", "i0"),
        ];
        log.extend((0..10).map(|user| click(0, &format!("u{user}"), "news")));
        log.extend(regulars(0..39));
        let holds_news = |update: &Update| matches!(update, Update::List(list) if list.items.iter().any(|it| it.item == "news"));
        let last_of_idle = |updates: Vec<Update>| {
            updates
                .into_iter()
                .rfind(|update| update.user() == "idle")
                .unwrap()
        };
        assert!(holds_news(&last_of_idle(
            open(&storage, &text).apply(&log).unwrap()
        )));

        let later = open(&storage, &format!("retrain.enabled = false\n{text}"))
            .apply(&regulars(39..50))
            .unwrap();
        assert!(!holds_news(&last_of_idle(later)), "{cache}");

        let mut engine = open(&storage, &text);
        engine.retrain().unwrap();
        let state = engine.read();
        let news = state.history().items().find("news").unwrap();
        assert!(view_of(&state, "news").is_none() && !state.catalog().has_category("old"));
        assert!(state.look_up("u1").history().pair(news).is_none() && !state.model().unwrap().knows(news));
        assert_eq!(
            (
                state.history().pairs(),
                state.catalog().bytes(),
                state.progress().expired_items
            ),
            (41, 0, 2)
        );
        drop(state);

        engine
            .apply(&[click(50, "u1", "news"), click(50, "u1", "recalled")])
            .unwrap();
        let engine = open(&storage, &text);
        let state = engine.read();
        let [view, recalled] = ["news", "recalled"].map(|item| json!(view_of(&state, item).unwrap()));
        assert!(view["title"].is_null() && view["hidden"] == false && recalled["hidden"] == true);
        assert_eq!(state.history().item_pairs(news), 1);
    }
}

#[test]
fn a_fleet_expires_by_its_item_instance_s_clock_and_neither_that_nor_a_rebalance_is_an_erasure() {
    for cache in CACHES {
        let text = format!("users.expire = '30d'\nitems.expire = '30d'\nretrain.enabled = false\n{cache}");
        let [mut users, mut items] = [FleetRole::Users, FleetRole::Items].map(|role| {
            let mut engine = open(&Arc::default(), &text);
            engine.join_fleet(role);
            engine
        });
        users.serve(0, true);
        let transact = |users: &mut Writer, items: &mut Writer| {
            let lists = users.take_lists(Queue::Live, usize::MAX);
            let entries = users.take_changelog();
            for (partition, entry) in entries.clone() {
                items.follow(partition, entry, Queue::Live).unwrap();
            }
            lists.into_iter().for_each(|(receipt, _)| users.ack(receipt));
            users.commit().unwrap();
            items.commit().unwrap();
            entries
        };
        users.record_from(
            0,
            &[
                click(0, "once", "i1"),
                click(0, "u1", "news"),
                click(0, "u2", "back"),
            ],
        );
        users.record_from(0, &regulars(39..40));
        transact(&mut users, &mut items);
        let events = items.read().progress().events;

        set_clock(&mut items, 40);
        serve(&mut items);
        let mut shared = items.take_unshared(1, None, usize::MAX);
        shared.push(items.share_signals(1));
        // The news of the retirement crosses an event.
        users.record_from(0, &[click(40, "u3", "back")]);
        transact(&mut users, &mut items);
        let given = users.read().settings().given.clone();
        users
            .adopt(
                shared.into_iter().map(|update| Ok(Shared::Update(update))),
                &given,
            )
            .unwrap();
        let mut entries = Vec::new();
        while users.is_expiring() {
            users.expire_some(Queue::Live);
            entries.extend(transact(&mut users, &mut items));
        }
        assert!(entries.contains(&(0, Entry::User { user: "once".into(), value: None })));
        assert!(entries.contains(&(
            0,
            Entry::Pair { user: "u1".into(), item: "news".into(), value: None }
        )));
        assert!(!knows(&items, "once") && view_of(&items.read(), "back").is_some());
        assert_eq!(
            (items.read().history().pairs(), users.read().history().pairs()),
            (21, 21)
        );

        users.drop_partition(0);
        users.commit().unwrap();
        for engine in [&users, &items] {
            let progress = engine.read().progress().clone();
            assert_eq!(
                (progress.expired_users, progress.erasures_pending),
                (1, 0),
                "{cache}"
            );
        }
        // The one other is the deletion of the old pair of the item that came back.
        assert_eq!(items.read().progress().events, events + 2);
    }
}
