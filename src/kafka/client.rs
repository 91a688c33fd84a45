//! What every Kafka client shares: creating one, and collecting its errors.

use std::sync::Arc;

use foldin_core::error::{Error, Result};
use parking_lot::Mutex;
use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{ClientConfig, ClientContext};

use super::renewer::{self, Client};
use crate::settings::kafka::KafkaSettings;

/// The errors that a client has reported. librdkafka retries nearly everything, for ever and quietly, so the
/// errors that no retry can fix are picked out here.
#[derive(Clone)]
pub(super) struct ClientErrors(Arc<Mutex<Reported>>);

#[derive(Default)]
struct Reported {
    latest: Option<String>,
    fatal: Option<Error>,
    /// A token that has worked can expire before the next is there, so its refusal is no reason to stop.
    uses_tokens: bool,
    refused_token: Option<Error>,
}

impl ClientErrors {
    /// An error if the broker has refused the token, for a client that has never got in.
    pub fn check_token(&self) -> Result<()> {
        self.0.lock().refused_token.clone().map_or(Ok(()), Err)
    }

    pub fn new(settings: &KafkaSettings) -> Self {
        Self(Arc::new(Mutex::new(Reported {
            uses_tokens: settings.uses_tokens(),
            ..Reported::default()
        })))
    }

    pub fn latest(&self) -> Option<String> {
        self.0.lock().latest.clone()
    }

    /// An error if trying again cannot help.
    pub fn check(&self) -> Result<()> {
        self.0.lock().fatal.clone().map_or(Ok(()), Err)
    }
}

impl ClientContext for ClientErrors {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        tracing::debug!("librdkafka {facility}: {message}");
    }

    fn error(&self, error: KafkaError, reason: &str) {
        tracing::debug!("librdkafka: {error}: {reason}");
        let is_about_certificates = reason.contains("certificate") && !reason.contains("might be caused");
        let mut reported = self.0.lock();
        let remedy = match error.rdkafka_error_code() {
            Some(RDKafkaErrorCode::AllBrokersDown) => return,
            // The token's issuer is away, or refuses. librdkafka asks it again.
            Some(RDKafkaErrorCode::Authentication) if reason.contains("Failed to acquire") => None,
            // A broker that goes away in the middle of a handshake is reported under the same code.
            Some(RDKafkaErrorCode::Authentication)
                if !reason.contains("transport failure") && !reason.contains("Timed out") =>
            {
                if reported.uses_tokens {
                    let problem = "the broker refused to log foldin in. Check that it trusts the token's issuer, audience and scope";
                    reported.refused_token = Some(Error::system(format!("{problem} ({reason})")));
                    None
                } else {
                    Some(
                        "the broker refused to log foldin in. Check kafka.client.sasl.mechanism, username and password",
                    )
                }
            }
            Some(RDKafkaErrorCode::SSL | RDKafkaErrorCode::BrokerTransportFailure)
                if is_about_certificates =>
            {
                Some(
                    "a TLS certificate was refused. Check kafka.client.ssl.ca.location, certificate.location and key.location",
                )
            }
            Some(RDKafkaErrorCode::Fatal) => {
                Some("the Kafka client cannot go on. Start foldin again: nothing is lost")
            }
            _ => None,
        };
        reported.latest = Some(reason.to_owned());
        if let Some(remedy) = remedy {
            reported
                .fatal
                .get_or_insert_with(|| Error::system(format!("{remedy} ({reason})")));
        }
    }
}

impl ConsumerContext for ClientErrors {}

/// The client is shared with the thread that renews its token.
pub(super) fn create<C: ClientContext, T: FromClientConfigAndContext<C> + Client>(
    settings: &KafkaSettings,
    mut config: ClientConfig,
    context: C,
) -> Result<Arc<T>> {
    let level = if config.get("debug").is_some() {
        RDKafkaLogLevel::Debug
    } else {
        RDKafkaLogLevel::Error
    };
    let client: Arc<T> = config
        .set_log_level(level)
        .create_with_context(context)
        .map(Arc::new)
        .map_err(|error| match error {
            KafkaError::ClientConfig(_, description, ..) | KafkaError::ClientCreation(description) => {
                Error::usage(description).at("kafka.client")
            }
            other => Error::usage(other).at("kafka.client"),
        })?;
    renewer::supply(settings, client.clone())?;
    Ok(client)
}

/// The error for an ACL that is missing, if that is what `code` means.
pub(super) fn denied(code: RDKafkaErrorCode, doing: &str) -> Option<Error> {
    use RDKafkaErrorCode::*;
    matches!(
        code,
        TopicAuthorizationFailed
            | GroupAuthorizationFailed
            | ClusterAuthorizationFailed
            | TransactionalIdAuthorizationFailed
    )
    .then(|| {
        Error::system(format!(
            "the broker does not allow {doing} ({code}). Grant the ACLs that the security page lists"
        ))
    })
}
