//! Telling quickly whether a list's user has had an item. A search asks that of every item
//! that scores well, which the user's own all do.

use super::lists::Request;
use super::state::State;
use super::users::Profile;
use crate::index::ItemIndex;
use crate::rank::Filter;

/// A bit for each item. It is all zeros between uses.
#[derive(Default)]
pub(super) struct SeenMarks(Vec<u64>);

impl State {
    /// Lends `work` a filter that says what [`Self::excludes`] says.
    pub(super) fn with_filter<T>(
        &self,
        SeenMarks(words): &mut SeenMarks,
        profile: Profile<'_>,
        request: &Request,
        work: impl FnOnce(Filter<'_>) -> T,
    ) -> T {
        let (pairs, among) = (&profile.history.pairs, request.among.as_deref());
        if pairs.is_empty() {
            return work(Filter { among, excludes: &|item| self.excludes(profile, request, item) });
        }
        words.resize(words.len().max(self.history.items.len().div_ceil(64)), 0);
        for pair in pairs.iter().filter(|pair| self.leaves_out(request, pair)) {
            words[pair.item.at() / 64] |= 1 << (pair.item.0 % 64);
        }
        let is_marked = |item: ItemIndex| words[item.at() / 64] >> (item.0 % 64) & 1 == 1;
        let result =
            work(Filter { among, excludes: &|item| is_marked(item) || self.withholds(request, item) });
        if pairs.len() < words.len() {
            pairs.iter().for_each(|pair| words[pair.item.at() / 64] = 0);
        } else {
            words.fill(0);
        }
        result
    }
}
