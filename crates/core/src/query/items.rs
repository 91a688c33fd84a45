//! Questions about items: those like one, and those for a basket.

use std::ops::Range;

use foldin_als::{Block, Vector};
use serde::Serialize;

use super::basket::known_items;
use crate::engine::State;
use crate::error::{Error, Result};
use crate::index::ItemIndex;
use crate::model::Model;
use crate::output::{List, Recommendation};
use crate::ranking::{Request, WithBasket};
use crate::select::Top;

/// The items nearest to one, by the cosine of their factors, or by their text if the model does not know it.
#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct SimilarItems {
    pub item: String,
    pub items: Vec<Recommendation>,
}

/// An item that the model has a vector for.
pub fn require_item(state: &State, item: &str) -> Result<ItemIndex> {
    let model = state.require_model()?;
    let found = state
        .history()
        .items()
        .find(item)
        .filter(|&item| model.knows(item));
    found.ok_or_else(|| Error::input(format!("the model does not know the item {item:?}")))
}

/// The same, with a copy of that vector.
pub fn require_item_vector(state: &State, item: &str) -> Result<(ItemIndex, Vector)> {
    let item = require_item(state, item)?;
    Ok((
        item,
        Vector::from_slice(state.require_model()?.items().row(item.at())),
    ))
}

/// An item that has text, and that the model does not know. Only its text can say what it is like.
pub fn known_by_text_alone(state: &State, item: &str) -> Option<ItemIndex> {
    let item = state.history().items().find(item)?;
    let has_factors = state.model().is_some_and(|model| model.knows(item));
    (!has_factors && state.catalog().has_text_of(item)).then_some(item)
}

/// An item that others can be compared with, by its factors or by its text.
pub fn require_comparable_item(state: &State, item: &str) -> Result<ItemIndex> {
    known_by_text_alone(state, item).map_or_else(|| require_item(state, item), Ok)
}

/// The items whose factors point most nearly the same way, or failing that those with the nearest text.
pub fn similar_items(state: &State, item: ItemIndex, count: usize) -> SimilarItems {
    let best = match state.model().filter(|model| model.knows(item)) {
        Some(model) => {
            let mut top = Top::new(count);
            offer_items(state, model, item, model.row(item), 0..usize::MAX, &mut top);
            top.into_sorted()
        }
        None => {
            let catalog = state.catalog();
            catalog.search_by_text(item, count, |other| !catalog.is_hidden(other))
        }
    };
    SimilarItems { item: state.history().items().name(item).to_owned(), items: state.named(&best) }
}

/// Offers `top` a range of the other items, by their cosine with `vector`, which is that of `item`.
/// A caller beside a running engine lets go of the state between ranges.
pub fn offer_items(
    state: &State,
    model: &Model,
    item: ItemIndex,
    vector: &[Block],
    items: Range<usize>,
    top: &mut Top,
) {
    let items = (items.start as u32..items.end.min(model.items().rows()) as u32).map(ItemIndex);
    for other in items.filter(|&other| other != item && model.knows(other)) {
        let cosine = model.factors().cosine(vector, model.row(other));
        top.offer(other, cosine, |other| !state.catalog().is_hidden(other));
    }
}

/// The list for a visitor who has just taken these items, in this order. Unknown ones are ignored.
pub fn recommend_for_basket(state: &State, basket: &[String], request: &Request) -> List {
    let visitor = WithBasket::new(
        state.ranker().parts,
        state.ranker().profile(None),
        &known_items(state, basket),
    );
    state.list(
        "",
        visitor.profile(),
        &state.ranker().rank(visitor.profile(), request),
    )
}

/// The item ids in the values of a flag or a parameter. Commas separate ids, unless a whole value is a known id.
pub fn item_ids<'a>(state: &'a State, values: &'a [String]) -> impl Iterator<Item = &'a str> {
    let split = |value: &'a String| {
        let is_known = state.history().items().find(value).is_some();
        value.splitn(if is_known { 1 } else { usize::MAX }, ',')
    };
    values.iter().flat_map(split).filter(|id| !id.is_empty())
}
