//! Reading topics' cleanup policies.

use std::time::Duration;

use foldin_core::error::{Error, Result};
use rdkafka::admin::{AdminClient, AdminOptions, ConfigResource, OwnedResourceSpecifier, ResourceSpecifier};

use super::client::ClientErrors;

const TIMEOUT: Duration = Duration::from_secs(20);

/// What the broker does with a topic's old records.
pub(crate) struct Cleanup {
    /// The topic's `cleanup.policy`.
    pub policy: String,
    /// Whether it deletes a record once there is a later one with the same key.
    pub compacts: bool,
    /// Whether it deletes records for their age, or for the size of the topic.
    pub expires: bool,
}

impl Cleanup {
    fn of(topic: &ConfigResource) -> Option<Self> {
        let value = |key: &str| topic.get(key)?.value.as_deref();
        let policy = value("cleanup.policy")?;
        let has = |word: &str| policy.split(',').any(|part| part.trim() == word);
        let is_unlimited = |key: &str| value(key).is_some_and(|limit| limit.starts_with('-'));
        Some(Self {
            policy: policy.to_owned(),
            compacts: has("compact"),
            expires: has("delete") && !(is_unlimited("retention.ms") && is_unlimited("retention.bytes")),
        })
    }
}

pub(super) async fn describe(
    admin: &AdminClient<ClientErrors>,
    topics: &[&str],
) -> Result<Vec<Option<Cleanup>>> {
    let wanted: Vec<_> = topics
        .iter()
        .map(|topic| ResourceSpecifier::Topic(topic))
        .collect();
    let options = AdminOptions::new().request_timeout(Some(TIMEOUT));
    let described = admin
        .describe_configs(&wanted, &options)
        .await
        .map_err(Error::system)?;
    // `rdkafka` drops the error of a single topic, which then comes with no settings.
    let cleanup = |topic: &&str| {
        let specifier = OwnedResourceSpecifier::Topic((*topic).to_owned());
        described
            .iter()
            .flatten()
            .find(|found| found.specifier == specifier)
            .and_then(Cleanup::of)
    };
    Ok(topics.iter().map(cleanup).collect())
}
