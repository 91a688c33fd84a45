//! What a request's basket stands for.

use crate::engine::State;
use crate::index::ItemIndex;

/// The items with these ids, in the same order. Unknown ones are left out.
pub(super) fn known_items(state: &State, ids: &[String]) -> Vec<ItemIndex> {
    ids.iter()
        .filter_map(|id| state.history().items().find(id))
        .collect()
}

/// The highest rating that users give, which a basket's items count as under explicit feedback.
pub fn top_rating(state: &State) -> f32 {
    crate::ranking::top_rating(state.ranker().parts)
}
