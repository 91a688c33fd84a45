//! The rules: which items a list may hold, and how a short one is filled up.

use super::request::{Profile, Request};
use crate::catalog::Catalog;
use crate::history::{History, Pair};
use crate::index::ItemIndex;
use crate::lists::Kind;
use crate::select::{Filter, ItemFlags, Scored, append};
use crate::signals::Trending;

/// Says whether an item is of some sort.
pub(crate) type ItemTest<'a> = &'a (dyn Fn(ItemIndex) -> bool + Sync);

/// The rules for one list.
#[derive(Clone, Copy)]
pub(super) struct Rules<'a> {
    pub history: &'a History,
    pub catalog: &'a Catalog,
    /// Whether users may be recommended what they have had.
    pub allows_repeats: bool,
    pub profile: Profile<'a>,
    pub request: &'a Request,
    /// If given, only the items that pass it.
    pub only: Option<ItemTest<'a>>,
}

impl Rules<'_> {
    #[inline]
    pub fn excludes(&self, item: ItemIndex) -> bool {
        self.profile
            .history
            .pair(item)
            .is_some_and(|pair| self.counts_as_seen(pair))
            || self.withholds(item)
    }

    #[inline]
    fn counts_as_seen(&self, pair: &Pair) -> bool {
        let is_barred = self
            .request
            .seen
            .as_ref()
            .map_or(!self.allows_repeats && self.request.kind != Kind::Again, |seen| {
                seen.covers(pair)
            });
        !self.request.include_seen && (is_barred || self.history.strength(pair) < 0.0)
    }

    /// Whether the item is kept from the list, whoever it is for.
    #[inline]
    fn withholds(&self, item: ItemIndex) -> bool {
        self.only.is_some_and(|only| !only(item))
            || self.catalog.is_hidden(item)
            || self.request.exclude.binary_search(&item).is_ok()
    }

    /// Lends `work` a filter that says what [`Self::excludes`] says, but faster. A search asks about every
    /// item that scores well, which the user's own all do. `seen` is blank before and after.
    pub fn with_filter<T>(&self, seen: &mut ItemFlags, work: impl FnOnce(Filter<'_>) -> T) -> T {
        let pairs = &self.profile.history.pairs;
        seen.make_room(self.history.items().len());
        pairs
            .iter()
            .filter(|pair| self.counts_as_seen(pair))
            .for_each(|pair| _ = seen.add(pair.item));
        let withholds = |item| self.withholds(item);
        let withholds_any =
            self.catalog.has_ever_hidden() || !self.request.exclude.is_empty() || self.only.is_some();
        let result = work(Filter {
            among: self.request.among.as_deref(),
            marked: Some(seen),
            excludes: withholds_any.then_some(&withholds),
        });
        seen.clear(pairs.len(), pairs.iter().map(|pair| pair.item));
        result
    }

    /// Makes a short list as long as it can be with trending items, keeping its scores in order.
    /// `filter` is the one that [`Self::with_filter`] lends.
    pub fn fill_up(&self, items: &mut Vec<Scored>, trending: &Trending, filter: Filter<'_>) {
        let mut listed: Vec<ItemIndex> = items.iter().map(|scored| scored.index).collect();
        listed.sort_unstable();
        let excludes = |item| filter.rules_out(item) || listed.binary_search(&item).is_ok();
        let filter = Filter { among: filter.among, ..Filter::excluding(&excludes) };
        let more = trending.top(
            self.request.count - items.len(),
            self.history.items().len(),
            filter,
        );
        append(items, more, self.request.count);
    }
}
