//! What the engine answers with. These serialise to the messages of the recommendations topic.

use serde::ser::SerializeStruct;
use serde::{Serialize, Serializer};

/// One user's recommendations, best first.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct List {
    /// The user's id.
    pub user: String,
    /// The recommended items, best first.
    pub items: Vec<Recommendation>,
    /// Whether the list is the user's own.
    pub source: Source,
    /// The number of the model that made it: 0 before the first.
    pub model: u64,
    /// How many of the user's events it has taken in.
    pub version: u64,
}

/// An item's place in a list.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Recommendation {
    /// The item's id.
    pub item: String,
    /// Higher is better. Scores compare within one list only.
    pub score: f32,
}

/// A named list, or one page of it, best first.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct NamedList {
    /// The list's name.
    pub list: String,
    /// The experiment that chose this list, if one was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub experiment: Option<String>,
    /// The user's arm of that experiment.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub arm: Option<String>,
    /// The user that it was asked for, if any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    /// The viewed item that it was asked for, if any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub item: Option<String>,
    /// The recommended items, best first.
    pub items: Vec<ListedItem>,
    /// Whether the list was made for this user, item or basket, or is what anyone would get.
    pub source: Source,
    /// The number of the model that made it: 0 before the first.
    pub model: u64,
    /// How many of the user's events it has taken in.
    pub version: u64,
}

/// An item's place in a named list.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ListedItem {
    /// The item's id.
    pub item: String,
    /// Higher is better. Scores compare within one list only.
    pub score: f32,
    /// The item's title, if details were asked for and it has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub title: Option<String>,
    /// The item's categories, if details were asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub categories: Option<Vec<String>>,
    /// The item's attributes as an `item` event has them, if details were asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<Object>))]
    pub attributes: Option<serde_json::Map<String, serde_json::Value>>,
}

/// Where a list came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Source {
    /// From the user's history.
    Personal,
    /// What is trending: there is no model yet, or nothing that the user likes.
    Trending,
}

/// News for one user.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Update {
    /// The user's current list.
    List(List),
    /// The user with this id has been forgotten: on the topic, a tombstone.
    Forgotten(String),
    /// The user's list for a named list's own topic. Only the service makes these.
    #[doc(hidden)]
    Named(Box<NamedList>),
}

impl Update {
    /// The id of the user that it is for.
    pub fn user(&self) -> &str {
        match self {
            Self::List(list) => &list.user,
            Self::Forgotten(user) => user,
            Self::Named(list) => list.user.as_deref().unwrap_or_default(),
        }
    }
}

impl Serialize for Update {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::List(list) => list.serialize(serializer),
            Self::Named(list) => list.serialize(serializer),
            Self::Forgotten(user) => {
                let mut tombstone = serializer.serialize_struct("Forgotten", 2)?;
                tombstone.serialize_field("user", user)?;
                tombstone.serialize_field("items", &())?;
                tombstone.end()
            }
        }
    }
}
