//! Requests to a schema registry, with its login. libcurl makes them, as librdkafka already links it.

use std::time::Duration;

use curl::easy::{Easy, List};
use foldin_codec::MAX_SCHEMA_BYTES;
use foldin_core::error::{Error, Result};
use foldin_core::event::excerpt;
use serde_json::Value;

use crate::settings::registry::RegistrySettings;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const TIMEOUT: Duration = Duration::from_secs(15);
/// A schema's quotes and line breaks take two bytes each in an answer.
const MAX_ANSWER_BYTES: usize = 2 * MAX_SCHEMA_BYTES;

/// Why a schema was not fetched.
#[derive(Clone, Debug)]
pub(super) enum Failure {
    /// The registry says that it has no such schema.
    Unknown,
    /// The schema is there, and can never be read. The text follows "the schema 7".
    Unusable(String),
    /// Trying again may help.
    Outage(String),
    /// Somebody has to mend a setting, a file or a permission.
    Misconfigured(String),
}

/// Refuses settings with which no request could work.
pub(super) fn check(settings: &RegistrySettings) -> Result<()> {
    let logins = [&settings.username, &settings.token, &settings.token_file];
    if logins.into_iter().filter(|login| !login.is_empty()).count() > 1 {
        return Err(Error::usage(
            "set only one of registry.username, registry.token and registry.token_file",
        ));
    }
    for (key, path) in [
        ("token_file", &settings.token_file),
        ("ca", &settings.ca),
        ("certificate", &settings.certificate),
        ("key", &settings.key),
        ("folder", &settings.folder),
    ] {
        if !path.is_empty() {
            std::fs::metadata(path)
                .map_err(|error| Error::usage(error).at(path).at(format!("registry.{key}")))?;
        }
    }
    Ok(())
}

/// The address without a name and a password, for messages.
pub(super) fn shown(url: &str) -> String {
    match (url.split_once("://"), url.rsplit_once('@')) {
        (Some((scheme, _)), Some((_, host))) => format!("{scheme}://{host}"),
        _ => url.to_owned(),
    }
}

/// The body of a successful answer. Redirects are not followed, so the login goes nowhere else.
pub(super) fn get(settings: &RegistrySettings, url: &str) -> Result<String, Failure> {
    let (mut easy, mut body, mut is_too_large) = (Easy::new(), Vec::new(), false);
    let headers = headers(settings)?;
    let outcome = configure(&mut easy, settings, url, &headers).and_then(|()| {
        let mut transfer = easy.transfer();
        transfer.write_function(|data| {
            is_too_large = body.len() + data.len() > MAX_ANSWER_BYTES;
            body.extend_from_slice(data);
            Ok(if is_too_large { 0 } else { data.len() })
        })?;
        transfer.perform()
    });
    if is_too_large {
        return Err(too_large());
    }
    let status = outcome.and_then(|()| easy.response_code()).map_err(explain)?;
    let body = String::from_utf8_lossy(&body).into_owned();
    match status {
        200 => Ok(body),
        404 if says_unknown(&body) => Err(Failure::Unknown),
        401 | 403 => Err(Failure::Misconfigured(format!(
            "it refuses foldin with status {status}. Check registry.username and password, or registry.token"
        ))),
        408 | 429 | 500.. => Err(Failure::Outage(format!("it answers with status {status}"))),
        _ => Err(Failure::Misconfigured(format!(
            "it answers with status {status} and {}. Check registry.url",
            excerpt(&body, 100)
        ))),
    }
}

pub(super) fn too_large() -> Failure {
    Failure::Unusable(format!("is larger than {} MiB", MAX_SCHEMA_BYTES >> 20))
}

fn headers(settings: &RegistrySettings) -> Result<Vec<String>, Failure> {
    let token = match settings.token_file.as_str() {
        "" => settings.token.clone(),
        // It is read for each request, so whatever renews it need not restart foldin.
        path => std::fs::read_to_string(path)
            .map_err(|error| Failure::Misconfigured(format!("registry.token_file: {path}: {error}")))?,
    };
    let token = token.trim_start_matches('\u{feff}').trim();
    let mut lines: Vec<_> = settings
        .headers
        .iter()
        .map(|(name, value)| format!("{name}: {value}"))
        .collect();
    if !token.is_empty() {
        lines.push(format!("Authorization: Bearer {token}"));
    }
    if lines.iter().any(|line| line.contains(char::is_control)) {
        let problem = "the registry's token, or one of registry.headers, is not a single line of text";
        return Err(Failure::Misconfigured(problem.into()));
    }
    Ok(lines)
}

fn configure(
    easy: &mut Easy,
    settings: &RegistrySettings,
    url: &str,
    headers: &[String],
) -> Result<(), curl::Error> {
    easy.url(url)?;
    easy.useragent("foldin")?;
    easy.connect_timeout(CONNECT_TIMEOUT)?;
    easy.timeout(TIMEOUT)?;
    let mut list = List::new();
    for line in headers {
        list.append(line)?;
    }
    easy.http_headers(list)?;
    if !settings.username.is_empty() {
        easy.username(&settings.username)?;
        easy.password(&settings.password)?;
    }
    if !settings.ca.is_empty() {
        easy.cainfo(&settings.ca)?;
    }
    if !settings.certificate.is_empty() {
        easy.ssl_cert(&settings.certificate)?;
        // Without one, OpenSSL would ask at the terminal for the password of an encrypted key.
        easy.key_password(&settings.key_password)?;
    }
    if !settings.key.is_empty() {
        easy.ssl_key(&settings.key)?;
    }
    Ok(())
}

fn explain(error: curl::Error) -> Failure {
    let cause = error.extra_description().unwrap_or(error.description());
    if cause.contains("certificate") || error.is_ssl_certproblem() || error.is_ssl_cacert_badfile() {
        Failure::Misconfigured(format!(
            "{cause}. Check registry.ca, registry.certificate and registry.key"
        ))
    } else if error.is_url_malformed() {
        Failure::Misconfigured(format!("{cause}. Check registry.url"))
    } else {
        Failure::Outage(cause.to_owned())
    }
}

/// A proxy or a wrong path gives a 404 too, and must not have good records rejected. So only a registry's own words
/// count: Confluent's codes for a subject, a version and a schema, and Apicurio's names for the same.
fn says_unknown(body: &str) -> bool {
    let error: Value = serde_json::from_str(body).unwrap_or_default();
    matches!(error["error_code"].as_u64(), Some(40401..=40403))
        || matches!(
            error["name"].as_str(),
            Some("ArtifactNotFoundException" | "ContentNotFoundException" | "VersionNotFoundException")
        )
}
