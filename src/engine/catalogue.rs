//! What is said about items: titles, categories, and which are hidden.

use std::collections::BTreeMap;

use crate::event::{Description, Id};
use crate::index::{ItemIndex, grown};

#[derive(Default)]
pub(crate) struct Catalogue {
    hidden: Vec<bool>,
    descriptions: Vec<Option<Box<Description>>>,
    /// Each category's items, in ascending order.
    members: BTreeMap<Id, Vec<ItemIndex>>,
}

impl Catalogue {
    #[inline]
    pub fn is_hidden(&self, item: ItemIndex) -> bool {
        self.hidden.get(item.at()) == Some(&true)
    }

    pub fn has_ever_hidden(&self) -> bool {
        !self.hidden.is_empty()
    }

    /// Whether there is nothing to say of the item.
    pub fn is_blank(&self, item: ItemIndex) -> bool {
        !self.is_hidden(item) && self.description(item).is_none()
    }

    /// Returns whether that changed anything.
    pub fn set_hidden(&mut self, item: ItemIndex, hidden: bool) -> bool {
        let changes = self.is_hidden(item) != hidden;
        if changes {
            *grown(&mut self.hidden, item.at()) = hidden;
        }
        changes
    }

    pub fn describe(&mut self, item: ItemIndex, news: &Description) {
        let description = grown(&mut self.descriptions, item.at()).get_or_insert_default();
        if news.title.is_some() {
            description.title.clone_from(&news.title);
        }
        let Some(categories) = &news.categories else { return };
        for old in description.categories.replace(categories.clone()).unwrap_or_default() {
            let members = self.members.entry(old.clone()).or_default();
            if let Ok(at) = members.binary_search(&item) {
                members.remove(at);
            }
            if members.is_empty() {
                self.members.remove(&old);
            }
        }
        for category in categories {
            let members = self.members.entry(category.clone()).or_default();
            if let Err(at) = members.binary_search(&item) {
                members.insert(at, item);
            }
        }
    }

    pub fn title(&self, item: ItemIndex) -> Option<&str> {
        self.description(item)?.title.as_deref()
    }

    pub fn categories_of(&self, item: ItemIndex) -> &[Id] {
        self.description(item).and_then(|description| description.categories.as_deref()).unwrap_or_default()
    }

    pub fn categories(&self) -> impl Iterator<Item = &Id> {
        self.members.keys()
    }

    pub fn members(&self, category: &str) -> &[ItemIndex] {
        self.members.get(category).map_or(&[], Vec::as_slice)
    }

    fn description(&self, item: ItemIndex) -> Option<&Description> {
        self.descriptions.get(item.at())?.as_deref()
    }
}
