//! The sections that settings may have, against which each key is checked as it is set.

use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::reader::{self, Refusal};
use super::shape::Shape;
use super::spelling;
use crate::error::Result;

/// A struct whose fields are settings. It derives `Deserialize`, with `#[serde(default)]`.
///
/// A field may be a value, a `Vec`, another struct or a map of either. Its key, its `FOLDIN_…`
/// variable and the advice for a wrong one all follow from that. `#[serde(flatten)]` hides keys.
pub trait Section: DeserializeOwned {
    /// What goes before its keys, such as `kafka.`. Sections may share one.
    const PREFIX: &str;
    /// A map whose names have dots, which a variable spells as underscores.
    const DOTTED_MAP: Option<&str> = None;
}

#[derive(Default)]
pub struct Schema {
    sections: Vec<KnownSection>,
}

struct KnownSection {
    prefix: &'static str,
    dotted_map: Option<&'static str>,
    shape: Shape,
    check: fn(&Value) -> Result<(), Refusal>,
}

impl Schema {
    pub fn with<S: Section>(mut self) -> Self {
        let check = |tree: &Value| reader::read::<S>(S::PREFIX, tree).map(drop);
        self.sections.push(KnownSection {
            prefix: S::PREFIX,
            dotted_map: S::DOTTED_MAP,
            shape: Shape::of::<S>(),
            check,
        });
        self
    }

    /// Reads one key alone, so that an error can name the file or the variable that gave it.
    pub(super) fn check(&self, key: &str, value: &Value) -> Result<()> {
        for section in &self.sections {
            if let Some(path) = key
                .strip_prefix(section.prefix)
                .and_then(|key| section.shape.path_of(key))
            {
                return match (section.check)(&tree_of([(path, value)])) {
                    Err(refusal) if !refusal.is_incomplete => Err(refusal.error),
                    _ => Ok(()),
                };
            }
        }
        let near = spelling::translated(key).or_else(|| spelling::nearest(key, self.keys(key)));
        Err(spelling::unknown_key(key, near))
    }

    /// The key that a `FOLDIN_…` variable sets, given the rest of its name.
    pub(super) fn key_of_variable(&self, name: &str) -> Option<String> {
        let name = name.to_lowercase();
        self.sections.iter().find_map(|section| {
            let key = section
                .shape
                .key_of_variable(name.strip_prefix(&section.prefix.replace('.', "_"))?)?;
            let is_dotted = section
                .dotted_map
                .is_some_and(|map| key.starts_with(&format!("{map}.")));
            Some(format!(
                "{}{}",
                section.prefix,
                if is_dotted { key.replace('_', ".") } else { key }
            ))
        })
    }

    /// Every key, as [`Shape::keys`] gives them.
    pub fn keys(&self, like: &str) -> impl Iterator<Item = String> {
        self.sections.iter().flat_map(move |section| {
            let keys = section
                .shape
                .keys(like.strip_prefix(section.prefix).unwrap_or(like));
            keys.into_iter().map(|key| format!("{}{key}", section.prefix))
        })
    }
}

/// Reads a section from the keys that it has, and passes over the others.
pub(super) fn read<'a, S: Section>(values: impl Iterator<Item = (&'a String, &'a Value)>) -> Result<S> {
    let shape = Shape::of::<S>();
    let own = values.filter_map(|(key, value)| Some((shape.path_of(key.strip_prefix(S::PREFIX)?)?, value)));
    reader::read(S::PREFIX, &tree_of(own)).map_err(|refusal| refusal.error)
}

/// Nested tables, with each value at the end of its path.
fn tree_of<'a>(values: impl IntoIterator<Item = (Vec<&'a str>, &'a Value)>) -> Value {
    let mut tree = Value::Table(Table::new());
    for (path, value) in values {
        let place = path.into_iter().try_fold(&mut tree, |table, name| {
            Some(table.as_table_mut()?.entry(name).or_insert(Table::new().into()))
        });
        if let Some(place) = place {
            *place = value.clone();
        }
    }
    tree
}
