//! The settings that say how to read events.

use std::collections::{BTreeMap, BTreeSet};

use compact_str::CompactString;
use serde::de::{Error as _, Unexpected};
use serde::{Deserialize, Deserializer};

use super::{Cell, DateOrder, Fields, Role};
use crate::error::Result;
use crate::settings::{Section, Settings, parsed};

/// How to read events.
#[derive(Clone, Debug, Default)]
pub struct EventSettings {
    /// The column names or JSON pointers that were given for each role. The first that is filled in counts.
    pub fields: [Vec<String>; Role::ALL.len()],
    pub date_order: Option<DateOrder>,
    /// Whether the unnamed number of an Oryx line is a rating, as it is under explicit feedback.
    pub strength_is_rating: bool,
    /// Whether every object describes an item, as in a catalogue.
    pub items_only: bool,
    /// The event types that have a weight, by default or from `events.weights`.
    pub weighted_types: BTreeSet<String>,
    /// The type of a counted event that names none.
    pub default_type: Option<CompactString>,
    /// Whether an event is skipped if its type has no weight.
    pub skips_unweighted: bool,
    /// Whether every object without an `op` is a table's row, and every tombstone a row's deletion.
    pub is_table: bool,
    /// The whole settings of each topic that has any of its own.
    pub topics: BTreeMap<String, EventSettings>,
}

impl EventSettings {
    pub fn read(
        settings: &Settings,
        strength_is_rating: bool,
        weighted_types: BTreeSet<String>,
    ) -> Result<Self> {
        let EventKeys { date_order, fields, default_type, unweighted, topics } = settings.read()?;
        let usual = Self { strength_is_rating, weighted_types, ..Self::default() };
        let shared = usual.changed_by(&TopicKeys {
            date_order,
            fields,
            default_type,
            unweighted,
            ..TopicKeys::default()
        });
        let of_topic = |(topic, keys)| (topic, shared.changed_by(&keys));
        Ok(Self { topics: topics.into_iter().map(of_topic).collect(), ..shared })
    }

    fn changed_by(&self, keys: &TopicKeys) -> Self {
        let places = |role| {
            keys.fields
                .of(role)
                .map_or(&self.fields[role as usize], |given| &given.0)
        };
        Self {
            fields: Role::ALL.map(|role| places(role).clone()),
            date_order: match keys.date_order {
                None => self.date_order,
                Some(DateOrderChoice::Auto) => None,
                Some(DateOrderChoice::Dmy) => Some(DateOrder::DayFirst),
                Some(DateOrderChoice::Mdy) => Some(DateOrder::MonthFirst),
            },
            default_type: match &keys.default_type {
                Some(TypeName(name)) => Some(name.clone()).filter(|name| !name.is_empty()),
                None => self.default_type.clone(),
            },
            skips_unweighted: (keys.unweighted)
                .map_or(self.skips_unweighted, |choice| choice == Unweighted::Skip),
            is_table: keys.table,
            items_only: keys.catalogue,
            ..self.clone()
        }
    }

    /// Gives the default type to fields that have none.
    #[inline]
    pub fn fill_in_type(&self, fields: &mut Fields<'_>) {
        if let Some(name) = self
            .default_type
            .as_ref()
            .filter(|_| fields[Role::Type].is_empty())
        {
            fields[Role::Type] = Cell::Text(name.to_string().into());
        }
    }

    /// Whether these are the fields of an event that foldin has no use for, such as a tracker's page view.
    #[inline]
    pub fn skips(&self, fields: &Fields<'_>) -> bool {
        let is_unweighted = |name: CompactString| {
            !matches!(name.as_str(), "" | "rating") && !self.weighted_types.contains(name.as_str())
        };
        self.skips_unweighted
            && !self.items_only
            && fields[Role::Op].is_empty()
            && fields[Role::Rating].is_empty()
            && fields[Role::Type].to_word(Role::Type).is_ok_and(is_unweighted)
    }
}

/// The names or pointers that one text stands for. Commas part them, but a name may have a comma in it too, so the
/// whole text comes first.
pub fn fallbacks(text: &str) -> Vec<String> {
    let parts = text.split(',').map(str::trim).filter(|part| !part.is_empty());
    let parts = parts.filter(|_| text.contains(','));
    std::iter::once(text).chain(parts).map(str::to_owned).collect()
}

/// The keys of `[events]` that the decoder reads.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct EventKeys {
    date_order: Option<DateOrderChoice>,
    fields: FieldKeys,
    default_type: Option<TypeName>,
    unweighted: Option<Unweighted>,
    topics: BTreeMap<String, TopicKeys>,
}

impl Section for EventKeys {
    const PREFIX: &str = "events.";
}

/// The keys of `[events.topics.NAME]`.
#[derive(Default, Deserialize)]
#[serde(default)]
struct TopicKeys {
    date_order: Option<DateOrderChoice>,
    fields: FieldKeys,
    default_type: Option<TypeName>,
    unweighted: Option<Unweighted>,
    table: bool,
    catalogue: bool,
}

#[derive(Deserialize)]
enum DateOrderChoice {
    Auto,
    Dmy,
    Mdy,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
enum Unweighted {
    Count,
    Skip,
}

/// An event type, which is empty for none.
struct TypeName(CompactString);

impl<'de> Deserialize<'de> for TypeName {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parsed(deserializer, "an event type", |text| {
            Cell::text(text).to_word(Role::Type).ok().map(Self)
        })
    }
}

/// One name or pointer, or a list of them.
struct Places(Vec<String>);

impl<'de> Deserialize<'de> for Places {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text_of = |value: &toml::Value| match value {
            toml::Value::String(text) if !text.is_empty() => Some(text.clone()),
            toml::Value::Integer(column) => Some(column.to_string()),
            _ => None,
        };
        let mut value = toml::Value::deserialize(deserializer)?;
        // A variable and `--set` give a list as text.
        if let Some(Ok(list @ toml::Value::Array(_))) = value.as_str().map(str::parse) {
            value = list;
        }
        let places = match &value {
            toml::Value::Array(list) if !list.is_empty() => list.iter().map(text_of).collect(),
            single => text_of(single).map(|text| fallbacks(&text)),
        };
        let expected = "some text, or a list of texts";
        places
            .map(Self)
            .ok_or_else(|| D::Error::invalid_value(Unexpected::Other("this"), &expected))
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct FieldKeys {
    user: Option<Places>,
    item: Option<Places>,
    r#type: Option<Places>,
    value: Option<Places>,
    rating: Option<Places>,
    time: Option<Places>,
    id: Option<Places>,
    op: Option<Places>,
    into: Option<Places>,
    title: Option<Places>,
    categories: Option<Places>,
    description: Option<Places>,
    attributes: Option<Places>,
    vector: Option<Places>,
    items: Option<Places>,
    list: Option<Places>,
}

impl FieldKeys {
    fn of(&self, role: Role) -> Option<&Places> {
        match role {
            Role::User => self.user.as_ref(),
            Role::Item => self.item.as_ref(),
            Role::Type => self.r#type.as_ref(),
            Role::Value => self.value.as_ref(),
            Role::Rating => self.rating.as_ref(),
            Role::Time => self.time.as_ref(),
            Role::Id => self.id.as_ref(),
            Role::Op => self.op.as_ref(),
            Role::Into => self.into.as_ref(),
            Role::Title => self.title.as_ref(),
            Role::Categories => self.categories.as_ref(),
            Role::Description => self.description.as_ref(),
            Role::Attributes => self.attributes.as_ref(),
            Role::Vector => self.vector.as_ref(),
            Role::Items => self.items.as_ref(),
            Role::List => self.list.as_ref(),
        }
    }
}
