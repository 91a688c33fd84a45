//! One item's text and attributes, and how an `item` event changes them.

use crate::event::{Attribute, Description, Id, MAX_ATTRIBUTES, MAX_TITLE_BYTES};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Details {
    /// `None` if none was ever given, and empty if it was removed.
    pub title: Option<String>,
    pub description: String,
    pub categories: Vec<Id>,
    /// Sorted by name.
    pub attributes: Vec<(Id, Attribute)>,
}

impl Details {
    pub(super) const BLANK: &Self =
        &Self { title: None, description: String::new(), categories: Vec::new(), attributes: Vec::new() };

    /// Some catalogues call the title `description`, so that stands in where there has never been a title.
    pub fn shown_title(&self) -> Option<&str> {
        let title = self.title.as_ref().unwrap_or(&self.description);
        (1..=MAX_TITLE_BYTES).contains(&title.len()).then_some(title)
    }

    /// About how much room its title, categories and attributes take.
    pub fn shown_bytes(&self) -> usize {
        let categories = self.categories.iter().map(Id::len);
        let attributes = self
            .attributes
            .iter()
            .map(|(name, value)| name.len() + value.bytes());
        categories
            .chain(attributes)
            .chain(self.shown_title().map(str::len))
            .sum()
    }

    /// About what it takes in memory. The index of words takes a few times as much as the text itself.
    pub(super) fn bytes(&self) -> u64 {
        let text = self.title.as_ref().map_or(0, String::len) + self.description.len();
        let tables = size_of_val(&self.categories[..]) + size_of_val(&self.attributes[..]) * 3 / 2;
        (2 * size_of::<Self>() + 5 * text + tables + self.shown_bytes()) as u64
    }

    pub fn attribute(&self, name: &str) -> Option<&Attribute> {
        self.place_of(name).ok().map(|place| &self.attributes[place].1)
    }

    fn place_of(&self, name: &str) -> Result<usize, usize> {
        self.attributes
            .binary_search_by(|(other, _)| other.as_str().cmp(name))
    }

    pub(super) fn has_text_of(&self, other: &Self) -> bool {
        self.title == other.title
            && self.description == other.description
            && self.categories == other.categories
    }

    /// Returns the name of an attribute for which there was no room, if any.
    pub(super) fn apply<'n>(&mut self, news: &'n Description) -> Option<&'n Id> {
        let Description { title, text, categories, attributes, vector: _ } = news;
        if title.is_some() {
            self.title.clone_from(title);
        }
        if let Some(text) = text {
            self.description.clone_from(text);
        }
        if let Some(categories) = categories {
            self.categories.clone_from(categories);
        }
        // Removals come first, since they make room.
        self.attributes
            .retain(|(name, _)| attributes.get(name) != Some(&None));
        let mut left_out = None;
        for (name, value) in attributes {
            let Some(value) = value.clone() else { continue };
            match self.place_of(name) {
                Ok(place) => self.attributes[place].1 = value,
                Err(_) if self.attributes.len() >= MAX_ATTRIBUTES => left_out = Some(name),
                Err(place) => self.attributes.insert(place, (name.clone(), value)),
            }
        }
        left_out
    }
}
