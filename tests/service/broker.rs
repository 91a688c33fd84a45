//! A real broker, run by `scripts/broker.sh` on free loopback ports.

use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;

use rdkafka::ClientConfig;
use rdkafka::admin::{
    AdminClient, AdminOptions, AlterConfig, NewPartitions, NewTopic, ResourceSpecifier, TopicReplication,
};
use rdkafka::client::DefaultClientContext;

use crate::support::PROJECT;
use crate::support::process::{eventually, free_port, holds};
use crate::topics::TIMEOUT;

pub struct Broker {
    pub port: u16,
    controller_port: u16,
    data: tempfile::TempDir,
    variables: Vec<(&'static str, String)>,
    /// The script kills the broker when its standard input closes, however this program ends.
    script: Option<Child>,
}

impl Broker {
    /// One broker serves every test that does it no harm.
    pub fn shared() -> &'static Self {
        static SHARED: OnceLock<Broker> = OnceLock::new();
        // A static is never dropped, so here the script keeps the log, and removes it.
        SHARED.get_or_init(|| Self::start_with(|_| vec![("BROKER_DATA", String::new())]))
    }

    pub fn start() -> Self {
        Self::start_with(|_| Vec::new())
    }

    /// `variables` for the script are made from the broker's and the controller's ports.
    pub fn start_with(variables: impl FnOnce([u16; 2]) -> Vec<(&'static str, String)>) -> Self {
        let (port, controller_port) = (free_port(), free_port());
        let data = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let mut broker =
            Self { port, controller_port, data, variables: variables([port, controller_port]), script: None };
        broker.restart();
        broker
    }

    /// With SIGKILL.
    pub fn kill(&mut self) {
        if let Some(mut script) = self.script.take() {
            drop(script.stdin.take());
            script.wait().unwrap();
        }
    }

    pub fn restart(&mut self) {
        self.kill();
        let mut command = Command::new(format!("{PROJECT}/scripts/broker.sh"));
        command.args([self.port, self.controller_port].map(|port| port.to_string()));
        command
            .env("BROKER_DATA", self.data.path())
            .env("BROKER_TETHERED", "1")
            .envs(self.variables.clone());
        let script = self.script.insert(
            command
                .stdin(Stdio::piped())
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        );
        eventually(|| {
            assert_eq!(
                script.try_wait().unwrap(),
                None,
                "{command:?} failed; make broker shows why"
            );
            std::net::TcpStream::connect(("127.0.0.1", self.port)).map_err(|error| error.to_string())
        });
        let admin = self.admin();
        eventually(|| {
            admin
                .0
                .inner()
                .fetch_metadata(None, TIMEOUT)
                .map_err(|error| error.to_string())
        });
    }

    /// A new cluster, at the same address.
    pub fn replace(&mut self) {
        self.kill();
        self.data = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        self.restart();
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    pub fn admin(&self) -> Admin {
        Admin::at(&self.address())
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        self.kill();
    }
}

pub struct Admin(AdminClient<DefaultClientContext>);

fn finish<T>(request: impl Future<Output = rdkafka::error::KafkaResult<T>>) -> T {
    tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap()
        .block_on(request)
        .unwrap()
}

impl Admin {
    pub fn at(address: &str) -> Self {
        Self(
            ClientConfig::new()
                .set("bootstrap.servers", address)
                .create()
                .unwrap(),
        )
    }

    pub fn create(&self, topic: &str, partitions: i32, config: &[(&str, &str)]) {
        let new = NewTopic::new(topic, partitions, TopicReplication::Fixed(1));
        let new = config.iter().fold(new, |new, (key, value)| new.set(key, value));
        finish(self.0.create_topics([&new], &AdminOptions::new()))
            .remove(0)
            .unwrap();
        self.wait_for_partitions(topic, partitions as usize);
    }

    pub fn delete(&self, topic: &str) {
        finish(self.0.delete_topics(&[topic], &AdminOptions::new()))
            .remove(0)
            .unwrap();
        self.wait_for_partitions(topic, 0);
    }

    pub fn grow(&self, topic: &str, partitions: usize) {
        let more = NewPartitions::new(topic, partitions);
        finish(self.0.create_partitions([&more], &AdminOptions::new()))
            .remove(0)
            .unwrap();
        self.wait_for_partitions(topic, partitions);
    }

    /// Replaces all of the topic's own configuration.
    pub fn configure(&self, topic: &str, config: &[(&str, &str)]) {
        let change = AlterConfig::new(ResourceSpecifier::Topic(topic));
        let change = config
            .iter()
            .fold(change, |change, (key, value)| change.set(key, value));
        finish(self.0.alter_configs([&change], &AdminOptions::new()))
            .remove(0)
            .unwrap();
    }

    /// The same, until the broker that serves the topic has heard of it.
    pub fn configure_and_wait(&self, topic: &str, config: &[(&str, &str)]) {
        self.configure(topic, config);
        eventually(|| {
            holds(
                config
                    .iter()
                    .all(|(key, value)| self.setting(topic, key) == *value),
                topic,
            )
        });
    }

    /// Where the broker keeps its partitions.
    pub fn log_folder(&self) -> std::path::PathBuf {
        let described = finish(
            self.0
                .describe_configs([&ResourceSpecifier::Broker(1)], &AdminOptions::new()),
        );
        described[0]
            .as_ref()
            .unwrap()
            .get("log.dirs")
            .unwrap()
            .value
            .clone()
            .unwrap()
            .into()
    }

    pub fn setting(&self, topic: &str, key: &str) -> String {
        let described = finish(
            self.0
                .describe_configs([&ResourceSpecifier::Topic(topic)], &AdminOptions::new()),
        );
        described[0]
            .as_ref()
            .unwrap()
            .get(key)
            .unwrap()
            .value
            .clone()
            .unwrap()
    }

    /// Deletes every record, as retention would.
    pub fn trim(&self, topic: &str) {
        let mut ends = rdkafka::TopicPartitionList::new();
        ends.add_partition_range(topic, 0, self.partitions(topic) as i32 - 1);
        ends.set_all_offsets(rdkafka::Offset::End).unwrap();
        finish(self.0.delete_records(&ends, &AdminOptions::new()));
    }

    /// How many records were ever written to a topic that has no transactions.
    pub fn records(&self, topic: &str) -> usize {
        let end = |partition| {
            self.0
                .inner()
                .fetch_watermarks(topic, partition, TIMEOUT)
                .unwrap()
                .1
        };
        (0..self.partitions(topic) as i32).map(end).sum::<i64>() as usize
    }

    /// 0 for a topic that does not exist.
    pub fn partitions(&self, topic: &str) -> usize {
        // Asking about all topics creates none.
        let metadata = eventually(|| {
            self.0
                .inner()
                .fetch_metadata(None, TIMEOUT)
                .map_err(|error| error.to_string())
        });
        metadata
            .topics()
            .iter()
            .find(|found| found.name() == topic)
            .map_or(0, |found| found.partitions().len())
    }

    fn wait_for_partitions(&self, topic: &str, count: usize) {
        eventually(|| holds(self.partitions(topic) == count, topic));
    }
}
