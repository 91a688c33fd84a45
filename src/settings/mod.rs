//! The one loader of settings: checked values by key, from files, variables and calls.
//!
//! It knows what each key may hold, and nothing of what it means. Each module reads its own keys,
//! with its own defaults, into its own struct.

mod keys;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::net::SocketAddr;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use crate::error::{Error, Result};

const LARGEST_FILE: u64 = 1 << 20;

/// The settings that differ from the defaults. The keys are those of the settings file.
///
/// ```
/// let settings = foldin::Settings::default().with("model.rank", 16)?.with("ranking.count", 5)?;
/// assert!(settings.with("model.rnak", 16).is_err());
/// # Ok::<(), foldin::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Settings {
    values: BTreeMap<String, String>,
}

impl Settings {
    /// Reads a TOML settings file.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        read_text(path).and_then(|text| Self::from_toml(&text)).map_err(|error| error.at(path.display()))
    }

    /// Sets one key, as `--set key=value` does.
    pub fn with(mut self, key: &str, value: impl Display) -> Result<Self> {
        self.set(key, &value.to_string())?;
        Ok(self)
    }

    pub(crate) fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let Some(kind) = keys::kind_of(key) else {
            let hint = keys::nearest(key).map_or_else(String::new, |near| format!("; did you mean {near}?"));
            return Err(Error::usage(format!("there is no setting {key}{hint}")));
        };
        if let Some(expected) = kind.complaint(value) {
            return Err(Error::usage(format!("{key} must be {expected}, not {value:?}")));
        }
        // Event types are matched in any case.
        let key = if key.starts_with("events.weights.") { key.to_lowercase() } else { key.to_owned() };
        self.values.insert(key, value.to_owned());
        Ok(())
    }

    pub(crate) fn from_toml(text: &str) -> Result<Self> {
        let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
            // The parser's own message quotes the line, which may hold a password.
            let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
            Error::usage(format!("line {}: {}", before.matches('\n').count() + 1, error.message()))
        })?;
        let mut settings = Self::default();
        settings.set_table("", &table)?;
        Ok(settings)
    }

    fn set_table(&mut self, prefix: &str, table: &toml::Table) -> Result<()> {
        let plain = |value: &toml::Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        for (name, value) in table {
            let key = format!("{prefix}{name}");
            match value {
                toml::Value::Table(inner) => self.set_table(&format!("{key}."), inner)?,
                toml::Value::Array(list) => {
                    self.set(&key, &list.iter().map(plain).collect::<Vec<_>>().join(","))?
                }
                single => self.set(&key, &plain(single))?,
            }
        }
        Ok(())
    }

    /// Takes the `FOLDIN_…` variables. Returns the names of those that match no key.
    pub(crate) fn set_variables(
        &mut self,
        variables: impl Iterator<Item = (String, String)>,
    ) -> Result<Vec<String>> {
        let mut unknown = Vec::new();
        for (name, value) in variables {
            match name.strip_prefix("FOLDIN_").map(keys::key_of_variable) {
                Some(Some(key)) => self.set(&key, &value).map_err(|error| error.at(name))?,
                Some(None) => unknown.push(name),
                None => {}
            }
        }
        Ok(unknown)
    }

    /// These settings, with `base` filling in the keys that they leave out.
    pub(crate) fn over(&self, base: &Self) -> Self {
        Self { values: base.values.clone().into_iter().chain(self.values.clone()).collect() }
    }

    /// The keys that decide what a model is, which a state folder remembers.
    pub(crate) fn remembered(&self) -> Self {
        self.only(&["preset", "model.", "events.weights.", "events.neutral_rating"])
    }

    pub(crate) fn only(&self, prefixes: &[&str]) -> Self {
        let mut values = self.values.clone();
        values.retain(|key, _| prefixes.iter().any(|prefix| key.starts_with(prefix)));
        Self { values }
    }

    pub(crate) fn without_remembered(&self) -> Self {
        let (remembered, mut values) = (self.remembered().values, self.values.clone());
        values.retain(|key, _| !remembered.contains_key(key));
        Self { values }
    }

    pub(crate) fn to_toml(&self) -> String {
        let line = |(key, value): (&String, &String)| {
            let is_bare = matches!(
                keys::kind_of(key),
                Some(keys::Kind::Switch | keys::Kind::Whole(..) | keys::Kind::Number(..))
            );
            let typed = value.parse::<toml::Value>().ok().filter(|_| is_bare);
            let key = match key.strip_prefix("events.weights.") {
                Some(event_type) => format!("events.weights.{}", toml::Value::from(event_type)),
                None => key.clone(),
            };
            format!("{key} = {}\n", typed.unwrap_or_else(|| value.as_str().into()))
        };
        self.values.iter().map(line).collect()
    }

    pub(crate) fn text(&self, key: &str) -> Option<&str> {
        debug_assert!(keys::kind_of(key).is_some(), "{key} is not a key");
        self.values.get(key).map(String::as_str)
    }

    pub(crate) fn get<T: FromStr>(&self, key: &str) -> Option<T> {
        self.text(key)?.parse().ok()
    }

    /// `None` when the key is `off`.
    pub(crate) fn span(&self, key: &str, default: &str) -> Option<Duration> {
        keys::parse_span(self.text(key).unwrap_or(default))
    }

    /// `None` when the key is `off`.
    pub(crate) fn address(&self, key: &str, default: &str) -> Option<SocketAddr> {
        keys::parse_address(self.text(key).unwrap_or(default))
    }

    /// The keys that start with `prefix`, without it, and their values.
    pub(crate) fn under<'a>(&'a self, prefix: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.values.iter().filter_map(move |(key, value)| Some((key.strip_prefix(prefix)?, value.as_str())))
    }
}

/// Shows keys alone, because values may be secrets.
impl fmt::Debug for Settings {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_set().entries(self.values.keys()).finish()
    }
}

/// Reads a file as editors on any system save it.
fn read_text(path: &Path) -> Result<String> {
    use std::io::Read;
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
        .map_err(Error::usage)?;
    if bytes.len() as u64 > LARGEST_FILE {
        return Err(Error::usage("a settings file is at most 1 MiB"));
    }
    let fallback =
        if std::str::from_utf8(&bytes).is_ok() { encoding_rs::UTF_8 } else { encoding_rs::WINDOWS_1252 };
    let (text, ..) = fallback.decode(&bytes);
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
