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
}

impl Update {
    /// The id of the user that it is for.
    pub fn user(&self) -> &str {
        match self {
            Self::List(list) => &list.user,
            Self::Forgotten(user) => user,
        }
    }
}

impl Serialize for Update {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::List(list) => list.serialize(serializer),
            Self::Forgotten(user) => {
                let mut tombstone = serializer.serialize_struct("Forgotten", 2)?;
                tombstone.serialize_field("user", user)?;
                tombstone.serialize_field("items", &())?;
                tombstone.end()
            }
        }
    }
}
