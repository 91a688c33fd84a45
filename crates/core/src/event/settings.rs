//! The settings that say how to read events.

use std::collections::BTreeSet;

use serde::Deserialize;

use super::{DateOrder, Role};
use crate::error::Result;
use crate::settings::{Section, Settings, Text};

/// How to read events.
#[derive(Clone, Debug, Default)]
pub struct EventSettings {
    /// The column name or JSON pointer that was given for each role.
    pub fields: [Option<String>; Role::ALL.len()],
    pub date_order: Option<DateOrder>,
    /// Whether the unnamed number of an Oryx line is a rating, as it is under explicit feedback.
    pub strength_is_rating: bool,
    /// Whether every object describes an item, as in a catalogue.
    pub items_only: bool,
    /// The event types that have a weight, by default or from `events.weights`.
    pub weighted_types: BTreeSet<String>,
}

impl EventSettings {
    pub fn read(
        settings: &Settings,
        strength_is_rating: bool,
        weighted_types: BTreeSet<String>,
    ) -> Result<Self> {
        let keys: EventKeys = settings.read()?;
        Ok(Self {
            fields: Role::ALL.map(|role| keys.fields.of(role).map(|name| name.0.clone())),
            date_order: match keys.date_order {
                DateOrderChoice::Auto => None,
                DateOrderChoice::Dmy => Some(DateOrder::DayFirst),
                DateOrderChoice::Mdy => Some(DateOrder::MonthFirst),
            },
            strength_is_rating,
            items_only: false,
            weighted_types,
        })
    }
}

/// The keys of `[events]` that the decoder reads.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct EventKeys {
    date_order: DateOrderChoice,
    fields: FieldKeys,
}

impl Section for EventKeys {
    const PREFIX: &str = "events.";
}

#[derive(Default, Deserialize)]
enum DateOrderChoice {
    #[default]
    Auto,
    Dmy,
    Mdy,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct FieldKeys {
    user: Option<Text>,
    item: Option<Text>,
    r#type: Option<Text>,
    value: Option<Text>,
    rating: Option<Text>,
    time: Option<Text>,
    id: Option<Text>,
    op: Option<Text>,
    title: Option<Text>,
    categories: Option<Text>,
    description: Option<Text>,
    attributes: Option<Text>,
    vector: Option<Text>,
    items: Option<Text>,
    list: Option<Text>,
}

impl FieldKeys {
    fn of(&self, role: Role) -> Option<&Text> {
        match role {
            Role::User => self.user.as_ref(),
            Role::Item => self.item.as_ref(),
            Role::Type => self.r#type.as_ref(),
            Role::Value => self.value.as_ref(),
            Role::Rating => self.rating.as_ref(),
            Role::Time => self.time.as_ref(),
            Role::Id => self.id.as_ref(),
            Role::Op => self.op.as_ref(),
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
