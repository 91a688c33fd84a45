//! The `kafka` settings, and the client properties that follow from them.

use rdkafka::ClientConfig;

use crate::error::{Error, Result};
use crate::event::Time;
use crate::settings::Settings;

/// Properties that a guarantee rests on. They cannot be changed.
const FIXED: [(&str, &str); 8] = [
    ("enable.auto.commit", "false"),
    ("enable.auto.offset.store", "false"),
    // The default jumps silently over what retention has deleted.
    ("auto.offset.reset", "error"),
    ("isolation.level", "read_committed"),
    // Without it, a retry can put an older list after a newer one.
    ("enable.idempotence", "true"),
    ("acks", "all"),
    // The Java client's, so that keys land where other producers put them.
    ("partitioner", "murmur2_random"),
    ("delivery.report.only.error", "false"),
];

const DEFAULTS: [(&str, &str); 11] = [
    ("client.id", "foldin"),
    // A broker sends what its disk holds without looking, so only the reader can notice damage.
    ("check.crcs", "true"),
    ("allow.auto.create.topics", "false"),
    ("socket.nagle.disable", "true"),
    ("reconnect.backoff.max.ms", "2000"),
    // The default of a second stalls a fast consumer.
    ("fetch.queue.backoff.ms", "10"),
    // A waiting record costs some hundreds of bytes beside its payload.
    ("queued.min.messages", "30000"),
    ("queued.max.messages.kbytes", "16384"),
    ("fetch.wait.max.ms", "250"),
    ("linger.ms", "0"),
    ("queue.buffering.max.kbytes", "65536"),
];

/// Where reading begins on an events topic that a state has never read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Start {
    Earliest,
    Latest,
    /// At each partition's first record with this timestamp or a later one.
    At(Time),
}

impl Start {
    fn parse(text: &str) -> Result<Self> {
        match (text, Time::parse(text, None)) {
            ("earliest", _) => Ok(Self::Earliest),
            ("latest", _) => Ok(Self::Latest),
            (_, Ok(Some(time))) => Ok(Self::At(time)),
            _ => Err(Error::usage(format!(
                "kafka.start must be earliest, latest or a time such as 2026-01-31T18:00:00Z, not {text:?}"
            ))),
        }
    }
}

#[derive(Clone)]
pub(crate) struct KafkaSettings {
    pub brokers: String,
    pub group: String,
    pub events: Vec<String>,
    pub recommendations: String,
    pub trending: String,
    pub rejects: String,
    pub changelog: String,
    pub model: String,
    pub accept_loss: bool,
    pub start: Start,
    /// The embedded broker cannot be asked for a topic's id or its settings.
    pub(super) is_embedded: bool,
    client: Vec<(String, String)>,
}

impl KafkaSettings {
    pub fn read(settings: &Settings) -> Result<Self> {
        let text = |key: &str, default: &str| settings.text(key).unwrap_or(default).to_owned();
        let read = Self {
            brokers: text("kafka.brokers", "localhost:9092"),
            group: text("kafka.group", "foldin"),
            events: text("kafka.events", "foldin.events")
                .split(',')
                .map(|topic| topic.trim().to_owned())
                .collect(),
            recommendations: text("kafka.recommendations", "foldin.recommendations"),
            trending: text("kafka.trending", "foldin.trending"),
            rejects: text("kafka.rejects", "foldin.rejects"),
            changelog: text("kafka.changelog", "foldin.changelog"),
            model: text("kafka.model", "foldin.model"),
            accept_loss: settings.get("kafka.accept_loss").unwrap_or(false),
            start: Start::parse(&text("kafka.start", "earliest"))?,
            is_embedded: false,
            client: settings
                .under("kafka.client.")
                .map(|(key, value)| (key.to_owned(), value.to_owned()))
                .collect(),
        };
        read.check()?;
        Ok(read)
    }

    fn check(&self) -> Result<()> {
        let mut topics: Vec<&String> = self
            .events
            .iter()
            .chain([&self.recommendations, &self.trending, &self.rejects, &self.changelog, &self.model])
            .collect();
        topics.sort();
        if let Some(twice) = topics.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(Error::usage(format!("the topic {} is named twice in the kafka settings", twice[0])));
        }
        for (key, value) in &self.client {
            let problem = match FIXED.iter().find(|(fixed, _)| fixed == key) {
                Some((_, fixed)) if fixed != value => format!("foldin's guarantees need it to be {fixed}"),
                _ if key == "group.id" => "set kafka.group instead".into(),
                _ if key == "bootstrap.servers" => "set kafka.brokers instead".into(),
                _ if key == "transactional.id" => "foldin chooses it".into(),
                _ => match ClientConfig::new().set(key, value).create_native_config() {
                    // The error's own text would show the value, which may be a secret.
                    Err(rdkafka::error::KafkaError::ClientConfig(_, description, ..)) => description,
                    Err(_) => "it holds a zero byte".into(),
                    Ok(_) => continue,
                },
            };
            return Err(Error::usage(problem).at(format!("kafka.client.{key}")));
        }
        Ok(())
    }

    /// The same cluster, in the group from which a fleet's item instances take turns.
    pub fn for_item_instances(&self) -> Self {
        Self { group: format!("{}.items", self.group), ..self.clone() }
    }

    /// The properties for any client. `preferred` ones go over foldin's defaults and under the user's.
    pub(super) fn properties(&self, preferred: &[(&str, &str)]) -> ClientConfig {
        let mut config = ClientConfig::new();
        let given = self.client.iter().map(|(key, value)| (key.as_str(), value.as_str()));
        for (key, value) in DEFAULTS.into_iter().chain(preferred.iter().copied()).chain(given).chain(FIXED) {
            config.set(key, value);
        }
        config.set("bootstrap.servers", &self.brokers);
        config
    }
}
