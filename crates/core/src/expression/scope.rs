//! What the names in an expression stand for.

use smallvec::SmallVec;

use super::value::{Group, Value};
use crate::catalog::Catalog;
use crate::event::Time;
use crate::index::ItemIndex;

/// The names that every item has, unless it has an attribute of that name.
pub(super) const BUILT_IN: [&str; 4] = ["item", "title", "category", "categories"];

/// The items' ids. The history owns them, and expressions lie below it, since the settings hold some.
pub(crate) trait ItemIds: Sync {
    fn count(&self) -> usize;
    fn id(&self, item: ItemIndex) -> &str;
}

#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub ids: &'a dyn ItemIds,
    pub catalog: &'a Catalog,
    /// The item that is being viewed.
    pub viewed: Option<ItemIndex>,
    pub now: Option<Time>,
}

impl<'a> Scope<'a> {
    pub(super) fn value_of(&self, item: ItemIndex, name: &str) -> Value<'a> {
        let details = self.catalog.details(item);
        if let Some(attribute) = details.attribute(name) {
            return attribute.into();
        }
        match name {
            "item" => Value::Text(self.ids.id(item)),
            "title" => details.shown_title().map_or(Value::Null, Value::Text),
            "category" | "categories" if details.categories.is_empty() => Value::NoCategories,
            "category" | "categories" => Value::Set(&details.categories),
            _ => Value::Null,
        }
    }

    /// The item's values of an attribute.
    pub fn groups_of(&self, item: ItemIndex, name: &str) -> SmallVec<[Group<'a>; 2]> {
        self.value_of(item, name).groups()
    }
}
