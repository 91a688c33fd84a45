//! A shop's first days, on a real purchase log: named lists and their topics, logins, mistakes and an experiment.
//!
//! Partitions have no order between them. So within one step, a person's events either share a partition or end the
//! same in any order, and each step waits for the one before. The log has no prices, stock or visitors, so the test
//! makes those up.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::fleet::wait_for_balance;
use crate::list_topics::{Topic, is_in_stock, stock};
use crate::pipeline::Pipeline;
use crate::support::checker::named_lists::ListRules;
use crate::support::checker::{Fields, LastLists, Verdict};
use crate::support::process::{Running, eventually, holds};
use crate::support::random_log::Message;
use crate::support::{csv_rows, items_of, number, public_data, read_text};

const ROWS: usize = 9000;
const COUNT: usize = 8;
/// Two best sellers, which many customers have bought already.
const PINS: [(&str, usize); 2] = [("85123A", 1), ("22423", 4)];
const COLOURS: [&str; 6] = ["RED", "PINK", "BLUE", "GREEN", "WHITE", "BLACK"];
/// The catalogue has so many items beside those that are bought.
const UNSOLD: usize = 50;
const HOME: &str = r#"
    filter = "in_stock AND price < 18 AND 'DE' IN regions"
    seen = ["purchase"]
    max_per = { colour = 2 }
    pin = [{ item = "85123A", place = 1 }, { item = "22423", place = 4 }]
    new_share = 0.2"#;
const LISTS: [(&str, &str); 7] = [
    ("home", HOME),
    (
        "bargains",
        "filter = 'in_stock'\nboost = [{ when = 'price < 3', by = 1000 }]",
    ),
    ("reorder", "kind = 'again'\nfilter = 'in_stock'"),
    (
        "alike",
        "kind = 'similar'\nfilter = 'in_stock AND price <= viewed.price'",
    ),
    (
        "basket",
        "kind = 'together'\nfilter = 'in_stock'\nmax_per = { colour = 2 }",
    ),
    ("best", "kind = 'popular'\nwindow = '30d'\nfilter = 'in_stock'"),
    ("hot", "kind = 'trending'\nfilter = 'in_stock'"),
];
const EXPERIMENT: &str = "[experiments.front]\narms = { control = 'home', bold = 'bargains' }\n";

const IN_STOCK: ListRules<'static> = ListRules { least: COUNT, passes: &is_in_stock, ..ListRules::NONE };
const BARGAINS: ListRules<'static> = ListRules { seen: &["purchase", "click", "view"], ..IN_STOCK };
const CAPPED: ListRules<'static> = ListRules { max_per: &[("colour", 2)], ..IN_STOCK };
const ON_HOME: ListRules<'static> =
    ListRules { passes: &suits_home, seen: &["purchase"], pins: &PINS, ..CAPPED };

fn price(item: &Fields) -> Option<f64> {
    item.get("attributes/price")?.as_f64()
}

fn suits_home(item: &Fields, viewed: &Fields) -> bool {
    is_in_stock(item, viewed) && price(item) < Some(18.0) && item["attributes/regions"][0] == "DE"
}

fn is_no_dearer(item: &Fields, viewed: &Fields) -> bool {
    is_in_stock(item, viewed) && price(item) <= price(viewed)
}

/// How the shop's producers key their records.
#[derive(Clone, Copy)]
enum Keys {
    /// By user or item, with librdkafka's default partitioner, as from Python.
    Crc32,
    None,
}

struct Shop {
    pipeline: Pipeline,
    /// The arguments of each process, and the process.
    running: Vec<(&'static str, Running)>,
    kills: usize,
    topics: BTreeMap<&'static str, Topic>,
    /// The purchases. Their times are moved so that the last was an hour ago.
    log: Vec<Value>,
    unsold: Vec<String>,
}

impl Shop {
    fn open(processes: &[&'static str]) -> Self {
        let pipeline = Pipeline::new();
        let table = |(name, keys)| {
            format!(
                "[lists.{name}]\ntopic = '{}'\ncount = {COUNT}\n{keys}\n",
                pipeline.topic(name)
            )
        };
        let session = "client.session.timeout.ms = 6000\n";
        let settings = pipeline.desk.read("foldin.toml") + session + &LISTS.map(table).concat() + EXPERIMENT;
        pipeline.desk.write("foldin.toml", settings);

        let rows = &csv_rows(&read_text(&public_data("logs/online-retail.csv.gz")))[..ROWS];
        let cell = |row: &[String], at: usize| row[at].parse::<u64>().unwrap();
        let shift = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() - 3600 - cell(&rows[ROWS - 1], 3);
        let purchase = |row: &Vec<String>| json!({ "user": row[0], "item": row[1], "type": "purchase", "value": cell(row, 2), "time": cell(row, 3) + shift });
        let running = processes
            .iter()
            .map(|&arguments| (arguments, pipeline.run(arguments)))
            .collect();
        let log = rows.iter().map(purchase).collect();
        Self { pipeline, running, kills: 0, topics: BTreeMap::new(), log, unsold: Vec::new() }
    }

    fn send(&mut self, keys: Keys, events: &[Value]) {
        self.send_messages(keys, events.iter().map(Message::of).collect());
    }

    fn send_messages(&mut self, keys: Keys, mut messages: Vec<Message>) {
        if matches!(keys, Keys::None) {
            messages.iter_mut().for_each(|message| message.key.clear());
        }
        let properties = [
            ("partitioner", "consistent_random"),
            ("sticky.partitioning.linger.ms", "0"),
        ];
        self.pipeline.producer(&properties).send(&messages);
        self.pipeline.expect(&messages);
    }

    /// Kills the next process in turn while it is busy with these events, and starts it again.
    fn send_through_a_kill(&mut self, keys: Keys, events: &[Value]) {
        self.wait_until_all_serve();
        let turn = self.kills % self.running.len();
        self.kills += 1;
        let (arguments, mut victim) = self.running.remove(turn);
        let (http, (first, rest)) = (victim.http(), events.split_at(events.len() / 2));
        let before = http.status_when(|status| status["events"].is_u64())["events"].clone();
        self.send(keys, first);
        http.status_when(|status| status["events"] != before);
        drop(victim);
        self.send(keys, rest);
        self.running
            .insert(turn, (arguments, self.pipeline.run(arguments)));
    }

    /// In a fleet, waits until each user instance has some of the partitions.
    fn wait_until_all_serve(&mut self) {
        if let [(_, a), (_, b), _items] = &mut self.running[..] {
            wait_for_balance(&mut [a, b], 4);
        }
    }

    fn ask(&mut self, path: &str) -> Value {
        self.running[0].1.http().through_redirects("GET", path, "")
    }

    fn lists(&mut self, name: &'static str) -> LastLists {
        let follow = || Topic::follow(&self.pipeline, name);
        self.topics
            .entry(name)
            .or_insert_with(follow)
            .read(&self.pipeline.checker)
            .clone()
    }

    /// Waits until every topic is as the checker says.
    #[track_caller]
    fn settle(&mut self) {
        self.pipeline.settle();
        eventually(|| self.check_topics());
    }

    fn check_topics(&mut self) -> Verdict {
        let [home, bargains, reorder, alike, basket, best, hot] = LISTS.map(|(name, _)| self.lists(name));
        let (checker, due) = (&self.pipeline.checker, &self.pipeline.lists);
        checker.check_user_topic(&home, due, &ON_HOME)?;
        checker.check_user_topic(&bargains, due, &BARGAINS)?;
        checker.check_user_topic(&reorder, due, &ListRules { least: 0, is_own: true, ..IN_STOCK })?;
        checker.check_item_topic(&alike, &ListRules { passes: &is_no_dearer, ..IN_STOCK })?;
        checker.check_item_topic(&basket, &CAPPED)?;
        checker.check_common_topic(&best, &IN_STOCK)?;
        checker.check_common_topic(&hot, &IN_STOCK)
    }

    /// The customers of these rows, each once.
    fn customers(&self, rows: std::ops::Range<usize>) -> Vec<String> {
        let users = self.log[rows].iter().map(|event| text(&event["user"]));
        users.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Every other customer of the first rows is known only by a cookie at first.
    fn visitors(&self) -> Vec<String> {
        self.customers(0..ROWS / 3).into_iter().step_by(2).collect()
    }

    /// The rows' purchases, with a cookie for the user in those that `is_anonymous` picks among the visitors'.
    fn purchases(&self, rows: std::ops::Range<usize>, is_anonymous: fn(usize) -> bool) -> Vec<Value> {
        let visitors = self.visitors();
        let purchase = |row: usize| {
            let (mut event, user) = (self.log[row].clone(), text(&self.log[row]["user"]));
            if is_anonymous(row) && visitors.contains(&user) {
                event["user"] = cookie(&user).into();
            }
            event
        };
        rows.map(purchase).collect()
    }

    fn send_catalogue(&mut self) {
        let sold: BTreeSet<String> = self.log.iter().map(|event| text(&event["item"])).collect();
        let mut events = Vec::new();
        for (number, row) in csv_rows(&read_text(&public_data("logs/online-retail.items.csv")))
            .iter()
            .enumerate()
        {
            let (item, title) = (&row[0], &row[1]);
            let is_unsold = !sold.contains(item);
            if is_unsold && self.unsold.len() == UNSOLD {
                continue;
            }
            self.unsold.extend(is_unsold.then(|| item.clone()));
            let is_pinned = PINS.iter().any(|(pinned, _)| pinned == item);
            let attributes = json!({
                "in_stock": is_pinned || is_unsold || number % 11 != 0,
                "price": if is_pinned { 5 } else { 1 + number % 20 },
                "colour": COLOURS.iter().find(|&colour| title.split(' ').any(|word| word == *colour)),
                "regions": if is_pinned || number % 7 != 0 { ["DE", "FR"] } else { ["FR", "UK"] },
            });
            events.push(json!({ "op": "item", "item": item, "title": title, "attributes": attributes }));
        }
        self.send(Keys::Crc32, &events);
    }

    fn sell_to_visitors(&mut self) {
        let purchases = self.purchases(0..ROWS / 3, |_| true);
        self.send(Keys::Crc32, &purchases[..100]);
        self.pipeline.settle();
        self.send_through_a_kill(Keys::Crc32, &purchases[100..]);
        self.pipeline.settle_until(|lists| {
            holds(
                lists.values().all(|list| list["source"] == "personal"),
                "for a model",
            )
        });
        self.settle();
    }

    /// The visitors log in among more purchases, under both of their ids and with no keys.
    fn log_in(&mut self) {
        let mut events = self.purchases(ROWS / 3..2 * ROWS / 3, |row| row % 2 == 0);
        let mut random = fastrand::Rng::with_seed(1);
        for user in self.visitors() {
            let merge = json!({ "op": "merge", "user": cookie(&user), "into": user });
            events.insert(random.usize(..events.len()), merge);
        }
        self.send_through_a_kill(Keys::None, &events);
        self.settle();
    }

    /// Items that lead lists sell out, as does one pin, and the other is hidden. Then the pins come back.
    fn run_out_of_stock(&mut self) {
        let mut leaders = BTreeSet::from([PINS[0].0.to_owned()]);
        for (name, _) in LISTS {
            let lists = self.lists(name);
            let present = lists.values().filter(|list| !list.is_null());
            leaders.extend(
                present
                    .filter_map(|list| Some(items_of(list).get(1)?.to_string()))
                    .take(5),
            );
        }
        self.send_messages(
            Keys::Crc32,
            leaders.iter().map(|item| stock(item, false)).collect(),
        );
        self.send(Keys::Crc32, &[json!({ "op": "hide", "item": PINS[1].0 })]);
        self.settle();
        self.send_messages(Keys::Crc32, PINS.map(|(item, _)| stock(item, true)).into());
        self.send(Keys::Crc32, &[json!({ "op": "unhide", "item": PINS[1].0 })]);
        self.settle();
    }

    /// Asks for the experiment's list, and holds the answer against the checker.
    fn front_page(&mut self, user: &str) -> Value {
        eventually(|| {
            let answer = self.ask(&format!("/lists/front?user={user}&details=true"));
            self.pipeline.checker.check_arm(user, &answer).unwrap();
            let rules = if answer["arm"] == "bold" {
                BARGAINS
            } else {
                ON_HOME
            };
            self.pipeline
                .checker
                .check_named_list(&answer, None, &rules)
                .map(|()| answer)
        })
    }

    /// Everyone is shown the front page twice. Most click on a bargain, and few on anything else.
    fn run_the_experiment(&mut self) {
        let (visitors, time) = (self.visitors(), self.log[2 * ROWS / 3]["time"].clone());
        let (mut events, mut prices) = (Vec::new(), BTreeMap::<String, Vec<f64>>::new());
        for (turn, customer) in self.customers(0..2 * ROWS / 3).into_iter().enumerate() {
            let user = if visitors.contains(&customer) {
                cookie(&customer)
            } else {
                customer
            };
            let answer = self.front_page(&user);
            let (arm, items) = (text(&answer["arm"]), items_of(&answer));
            let shown =
                json!({ "op": "impression", "user": user, "list": "front", "items": items, "time": time });
            events.extend([shown.clone(), shown]);
            if (arm == "bold") != (turn % 5 == 0) {
                events.push(json!({ "user": user, "item": items[2], "type": "click", "time": time }));
            }
            let entries = answer["items"].as_array().unwrap();
            prices
                .entry(arm)
                .or_default()
                .extend(entries.iter().map(|entry| number(&entry["attributes"]["price"])));
        }
        let mean_price = |arm: &str| prices[arm].iter().sum::<f64>() / prices[arm].len() as f64;
        assert!(
            mean_price("bold") < mean_price("control") / 2.0,
            "the boost has not brought the cheap items up"
        );
        self.send_through_a_kill(Keys::Crc32, &events);
        self.settle();
        let status = self.check_clicks();
        let arms = status["click_rates"]["experiments"][0]["arms"]
            .as_array()
            .unwrap();
        let difference = &arms.iter().find(|arm| arm["arm"] == "bold").unwrap()["difference"];
        assert!(
            number(&difference["low"]) > 0.0 && difference["noise"] == false,
            "{difference}"
        );
    }

    /// Every process gives the checker's click rates. Returns the status of one.
    fn check_clicks(&mut self) -> Value {
        let checker = &self.pipeline.checker;
        let status = |(_, process): &mut (_, Running)| {
            let http = process.http();
            eventually(|| {
                let status = http.json("/status");
                checker.check_clicks(&status).map(|()| status)
            })
        };
        self.running.iter_mut().map(status).collect::<Vec<_>>().remove(0)
    }

    fn ignore_an_item(&mut self) {
        let user = self.visitors().remove(0);
        let leader = |shop: &mut Self| items_of(&shop.lists("bargains")[&user])[0].to_owned();
        let ignored = leader(self);
        let shown = json!({ "op": "impression", "user": cookie(&user), "list": "mail", "items": [ignored] });
        self.send(Keys::None, &vec![shown; 11]);
        self.check_clicks();
        eventually(|| holds(leader(self) != ignored, "for the ignored item to sink"));
    }

    /// Bots push an item that nobody buys. Half of them are blocked under a cookie, which then logs in.
    fn block_bots(&mut self) {
        let (pushed, bots) = (
            self.unsold[0].clone(),
            Vec::from_iter((0..100).map(|bot| format!("bot-{bot}"))),
        );
        let for_each_bot = |event: &dyn Fn(&String) -> Value| Vec::from_iter(bots.iter().map(event));
        let is_hot = |shop: &mut Self| items_of(&shop.lists("hot")["all"]).contains(&&*pushed);
        self.send(
            Keys::None,
            &for_each_bot(&|bot| json!({ "user": bot, "item": pushed, "type": "click" })),
        );
        eventually(|| holds(is_hot(self), "for the bots' item to trend"));
        self.settle();
        let mut events = for_each_bot(&|bot| json!({ "op": "block", "user": bot }));
        events.extend(
            bots.iter()
                .step_by(2)
                .map(|bot| json!({ "op": "merge", "user": bot, "into": "farm" })),
        );
        self.send(Keys::Crc32, &events);
        eventually(|| holds(!is_hot(self), "for the bots' item to stop trending"));
        self.settle();
    }

    /// Some lines of the first orders are cancelled, and a file of views that nobody made is sent and undone.
    fn take_back_mistakes(&mut self) {
        let retraction = |event: &Value| {
            let mut retraction = event.clone();
            retraction["op"] = "retract".into();
            retraction
        };
        let cancelled: Vec<Value> = self
            .purchases(0..ROWS / 3, |_| true)
            .iter()
            .step_by(20)
            .map(retraction)
            .collect();
        self.send(Keys::None, &cancelled);
        self.settle();

        let time = &self.log[2 * ROWS / 3]["time"];
        let view = |bought: &Value| json!({ "user": bought["user"], "item": bought["item"], "type": "view", "time": time });
        let wrong: Vec<Value> = self
            .purchases(0..ROWS / 3, |_| true)
            .iter()
            .step_by(15)
            .map(view)
            .collect();
        let lines: String = wrong.iter().map(|event| format!("{event}\n")).collect();
        self.pipeline.desk.write("wrong.jsonl", lines);
        self.send(Keys::None, &wrong);
        let report = self
            .pipeline
            .desk
            .json(&self.pipeline.configured("undo wrong.jsonl"));
        assert_eq!(report["retracted"], wrong.len());
        self.pipeline.expect(&Vec::from_iter(
            wrong.iter().map(|event| Message::of(&retraction(event))),
        ));
        self.settle();
    }

    /// People are forgotten by their account or by their cookie while the others go on buying. Their cookies are
    /// then strangers.
    fn forget_some(&mut self) {
        let forgotten: Vec<String> = self.visitors().into_iter().step_by(5).collect();
        let mut events = self.purchases(2 * ROWS / 3..ROWS, |_| false);
        events.retain(|event| !forgotten.contains(&text(&event["user"])));
        for (turn, user) in forgotten.iter().enumerate() {
            let id = if turn % 2 == 0 { cookie(user) } else { user.clone() };
            events.insert(turn * 100, json!({ "op": "forget", "user": id }));
        }
        self.send_through_a_kill(Keys::Crc32, &events);
        self.settle();
        let click = |user: &String| json!({ "user": cookie(user), "item": PINS[0].0, "type": "click" });
        self.send(Keys::None, &Vec::from_iter(forgotten.iter().map(click)));
        self.settle();
    }

    fn trade(&mut self) {
        self.send_catalogue();
        self.sell_to_visitors();
        self.log_in();
        self.run_out_of_stock();
        self.run_the_experiment();
        self.ignore_an_item();
        self.block_bots();
        self.take_back_mistakes();
        self.forget_some();
        self.check_clicks();
        // The arms are those from before the kills.
        for customer in self.customers(0..ROWS / 3) {
            self.front_page(&customer);
        }
    }
}

fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}

fn cookie(customer: &str) -> String {
    format!("cookie-{customer}")
}

#[test]
#[ignore = "needs the public data"]
fn one_process_runs_a_shop_through_kills_on_public_data() {
    let mut shop = Shop::open(&[""]);
    shop.trade();
    let (_, service) = shop.running.remove(0);
    shop.pipeline.verify(service);
    shop.settle();
}

#[test]
#[ignore = "needs the public data"]
fn a_fleet_runs_a_shop_through_kills_on_public_data() {
    let mut shop = Shop::open(&[
        "--role users --state a",
        "--role users --state b",
        "--role items --state items",
    ]);
    shop.trade();
    shop.pipeline.verify_changelog();
    eventually(|| {
        shop.pipeline
            .checker
            .check_history(&shop.pipeline.desk.history("items"))
    });
}
