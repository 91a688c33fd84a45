//! The one loader of settings, from files, variables and calls.
//!
//! [`Settings`] holds the values that were given, by key, so that one source can go over another.
//! What the keys are is up to the code that uses them: each module has a [`Section`], a struct with
//! its keys' types and defaults. A [`Schema`] of all the sections checks each value as it is set.

mod reader;
mod schema;
mod shape;
mod spelling;
#[cfg(test)]
mod tests;
mod values;

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::path::Path;

pub use schema::{Schema, Section};
pub(crate) use spelling::nearest;
use toml::Value;
pub use values::{Number, Span, Text, Whole, bytes, number_in, parsed, some_text, topic_name, topic_names};

use crate::error::{Error, Result};

const LARGEST_FILE: u64 = 1 << 20;
/// The prefix of the keys of event weights. The rest of such a key is an event type, which ignores case and
/// may hold any character.
const WEIGHTS: &str = "events.weights.";

/// The settings that differ from the defaults. The keys are those of the settings file.
#[derive(Clone)]
pub struct Settings {
    /// The values by dotted key. None is a table, because each entry of a table has a key of its own.
    values: BTreeMap<String, Value>,
    schema: &'static Schema,
}

impl Settings {
    /// Empty settings, which reject any key or value that the schema does not allow.
    pub fn checked_by(schema: &'static Schema) -> Self {
        Self { values: BTreeMap::new(), schema }
    }

    pub fn read<S: Section>(&self) -> Result<S> {
        schema::read(self.values.iter())
    }

    /// Sets one key, as `--set key=value` does.
    pub fn with(mut self, key: &str, value: impl Display) -> Result<Self> {
        self.set(key, &value.to_string())?;
        Ok(self)
    }

    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        self.set_value(key, value.into())
    }

    fn set_value(&mut self, key: &str, value: Value) -> Result<()> {
        self.schema.check(key, &value)?;
        let key = if key.starts_with(WEIGHTS) {
            key.to_lowercase()
        } else {
            key.to_owned()
        };
        self.values.insert(key, value);
        Ok(())
    }

    pub fn with_file(self, path: &Path) -> Result<Self> {
        read_text(path)
            .and_then(|text| self.with_toml(&text))
            .map_err(|error| error.at(path.display()))
    }

    pub fn with_toml(mut self, text: &str) -> Result<Self> {
        let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
            // The parser's own message quotes the line, which may hold a password.
            let before = error
                .span()
                .and_then(|span| text.get(..span.start))
                .unwrap_or_default();
            Error::usage(format!(
                "line {}: {}",
                before.matches('\n').count() + 1,
                error.message()
            ))
        })?;
        self.set_table("", table)?;
        Ok(self)
    }

    fn set_table(&mut self, prefix: &str, table: toml::Table) -> Result<()> {
        for (name, value) in table {
            let key = format!("{prefix}{name}");
            match value {
                Value::Table(inner) => self.set_table(&format!("{key}."), inner)?,
                value => self.set_value(&key, value)?,
            }
        }
        Ok(())
    }

    /// Takes the `FOLDIN_…` variables. Returns the names of those that match no key.
    pub fn set_variables(
        &mut self,
        variables: impl Iterator<Item = (String, String)>,
    ) -> Result<Vec<String>> {
        let mut unknown = Vec::new();
        for (name, value) in variables {
            match name
                .strip_prefix("FOLDIN_")
                .map(|rest| self.schema.key_of_variable(rest))
            {
                Some(Some(key)) => self.set(&key, &value).map_err(|error| error.at(name))?,
                Some(None) => unknown.push(name),
                None => {}
            }
        }
        Ok(unknown)
    }

    /// These settings, with `base` filling in the keys that they leave out.
    pub fn over(&self, base: &Self) -> Self {
        let values = base
            .values
            .clone()
            .into_iter()
            .chain(self.values.clone())
            .collect();
        Self { values, schema: self.schema }
    }

    /// The keys that decide what a model is, which a state folder remembers.
    pub fn remembered(&self) -> Self {
        self.only(&["preset", "model.", WEIGHTS, "events.neutral_rating"])
    }

    pub fn only(&self, prefixes: &[&str]) -> Self {
        let mut values = self.values.clone();
        values.retain(|key, _| prefixes.iter().any(|prefix| key.starts_with(prefix)));
        Self { values, schema: self.schema }
    }

    pub fn without_remembered(&self) -> Self {
        let (remembered, mut values) = (self.remembered().values, self.values.clone());
        values.retain(|key, _| !remembered.contains_key(key));
        Self { values, schema: self.schema }
    }

    /// One line a key. A state stores this text.
    pub fn to_toml(&self) -> String {
        let line = |(key, value): (&String, &Value)| {
            let key = match key.strip_prefix(WEIGHTS) {
                Some(event_type) => format!("{WEIGHTS}{}", Value::from(event_type)),
                None => key.clone(),
            };
            // A number or a boolean that was given as text is written without quotes.
            let bare = value.as_str().and_then(|text| text.parse::<Value>().ok());
            let bare = bare.filter(|bare| bare.is_bool() || bare.is_integer() || bare.is_float());
            format!("{key} = {}\n", bare.as_ref().unwrap_or(value))
        };
        self.values.iter().map(line).collect()
    }
}

/// Shows keys alone, because values may be secrets.
impl fmt::Debug for Settings {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_set().entries(self.values.keys()).finish()
    }
}

/// Reads a text file in any encoding that editors commonly save it in.
fn read_text(path: &Path) -> Result<String> {
    use std::io::Read;
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
        .map_err(Error::usage)?;
    if bytes.len() as u64 > LARGEST_FILE {
        return Err(Error::usage("a settings file is at most 1 MiB"));
    }
    let fallback = if std::str::from_utf8(&bytes).is_ok() {
        encoding_rs::UTF_8
    } else {
        encoding_rs::WINDOWS_1252
    };
    let (text, ..) = fallback.decode(&bytes);
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
