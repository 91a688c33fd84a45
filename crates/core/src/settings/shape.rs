//! Which keys a settings struct has. They are found by asking its `Deserialize`, so no list of them
//! is kept by hand.

use std::fmt::{self, Display};

use serde::de::value::MapDeserializer;
use serde::de::{self, DeserializeOwned, Deserializer, IntoDeserializer, Visitor};

#[derive(Debug)]
pub(super) enum Shape {
    /// A struct: a table with these names.
    Table(Vec<(&'static str, Shape)>),
    /// A table whose names the user chooses.
    Map(Box<Shape>),
    /// What one key sets: a single value, or a whole array.
    Value,
}

impl Shape {
    pub fn of<T: DeserializeOwned>() -> Self {
        Self::at::<T>(&[])
    }

    fn at<T: DeserializeOwned>(path: &[&'static str]) -> Self {
        let below = |name| Self::at::<T>(&[path, &[name]].concat());
        match T::deserialize(Probe(path)) {
            Err(Asked::Struct(names)) => Self::Table(names.iter().map(|&name| (name, below(name))).collect()),
            Err(Asked::Map) => Self::Map(Box::new(below("any"))),
            _ => Self::Value,
        }
    }

    /// The names on the way to a key's value, or `None` if there is no such key.
    pub fn path_of<'k>(&self, key: &'k str) -> Option<Vec<&'k str>> {
        let (name, rest) = key
            .split_once('.')
            .map_or((key, None), |(name, rest)| (name, Some(rest)));
        let inner = match self {
            Self::Table(fields) => &fields.iter().find(|(field, _)| *field == name)?.1,
            // The last name may have dots in it, as `sasl.password` does.
            Self::Map(inner) if inner.is_value() => return (!key.is_empty()).then(|| vec![key]),
            // So may the name of a table, as a topic's does.
            Self::Map(inner) => {
                let through =
                    |(at, _): (usize, _)| Some([vec![&key[..at]], inner.path_of(&key[at + 1..])?].concat());
                return key.match_indices('.').find_map(through);
            }
            Self::Value => return None,
        };
        match rest {
            Some(rest) => Some([vec![name], inner.path_of(rest)?].concat()),
            None => inner.is_value().then(|| vec![name]),
        }
    }

    /// The key that is spelled like this when its dots are underscores.
    pub fn key_of_variable(&self, spelled: &str) -> Option<String> {
        let through = |name: &str, inner: &Self| match spelled.strip_prefix(name)? {
            "" => inner.is_value().then(|| name.to_owned()),
            rest => Some(format!(
                "{name}.{}",
                inner.key_of_variable(rest.strip_prefix('_')?)?
            )),
        };
        match self {
            Self::Table(fields) => fields.iter().find_map(|(name, inner)| through(name, inner)),
            Self::Map(inner) if inner.is_value() => (!spelled.is_empty()).then(|| spelled.to_owned()),
            Self::Map(inner) => spelled
                .match_indices('_')
                .find_map(|(at, _)| through(&spelled[..at], inner)),
            Self::Value => None,
        }
    }

    /// Every key. One that ends in a dot stands for all that start with it. Where the user names a
    /// table, the name is taken from the same place in the key `like`.
    pub fn keys(&self, like: &str) -> Vec<String> {
        let (chosen, rest) = like.split_once('.').unwrap_or((like, ""));
        let through = |name: &str, inner: &Self| match inner {
            Self::Value => vec![name.to_owned()],
            _ => inner
                .keys(rest)
                .iter()
                .map(|key| format!("{name}.{key}"))
                .collect(),
        };
        match self {
            Self::Table(fields) => fields
                .iter()
                .flat_map(|(name, inner)| through(name, inner))
                .collect(),
            Self::Map(inner) if inner.is_value() => vec![String::new()],
            Self::Map(inner) => through(chosen, inner),
            Self::Value => Vec::new(),
        }
    }

    fn is_value(&self) -> bool {
        matches!(self, Self::Value)
    }
}

/// A deserializer that finds the shape of the field at a path of names. It follows the path, and then fails
/// with an error that says which kind of value the field asked for.
struct Probe<'a>(&'a [&'static str]);

#[derive(Debug)]
enum Asked {
    Struct(&'static [&'static str]),
    Map,
    Value,
}

impl Probe<'_> {
    fn descend<'de, V: Visitor<'de>>(self, asked: Asked, visitor: V) -> Result<V::Value, Asked> {
        let Some((&name, rest)) = self.0.split_first() else {
            return Err(asked);
        };
        visitor.visit_map(MapDeserializer::new([(name, Probe(rest))].into_iter()))
    }
}

impl<'de> Deserializer<'de> for Probe<'_> {
    type Error = Asked;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Asked> {
        Err(Asked::Value)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Asked> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Asked> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Asked> {
        self.descend(Asked::Map, visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Asked> {
        self.descend(Asked::Struct(names), visitor)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct seq tuple tuple_struct enum identifier ignored_any
    }
}

impl IntoDeserializer<'_, Asked> for Probe<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl de::Error for Asked {
    fn custom<T: Display>(_: T) -> Self {
        Self::Value
    }
}

impl Display for Asked {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{self:?}")
    }
}

impl std::error::Error for Asked {}
