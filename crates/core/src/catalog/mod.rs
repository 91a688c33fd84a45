//! What is said about items: their text, their categories, and which are hidden.
//!
//! How alike two items' texts are depends only on what the catalogue holds now. It does not depend on the order of
//! the changes, or on what was asked before.

mod cache;
mod nearest;
mod postings;
mod terms;
#[cfg(test)]
mod tests;
mod words;

use std::collections::BTreeMap;

pub use nearest::{NEAREST, Nearest};
use roaring::RoaringBitmap;
use words::Words;

use crate::event::{Description, Id};
use crate::index::{ItemIndex, grown};
use crate::sets::IndexSet;

#[derive(Default)]
pub struct Catalog {
    hidden: Vec<bool>,
    descriptions: Vec<Option<Box<Description>>>,
    categories: BTreeMap<Id, Category>,
    words: Words,
    /// Counts the changes to what is hidden and to the categories, since the process started.
    revision: u64,
    /// The items that have changed since they were last saved.
    dirty: IndexSet<ItemIndex>,
}

/// All that the catalogue says of one item.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Listing {
    pub hidden: bool,
    pub title: Option<String>,
    pub categories: Vec<Id>,
}

#[derive(Default)]
struct Category {
    members: RoaringBitmap,
    /// The catalogue's revision when an item last joined or left, or a member was hidden or unhidden.
    revision: u64,
}

impl Catalog {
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
    pub(crate) fn set_hidden(&mut self, item: ItemIndex, hidden: bool) -> bool {
        let changes = self.is_hidden(item) != hidden;
        if changes {
            *grown(&mut self.hidden, item.at()) = hidden;
            self.dirty.insert(item);
            self.revision += 1;
            for name in self.categories_of(item).to_vec() {
                self.categories.entry(name).or_default().revision = self.revision;
            }
        }
        changes
    }

    pub(crate) fn describe(&mut self, item: ItemIndex, news: &Description) {
        let title = news
            .title
            .as_ref()
            .filter(|title| Some(title.as_str()) != self.title(item));
        let categories = news
            .categories
            .as_ref()
            .filter(|names| *names != self.categories_of(item));
        if title.is_none() && categories.is_none() {
            return;
        }
        self.dirty.insert(item);
        if let Some(title) = title {
            grown(&mut self.descriptions, item.at())
                .get_or_insert_default()
                .title = Some(title.clone());
        }
        if let Some(names) = categories {
            self.set_categories(item, names);
        }
        let terms = terms::terms_of(self.title(item).unwrap_or_default(), self.categories_of(item), "");
        self.words.set(item, &terms);
    }

    fn set_categories(&mut self, item: ItemIndex, names: &[Id]) {
        let description = grown(&mut self.descriptions, item.at()).get_or_insert_default();
        self.revision += 1;
        for name in description.categories.replace(names.to_vec()).unwrap_or_default() {
            let category = self.categories.entry(name.clone()).or_default();
            category.members.remove(item.0);
            category.revision = self.revision;
            if category.members.is_empty() {
                self.categories.remove(&name);
            }
        }
        for name in names {
            let category = self.categories.entry(name.clone()).or_default();
            category.members.insert(item.0);
            category.revision = self.revision;
        }
    }

    /// Whether any item has text to be compared by.
    #[inline]
    pub fn has_text(&self) -> bool {
        !self.words.is_empty()
    }

    /// Whether this item has text to be compared by.
    pub fn has_text_of(&self, item: ItemIndex) -> bool {
        self.words.has(item)
    }

    /// For each candidate, three sums of its cosines with the liked items, each with its own weights. An item
    /// without text has a cosine of 0 with every item, and any other has 1 with itself.
    pub fn likeness(&self, liked: &[(ItemIndex, [f32; 3])], candidates: &[ItemIndex]) -> Vec<[f32; 3]> {
        self.words.likeness(liked, candidates)
    }

    /// Up to [`NEAREST`] other items whose text is most like this one's, hidden ones included.
    pub fn nearest_by_text(&self, item: ItemIndex) -> Nearest {
        self.words.nearest(item)
    }

    pub fn title(&self, item: ItemIndex) -> Option<&str> {
        self.description(item)?.title.as_deref()
    }

    pub fn categories_of(&self, item: ItemIndex) -> &[Id] {
        self.description(item)
            .and_then(|description| description.categories.as_deref())
            .unwrap_or_default()
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// The categories that have changed since a revision. Every category has changed since 0.
    pub fn categories_changed_since(&self, revision: u64) -> impl Iterator<Item = &Id> {
        self.categories
            .iter()
            .filter(move |(_, category)| category.revision > revision)
            .map(|(name, _)| name)
    }

    pub fn has_category(&self, name: &str) -> bool {
        self.categories.contains_key(name)
    }

    /// A category's items, in ascending order.
    pub fn members(&self, name: &str) -> Vec<ItemIndex> {
        self.categories
            .get(name)
            .iter()
            .flat_map(|category| &category.members)
            .map(ItemIndex)
            .collect()
    }

    pub fn listing(&self, item: ItemIndex) -> Listing {
        Listing {
            hidden: self.is_hidden(item),
            title: self.title(item).map(str::to_owned),
            categories: self.categories_of(item).to_vec(),
        }
    }

    /// Returns whether that hid or unhid the item.
    pub(crate) fn restore(&mut self, item: ItemIndex, listing: Listing) -> bool {
        let Listing { hidden, title, categories } = listing;
        if title.is_some() || categories != self.categories_of(item) {
            self.describe(item, &Description { title, categories: Some(categories) });
        }
        self.set_hidden(item, hidden)
    }

    pub(crate) fn dirty(&mut self) -> &mut IndexSet<ItemIndex> {
        &mut self.dirty
    }

    fn description(&self, item: ItemIndex) -> Option<&Description> {
        self.descriptions.get(item.at())?.as_deref()
    }
}
