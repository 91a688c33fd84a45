//! Why a named list may not be answered. The catalogue comes after the settings, so what depends on it is checked
//! for each query.

use super::list_query::ListQuery;
use crate::engine::State;
use crate::error::{Error, Result};
use crate::expression::{Expression, Scope, UnknownName};
use crate::lists::{Kind, ListSettings};
use crate::ranking::Seen;

/// Whether the query has what the list's kind needs.
pub(super) fn check_needs(list: &ListSettings, has_user: bool, query: &ListQuery) -> Result<()> {
    let has_basket = !query.basket.is_empty();
    let needed = match list.kind {
        Kind::Personal if !has_user && !has_basket => "a user, a basket or both",
        Kind::Similar | Kind::Together if query.item.is_none() && !has_basket => "an item or a basket",
        Kind::Again if !has_user => "a user",
        _ => return Ok(()),
    };
    Err(Error::usage(format!(
        "the list {} is of the kind {}, so it needs {needed}",
        list.name,
        list.kind.name()
    )))
}

/// The filter that came with the query may name only attributes that some item has.
pub(super) fn check_own_filter(filter: &Expression, query: &ListQuery, scope: &Scope<'_>) -> Result<()> {
    match filter.unknown_names(scope.catalog).next() {
        Some(unknown) => Err(Error::usage(unknown)),
        None => check_expression(filter, query, scope),
    }
    .map_err(|error| error.at("filter"))
}

/// The settings may also name an attribute that no item has yet, unless it looks like a misspelling of one.
pub(super) fn check_settings(
    state: &State,
    list: &ListSettings,
    query: &ListQuery,
    scope: &Scope<'_>,
) -> Result<()> {
    let at = |key: &str, error: Error| error.at(format!("lists.{}.{key}", list.name));
    let check_name = |unknown: UnknownName| {
        if unknown.looks_misspelt() {
            return Err(Error::usage(unknown));
        }
        list.warn_once(&unknown.to_string());
        Ok(())
    };
    let filter = list.filter.iter().map(|filter| ("filter", filter));
    let boosts = list.boosts.iter().map(|boost| ("boost", &boost.when));
    let new_when = list.new_when.iter().map(|when| ("new_when", when));
    for (key, expression) in filter.chain(boosts).chain(new_when) {
        let names = expression.unknown_names(scope.catalog).try_for_each(check_name);
        names
            .and_then(|()| check_expression(expression, query, scope))
            .map_err(|error| at(key, error))?;
    }
    let mut capped = list
        .max_per
        .iter()
        .filter_map(|(name, _)| UnknownName::of(name, scope.catalog));
    capped
        .try_for_each(check_name)
        .map_err(|error| at("max_per", error))?;

    let is_unheard_of = |name: &&String| {
        *name != Seen::RATINGS
            && state.history().types().find(name).is_none()
            && !state.settings().model.weights.contains_key(*name)
    };
    if let Some(name) = list.seen.iter().flatten().find(is_unheard_of) {
        list.warn_once(&format!(
            "seen names the type {name:?}, which no event has had and which has no weight"
        ));
    }
    Ok(())
}

fn check_expression(expression: &Expression, query: &ListQuery, scope: &Scope<'_>) -> Result<()> {
    if expression.uses_viewed() && query.item.is_none() {
        return Err(Error::usage(
            "it names the viewed item, so the list needs an item",
        ));
    }
    if expression.uses_time() && scope.now.is_none() {
        return Err(Error::usage(
            "it names the current time, and no event has had a time yet",
        ));
    }
    expression.check_types(scope.catalog)
}
