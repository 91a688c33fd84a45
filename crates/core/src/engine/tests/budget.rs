//! An engine that evicts users keeps the same history and the same promises as one that holds them all.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::changes::{SETTINGS, USERS, log};
use super::memory::{Memory, settings};
use crate::budget::MemorySettings;
use crate::engine::{Republish, Writer};
use crate::event::Event;
use crate::fleet::Entry;
use crate::ledger::FleetRole;
use crate::outbox::Queue;
use crate::output::Update;
use crate::ranking::Request;

/// Room for a user or two.
const SMALL: &str = "memory.cache = '12kB'";

fn small(storage: &Arc<Memory>) -> Writer {
    storage.open(&format!("{SETTINGS}\n{SMALL}"))
}

fn event(json: &str) -> Event {
    Event::from_json(json).unwrap()
}

/// Every kind of event, merges too.
fn log_with_merges(seed: u64, count: usize) -> Vec<Event> {
    let (mut events, mut random) = (log(seed, count, true), fastrand::Rng::with_seed(seed));
    for event in events.iter_mut().step_by(90) {
        let [user, into] = [(); 2].map(|()| random.usize(..USERS));
        *event = Event::from_json(&format!(r#"{{"op":"merge","user":"u{user}","into":"u{into}"}}"#)).unwrap();
    }
    events
}

/// All that events decide: the users without their lists, their links, and the totals.
fn facts(engine: &Writer) -> Vec<String> {
    let (state, mut facts) = (engine.read(), Vec::new());
    for id in (0..USERS).map(|user| format!("u{user}")) {
        let (user, identity) = state.look_up_exactly(&id);
        let history = user.history();
        let pairs = history
            .kept_pairs()
            .iter()
            .map(|pair| (state.history().items().name(pair.item), pair.place, pair.stats()));
        let mut pairs: Vec<_> = pairs.collect();
        pairs.sort_by_key(|&(item, ..)| item);
        let own = (
            history.version,
            history.is_blocked(),
            history.event_ids(),
            &history.impressions,
        );
        facts.push(format!(
            "{id}: {own:?} {pairs:?} {:?}",
            identity.map(|identity| identity.links)
        ));
    }
    let history = state.history();
    let by_item: BTreeMap<_, _> = history
        .items()
        .all()
        .map(|item| (history.items().name(item), history.item_pairs(item)))
        .filter(|&(_, pairs)| pairs > 0)
        .collect();
    facts.push(format!(
        "{by_item:?} {} {:?}",
        history.pairs(),
        history.clicks().busiest(10)
    ));
    facts.push(format!("{} {:?}", history.user_count(), state.summary().unwrap()));
    facts
}

/// Publishes all that is pending as a service does, and returns each user's last update.
fn publish_all(engine: &mut Writer) -> BTreeMap<String, Update> {
    let mut published = BTreeMap::new();
    while engine.is_waiting(Queue::Live) || engine.is_waiting(Queue::Backlog) {
        let mut lists = engine.take_lists(Queue::Live, 3);
        lists.extend(engine.take_lists(Queue::Backlog, 3));
        engine.commit().unwrap();
        for (receipt, update) in lists {
            published.insert(update.user().to_owned(), update);
            engine.ack(receipt);
        }
        engine.commit().unwrap();
    }
    published
}

#[test]
fn evicting_changes_no_history_and_no_total_even_across_restarts() {
    for seed in 0..12 {
        let (storage, mut whole) = (
            Arc::new(Memory::default()),
            Writer::in_memory(&settings(SETTINGS)).unwrap(),
        );
        let mut engine = small(&storage);
        for (round, events) in log_with_merges(seed, 900).chunks(100).enumerate() {
            whole.apply(events).unwrap();
            engine.apply(events).unwrap();
            assert_eq!(facts(&engine), facts(&whole), "seed {seed}, round {round}");
            assert_eq!(engine.pending_lists(), whole.pending_lists());
            // Every third start reads all the users, and the next commit evicts none.
            engine = if round % 3 == 1 {
                storage.open(SETTINGS)
            } else {
                small(&storage)
            };
            assert_eq!(engine.read().is_partial(), round % 3 != 1);
            assert_eq!(facts(&engine), facts(&whole), "seed {seed}, after round {round}");
        }
    }
}

#[test]
fn a_replay_under_a_budget_repeats_and_one_that_fits_equals_one_with_none() {
    let events = log_with_merges(1, 900);
    let replay = |text: &str| {
        Arc::new(Memory::default())
            .open(&format!("{SETTINGS}\n{text}"))
            .apply(&events)
            .unwrap()
    };
    assert_eq!(
        replay(&format!("{SMALL}\nengine.threads = 1")),
        replay(&format!("{SMALL}\nengine.threads = 3"))
    );
    assert_eq!(replay("memory.budget = '200MB'"), replay(""));
    assert_ne!(replay(SMALL), replay(""));
}

#[test]
fn an_evicted_user_gets_the_list_that_they_would_get_in_memory() {
    let mut engine = small(&Arc::default());
    engine.apply(&log_with_merges(2, 900)).unwrap();
    engine.commit().unwrap();
    let ids: Vec<String> = (0..USERS).map(|user| format!("u{user}")).collect();
    let lists =
        |engine: &Writer| Vec::from_iter(ids.iter().map(|id| engine.read().recommend(id, &Request::top(5))));
    let evicted = lists(&engine);
    assert!(engine.read().history().users().count() < 3);
    engine.fetch(ids.iter().map(String::as_str));
    assert!(engine.read().history().users().count() > USERS / 2);
    assert_eq!(lists(&engine), evicted);
}

#[test]
fn evicted_users_are_published_when_pending_when_a_topic_is_refilled_and_when_their_item_is_hidden() {
    let storage = Arc::new(Memory::default());
    let mut engine = small(&storage);
    let clicks =
        (0..600).map(|row| Event::click(&format!("u{}", row % 200), &format!("i{}", row % 31)).unwrap());
    engine.record(&clicks.collect::<Vec<_>>(), Queue::Backlog);
    engine.checkpoint().unwrap();
    engine = small(&storage);
    assert_eq!(engine.pending_lists(), 200);
    assert_eq!((publish_all(&mut engine).len(), engine.pending_lists()), (200, 0));

    assert_eq!(engine.republish(Republish::Everyone).unwrap(), 200);
    engine.commit().unwrap();
    engine = small(&storage);
    let published = publish_all(&mut engine);
    assert_eq!((published.len(), engine.pending_lists()), (200, 0));

    let holds = |update: &Update, item: &str| matches!(update, Update::List(list) if list.items.iter().any(|entry| entry.item == item));
    let item = (0..31)
        .map(|item| format!("i{item}"))
        .find(|item| holds(&published["u0"], item))
        .unwrap();
    engine.record(
        &[event(&format!(r#"{{"op":"hide","item":"{item}"}}"#))],
        Queue::Live,
    );
    engine.commit().unwrap();
    let replaced = publish_all(&mut engine);
    assert!(
        replaced
            .keys()
            .eq(published.keys().filter(|user| holds(&published[*user], &item)))
    );
    assert!(replaced.len() > 50 && !replaced.values().any(|update| holds(update, &item)));
}

#[test]
fn a_retrain_in_a_replay_reaches_every_evicted_user() {
    let mut engine =
        Arc::new(Memory::default()).open(&format!("{SETTINGS}\n{SMALL}\nretrain.enabled = false"));
    let clicks =
        (0..900).map(|row| Event::click(&format!("u{}", row % 300), &format!("i{}", row % 37)).unwrap());
    engine.apply(&clicks.collect::<Vec<_>>()).unwrap();
    let mut users: Vec<String> = engine
        .retrain()
        .unwrap()
        .iter()
        .map(|update| update.user().to_owned())
        .collect();
    users.sort();
    users.dedup();
    assert_eq!(users.len(), 300);
}

#[test]
fn a_member_that_evicts_writes_the_same_changelog_and_drops_a_whole_partition() {
    for seed in 0..6 {
        let cache = Arc::new(Memory::default());
        let mut members = [
            small(&cache),
            small(&Arc::default()),
            Arc::new(Memory::default()).open(SETTINGS),
            Arc::new(Memory::default()).open(SETTINGS),
        ];
        for member in &mut members {
            member.join_fleet(FleetRole::Users);
            (0..2).for_each(|partition| member.serve(partition, true));
        }
        let [first, follower, whole, whole_follower] = &mut members;
        let partition_of = |event: &Event| i32::from(event.user().unwrap().len() > 2);
        for batch in log(seed, 600, false).chunks(25) {
            let [entries, expected] = [&mut *first, whole].map(|member| {
                for event in batch {
                    member.record_from(partition_of(event), std::slice::from_ref(event));
                }
                let lists = member.take_lists(Queue::Live, usize::MAX);
                let entries: Vec<(i32, Entry)> = member.take_changelog();
                lists.into_iter().for_each(|(receipt, _)| member.ack(receipt));
                member.commit().unwrap();
                entries
            });
            assert_eq!(entries.len(), expected.len(), "seed {seed}");
            for follower in [&mut *follower, whole_follower] {
                for (partition, entry) in entries.clone() {
                    follower.follow(partition, entry, Queue::Backlog).unwrap();
                }
                follower.commit().unwrap();
            }
        }
        assert_eq!(facts(first), facts(whole), "seed {seed}");
        assert_eq!(facts(follower), facts(whole_follower), "seed {seed}");
        for member in [&mut *first, whole] {
            member.drop_partition(1);
            member.commit().unwrap();
        }
        assert!(first.read().history().user_count() <= 10);
        assert_eq!(facts(&small(&cache)), facts(whole), "seed {seed}");
    }
}

#[test]
fn a_sample_keeps_to_its_pairs_favours_recent_users_and_leaves_no_item_out() {
    let mut engine = Writer::in_memory(&settings(
        "model.rank = 4\nretrain.enabled = false\nretrain.max_pairs = 1500",
    ))
    .unwrap();
    // The first half of the users came a year before the others, and had items of their own. Each has one rare item.
    for user in 0..1000 {
        let (age, time) = if user < 500 {
            ("old", 1_670_000_000)
        } else {
            ("new", 1_700_000_000)
        };
        let items = (0..4)
            .map(|at| format!("{age}{}", (user + at * at) % 10))
            .chain([format!("rare{user}")]);
        let click = |item| event(&format!(r#"{{"user":"u{user}","item":"{item}","time":{time}}}"#));
        engine.record(&items.map(click).collect::<Vec<_>>(), Queue::Backlog);
    }
    let retrain = engine.begin_retrain(crate::engine::Clock::Events);
    let trained = retrain.run(|gathered| gathered.train(&|| true, || None)).unwrap();
    assert!((1490..=1500).contains(&trained.pairs), "{}", trained.pairs);
    let (state, model) = (engine.read(), &trained.model);
    assert!((model.header().sample_share - 0.3).abs() < 0.01);
    assert!(state.history().items().all().all(|item| model.knows(item)));
    // Only the sample gives an item neighbours.
    let sampled = |users: std::ops::Range<usize>| {
        let rare = users.map(|user| state.history().items().find(&format!("rare{user}")).unwrap());
        rare.filter(|item| !model.neighbours().row(item.at()).is_empty())
            .count()
    };
    assert!(
        sampled(500..1000) > 10 * sampled(0..500),
        "{} {}",
        sampled(500..1000),
        sampled(0..500)
    );
}

#[test]
fn a_retrain_reads_evicted_users_who_took_a_new_item_after_it_began() {
    let mut engine = small(&Arc::new(Memory::default()));
    let everyone_clicks = |engine: &mut Writer, item: &str| {
        let click = |user| event(&format!(r#"{{"user":"u{user}","item":"{item}"}}"#));
        engine.record(&Vec::from_iter((0..50).map(click)), Queue::Backlog);
        engine.commit().unwrap();
    };
    everyone_clicks(&mut engine, "old");
    assert!(engine.read().is_partial());
    let retrain = engine.begin_retrain(crate::engine::Clock::Events);
    everyone_clicks(&mut engine, "new");

    let trained = retrain.run(|gathered| gathered.train(&|| true, || None));
    engine.end_retrain(trained).unwrap();
    engine.read().check_reads().unwrap();
}

#[test]
fn a_size_has_the_usual_units() {
    let budget = |text: &str| {
        let settings = settings("").with("memory.budget", text).ok()?;
        Some(
            settings
                .read::<MemorySettings>()
                .ok()?
                .limits(|| Some(1000))
                .budget,
        )
    };
    let sizes = ["1500MB", "1.5 GB", "1500m", "2GiB", "512Mi", "4096", "auto"]
        .map(|text| budget(text).unwrap().unwrap());
    assert_eq!(
        sizes,
        [
            1_500_000_000,
            1_500_000_000,
            1_500_000_000,
            2 << 30,
            512 << 20,
            4096,
            600
        ]
    );
    assert_eq!(budget("off"), Some(None));
    for wrong in ["", "MB", "0", "-1GB", "1,5GB", "1XB", "1iB", "infGB", "1e30GB"] {
        assert_eq!(budget(wrong), None, "{wrong}");
    }
}
