//! What a user can say about a file.

use std::path::PathBuf;

use foldin_core::event::{EventSettings, Role, fallbacks};

/// The column that each role has, counted from 0.
pub(super) type Roles = [Option<usize>; Role::ALL.len()];

/// What the rows are read as.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Purpose {
    #[default]
    Events,
    /// Users and items to score: other columns do not matter.
    Pairs,
    /// A catalogue: items with their text, their vectors and, in its other columns, their attributes.
    Items,
    /// Items with their text: other columns do not matter.
    Titles,
}

impl Purpose {
    pub(super) fn is_about_items(self) -> bool {
        matches!(self, Self::Items | Self::Titles)
    }
}

#[derive(Clone, Debug, Default)]
pub struct FileOptions {
    pub purpose: Purpose,
    /// Field names in these settings also serve the topic, so a file need not have a column for each.
    pub events: EventSettings,
    /// The columns that flags name, which must be there: a name, a number from 1, a pointer, or `none`.
    /// Commas part fallbacks.
    pub columns: [Option<String>; Role::ALL.len()],
    pub no_header: bool,
    pub wide: bool,
    pub baskets: bool,
    /// What the table writes where there is no rating.
    pub not_rated: Vec<String>,
    /// Ids that stand for no user. If there are any, a row with no user is left out, and is no reject.
    pub missing_users: Vec<String>,
    /// Whether `NA`, `null` and the like are ids as any other.
    pub literal_ids: bool,
    /// A row is kept if each column that is named holds one of the values given for it.
    pub keep: Vec<(String, String)>,
    pub strict: bool,
    pub rejects: Option<PathBuf>,
}

impl FileOptions {
    pub(super) fn has_many_items_in_a_row(&self) -> bool {
        self.wide || self.baskets
    }

    /// The names or pointers that a flag, or else the settings, give for a role.
    pub fn places_of(&self, role: Role) -> Vec<String> {
        let flag = self.columns[role as usize].as_deref();
        flag.map_or_else(|| self.events.fields[role as usize].clone(), fallbacks)
    }
}

/// Whether a row passes `keep`, given a way to compare its columns.
pub(super) fn is_kept<C: PartialEq>(keep: &[(C, String)], holds: impl Fn(&C, &str) -> bool) -> bool {
    keep.iter().all(|(column, _)| {
        keep.iter()
            .any(|(other, value)| other == column && holds(column, value))
    })
}
