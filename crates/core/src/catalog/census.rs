//! What filters need to know of the catalogue as a whole: which attributes there are, and which items have changed.

use std::collections::{BTreeMap, VecDeque};

use super::details::Details;
use crate::event::{Attribute, Id};
use crate::index::ItemIndex;

/// So many of the latest changes are remembered.
const REMEMBERED_CHANGES: usize = 16_384;

#[derive(Clone, Copy)]
pub(crate) enum AttributeType {
    Number,
    Text,
    Boolean,
    Time,
    Set,
}

#[derive(Default)]
pub(crate) struct Census {
    /// For each attribute, how many items have a value of each type.
    counts: BTreeMap<Id, [u32; AttributeType::ALL.len()]>,
    /// The items of the latest changes, oldest first.
    changed: VecDeque<ItemIndex>,
    changes: u64,
}

impl AttributeType {
    const ALL: [Self; 5] = [Self::Number, Self::Text, Self::Boolean, Self::Time, Self::Set];

    fn of(value: &Attribute) -> Self {
        match value {
            Attribute::Number(_) => Self::Number,
            Attribute::Text(_) => Self::Text,
            Attribute::Boolean(_) => Self::Boolean,
            Attribute::Time(_) => Self::Time,
            Attribute::Set(_) => Self::Set,
        }
    }
}

impl Census {
    pub(super) fn note(&mut self, item: ItemIndex, before: &Details, after: &Details) {
        for (name, value) in &after.attributes {
            self.counts.entry(name.clone()).or_default()[AttributeType::of(value) as usize] += 1;
        }
        for (name, value) in &before.attributes {
            let Some(counts) = self.counts.get_mut(name) else {
                continue;
            };
            counts[AttributeType::of(value) as usize] -= 1;
            if counts.iter().all(|&count| count == 0) {
                self.counts.remove(name);
            }
        }
        if self.changed.len() == REMEMBERED_CHANGES {
            self.changed.pop_front();
        }
        self.changed.push_back(item);
        self.changes += 1;
    }

    /// The attributes that at least one item has, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.counts.keys().map(Id::as_str)
    }

    /// The types of the values that items have for an attribute.
    pub fn types_of(&self, name: &str) -> impl Iterator<Item = AttributeType> + use<> {
        let counts = self.counts.get(name).copied().unwrap_or_default();
        AttributeType::ALL
            .into_iter()
            .filter(move |&of| counts[of as usize] > 0)
    }

    /// How many times an item's details have changed since the process started.
    pub fn changes(&self) -> u64 {
        self.changes
    }

    /// The items that have changed since [`Self::changes`] was `then`, or `None` if that is too long ago.
    pub fn changed_since(&self, then: u64) -> Option<impl Iterator<Item = ItemIndex>> {
        let first = self
            .changed
            .len()
            .checked_sub(usize::try_from(self.changes - then).ok()?)?;
        Some(self.changed.range(first..).copied())
    }
}
