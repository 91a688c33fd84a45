//! The `registry` settings: where the schemas of Avro, Protobuf and JSON Schema messages come from.

use std::collections::BTreeMap;

use foldin_core::settings::{Section, parsed};
use serde::{Deserialize, Deserializer};

/// Empty text means that a setting is not given.
#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub(crate) struct RegistrySettings {
    /// One address, or several with commas between them.
    #[serde(deserialize_with = "addresses")]
    pub url: String,
    pub username: String,
    pub password: String,
    pub token: String,
    pub token_file: String,
    pub headers: BTreeMap<String, String>,
    pub ca: String,
    pub certificate: String,
    pub key: String,
    pub key_password: String,
    /// Holds a file for each schema id.
    pub folder: String,
    /// By topic, the schema file of values or keys that name no schema themselves.
    pub values: BTreeMap<String, String>,
    pub keys: BTreeMap<String, String>,
}

impl Section for RegistrySettings {
    const PREFIX: &str = "registry.";
}

fn addresses<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    let is_address = |url: &str| {
        let rest = url
            .strip_prefix("http://")
            .or_else(|| url.strip_prefix("https://"));
        rest.is_some_and(|rest| !rest.is_empty() && !rest.contains([' ', '?', '#']))
    };
    parsed(
        deserializer,
        "an address that starts with http:// or https://",
        |text| {
            let is_valid = text.is_empty() || text.split(',').map(str::trim).all(is_address);
            is_valid.then(|| text.to_owned())
        },
    )
}
