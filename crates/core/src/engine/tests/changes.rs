//! One stream of changes brings back the same state from a storage and from a changelog.

use std::sync::Arc;

use super::memory::{Memory, settings};
use crate::engine::Writer;
use crate::event::Event;
use crate::fleet::Entry;
use crate::ledger::FleetRole;
use crate::outbox::Queue;
use crate::ranking::Request;

pub const SETTINGS: &str = "model.rank = 4\nengine.batch = 20";
pub const USERS: usize = 20;

/// Every kind of event about users, and with `catalog` those about items too.
pub fn log(seed: u64, count: usize, catalog: bool) -> Vec<Event> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut json = |row: usize| {
        let (user, item, time) = (random.usize(..USERS), random.usize(..40), 1_700_000_000 + row);
        let fields = match random.u8(..if catalog { 100 } else { 94 }) {
            0 => r#""op":"forget""#.to_owned(),
            1..8 => r#""op":"delete""#.to_owned(),
            8..20 => format!(r#""rating":{}"#, random.u8(1..6)),
            20..30 => format!(r#""id":"e{}""#, random.u8(..50)),
            30 => r#""op":"block""#.to_owned(),
            31..34 => r#""op":"unblock""#.to_owned(),
            34..42 => r#""op":"retract","type":"view""#.to_owned(),
            42..50 => format!(
                r#""op":"impression","items":["i{item}","i1"],"list":"l{}""#,
                random.u8(..2)
            ),
            50..94 => format!(
                r#""type":"{}""#,
                ["view", "purchase", "dislike", "share"][random.usize(..4)]
            ),
            94..96 => r#""op":"hide""#.to_owned(),
            96..98 => r#""op":"unhide""#.to_owned(),
            _ => format!(
                r#""op":"item","title":"t{row}","categories":["c{}"],"description":"d{user}","vector":[1,{user}],
                "attributes":{{"a{user}":{row},"a{item}":null}}"#,
                random.u8(..3)
            ),
        };
        format!(r#"{{"user":"u{user}","item":"i{item}","time":{time},{fields}}}"#)
    };
    (0..count)
        .map(|row| Event::from_json(&json(row)).unwrap())
        .collect()
}

/// All that is known of each user, by name, so that engines with other numbers compare.
fn histories(engine: &Writer) -> Vec<String> {
    let state = engine.read();
    let of_user = |name: String| {
        let user =
            Some(state.look_up_exactly(&name).0).filter(|user| user.is_known() && !user.history().forgotten);
        let mut entries: Vec<String> = user
            .iter()
            .flat_map(|user| engine.whole_changelog(&state, user))
            .map(|entry| format!("{entry:?}"))
            .collect();
        entries.sort();
        entries
    };
    (0..USERS).flat_map(|user| of_user(format!("u{user}"))).collect()
}

#[test]
fn a_checkpoint_brings_back_every_part() {
    for seed in 0..10 {
        let storage = Arc::new(Memory::default());
        let mut engine = storage.open(SETTINGS);
        engine.apply(&log(seed, 600, true)).unwrap();
        engine.checkpoint().unwrap();
        let restored = storage.open(SETTINGS);

        assert_eq!(histories(&restored), histories(&engine), "seed {seed}");
        assert_eq!(
            (restored.pending_lists(), restored.listed_items()),
            (engine.pending_lists(), engine.listed_items())
        );
        let (before, after) = (engine.read(), restored.read());
        assert_eq!(
            (after.progress(), after.ranking().learned()),
            (before.progress(), before.ranking().learned())
        );
        for item in before.history().items().all() {
            assert_eq!(
                restored.live_item(&after, item),
                engine.live_item(&before, item),
                "seed {seed}"
            );
        }
        for user in (0..USERS).map(|user| format!("u{user}")) {
            let [before, after] =
                [&before, &after].map(|state| state.recommend(&user, &Request::top(5)).items);
            assert!(
                before
                    .iter()
                    .zip(&after)
                    .all(|(a, b)| (a.score - b.score).abs() < 1e-3),
                "seed {seed}: {user}"
            );
        }
    }
}

fn member(storage: &Arc<Memory>) -> Writer {
    let mut engine = storage.open(SETTINGS);
    engine.join_fleet(FleetRole::Users);
    engine.serve(0, true);
    engine
}

#[test]
fn a_member_s_changelog_and_its_cache_hold_the_same_histories() {
    for seed in 0..10 {
        let cache = Arc::new(Memory::default());
        let (mut first, mut second) = (member(&cache), member(&Arc::default()));
        let mut single = Writer::in_memory(&settings(SETTINGS)).unwrap();
        for batch in log(seed, 600, false).chunks(25) {
            single.record(batch, Queue::Backlog);
            first.record_from(0, batch);
            let lists = first.take_lists(Queue::Live, usize::MAX);
            for (partition, entry) in first.take_changelog() {
                second.follow(partition, entry, Queue::Backlog).unwrap();
            }
            lists.into_iter().for_each(|(receipt, _)| first.ack(receipt));
            first.commit().unwrap();
        }
        assert_eq!(histories(&second), histories(&first), "seed {seed}");
        let clicks = |engine: &Writer| engine.read().history().clicks().busiest(10);
        assert!(
            clicks(&single).len() == 2 && clicks(&second) == clicks(&single),
            "seed {seed}"
        );
        assert_eq!(histories(&member(&cache)), histories(&first), "seed {seed}");
        assert_eq!(
            second.read().history().summary().digest,
            single.read().history().summary().digest
        );
    }
}

#[test]
fn dropping_a_partition_from_the_cache_writes_no_tombstone_to_the_changelog() {
    let mut engine = member(&Arc::default());
    engine.record_from(0, &log(1, 100, false));
    engine.take_lists(Queue::Live, usize::MAX);
    assert!(!engine.take_changelog().is_empty());
    engine.commit().unwrap();

    // The partition comes back, and one of its numbers goes to a new user, before the next commit.
    engine.drop_partition(0);
    engine.record_from(0, &[Event::click("newcomer", "i1").unwrap()]);
    engine.take_lists(Queue::Live, usize::MAX);
    for (_, entry) in engine.take_changelog() {
        assert!(
            matches!(&entry, Entry::Pair { user, .. } | Entry::EventId { user, .. } | Entry::User { user, .. } if user == "newcomer")
        );
    }
}

#[test]
fn an_item_instance_counts_a_forget_as_an_event_and_takes_the_user_out_of_trending() {
    let (mut users, mut items) = (
        member(&Arc::default()),
        Arc::new(Memory::default()).open(SETTINGS),
    );
    items.join_fleet(FleetRole::Items);
    let forget = Event::from_json(r#"{"op": "forget", "user": "ann"}"#).unwrap();
    for (event, events, is_counted) in [
        (Event::click("ann", "teapot").unwrap(), 1, true),
        (forget, 2, false),
    ] {
        users.record_from(0, &[event]);
        users.take_lists(Queue::Live, 1);
        users
            .take_changelog()
            .into_iter()
            .for_each(|(_, entry)| items.follow(0, entry, Queue::Live).unwrap());
        let state = items.read();
        assert_eq!(
            (
                state.progress().events,
                state.signals().trending().is_counted(0.into())
            ),
            (events, is_counted)
        );
    }
}
