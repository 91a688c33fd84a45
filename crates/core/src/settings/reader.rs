//! Reading typed settings from values that may be only text.
//!
//! A variable and `--set` give text, where a file gives TOML. So the type that is asked for decides
//! how a value is read: `"8"` is a number for `model.rank`, and `8` is text for `kafka.group`.

use std::fmt::{self, Display};

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeOwned, Deserializer, Expected, IntoDeserializer, Unexpected, Visitor};
use serde_path_to_error::Segment;
use toml::Value;

use super::spelling;
use crate::error::Error;

/// Why settings could not be read.
pub(super) struct Refusal {
    pub error: Error,
    /// Whether a table only lacks a key, which a later setting may still give.
    pub is_incomplete: bool,
}

/// `prefix` goes before the keys in messages.
pub(super) fn read<T: DeserializeOwned>(prefix: &str, tree: &Value) -> Result<T, Refusal> {
    serde_path_to_error::deserialize(Reader(tree.clone())).map_err(|failure| {
        let (mut value, mut is_in_array) = (tree, false);
        for segment in failure.path() {
            is_in_array |= matches!(segment, Segment::Seq { .. });
            let inner = match segment {
                Segment::Map { key } => value.get(key),
                Segment::Seq { index } => value.get(index),
                _ => None,
            };
            value = inner.unwrap_or(value);
        }
        let key = format!("{prefix}{}", failure.path());
        let key = key.trim_end_matches('.');
        let problem = failure.into_inner();
        let is_incomplete = matches!(problem, Problem::Missing(_)) && !is_in_array;
        let error = match problem {
            Problem::Expected(expected) => {
                Error::usage(format!("{key} must be {expected}, not {:?}", text_of(value)))
            }
            Problem::Missing(name) => Error::usage(format!("{key}.{name} is missing")),
            Problem::Unknown(name, known) => {
                let near = spelling::nearest(&name, known.iter().map(|&name| name.to_owned()));
                spelling::unknown_key(&format!("{key}.{name}"), near.map(|near| format!("{key}.{near}")))
            }
            Problem::Other(problem) => Error::usage(problem).at(key),
        };
        Refusal { error, is_incomplete }
    })
}

/// A value as `--set` would give it. An array's elements are joined by commas.
pub(super) fn text_of(value: &Value) -> String {
    let plain = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    match value {
        Value::Array(elements) => elements.iter().map(plain).collect::<Vec<_>>().join(","),
        single => plain(single),
    }
}

struct Reader(Value);

impl Reader {
    fn parse<T: std::str::FromStr>(&self, expected: &str) -> Result<T, Problem> {
        text_of(&self.0)
            .parse()
            .map_err(|_| Problem::Expected(expected.to_owned()))
    }

    fn into_table(self) -> Result<toml::Table, Problem> {
        match self.0 {
            Value::Table(table) => Ok(table),
            _ => Err(Problem::Expected("a table".to_owned())),
        }
    }
}

macro_rules! parse_as {
    ($visit:ident, $expected:literal: $($method:ident)+) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
            visitor.$visit(self.parse($expected)?)
        }
    )+};
}

impl<'de> Deserializer<'de> for Reader {
    type Error = Problem;

    parse_as!(visit_bool, "true or false": deserialize_bool);
    parse_as!(visit_u64, "a whole number from 0": deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);
    parse_as!(visit_i64, "a whole number": deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64);
    parse_as!(visit_f64, "a number": deserialize_f32 deserialize_f64);
    parse_as!(visit_string, "text": deserialize_str deserialize_string);

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match self.0 {
            Value::Table(_) => self.deserialize_map(visitor),
            Value::Array(_) => self.deserialize_seq(visitor),
            Value::Boolean(switch) => visitor.visit_bool(switch),
            Value::Integer(number) => visitor.visit_i64(number),
            Value::Float(number) => visitor.visit_f64(number),
            Value::String(_) | Value::Datetime(_) => self.deserialize_string(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Problem> {
        visitor.visit_newtype_struct(self)
    }

    /// Text is an array as TOML writes one, or else has commas between its elements.
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        let elements = match self.0 {
            Value::Array(elements) => elements,
            Value::String(text) if text.is_empty() => Vec::new(),
            Value::String(text) if text.starts_with('[') => match text.parse() {
                Ok(Value::Array(elements)) => elements,
                _ => return Err(Problem::Expected("an array as TOML writes one".to_owned())),
            },
            Value::String(text) => text.split(',').map(|element| element.trim().into()).collect(),
            single => vec![single],
        };
        SeqDeserializer::new(elements.into_iter().map(Reader)).deserialize_any(visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        let entries = self
            .into_table()?
            .into_iter()
            .map(|(name, value)| (name, Reader(value)));
        MapDeserializer::new(entries).deserialize_any(visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Problem> {
        let table = self.into_table()?;
        match table.keys().find(|name| !names.contains(&name.as_str())) {
            Some(unknown) => Err(Problem::Unknown(unknown.clone(), names)),
            None => Reader(table.into()).deserialize_map(visitor),
        }
    }

    /// A choice is written as its variant's name in lower case.
    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Problem> {
        let text = text_of(&self.0);
        match variants.iter().find(|variant| variant.to_lowercase() == text) {
            Some(&variant) => visitor.visit_enum(variant.into_deserializer()),
            None => Err(Problem::Expected(format!(
                "one of {}",
                variants.join(", ").to_lowercase()
            ))),
        }
    }

    serde::forward_to_deserialize_any! {
        i128 u128 char bytes byte_buf unit unit_struct tuple tuple_struct identifier ignored_any
    }
}

impl IntoDeserializer<'_, Problem> for Reader {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

/// What is wrong with a value, before its key is known.
#[derive(Debug)]
enum Problem {
    Expected(String),
    Missing(&'static str),
    /// An unknown name, and the names that its table allows.
    Unknown(String, &'static [&'static str]),
    Other(String),
}

impl de::Error for Problem {
    fn custom<T: Display>(problem: T) -> Self {
        Self::Other(problem.to_string())
    }

    fn invalid_type(_: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::Expected(expected.to_string())
    }

    fn invalid_value(_: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::Expected(expected.to_string())
    }

    fn missing_field(name: &'static str) -> Self {
        Self::Missing(name)
    }
}

impl Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{self:?}")
    }
}

impl std::error::Error for Problem {}
