//! What is said about items: their text, categories and attributes, and which are hidden.
//!
//! How alike two items' texts are depends only on what the catalogue holds now. It does not depend on the order of
//! the changes, or on what was asked before.

mod cache;
mod census;
mod details;
mod nearest;
mod postings;
mod terms;
#[cfg(test)]
mod tests;
mod text;
mod vectors;
mod words;

use std::collections::BTreeMap;

pub(crate) use census::{AttributeType, Census};
pub use details::Details;
use foldin_als::Kernel;
pub use nearest::{NEAREST, Nearest};
use roaring::RoaringBitmap;
pub use terms::for_each_word;
use text::TextIndex;

use crate::event::{Description, Id, MAX_ATTRIBUTES, excerpt};
use crate::index::{ItemIndex, grown};
use crate::select::Scored;
use crate::sets::IndexSet;

/// The [`Listing::active_until`] of an item whose latest event had no time.
pub(crate) const UNDATED: u32 = u32::MAX;

pub struct Catalog {
    withheld: Vec<Withheld>,
    active_until: Vec<u32>,
    details: Vec<Option<Box<Details>>>,
    categories: BTreeMap<Id, Category>,
    text: TextIndex,
    census: Census,
    retired_items: usize,
    /// About what the details, the vectors and their indexes take.
    bytes: u64,
    /// Counts the changes to what is hidden and to the categories, since the process started.
    revision: u64,
    /// The items that have changed since they were last saved.
    dirty: IndexSet<ItemIndex>,
    /// Each of these warnings is given once.
    has_warned_of_attributes: bool,
    has_warned_of_lengths: bool,
}

/// All that the catalogue says of one item.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Listing {
    pub hidden: bool,
    /// Whether `items.expire` has retired it.
    pub retired: bool,
    /// No event of the item's is later than this, in seconds. It is 0 where expiry has been off.
    pub active_until: u32,
    pub details: Details,
    /// Empty if it has none.
    pub vector: Vec<f32>,
}

/// Why an item is in no list.
#[derive(Clone, Copy, Default, PartialEq)]
struct Withheld {
    hidden: bool,
    retired: bool,
}

#[derive(Default)]
struct Category {
    members: RoaringBitmap,
    /// The catalogue's revision when an item last joined or left, or a member was hidden or unhidden.
    revision: u64,
}

impl Catalog {
    pub(crate) fn new(kernel: Kernel) -> Self {
        Self {
            withheld: Vec::new(),
            active_until: Vec::new(),
            details: Vec::new(),
            categories: BTreeMap::new(),
            text: TextIndex::new(kernel),
            census: Census::default(),
            retired_items: 0,
            bytes: 0,
            revision: 0,
            dirty: IndexSet::default(),
            has_warned_of_attributes: false,
            has_warned_of_lengths: false,
        }
    }

    #[inline]
    fn withheld(&self, item: ItemIndex) -> Withheld {
        self.withheld.get(item.at()).copied().unwrap_or_default()
    }

    /// Whether the item is in no list, by a `hide` or because it is retired.
    #[inline]
    pub fn is_hidden(&self, item: ItemIndex) -> bool {
        self.withheld(item) != Withheld::default()
    }

    #[inline]
    pub fn is_retired(&self, item: ItemIndex) -> bool {
        self.withheld(item).retired
    }

    pub fn retired_items(&self) -> usize {
        self.retired_items
    }

    #[inline]
    pub(crate) fn active_until(&self, item: ItemIndex) -> u32 {
        self.active_until.get(item.at()).copied().unwrap_or(0)
    }

    #[inline]
    pub(crate) fn set_active_until(&mut self, item: ItemIndex, seconds: u32) {
        if self.active_until(item) != seconds {
            *grown(&mut self.active_until, item.at()) = seconds;
            self.dirty.insert(item);
        }
    }

    pub fn has_ever_hidden(&self) -> bool {
        !self.withheld.is_empty()
    }

    /// Whether there is nothing to say of the item.
    pub fn is_blank(&self, item: ItemIndex) -> bool {
        !self.is_hidden(item) && self.details(item) == Details::BLANK && self.vector(item).is_empty()
    }

    /// Returns whether that changed anything.
    pub(crate) fn set_hidden(&mut self, item: ItemIndex, hidden: bool) -> bool {
        self.set_withheld(item, Withheld { hidden, ..self.withheld(item) })
    }

    pub(crate) fn set_retired(&mut self, item: ItemIndex, retired: bool) {
        self.set_withheld(item, Withheld { retired, ..self.withheld(item) });
    }

    /// Whether the item has any text, category, attribute or vector.
    pub(crate) fn is_described(&self, item: ItemIndex) -> bool {
        let details = self.details(item);
        details.shown_bytes() > 0 || !details.description.is_empty() || !self.vector(item).is_empty()
    }

    /// Removes all of those.
    pub(crate) fn clear(&mut self, item: ItemIndex) {
        self.set_details(item, Details::default());
        self.set_vector(item, &[]);
    }

    fn set_withheld(&mut self, item: ItemIndex, withheld: Withheld) -> bool {
        let before = self.withheld(item);
        let changes = before != withheld;
        if changes {
            *grown(&mut self.withheld, item.at()) = withheld;
            self.retired_items =
                self.retired_items + usize::from(withheld.retired) - usize::from(before.retired);
            self.dirty.insert(item);
            self.revision += 1;
            for name in self.categories_of(item).to_vec() {
                self.categories.entry(name).or_default().revision = self.revision;
            }
        }
        changes
    }

    /// Takes an `item` event. `id` is for warnings. Returns whether that changed anything.
    pub(crate) fn describe(&mut self, item: ItemIndex, id: &str, news: &Description) -> bool {
        let mut details = self.details(item).clone();
        if let Some(name) = details.apply(news) {
            self.warn_of_attribute(id, name);
        }
        if self.is_retired(item) {
            details.title.take_if(|title| title.is_empty());
        }
        let mut changes = self.set_details(item, details);
        if let Some(vector) = &news.vector {
            self.warn_of_odd_length(id, vector.len());
            changes |= self.set_vector(item, vector);
        }
        changes
    }

    fn warn_of_attribute(&mut self, id: &str, name: &str) {
        if !std::mem::replace(&mut self.has_warned_of_attributes, true) {
            let (id, name) = (excerpt(id, 60), excerpt(name, 60));
            tracing::warn!(
                "the item {id} has the limit of {MAX_ATTRIBUTES} attributes, so {name} is left out. Remove another \
                 with null. Later cases are not named"
            );
        }
    }

    fn warn_of_odd_length(&mut self, id: &str, length: usize) {
        if self.has_warned_of_lengths || length == 0 {
            return;
        }
        if let Some(usual) = self
            .text
            .vectors()
            .usual_length()
            .filter(|&usual| usual != length)
        {
            self.has_warned_of_lengths = true;
            tracing::warn!(
                "the vector of the item {} has {length} numbers, where others have {usual}. Items whose vectors \
                 differ in length are compared by their words, so make all vectors with one model. Later cases \
                 are not named",
                excerpt(id, 60)
            );
        }
    }

    fn set_details(&mut self, item: ItemIndex, details: Details) -> bool {
        let before = self.details(item);
        if details == *before {
            return false;
        }
        let has_new_text = !details.has_text_of(before);
        if details.categories != before.categories {
            self.move_between_categories(item, &details.categories);
        }
        if has_new_text {
            let title = details.title.as_deref().unwrap_or_default();
            let terms = terms::terms_of(title, &details.categories, &details.description);
            self.text.set_terms(item, &terms);
        }
        let kept = grown(&mut self.details, item.at());
        self.census
            .note(item, kept.as_deref().unwrap_or(Details::BLANK), &details);
        self.bytes -= kept.as_deref().map_or(0, Details::bytes);
        *kept = (details != *Details::BLANK).then(|| Box::new(details));
        self.bytes += kept.as_deref().map_or(0, Details::bytes);
        self.dirty.insert(item);
        true
    }

    fn set_vector(&mut self, item: ItemIndex, vector: &[f32]) -> bool {
        // A vector is kept as it was given, and once more in the index.
        let bytes = |vector: &[f32]| 2 * size_of_val(vector) as u64;
        let before = bytes(self.vector(item));
        let changes = self.text.set_vector(item, vector);
        if changes {
            self.bytes = self.bytes + bytes(self.vector(item)) - before;
            self.dirty.insert(item);
        }
        changes
    }

    fn move_between_categories(&mut self, item: ItemIndex, names: &[Id]) {
        self.revision += 1;
        for name in self.categories_of(item).to_vec() {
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

    /// Whether any item has text or a vector to be compared by.
    #[inline]
    pub fn has_text(&self) -> bool {
        !self.text.is_empty()
    }

    /// Whether this item has text or a vector to be compared by.
    pub fn has_text_of(&self, item: ItemIndex) -> bool {
        self.text.has(item)
    }

    /// For each candidate, three sums of its cosines with the liked items, each with its own weights. An item
    /// without text has a cosine of 0 with every item, and any other has 1 with itself.
    pub fn likeness(&self, liked: &[(ItemIndex, [f32; 3])], candidates: &[ItemIndex]) -> Vec<[f32; 3]> {
        self.text.likeness(liked, candidates)
    }

    /// Up to [`NEAREST`] other items whose text is most like this one's, hidden ones included.
    pub fn nearest_by_text(&self, item: ItemIndex) -> Nearest {
        self.text.nearest(item)
    }

    /// The same for any count, among the wanted items. This one is not cached.
    pub fn search_by_text(
        &self,
        item: ItemIndex,
        count: usize,
        is_wanted: impl Fn(ItemIndex) -> bool,
    ) -> Vec<Scored> {
        self.text.search(item, count, is_wanted)
    }

    pub fn details(&self, item: ItemIndex) -> &Details {
        let details = self.details.get(item.at()).and_then(Option::as_deref);
        details.unwrap_or(Details::BLANK)
    }

    /// Empty if the item has none.
    pub fn vector(&self, item: ItemIndex) -> &[f32] {
        self.text.vectors().get(item)
    }

    pub fn title(&self, item: ItemIndex) -> Option<&str> {
        self.details(item).shown_title()
    }

    pub fn categories_of(&self, item: ItemIndex) -> &[Id] {
        &self.details(item).categories
    }

    pub(crate) fn census(&self) -> &Census {
        &self.census
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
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
            hidden: self.withheld(item).hidden,
            retired: self.is_retired(item),
            active_until: self.active_until(item),
            details: self.details(item).clone(),
            vector: self.vector(item).to_vec(),
        }
    }

    /// Returns whether that hid or unhid the item.
    pub(crate) fn restore(&mut self, item: ItemIndex, listing: Listing) -> bool {
        let Listing { hidden, retired, active_until, details, vector } = listing;
        self.set_details(item, details);
        self.set_vector(item, &vector);
        self.set_active_until(item, active_until);
        self.set_withheld(item, Withheld { hidden, retired })
    }

    pub(crate) fn dirty(&mut self) -> &mut IndexSet<ItemIndex> {
        &mut self.dirty
    }
}
