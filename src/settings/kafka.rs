//! The `kafka` settings. The library checks them without its `cli` feature too, so this file uses no rdkafka.

use std::collections::BTreeMap;

use foldin_core::error::{Error, Result};
use foldin_core::event::Time;
use foldin_core::outbox::Receipt;
use foldin_core::query::{ListTopic, TopicKey};
use foldin_core::settings::{Section, parsed, some_text, topic_name, topic_names};
use serde::{Deserialize, Deserializer};

use super::registry::RegistrySettings;

#[derive(Clone, Deserialize)]
#[serde(default)]
pub(crate) struct KafkaSettings {
    #[serde(deserialize_with = "some_text")]
    pub brokers: String,
    #[serde(deserialize_with = "some_text")]
    pub group: String,
    #[serde(deserialize_with = "topic_names")]
    pub events: Vec<String>,
    #[serde(deserialize_with = "topic_name")]
    pub recommendations: String,
    #[serde(deserialize_with = "topic_name")]
    pub trending: String,
    #[serde(deserialize_with = "topic_name")]
    pub rejects: String,
    #[serde(deserialize_with = "topic_name")]
    pub changelog: String,
    #[serde(deserialize_with = "topic_name")]
    pub model: String,
    pub start: Start,
    pub accept_loss: bool,
    /// Where an OAUTHBEARER token comes from. Empty text means that a setting is not given.
    pub token_file: String,
    pub token_command: String,
    /// librdkafka's properties.
    pub client: BTreeMap<String, String>,
    /// The `registry` settings, which every reader of the events needs along with these.
    #[serde(skip)]
    pub registry: RegistrySettings,
    /// The embedded broker cannot be asked for a topic's id or its settings.
    #[serde(skip)]
    pub is_embedded: bool,
    /// The named lists' own topics. A service fills this in from `lists`.
    #[serde(skip)]
    pub lists: Vec<ListTopic>,
}

impl Default for KafkaSettings {
    fn default() -> Self {
        Self {
            brokers: "localhost:9092".into(),
            group: "foldin".into(),
            events: vec!["foldin.events".into()],
            recommendations: "foldin.recommendations".into(),
            trending: "foldin.trending".into(),
            rejects: "foldin.rejects".into(),
            changelog: "foldin.changelog".into(),
            model: "foldin.model".into(),
            start: Start::Earliest,
            accept_loss: false,
            token_file: String::new(),
            token_command: String::new(),
            client: BTreeMap::new(),
            registry: RegistrySettings::default(),
            is_embedded: false,
            lists: Vec::new(),
        }
    }
}

#[cfg_attr(
    not(feature = "cli"),
    expect(dead_code, reason = "only the program publishes")
)]
impl KafkaSettings {
    /// Takes on the named lists' topics, unless one of them has another use.
    pub fn set_lists(&mut self, lists: Vec<ListTopic>) -> Result<()> {
        let own = [
            ("recommendations", &self.recommendations),
            ("trending", &self.trending),
            ("rejects", &self.rejects),
            ("changelog", &self.changelog),
            ("model", &self.model),
        ];
        let own = own
            .into_iter()
            .chain(self.events.iter().map(|topic| ("events", topic)));
        let mut keys: BTreeMap<&String, String> =
            own.map(|(key, topic)| (topic, format!("kafka.{key}"))).collect();
        let forwards = self.forwards();
        keys.insert(&forwards, "a fleet's forwards topic".to_owned());
        for ListTopic { name, topic, .. } in &lists {
            let key = format!("lists.{name}.topic");
            if let Some(other) = keys.insert(topic, key.clone()) {
                return Err(Error::usage(format!(
                    "{key} and {other} are both {topic}. Give the list a topic of its own"
                )));
            }
        }
        self.lists = lists;
        Ok(())
    }

    /// The named lists whose topics are keyed by user.
    pub fn user_lists(&self) -> impl Iterator<Item = &ListTopic> {
        self.lists.iter().filter(|list| list.key == TopicKey::User)
    }

    /// The topics that are keyed by user, in the order of the numbers that the outbox gives their lists.
    pub fn user_topics(&self) -> impl Iterator<Item = &str> {
        let named = self.user_lists().map(|list| list.topic.as_str());
        std::iter::once(self.recommendations.as_str()).chain(named)
    }

    pub fn topic_of(&self, receipt: Receipt) -> &str {
        self.user_topics()
            .nth(receipt.list)
            .expect("the engine and the service have the same lists")
    }

    /// The topic on which a fleet's partitions write to each other. It is named after the changelog, so that two
    /// fleets never share one.
    pub fn forwards(&self) -> String {
        format!("{}.forwards", self.changelog)
    }
}

impl Section for KafkaSettings {
    const PREFIX: &str = "kafka.";
    const DOTTED_MAP: Option<&str> = Some("client");
}

/// Where reading begins on an events topic that a state has never read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Start {
    Earliest,
    Latest,
    /// At each partition's first record with this timestamp or a later one.
    At(Time),
}

impl<'de> Deserialize<'de> for Start {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parsed(
            deserializer,
            "earliest, latest or a time such as 2026-01-31T18:00:00Z",
            |text| match text {
                "earliest" => Some(Self::Earliest),
                "latest" => Some(Self::Latest),
                _ => Time::parse(text, None).ok()?.map(Self::At),
            },
        )
    }
}
