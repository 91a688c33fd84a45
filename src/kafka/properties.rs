//! The client properties that follow from the `kafka` settings, and the checks that need librdkafka.

use foldin_core::error::{Error, Result};
use foldin_core::settings::Settings;
use rdkafka::ClientConfig;

use super::token::TokenSource;
use crate::settings::kafka::KafkaSettings;

/// Properties that a guarantee rests on. They cannot be changed.
const FIXED: [(&str, &str); 8] = [
    ("enable.auto.commit", "false"),
    ("enable.auto.offset.store", "false"),
    // The default would silently skip records that retention has deleted.
    ("auto.offset.reset", "error"),
    ("isolation.level", "read_committed"),
    // Without it, a retry can put an older list after a newer one.
    ("enable.idempotence", "true"),
    ("acks", "all"),
    // The Java client's partitioner, so that keys land where other producers put them.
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

/// The defaults when foldin fetches the token. librdkafka takes `sasl.mechanism` and `sasl.mechanisms` for the same.
const WITH_A_TOKEN: [(&str, &str); 2] = [
    ("security.protocol", "SASL_SSL"),
    ("sasl.mechanism", "OAUTHBEARER"),
];

impl KafkaSettings {
    pub fn read(settings: &Settings) -> Result<Self> {
        let read = Self { registry: settings.read()?, ..settings.read()? };
        read.check()?;
        Ok(read)
    }

    fn check(&self) -> Result<()> {
        let mut topics: Vec<&String> = self
            .events
            .iter()
            .chain([
                &self.recommendations,
                &self.trending,
                &self.rejects,
                &self.changelog,
                &self.model,
            ])
            .collect();
        topics.sort();
        if let Some(twice) = topics.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(Error::usage(format!(
                "the topic {} is named twice in the kafka settings",
                twice[0]
            )));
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
        self.check_token_source()
    }

    fn check_token_source(&self) -> Result<()> {
        if TokenSource::of(self).is_none() {
            return Ok(());
        }
        let given = |key: &str| self.client.get(key).map(|value| value.to_ascii_uppercase());
        let problem = if !self.token_file.is_empty() && !self.token_command.is_empty() {
            "cannot both be set"
        } else if given("sasl.oauthbearer.method").is_some_and(|method| method == "OIDC") {
            "take the place of OIDC, so remove kafka.client.sasl.oauthbearer.method"
        } else if given("security.protocol").is_some_and(|protocol| !protocol.starts_with("SASL_")) {
            "need kafka.client.security.protocol to be SASL_SSL or SASL_PLAINTEXT"
        } else if self.given_mechanisms().any(|name| name != "OAUTHBEARER") {
            "need kafka.client.sasl.mechanism to be OAUTHBEARER"
        } else {
            return Ok(());
        };
        Err(Error::usage(format!(
            "kafka.token_file and kafka.token_command {problem}"
        )))
    }

    fn given_mechanisms(&self) -> impl Iterator<Item = &str> {
        let keys = ["sasl.mechanism", "sasl.mechanisms"].into_iter();
        keys.filter_map(|key| self.client.get(key).map(String::as_str))
    }

    /// Whether the login is a token that expires, by OIDC or from a file or a command.
    pub(super) fn uses_tokens(&self) -> bool {
        TokenSource::of(self).is_some()
            || self
                .given_mechanisms()
                .any(|name| name.eq_ignore_ascii_case("OAUTHBEARER"))
    }

    /// The same settings, with the consumer group that elects a fleet's active item instance.
    pub fn for_item_instances(&self) -> Self {
        Self { group: format!("{}.items", self.group), ..self.clone() }
    }

    /// The properties for any client. `preferred` ones go over foldin's defaults and under the user's.
    pub(super) fn properties(&self, preferred: &[(&str, &str)]) -> ClientConfig {
        let mut config = ClientConfig::new();
        let given = self
            .client
            .iter()
            .map(|(key, value)| (key.as_str(), value.as_str()));
        for (key, value) in DEFAULTS
            .into_iter()
            .chain(TokenSource::of(self).into_iter().flat_map(|_| WITH_A_TOKEN))
            .chain(preferred.iter().copied())
            .chain(given)
            .chain(FIXED)
        {
            config.set(key, value);
        }
        config.set("bootstrap.servers", &self.brokers);
        config
    }
}
