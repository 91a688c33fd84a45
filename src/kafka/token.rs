//! Getting an OAUTHBEARER token from a file or a command.

use std::fs::File;
use std::io::{Read, Seek};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant, SystemTime};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use foldin_core::error::{Context, Error, Result};
use foldin_core::event::excerpt;
use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::Value;

use crate::settings::kafka::KafkaSettings;

const MAX_BYTES: u64 = 64 << 10;
const COMMAND_TIMEOUT: Duration = Duration::from_secs(30);
/// For a token that does not say when it expires. Amazon MSK's last this long.
const ASSUMED_LIFETIME: Duration = Duration::from_secs(15 * 60);
/// Some issuers give a token that never expires. librdkafka counts in microseconds, which that would overflow.
const LONGEST_LIFETIME: Duration = Duration::from_secs(365 * 86_400);

#[derive(Clone, PartialEq)]
pub(super) enum TokenSource {
    File(String),
    Command(String),
}

#[derive(Clone)]
pub(super) struct Token {
    pub text: String,
    /// The time since 1970.
    pub expires: Duration,
}

impl TokenSource {
    pub fn of(settings: &KafkaSettings) -> Option<Self> {
        match (settings.token_file.as_str(), settings.token_command.as_str()) {
            ("", "") => None,
            ("", command) => Some(Self::Command(command.to_owned())),
            (path, _) => Some(Self::File(path.to_owned())),
        }
    }

    /// No error shows the token, or the command, which may hold a secret too.
    pub fn fetch(&self) -> Result<Token> {
        let (setting, text) = match self {
            Self::File(path) => (
                "kafka.token_file",
                File::open(path).and_then(read).or_system(path),
            ),
            Self::Command(command) => ("kafka.token_command", output_of(command)),
        };
        text.and_then(|text| Token::parse(&text, since_1970()))
            .map_err(|error| error.at(setting))
    }
}

impl Token {
    /// `text` is the token alone, or an OAuth server's answer: JSON with `access_token` and `expires_in`.
    fn parse(text: &str, now: Duration) -> Result<Self> {
        let answer: Value = serde_json::from_str(text).unwrap_or_default();
        let token = answer["access_token"].as_str().unwrap_or(text.trim());
        // These are the characters that RFC 6750 allows.
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~+/=".contains(&byte);
        if token.is_empty() || token.len() as u64 >= MAX_BYTES || !token.bytes().all(is_allowed) {
            return Err(Error::system(
                "it must give a token and nothing else, or JSON with an access_token",
            ));
        }
        let lifetime = match expiry_of_jwt(token) {
            Some(expires) => expires.saturating_sub(now),
            None => seconds(&answer["expires_in"]).unwrap_or(ASSUMED_LIFETIME),
        };
        if lifetime.is_zero() {
            return Err(Error::system("its token has expired"));
        }
        Ok(Self { text: token.to_owned(), expires: now + lifetime.min(LONGEST_LIFETIME) })
    }

    pub fn time_left(&self) -> Duration {
        self.expires.saturating_sub(since_1970())
    }
}

fn expiry_of_jwt(token: &str) -> Option<Duration> {
    let claims = BASE64_URL_SAFE_NO_PAD.decode(token.split('.').nth(1)?).ok()?;
    seconds(&serde_json::from_slice::<Value>(&claims).ok()?["exp"])
}

/// Some servers write the number as text.
fn seconds(value: &Value) -> Option<Duration> {
    let number = value.as_f64().or_else(|| value.as_str()?.parse().ok())?;
    Duration::try_from_secs_f64(number).ok()
}

fn since_1970() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

fn read(file: File) -> std::io::Result<String> {
    let mut bytes = Vec::new();
    file.take(MAX_BYTES).read_to_end(&mut bytes)?;
    Ok(encoding_rs::UTF_8.decode(&bytes).0.into_owned())
}

/// The output goes to files with no name. A pipe could be held open by a process that the command leaves behind.
fn output_of(command: &str) -> Result<String> {
    let run = || {
        let (mut stdout, mut stderr) = (tempfile::tempfile()?, tempfile::tempfile()?);
        let mut child = Command::new("sh")
            .args(["-c", command])
            .stdin(Stdio::null())
            .stdout(stdout.try_clone()?)
            .stderr(stderr.try_clone()?)
            .process_group(0)
            .spawn()?;
        let start = Instant::now();
        let status = loop {
            if let Some(status) = child.try_wait()? {
                break status;
            }
            if start.elapsed() > COMMAND_TIMEOUT
                || stdout.metadata()?.len() + stderr.metadata()?.len() > 2 * MAX_BYTES
            {
                kill_process_group(Pid::from_child(&child), Signal::KILL)?;
                child.wait()?;
                let limits = format!("{} seconds or {} KiB", COMMAND_TIMEOUT.as_secs(), MAX_BYTES >> 10);
                return Err(std::io::Error::other(format!(
                    "it was stopped, after more than {limits}"
                )));
            }
            std::thread::sleep(Duration::from_millis(10));
        };
        stdout.rewind()?;
        stderr.rewind()?;
        if !status.success() {
            let complaint = read(stderr)?;
            let last_line = excerpt(complaint.trim().lines().last().unwrap_or_default(), 200);
            return Err(std::io::Error::other(format!(
                "it failed ({status}), saying {last_line}"
            )));
        }
        read(stdout)
    };
    run().map_err(Error::system)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<(String, u64), String> {
        let token = Token::parse(text, Duration::from_secs(1000)).map_err(|error| error.to_string())?;
        Ok((token.text, token.expires.as_secs()))
    }

    fn jwt(expires: u64) -> String {
        format!(
            "e30.{}.",
            BASE64_URL_SAFE_NO_PAD.encode(format!(r#"{{"exp":{expires}}}"#))
        )
    }

    #[test]
    fn a_token_expires_when_it_says_or_its_answer_does_or_else_in_15_minutes() {
        assert_eq!(parse(&format!("{}\r\n", jwt(1060))), Ok((jwt(1060), 1060)));
        let answer = format!(r#"{{"access_token": "{}", "expires_in": 500}}"#, jwt(1060));
        assert_eq!(parse(&answer), Ok((jwt(1060), 1060)));
        assert_eq!(
            parse(r#"{"access_token": "abc", "expires_in": "30"}"#),
            Ok(("abc".into(), 1030))
        );
        assert_eq!(parse("aHR0cHM6Ly9r"), Ok(("aHR0cHM6Ly9r".into(), 1900)));
        assert_eq!(parse(&jwt(999)), Err("its token has expired".into()));
    }

    #[test]
    fn a_command_that_gives_no_token_is_explained_without_its_output() {
        for (command, phrase) in [
            (
                "echo secret; echo no credentials >&2; exit 3",
                r#"it failed (exit status: 3), saying "no credentials""#,
            ),
            ("echo my secret", "a token and nothing else"),
            ("true", "a token and nothing else"),
            ("while echo secret; do :; done", "it was stopped"),
        ] {
            let error = TokenSource::Command(command.into())
                .fetch()
                .err()
                .unwrap()
                .to_string();
            assert!(
                error.starts_with("kafka.token_command: ") && error.contains(phrase),
                "{error}"
            );
            assert!(!error.contains("secret"), "{error}");
        }
    }
}
