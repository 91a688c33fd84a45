//! Telling quickly whether a list's user has had an item. A search asks that of every item
//! that scores well, which the user's own all do.

use super::lists::Request;
use super::state::State;
use super::users::Profile;
use crate::rank::{Filter, Marks};

impl State {
    /// Lends `work` a filter that says what [`Self::excludes`] says. `seen` is blank before and after.
    pub(super) fn with_filter<T>(
        &self,
        seen: &mut Marks,
        profile: Profile<'_>,
        request: &Request,
        work: impl FnOnce(Filter<'_>) -> T,
    ) -> T {
        let pairs = &profile.history.pairs;
        seen.make_room(self.history.items.len());
        pairs.iter().filter(|pair| self.leaves_out(request, pair)).for_each(|pair| _ = seen.add(pair.item));
        let withholds = |item| self.withholds(request, item);
        let withholds_any = self.catalogue.has_ever_hidden() || !request.exclude.is_empty();
        let result = work(Filter {
            among: request.among.as_deref(),
            marked: Some(seen),
            excludes: withholds_any.then_some(&withholds),
        });
        seen.clear(pairs.len(), pairs.iter().map(|pair| pair.item));
        result
    }
}
