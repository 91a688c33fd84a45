//! One test's topics, settings file and working folder, with a checker that sees all that is sent.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU32, Ordering};

use rdkafka::Message as _;
use serde_json::Value;

use crate::broker::{Admin, Broker};
use crate::support::checker::{Checker, LastLists};
use crate::support::http::Http;
use crate::support::process::{Running, eventually};
use crate::support::random_log::Message;
use crate::support::{Desk, csv_rows, read_text};
use crate::topics::{Follower, Producer};

pub struct Pipeline {
    pub desk: Desk,
    pub address: String,
    pub admin: Admin,
    pub checker: Checker,
    pub lists: LastLists,
    name: String,
    producer: Producer,
    rejects: BTreeSet<Vec<u8>>,
    followers: Option<[Follower; 2]>,
}

impl Pipeline {
    /// On the shared broker, with an events topic of four partitions.
    pub fn new() -> Self {
        Self::on(Broker::shared())
    }

    pub fn on(broker: &Broker) -> Self {
        let pipeline = Self::without_topics(&broker.address());
        pipeline.admin.create(&pipeline.topic("events"), 4, &[]);
        pipeline
    }

    pub fn without_topics(address: &str) -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        Self::named(&format!("test{}", COUNT.fetch_add(1, Ordering::Relaxed)), address)
    }

    pub fn named(name: &str, address: &str) -> Self {
        let (name, desk) = (name.to_owned(), Desk::new());
        let topics = [
            "events",
            "recommendations",
            "trending",
            "rejects",
            "changelog",
            "model",
        ];
        let topics = topics
            .map(|topic| format!("{topic} = '{name}.{topic}'\n"))
            .concat();
        desk.write(
            "foldin.toml",
            format!(
                "http.listen = '127.0.0.1:0'\n[kafka]\nbrokers = '{address}'\ngroup = '{name}'\n{topics}"
            ),
        );
        Self {
            desk,
            address: address.to_owned(),
            admin: Admin::at(address),
            checker: Checker::across_partitions(),
            lists: LastLists::new(),
            producer: Producer::new(address, &format!("{name}.events"), &[]),
            name,
            rejects: BTreeSet::new(),
            followers: None,
        }
    }

    /// Leaves every process room for only a few users, so that it evicts at each commit.
    pub fn evicting(self) -> Self {
        let settings = self.desk.read("foldin.toml");
        self.desk
            .write("foldin.toml", format!("memory.cache = '20kB'\n{settings}"));
        self
    }

    pub fn topic(&self, kind: &str) -> String {
        format!("{}.{kind}", self.name)
    }

    /// The arguments, with this pipeline's settings file.
    pub fn configured(&self, arguments: &str) -> String {
        format!("{arguments} --config foldin.toml")
    }

    /// Starts `foldin run`.
    pub fn run(&self, arguments: &str) -> Running {
        Running::start(&mut self.desk.command(&self.configured(&format!("run {arguments}"))))
    }

    pub fn producer(&self, properties: &[(&str, &str)]) -> Producer {
        Producer::new(&self.address, &self.topic("events"), properties)
    }

    pub fn follow(&self, kind: &str) -> Follower {
        Follower::new(&self.address, &self.topic(kind))
    }

    pub fn send(&mut self, messages: &[Message]) {
        self.producer.send(messages);
        self.expect(messages);
    }

    /// Tells the checker of messages that were sent some other way.
    pub fn expect(&mut self, messages: &[Message]) {
        messages
            .iter()
            .for_each(|message| self.checker.take(&message.payload));
    }

    /// Waits until the output topics are as the checker says they must end.
    #[track_caller]
    pub fn settle(&mut self) {
        self.settle_until(|_| Ok(()));
    }

    /// The same, until the lists also pass a test.
    #[track_caller]
    pub fn settle_until(&mut self, test: impl Fn(&LastLists) -> Result<(), String>) {
        let followers = self
            .followers
            .take()
            .unwrap_or_else(|| ["recommendations", "rejects"].map(|it| self.follow(it)));
        eventually(|| {
            followers[0].compact_into(&mut self.lists);
            self.rejects.extend(
                followers[1]
                    .more()
                    .map(|record| record.payload().unwrap_or_default().to_vec()),
            );
            self.checker.check_lists(&self.lists)?;
            self.checker.check_rejects(&self.rejects)?;
            test(&self.lists)
        });
        self.followers = Some(followers);
    }

    /// After a swap with no event since: settles, and waits until no list is stale beside `server`'s.
    #[track_caller]
    pub fn settle_on_the_model_of(&mut self, server: &Http) {
        eventually(|| {
            self.settle();
            let current = |user: &String| {
                (
                    user.clone(),
                    server.json(&format!("/users/{user}/recommendations")),
                )
            };
            let present = self
                .lists
                .iter()
                .filter(|(_, list)| !list.is_null())
                .map(|(user, _)| user);
            self.checker
                .check_refreshed(&self.lists, &present.map(current).collect())
        });
    }

    /// Settles, stops the service, and checks the lists again and what it has stored. Returns its log.
    #[track_caller]
    pub fn verify(&mut self, service: Running) -> String {
        self.settle();
        let log = service.stop();
        self.settle();
        self.checker
            .check_history(&self.desk.history("foldin-state"))
            .unwrap();
        log
    }

    pub fn inspect(&self, arguments: &str) -> Value {
        self.desk.json(&format!("inspect {arguments}"))
    }
}

/// The public purchase log's rows as messages, read without foldin.
pub fn purchases(path: &str) -> Vec<Message> {
    let event = |row: &Vec<String>| {
        let [quantity, time] = [&row[2], &row[3]].map(|cell| cell.parse::<u64>().unwrap());
        Message::of(&serde_json::json!({ "user": row[0], "item": row[1], "value": quantity, "time": time }))
    };
    csv_rows(&read_text(path)).iter().map(event).collect()
}
