//! The `kafka` settings. The library checks them without its `cli` feature too, so this file uses no rdkafka.

use std::collections::BTreeMap;

use foldin_core::event::Time;
use foldin_core::settings::{Section, parsed, some_text, topic_name, topic_names};
use serde::{Deserialize, Deserializer};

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
    /// librdkafka's properties.
    pub client: BTreeMap<String, String>,
    /// The embedded broker cannot be asked for a topic's id or its settings.
    #[serde(skip)]
    pub is_embedded: bool,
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
            client: BTreeMap::new(),
            is_embedded: false,
        }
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
