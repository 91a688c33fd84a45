//! What is kept of the expressions that were used lately: their parsed form, and which items pass their plain terms.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

use super::parse::Expression;
use super::scope::Scope;
use crate::error::Result;
use crate::index::ItemIndex;

/// So many expressions are kept. Each takes at most two bits for each item.
const CAPACITY: usize = 256;
/// If at most one item in this many passes, it is quicker to score those than to search the catalogue for them.
const FEW_ONE_IN: usize = 32;

#[derive(Default)]
pub(crate) struct ExpressionCache {
    parsed: Recent<Expression>,
    passing: Recent<Passing>,
}

/// The items that pass an expression's plain terms.
#[derive(Clone, Default)]
pub(super) struct Passing {
    /// A bit for each item.
    bits: Vec<u64>,
    /// The same items in ascending order, if they are few.
    few: Option<Vec<ItemIndex>>,
    /// How many items there were, and how many changes the catalogue had had.
    items: usize,
    changes: u64,
}

impl ExpressionCache {
    pub fn parse(&self, text: &str) -> Result<Arc<Expression>> {
        match self.parsed.get(text) {
            Some(parsed) => Ok(parsed),
            None => Ok(self.parsed.put(text, Expression::parse(text)?)),
        }
    }

    pub(super) fn passing(&self, expression: &Expression, scope: &Scope<'_>) -> Arc<Passing> {
        let current = (scope.ids.count(), scope.catalog.census().changes());
        let mut passing = match self.passing.get(expression.text()) {
            Some(kept) if (kept.items, kept.changes) == current => return kept,
            Some(kept) => Passing::clone(&kept),
            None => Passing::default(),
        };
        passing.catch_up(expression, scope);
        self.passing.put(expression.text(), passing)
    }
}

impl Passing {
    #[inline]
    pub fn has(&self, item: ItemIndex) -> bool {
        self.bits
            .get(item.at() / 64)
            .is_some_and(|word| word >> (item.0 % 64) & 1 == 1)
    }

    pub fn few(&self) -> Option<&[ItemIndex]> {
        self.few.as_deref()
    }

    /// Looks at the items that are new or have changed, or at all of them if too many have changed.
    fn catch_up(&mut self, expression: &Expression, scope: &Scope<'_>) {
        let (items, census) = (scope.ids.count(), scope.catalog.census());
        let changed = census.changed_since(self.changes).filter(|_| self.items > 0);
        let first_new = if changed.is_some() { self.items } else { 0 };
        self.bits.resize(items.div_ceil(64), 0);
        for item in changed
            .into_iter()
            .flatten()
            .chain((first_new as u32..items as u32).map(ItemIndex))
        {
            let passes = expression
                .plain
                .iter()
                .all(|term| term.truth(scope, item) == Some(true));
            if let Some(word) = self.bits.get_mut(item.at() / 64) {
                *word = *word & !(1 << (item.0 % 64)) | u64::from(passes) << (item.0 % 64);
            }
        }
        let count: usize = self.bits.iter().map(|word| word.count_ones() as usize).sum();
        self.few = (count <= items / FEW_ONE_IN).then(|| self.members());
        self.items = items;
        self.changes = census.changes();
    }

    fn members(&self) -> Vec<ItemIndex> {
        let mut members = Vec::new();
        for (&word, first) in self.bits.iter().zip((0..).step_by(64)) {
            let mut left = word;
            while left != 0 {
                members.push(ItemIndex(first + left.trailing_zeros()));
                left &= left - 1;
            }
        }
        members
    }
}

/// Values by an expression's text. When it is full, the one that has gone unused for longest makes room.
struct Recent<T>(Mutex<Entries<T>>);

struct Entries<T> {
    /// Each value, with the number of its last use.
    by_text: HashMap<String, (Arc<T>, u64)>,
    uses: u64,
}

impl<T> Default for Recent<T> {
    fn default() -> Self {
        Self(Mutex::new(Entries { by_text: HashMap::default(), uses: 0 }))
    }
}

impl<T> Recent<T> {
    fn get(&self, text: &str) -> Option<Arc<T>> {
        let entries = &mut *self.0.lock();
        let (value, last_use) = entries.by_text.get_mut(text)?;
        entries.uses += 1;
        *last_use = entries.uses;
        Some(value.clone())
    }

    fn put(&self, text: &str, value: T) -> Arc<T> {
        let (entries, value) = (&mut *self.0.lock(), Arc::new(value));
        entries.uses += 1;
        entries
            .by_text
            .insert(text.to_owned(), (value.clone(), entries.uses));
        if entries.by_text.len() > CAPACITY {
            let oldest = entries.by_text.values().map(|&(_, last_use)| last_use).min();
            entries
                .by_text
                .retain(|_, &mut (_, last_use)| Some(last_use) != oldest);
        }
        value
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_cache_drops_what_has_gone_unused_for_longest() {
        let recent = Recent::default();
        for number in 0..CAPACITY + 10 {
            recent.put(&number.to_string(), number);
            recent.get("0");
        }
        assert_eq!(recent.0.lock().by_text.len(), CAPACITY);
        assert!(recent.get("0").is_some() && recent.get("10").is_none() && recent.get("11").is_some());
    }
}
