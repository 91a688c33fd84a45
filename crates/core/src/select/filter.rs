//! Which items a list may hold.

use super::top::keep_if;
use crate::index::ItemIndex;

#[derive(Clone, Copy, Default)]
pub struct Filter<'a> {
    /// If given, only these, in ascending order.
    pub among: Option<&'a [ItemIndex]>,
    /// Not these. A list asks about a thousand items, and this is the quick way to answer.
    pub marked: Option<&'a ItemFlags>,
    pub excludes: Option<&'a (dyn Fn(ItemIndex) -> bool + Sync)>,
}

impl<'a> Filter<'a> {
    pub fn excluding(excludes: &'a (dyn Fn(ItemIndex) -> bool + Sync)) -> Self {
        Self { excludes: Some(excludes), ..Self::default() }
    }

    #[inline(always)]
    pub fn allows(&self, item: ItemIndex) -> bool {
        self.among.is_none_or(|among| among.binary_search(&item).is_ok()) && !self.rules_out(item)
    }

    /// 1 for each item that is allowed, and 0 for the others.
    pub fn ones_for_allowed(&self, items: &[ItemIndex]) -> Vec<f32> {
        match *self {
            Self { among: None, marked: Some(marks), excludes: None } => items
                .iter()
                .map(|&item| [1.0, 0.0][usize::from(marks.has(item))])
                .collect(),
            _ => items.iter().map(|&item| f32::from(self.allows(item))).collect(),
        }
    }

    /// For an item that is known to be `among` those wanted.
    #[inline(always)]
    pub fn rules_out(&self, item: ItemIndex) -> bool {
        self.marked.is_some_and(|marks| marks.has(item))
            | self.excludes.is_some_and(|excludes| excludes(item))
    }
}

/// A bit for each item.
#[derive(Default)]
pub struct ItemFlags(Vec<u64>);

impl ItemFlags {
    pub fn make_room(&mut self, items: usize) {
        self.0.resize(self.0.len().max(items.div_ceil(64)), 0);
    }

    #[inline(always)]
    pub fn has(&self, item: ItemIndex) -> bool {
        self.0
            .get(item.at() / 64)
            .is_some_and(|word| word >> (item.0 % 64) & 1 == 1)
    }

    /// Returns whether the mark is new.
    #[inline(always)]
    pub fn add(&mut self, item: ItemIndex) -> bool {
        let (word, bit) = (&mut self.0[item.at() / 64], 1 << (item.0 % 64));
        std::mem::replace(word, *word | bit) & bit == 0
    }

    /// Keeps the first of each item, in a catalogue of so many. The marks are blank before and after.
    pub fn drop_repeats(&mut self, list: &mut Vec<ItemIndex>, items: usize) {
        self.make_room(items);
        keep_if(list, |&item| self.add(item));
        self.clear(list.len(), list.iter().copied());
    }

    /// Takes off every mark. The `count` items of `marked` must cover them.
    pub fn clear(&mut self, count: usize, marked: impl Iterator<Item = ItemIndex>) {
        if count < self.0.len() / 4 {
            marked.for_each(|item| self.0[item.at() / 64] = 0);
        } else {
            self.0.fill(0);
        }
    }
}
