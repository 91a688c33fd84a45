//! Named lists on topics of their own.

use std::collections::BTreeMap;

use rdkafka::Message as _;
use serde_json::{Value, json};

use crate::pipeline::Pipeline;
use crate::support::checker::named_lists::ListRules;
use crate::support::checker::{Checker, Fields, LastLists};
use crate::support::items_of;
use crate::support::process::{Running, eventually, holds};
use crate::support::random_log::{Message, RandomLog};
use crate::topics::{Follower, key_of};

const ITEMS: usize = 90;
const COUNT: usize = 4;
const LISTS: [(&str, &str); 4] = [
    ("home", "kind = 'personal'\nfilter = 'in_stock'"),
    ("reorder", "kind = 'again'\nfilter = 'in_stock'"),
    (
        "alike",
        "kind = 'similar'\nfilter = 'in_stock AND brand = viewed.brand'",
    ),
    ("best", "kind = 'popular'\nfilter = 'in_stock'"),
];
/// With this, no list is replaced by luck.
const NO_REFRESHES: &str =
    "--set refresh.per_event=0 --set refresh.per_retrain=0 --set retrain.enabled=false";

struct Shop {
    pipeline: Pipeline,
    topics: BTreeMap<&'static str, Topic>,
    is_fleet: bool,
    starts: usize,
}

/// The last list under each key of a topic.
pub struct Topic {
    follower: Follower,
    last: LastLists,
}

pub fn stock(item: &str, in_stock: bool) -> Message {
    Message::of(&json!({ "op": "item", "item": item, "attributes": { "in_stock": in_stock } }))
}

pub fn is_in_stock(item: &Fields, _viewed: &Fields) -> bool {
    item.get("attributes/in_stock") == Some(&json!(true))
}

impl Topic {
    pub fn follow(pipeline: &Pipeline, name: &str) -> Self {
        Self { follower: pipeline.follow(name), last: LastLists::new() }
    }

    /// Reads on, and asserts that no version goes back unless its user was forgotten or merged.
    pub fn read(&mut self, checker: &Checker) -> &LastLists {
        for record in self.follower.more() {
            let list: Value = serde_json::from_slice(record.payload().unwrap_or(b"null")).unwrap();
            let before = self
                .last
                .insert(key_of(&record), list.clone())
                .unwrap_or_default();
            assert!(
                list.is_null()
                    || checker.has_forgotten(&key_of(&record))
                    || list["version"].as_u64() >= before["version"].as_u64(),
                "{before}, then {list}"
            );
        }
        &self.last
    }
}

impl Shop {
    /// Its catalogue is on the events topic, and nothing runs yet.
    fn new(is_fleet: bool) -> Self {
        let mut pipeline = Pipeline::new();
        let describe = |item: usize| {
            let attributes = json!({ "in_stock": item % 10 != 3, "brand": format!("b{}", item % 2) });
            Message::of(
                &json!({ "op": "item", "item": format!("i{item}"), "title": format!("cup {}", item % 7), "attributes": attributes }),
            )
        };
        pipeline.send(&(0..ITEMS).map(describe).collect::<Vec<_>>());
        Self { pipeline, topics: BTreeMap::new(), is_fleet, starts: 0 }
    }

    fn with_lists(is_fleet: bool) -> Self {
        let shop = Self::new(is_fleet);
        for (name, keys) in LISTS {
            shop.add_list(name, keys);
        }
        shop
    }

    fn add_list(&self, name: &str, keys: &str) {
        let (desk, topic) = (&self.pipeline.desk, self.pipeline.topic(name));
        let table = format!("[lists.{name}]\ntopic = '{topic}'\ncount = {COUNT}\n{keys}\n");
        desk.write("foldin.toml", desk.read("foldin.toml") + &table);
    }

    /// One process on its one folder, or a fleet on new ones.
    fn start(&mut self, arguments: &str) -> Vec<Running> {
        self.starts += 1;
        if !self.is_fleet {
            return vec![self.pipeline.run(arguments)];
        }
        let member = |role| {
            self.pipeline
                .member(role, &format!("{role}{}", self.starts), arguments)
        };
        vec![member("users"), member("items")]
    }

    fn buy(&mut self, rows: std::ops::Range<usize>) {
        let click = |row: usize| Message::click(&format!("u{}", row % 60), &format!("i{}", row * row % 83));
        self.pipeline.send(&rows.map(click).collect::<Vec<_>>());
    }

    fn lists(&mut self, name: &'static str) -> &LastLists {
        let follow = || Topic::follow(&self.pipeline, name);
        self.topics
            .entry(name)
            .or_insert_with(follow)
            .read(&self.pipeline.checker)
    }

    /// Waits until every topic is as the checker says. `least` is for the lists that the catalogue can fill.
    #[track_caller]
    fn settle(&mut self, least: usize) {
        eventually(|| {
            self.pipeline.settle();
            let [home, reorder, alike, best] = LISTS.map(|(name, _)| self.lists(name).clone());
            let (checker, recommendations) = (&self.pipeline.checker, &self.pipeline.lists);
            checker.check_user_topic(
                &home,
                recommendations,
                &ListRules { least, passes: &is_in_stock, ..ListRules::NONE },
            )?;
            checker.check_user_topic(
                &reorder,
                recommendations,
                &ListRules { passes: &is_in_stock, ..ListRules::NONE },
            )?;
            let is_alike = |item: &Fields, viewed: &Fields| {
                is_in_stock(item, viewed) && item.get("attributes/brand") == viewed.get("attributes/brand")
            };
            checker.check_item_topic(&alike, &ListRules { least, passes: &is_alike, ..ListRules::NONE })?;
            checker.check_common_topic(
                &best,
                &ListRules { least, passes: &is_in_stock, ..ListRules::NONE },
            )
        });
    }

    /// The first item of one list on each topic.
    fn leaders(&mut self) -> Vec<String> {
        let leader = |list: &Value| Some(items_of(list).first()?.to_string());
        let mut first = |name| {
            self.lists(name)
                .values()
                .filter(|list| !list.is_null())
                .find_map(leader)
                .unwrap()
        };
        LISTS.iter().map(|&(name, _)| first(name)).collect()
    }
}

fn keeps_its_topics_through_kills(is_fleet: bool) {
    let mut shop = Shop::with_lists(is_fleet);
    let mut log = RandomLog::new(3, 80, ITEMS);
    let mut running = shop.start("");
    for round in 0..2 {
        shop.pipeline.send(&log.messages(600));
        shop.settle(COUNT);
        // The processes die while these are on their way.
        let sold_out: Vec<Message> = shop.leaders().iter().map(|item| stock(item, false)).collect();
        shop.pipeline.send(&[sold_out, log.messages(600)].concat());
        shop.pipeline.send(&[Message::of(
            &json!({ "op": "forget", "user": format!("u{round}") }),
        )]);
        drop(running);
        running = shop.start("");
    }
    shop.settle(COUNT);
    assert!(shop.lists("home")["u1"].is_null() && shop.lists("reorder")["u1"].is_null());
    for (name, _) in LISTS {
        assert_eq!(
            shop.pipeline
                .admin
                .setting(&shop.pipeline.topic(name), "cleanup.policy"),
            "compact"
        );
    }
}

#[test]
fn a_service_keeps_its_lists_topics_through_kills() {
    keeps_its_topics_through_kills(false);
}

#[test]
fn a_fleet_keeps_its_lists_topics_through_kills() {
    keeps_its_topics_through_kills(true);
}

fn replaces_lists_and_refills_topics(is_fleet: bool) {
    let mut shop = Shop::with_lists(is_fleet);
    shop.buy(0..500);
    let _running = shop.start(NO_REFRESHES);
    shop.settle(0);
    // By now a user instance has the catalogue.
    shop.buy(500..560);
    shop.settle(0);
    let hide = |item: &str| Message::of(&json!({ "op": "hide", "item": item }));
    for spoil in [&hide as &dyn Fn(&str) -> Message, &|item| stock(item, false)] {
        let messages: Vec<Message> = shop.leaders().iter().map(|item| spoil(item)).collect();
        shop.pipeline.send(&messages);
        shop.settle(0);
    }
    for name in ["home", "alike"] {
        shop.topics.remove(name);
        shop.pipeline.admin.delete(&shop.pipeline.topic(name));
    }
    shop.settle(COUNT);
}

#[test]
fn with_no_budget_a_service_replaces_lists_whose_items_stop_qualifying_and_refills_deleted_topics() {
    replaces_lists_and_refills_topics(false);
}

#[test]
fn with_no_budget_a_fleet_replaces_lists_whose_items_stop_qualifying_and_refills_deleted_topics() {
    replaces_lists_and_refills_topics(true);
}

fn fills_the_topic_of_a_new_or_changed_list(is_fleet: bool) {
    let mut shop = Shop::new(is_fleet);
    shop.buy(0..500);
    let mut running = shop.start(NO_REFRESHES);
    shop.pipeline.settle();
    shop.add_list("home", "");
    for count in [COUNT, COUNT + 2] {
        running.into_iter().for_each(|process| drop(process.stop()));
        running = shop.start(&format!("{NO_REFRESHES} --set lists.home.count={count}"));
        eventually(|| {
            let home = shop.lists("home").clone();
            let rules = ListRules { least: count, ..ListRules::NONE };
            shop.pipeline
                .checker
                .check_user_topic(&home, &shop.pipeline.lists, &rules)
        });
    }
}

#[test]
fn a_service_fills_the_topic_of_a_new_or_changed_list() {
    fills_the_topic_of_a_new_or_changed_list(false);
}

#[test]
fn a_fleet_fills_the_topic_of_a_new_or_changed_list() {
    fills_the_topic_of_a_new_or_changed_list(true);
}

#[test]
fn an_item_leaves_the_lists_when_the_clock_alone_disqualifies_it() {
    let mut shop = Shop::new(false);
    shop.add_list(
        "offers",
        "filter = 'ends IS NULL OR ends > CURRENT_TIMESTAMP'\npin = [{ item = 'deal', place = 1 }]",
    );
    shop.buy(0..100);
    let _running = shop.start(NO_REFRESHES);
    shop.pipeline.settle();
    let holders = |shop: &mut Shop| {
        shop.lists("offers")
            .values()
            .filter(|list| items_of(list).contains(&"deal"))
            .count()
    };
    // A slow machine may miss an offer, so it is made again until a list has held it.
    eventually(|| {
        let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
        let ends = foldin_core::event::Time::from_seconds(now as u32 + 5)
            .unwrap()
            .to_string();
        let offer = Message::of(&json!({ "op": "item", "item": "deal", "attributes": { "ends": ends } }));
        shop.pipeline.send(&[offer, Message::click("u1", "i1")]);
        shop.pipeline.settle();
        holds(holders(&mut shop) > 0, "no list holds the offer")
    });
    eventually(|| holds(holders(&mut shop) == 0, "a list still holds the offer"));
}

#[test]
fn a_list_may_not_share_a_topic_or_need_an_item_that_its_topic_lacks() {
    let pipeline = Pipeline::new();
    let refused = |arguments: &str, phrases: &[&str]| drop(pipeline.run(arguments).exits(2, phrases));
    let events = pipeline.topic("events");
    refused(
        &format!("--set lists.home.topic={events}"),
        &["lists.home.topic and kafka.events", "a topic of its own"],
    );
    refused(
        "--set lists.a.topic=x --set lists.b.topic=x",
        &["lists.b.topic and lists.a.topic"],
    );
    refused(
        "--set lists.a.topic=x --set lists.a.filter=brand=viewed.brand",
        &["lists.a names the viewed item"],
    );
    let many: Vec<String> = (0..32)
        .map(|list| format!("--set lists.l{list}.topic=t{list}"))
        .collect();
    refused(&many.join(" "), &["at most 31 lists"]);
}
