//! Merges in one engine, and in a fleet whose forwards are delivered by hand.

use std::collections::VecDeque;
use std::sync::Arc;

use super::memory::{Memory, settings};
use crate::engine::merge::MAX_ALIASES;
use crate::engine::{Arrival, Writer};
use crate::event::{Event, Time};
use crate::fleet::{Entry, Forward, Letter};
use crate::homes::{FORGET_NOTED_FOR_MILLIS, NoteKey, Stamp};
use crate::ledger::FleetRole;
use crate::outbox::Queue;
use crate::rows::{Content, Row};

const SETTINGS: &str = "retrain.enabled = false";
const PARTITIONS: usize = 3;

/// `ann cup` is a click, `ann cup 7` one at that time, `v > ann` a merge, `ann !` a forget, `ann -` a block,
/// `ann +` an unblock, and `ann ? cup` an impression. `ann = cup` gives the one row for that item to Ann.
fn event(text: &str) -> Event {
    match text.split(' ').collect::<Vec<_>>()[..] {
        [user, "!"] => Event::from_json(&format!(r#"{{"op":"forget","user":"{user}"}}"#)).unwrap(),
        [user, "-"] => Event::block(user).unwrap(),
        [user, "+"] => Event::unblock(user).unwrap(),
        [user, "?", item] => Event::impression(user, "home", &[item]).unwrap(),
        [user, "=", item] => {
            let row = format!(r#"{{"id":"{item}","user":"{user}","item":"{item}"}}"#);
            Event::from_json(&format!(r#"{{"op":"u","after":{row}}}"#)).unwrap()
        }
        [_, "truncates"] => Event::from_json(r#"{"op":"t","source":{}}"#).unwrap(),
        [user, ">", into] => Event::merge(user, into).unwrap(),
        [user, item] => Event::click(user, item).unwrap(),
        [user, item, time] => Event {
            time: Time::from_seconds(1_700_000_000 + time.parse::<u32>().unwrap()),
            ..Event::click(user, item).unwrap()
        },
        _ => panic!("{text}"),
    }
}

fn single(log: &str) -> Writer {
    let mut engine = Writer::in_memory(&settings(SETTINGS)).unwrap();
    engine.record(&log.split(", ").map(event).collect::<Vec<_>>(), Queue::Live);
    engine
}

/// Each user's items in order, as `ann: cup pot*2`, and each link, as `v > ann`.
fn outline(engine: &Writer) -> Vec<String> {
    let state = engine.read();
    let history = state.history();
    let mut lines = Vec::new();
    for user in history.present_users() {
        let mut pairs: Vec<_> = history.user(user).pairs.iter().collect();
        pairs.sort_by_key(|pair| pair.place);
        assert!(
            pairs
                .iter()
                .map(|pair| &pair.item)
                .eq(state.signals().recent_items(user))
                || pairs.len() > 100
        );
        let items = pairs.iter().map(|pair| match history.strength(pair) {
            1.0 => format!(" {}", history.items().name(pair.item)),
            strength => format!(" {}*{strength}", history.items().name(pair.item)),
        });
        lines.push(format!(
            "{}:{}",
            history.users().name(user),
            items.collect::<String>()
        ));
    }
    let identities = history.identities();
    for identity in identities.all() {
        if let Some(account) = &identity.links.account {
            assert!(
                identities.aliases_of(account).contains(&identity.id),
                "{identity:?}"
            );
            lines.push(format!("{} > {account}", identity.id));
        }
        for alias in &identity.links.aliases {
            assert_eq!(identities.account_of(alias), Some(&identity.id));
        }
    }
    lines.sort();
    lines
}

/// An id's last character decides, so `a0` is at home in partition 0.
fn usual(id: &str) -> i32 {
    (usize::from(*id.as_bytes().last().unwrap()) % PARTITIONS) as i32
}

/// One user instance that serves every partition, and an item instance that reads the changelog on request.
struct Fleet {
    cache: Arc<Memory>,
    users: Writer,
    forwards: [VecDeque<Forward>; PARTITIONS],
    changelog: Vec<(i32, Entry)>,
    clock: i64,
}

impl Fleet {
    fn new() -> Self {
        let cache = Arc::new(Memory::default());
        Self {
            users: Self::member(&cache),
            cache,
            forwards: Default::default(),
            changelog: Vec::new(),
            clock: 0,
        }
    }

    fn member(cache: &Arc<Memory>) -> Writer {
        let mut users = cache.open(SETTINGS);
        users.join_fleet(FleetRole::Users);
        for partition in 0..PARTITIONS as i32 {
            users.serve(partition, true);
        }
        users
    }

    fn produce(&mut self, partition: i32, text: &str) -> Forward {
        self.clock += 1;
        let stamp = Stamp { partition, offset: self.clock, millis: self.clock, ..Stamp::default() };
        Forward { letter: Letter::of_event(event(text)).unwrap(), stamp }
    }

    fn take(&mut self, partition: i32, forward: Forward) {
        let routed = self.users.route(
            forward,
            Arrival { partition, now_millis: self.clock, usual: &usual },
        );
        self.changelog.extend(routed.entries);
        for (home, forward) in routed.forwards {
            self.forwards[home as usize].push_back(forward);
        }
    }

    /// Reads each event in its user's usual partition, and leaves the forwards in flight.
    fn read(&mut self, log: &str) {
        for text in log.split(", ") {
            let partition = usual(text.split(' ').next().unwrap());
            let forward = self.produce(partition, text);
            self.take(partition, forward);
        }
    }

    fn deliver_one(&mut self, partition: usize) {
        if let Some(forward) = self.forwards[partition].pop_front() {
            self.take(partition as i32, forward);
        }
    }

    fn commit(&mut self) {
        let lists = self.users.take_lists(Queue::Live, usize::MAX);
        self.changelog.extend(self.users.take_changelog());
        for (receipt, _) in lists {
            self.users.ack(receipt);
        }
        self.users.commit().unwrap();
    }

    fn settle(&mut self) -> Vec<String> {
        while let Some(partition) = self.forwards.iter().position(|forwards| !forwards.is_empty()) {
            self.deliver_one(partition);
        }
        self.commit();
        outline(&self.users)
    }

    fn follower(&self, role: FleetRole) -> Writer {
        let mut engine = Writer::in_memory(&settings(SETTINGS)).unwrap();
        engine.join_fleet(role);
        for (partition, entry) in self.changelog.clone() {
            engine.follow(partition, entry, Queue::Backlog).unwrap();
        }
        engine
    }
}

/// The log ends so in one engine, and in a fleet that comes to rest after each event, however that is restored.
#[track_caller]
fn assert_ends(log: &str, expected: &[&str]) {
    assert_eq!(outline(&single(log)), expected);
    let mut fleet = Fleet::new();
    for text in log.split(", ") {
        fleet.read(text);
        fleet.settle();
    }
    for engine in [
        &fleet.users,
        &Fleet::member(&fleet.cache),
        &fleet.follower(FleetRole::Items),
    ] {
        assert_eq!(outline(engine), expected);
    }
}

#[test]
fn the_merged_sequence_is_in_order_of_time_and_an_item_that_both_had_is_one_pair() {
    assert_ends(
        "a0 one 1, v1 two 2, a0 both 3, a0 four 4, v1 both 5, a0 six 6, v1 > a0, v1 seven 7",
        &["a0: one two four both*2 six seven", "v1 > a0"],
    );
}

#[test]
fn with_no_times_the_visitor_s_items_come_last() {
    assert_ends("v1 x, a0 y, v1 z, v1 > a0", &["a0: y x z", "v1 > a0"]);
}

#[test]
fn a_chain_of_merges_ends_in_one_account_whichever_comes_first() {
    for merges in ["a0 > b1, b1 > c2", "b1 > c2, a0 > b1"] {
        assert_ends(
            &format!("a0 x 1, b1 y 2, c2 z 3, {merges}, a0 w 4"),
            &["a0 > c2", "b1 > c2", "c2: x y z w"],
        );
    }
}

#[test]
fn merging_again_or_back_or_into_oneself_changes_nothing() {
    assert_ends(
        "v1 x, a0 y, v1 > a0, v1 > a0, a0 > v1, a0 > a0",
        &["a0: y x", "v1 > a0"],
    );
}

#[test]
fn a_second_login_on_one_device_takes_later_events_and_leaves_the_first_account_alone() {
    assert_ends("v1 x, v1 > a0, v1 > b2, v1 y", &["a0: x", "b2: y", "v1 > b2"]);
    assert_ends("v1 x, v1 > a0, v1 > b2, a0 !, v1 y", &["b2: y", "v1 > b2"]);
}

#[test]
fn unknown_ids_are_linked_and_a_forgotten_account_starts_again() {
    assert_ends("v1 > a0", &["v1 > a0"]);
    assert_ends("v1 > a0, v1 x", &["a0: x", "v1 > a0"]);
    assert_ends("a0 old, a0 !, v1 x, v1 > a0", &["a0: x", "v1 > a0"]);
}

#[test]
fn forgetting_any_of_a_person_s_ids_erases_them_all() {
    for id in ["a0", "v1", "w2"] {
        let log = format!("v1 x, w2 y, a0 z, w2 > v1, v1 > a0, {id} !");
        assert_ends(&log, &[]);
        assert_ends(&format!("{log}, w2 new"), &["w2: new"]);
    }
}

#[test]
fn an_account_keeps_only_its_latest_aliases() {
    let merges: Vec<String> = (0..=MAX_ALIASES)
        .map(|number| format!("v{number} > a0"))
        .collect();
    let lines = outline(&single(&format!("{}, v0 x, v1 y", merges.join(", "))));
    assert_eq!(
        (&*lines[0], &*lines[1], lines.len()),
        ("a0: y", "v0: x", MAX_ALIASES + 2)
    );
}

#[test]
fn a_long_history_is_handed_over_in_several_parts_and_keeps_its_order() {
    let clicks: Vec<String> = (0..3000).map(|number| format!("v1 i{number} {number}")).collect();
    let mut fleet = Fleet::new();
    fleet.read(&format!("{}, v1 > a0", clicks.join(", ")));
    assert!(fleet.forwards[0].len() > 2);
    assert_eq!(
        fleet.settle()[0],
        outline(&single(&clicks.join(", ").replace("v1", "a0")))[0]
    );
}

/// One engine that has had the log, and the item instance of a fleet that has had it in one transaction.
fn both_counters(log: &str) -> [Writer; 2] {
    let mut fleet = Fleet::new();
    fleet.read(log);
    fleet.settle();
    [single(log), fleet.follower(FleetRole::Items)]
}

#[test]
fn a_merge_counts_no_interaction_again_and_one_person_once_and_a_blocked_one_not_at_all() {
    let log = "b2 both, b2 own, v1 both, v1 own, a0 both, c2 both";
    for (rest, expected) in [
        ("v1 > v1", [4.0, 2.0]),
        ("v1 > a0", [3.0, 2.0]),
        ("v1 > a0, a0 -", [2.0, 1.0]),
        ("a0 -, v1 > a0", [2.0, 1.0]),
        ("v1 -, v1 > a0", [2.0, 1.0]),
        ("v1 -, a0 -, v1 > a0", [2.0, 1.0]),
    ] {
        for engine in both_counters(&format!("{log}, {rest}")) {
            let state = engine.read();
            let trending = state.signals().trending();
            let count = |item| {
                trending.item(state.history().items().find(item).unwrap()).0[3]
                    .exp2()
                    .round()
            };
            assert_eq!(["both", "own"].map(count), expected, "{rest}");
        }
    }
}

#[test]
fn a_block_of_either_id_is_of_the_whole_person_and_loses_nothing() {
    for steps in ["v1 -, v1 > a0", "v1 > a0, v1 -", "a0 -, v1 > a0"] {
        let log = format!("a0 x 1, v1 y 2, v1 x 3, {steps}, v1 z 4");
        assert_ends(&log, &["a0:", "v1 > a0"]);
        assert_ends(&format!("{log}, v1 +"), &["a0: y x*2 z", "v1 > a0"]);
    }
}

#[test]
fn impressions_follow_a_merge_with_their_clicks_and_the_items_that_were_ignored() {
    let log =
        "a0 ? dull, a0 ? cup, v1 ? dull, v1 ? dull, v1 cup, v1 ? pot, v1 ? jug, v1 jug, v1 > a0, v1 pot";
    for engine in both_counters(log) {
        let state = engine.read();
        let history = state.history();
        let (_, sums) = history.clicks().busiest(1).remove(0);
        assert_eq!([sums.users, sums.impressions, sums.clicks], [1, 6, 2]);
        let shown = history
            .user(history.find_user("v1").unwrap())
            .impressions
            .clone()
            .unwrap();
        let ignored: Vec<_> = shown.ignored.iter().map(|it| (&*it.item, it.times)).collect();
        assert_eq!(ignored, [("dull", 3)]);
    }
}

#[test]
fn merges_that_cross_in_a_fleet_end_in_one_account_with_every_event() {
    let mut fleet = Fleet::new();
    fleet.read("a0 x 1, b1 y 2, c2 z 3, a0 > b1, b1 > c2, c2 > a0, b1 w 4");
    assert_eq!(fleet.settle(), ["a0: x y z w", "b1 > a0", "c2 > a0"]);
}

#[test]
fn no_forward_in_flight_brings_back_a_forgotten_user() {
    let mut fleet = Fleet::new();
    fleet.read("a0 x, v1 y, w2 z, v1 > a0");
    fleet.settle();
    // An alias's event, a whole history and an event with the wrong key are all overtaken.
    fleet.read("v1 late, w2 > a0");
    let (astray, unread) = (fleet.produce(2, "a0 astray"), fleet.produce(1, "v1 unread"));
    fleet.take(2, astray);
    fleet.read("a0 !");
    fleet.commit();
    fleet.users = Fleet::member(&fleet.cache);
    assert!(fleet.settle().is_empty());
    fleet.take(1, unread);
    assert!(fleet.settle().is_empty());

    let later = fleet.produce(2, "a0 again");
    fleet.take(2, later);
    assert_eq!(fleet.settle(), ["a0: again"]);
}

#[test]
fn an_alias_s_event_after_the_account_s_forget_starts_a_new_visitor() {
    let mut fleet = Fleet::new();
    fleet.read("a0 x, v1 > a0");
    fleet.settle();
    fleet.read("a0 !, v1 y");
    assert_eq!(fleet.settle(), ["v1: y"]);
}

#[test]
fn an_event_that_overtakes_its_visitor_s_history_still_reaches_the_account() {
    let mut fleet = Fleet::new();
    fleet.read("b0 > c1");
    fleet.settle();
    // The history waits for c1, while b0 learns of the shorter way to d2.
    fleet.read("c1 > d2, v0 x 1, v0 > b0");
    fleet.deliver_one(2);
    fleet.deliver_one(0);
    fleet.read("v0 y 2");
    fleet.deliver_one(2);
    assert_eq!(fleet.settle(), ["b0 > d2", "c1 > d2", "d2: x y", "v0 > d2"]);
}

#[test]
fn the_note_of_a_forget_follows_its_partition_and_expires() {
    let mut fleet = Fleet::new();
    fleet.read("a0 x, a0 !");
    for (age, is_noted) in [(0, true), (FORGET_NOTED_FOR_MILLIS + 1, false)] {
        fleet.users.expire_notes(fleet.clock + age);
        fleet.commit();
        let next_owner = fleet.follower(FleetRole::Users);
        assert_eq!(
            next_owner
                .read()
                .shard()
                .unwrap()
                .homes()
                .note(NoteKey::new(0, "a0"))
                .is_some(),
            is_noted
        );
    }
}

#[test]
fn any_order_of_delivery_keeps_every_click_and_leaves_both_ends_of_each_link() {
    for seed in 0..300 {
        let (mut fleet, mut random) = (Fleet::new(), fastrand::Rng::with_seed(seed));
        // Each id is merged once, into any other.
        let mut log: Vec<String> = (0..8)
            .map(|user| format!("u{user} > u{}", random.u8(..8)))
            .collect();
        log.extend((0..30).map(|item| format!("u{} i{item}", random.u8(..8))));
        random.shuffle(&mut log);
        for text in log {
            let partition = random.i32(0..PARTITIONS as i32);
            let forward = fleet.produce(partition, &text);
            fleet.take(partition, forward);
            while random.bool() {
                fleet.deliver_one(random.usize(..PARTITIONS));
            }
            if random.u8(..8) == 0 {
                fleet.commit();
            }
        }
        let lines = fleet.settle();
        assert_eq!(fleet.users.read().history().pairs(), 30, "seed {seed}");
        assert_eq!(outline(&fleet.follower(FleetRole::Items)), lines, "seed {seed}");
    }
}

fn users_of_rows(engine: &Writer) -> Vec<String> {
    let user = |(_, row): (u64, &Row)| match &row.content {
        Content::Event(event) => event.user().map(ToString::to_string),
        _ => None,
    };
    engine.rows().all().into_iter().filter_map(user).collect()
}

#[test]
fn a_database_s_row_moves_between_users_of_any_partition_and_through_a_merge() {
    assert_ends(
        "v1 = cup, v1 = pot, b2 = urn, v1 > a0, b2 = cup, v1 = urn, v1 = urn",
        &["a0: pot urn", "b2: cup", "v1 > a0"],
    );
}

#[test]
fn no_row_names_a_forgotten_user_in_whatever_order_the_letters_come() {
    for seed in 0..60 {
        let (mut fleet, mut random) = (Fleet::new(), fastrand::Rng::with_seed(seed));
        fleet.read("v1 = cup, a2 = pot, b0 = urn, v1 > a2");
        fleet.settle();
        let mut records = ["v1 = tea", "a2 = jar", "a2 !"].map(|text| fleet.produce(random.i32(0..3), text));
        random.shuffle(&mut records);
        for record in records {
            fleet.take(record.stamp.partition, record);
            (0..random.usize(..6)).for_each(|_| fleet.deliver_one(random.usize(..PARTITIONS)));
        }
        assert_eq!(fleet.settle(), ["b0: urn"], "seed {seed}");
        for engine in [
            &fleet.users,
            &Fleet::member(&fleet.cache),
            &fleet.follower(FleetRole::Users),
        ] {
            assert_eq!(users_of_rows(engine), ["b0"], "seed {seed}");
        }
    }
}

#[test]
fn a_fleet_takes_a_long_table_back_in_steps() {
    let mut fleet = Fleet::new();
    (0..6000).for_each(|item| fleet.read(&format!("u{} = i{item}", item % 50)));
    fleet.settle();
    fleet.read("a0 truncates, a0 = cup");
    assert_eq!(users_of_rows(&fleet.users).len(), 1001);
    fleet.settle();
    assert_eq!(users_of_rows(&fleet.users), ["a0"]);
    assert_eq!(fleet.users.read().history().pairs(), 1);
}
