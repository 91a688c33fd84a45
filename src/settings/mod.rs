//! The sections of the settings beside the engine's, and the one place that knows them all.
//!
//! The library alone takes the same settings files as the program. So it checks these sections too, though it
//! reads no value of them.

#[cfg_attr(
    not(feature = "cli"),
    expect(dead_code, reason = "only the program serves HTTP")
)]
pub(crate) mod http;
pub(crate) mod kafka;
pub(crate) mod log;
pub(crate) mod registry;

use std::sync::LazyLock;

use foldin_core::config::EngineSettings;
use foldin_core::settings::{Schema, Settings};
use http::HttpSettings;
use kafka::KafkaSettings;
use log::LogSettings;
use registry::RegistrySettings;

static SCHEMA: LazyLock<Schema> = LazyLock::new(|| {
    EngineSettings::schema()
        .with::<KafkaSettings>()
        .with::<RegistrySettings>()
        .with::<HttpSettings>()
        .with::<LogSettings>()
});

/// Settings with nothing set yet, which check each key against every section.
pub(crate) fn empty() -> Settings {
    Settings::checked_by(&SCHEMA)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ErrorKind;

    fn refusal(key: &str, value: &str) -> String {
        let error = empty().with(key, value).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Usage);
        error.to_string()
    }

    #[test]
    fn an_unknown_key_suggests_the_near_one() {
        assert!(refusal("model.rnak", "8").ends_with("did you mean model.rank?"));
        assert!(refusal("rank", "8").ends_with("did you mean model.rank?"));
        assert!(refusal("events.weight.cart", "8").ends_with("did you mean events.weights.cart?"));
        assert!(refusal("model.regParam", "8").ends_with("did you mean model.reg?"));
        assert!(!refusal("model.somethingelseentirely", "8").contains("kafka"));
        assert_eq!(refusal("zzzzzz", "8"), "there is no setting zzzzzz");
    }

    #[test]
    fn a_wrong_value_says_what_is_expected() {
        assert_eq!(
            refusal("model.rank", "0"),
            "model.rank must be a whole number from 1 to 512, not \"0\""
        );
        assert!(refusal("model.alpha", "NaN").contains("a number"));
        assert!(refusal("retrain.every", "10").contains("a duration"));
        assert!(refusal("retrain.every", "0s").contains("a duration"));
        assert!(refusal("kafka.events", "a,,b").contains("topic"));
    }

    #[test]
    fn variables_are_matched_against_the_known_keys() {
        let variables = [
            ("FOLDIN_FOLD_IN_ITEMS", "false"),
            ("FOLDIN_MODEL_REG_FLAT", "3"),
            ("FOLDIN_KAFKA_ACCEPT_LOSS", "true"),
            ("FOLDIN_KAFKA_CLIENT_SASL_PASSWORD", "secret"),
            ("FOLDIN_EVENTS_WEIGHTS_ADD_TO_CART", "4"),
            ("FOLDIN_MODEL_RANKS", "1"),
            ("HOME", "/"),
        ];
        let mut settings = empty();
        let unknown = settings.set_variables(
            variables
                .into_iter()
                .map(|(name, value)| (name.into(), value.into())),
        );
        assert_eq!(unknown.unwrap(), ["FOLDIN_MODEL_RANKS"]);
        assert_eq!(
            Vec::from_iter(settings.to_toml().lines()),
            [
                r#"events.weights."add_to_cart" = 4"#,
                "fold_in.items = false",
                "kafka.accept_loss = true",
                r#"kafka.client.sasl.password = "secret""#,
                "model.reg_flat = 3",
            ]
        );
        assert!(!format!("{settings:?}").contains("secret"));
    }

    #[test]
    fn stored_settings_with_a_key_that_the_engine_lacks_are_refused() {
        assert!(EngineSettings::stored("model.rank = 8").is_ok());
        assert!(EngineSettings::stored("model.layers = 8").is_err());
    }

    #[test]
    fn the_default_file_explains_every_key() {
        let text = include_str!("../../config/default.toml");
        let mut section = String::new();
        let mut mentioned = Vec::new();
        for line in text.lines().map(|line| line.trim_start_matches("# ")) {
            if let Some(name) = line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
                section = format!("{name}.");
                mentioned.push(section.clone());
            } else if let Some((name, _)) = line.split_once(" = ") {
                mentioned.push(format!("{section}{name}"));
            }
        }
        let missing: Vec<_> = SCHEMA
            .keys("lists.home")
            // A topic has the same fields as all events have.
            .map(|key| {
                key.replace("topics.home.fields", "fields")
                    .replace("topics.home", "topics.orders")
            })
            .filter(|key| !mentioned.contains(key))
            .collect();
        assert!(missing.is_empty(), "{missing:?}");
    }
}
