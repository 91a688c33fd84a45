//! Telling the user how a table was understood, and what looks doubtful about it.

use foldin_core::event::Role;

use super::attributes::AttributeColumns;
use super::columns::Columns;
use super::missing;
use super::options::{FileOptions, Roles};
use super::places::Place;
use super::shape::Shape;

/// How many of the columns that are not used are named.
const UNUSED_COLUMNS_NAMED: usize = 20;

pub(super) fn describe(
    columns: &Columns<'_>,
    roles: &[(Role, usize)],
    places: &[Place],
    shape: &Shape,
    attributes: &AttributeColumns,
    no_header: bool,
    decimal_comma: bool,
) -> String {
    let meaning = |role: Role| match role {
        Role::Rating => "rating (replaces)".to_owned(),
        Role::Value => "count (adds)".to_owned(),
        Role::Id => "event id (repeats are skipped)".to_owned(),
        other => other.to_string(),
    };
    let part = |&(role, column): &(Role, usize)| {
        let others = places
            .iter()
            .filter(|place| place.role == role && place.column != column);
        let labels = [column].into_iter().chain(others.map(|place| place.column));
        let labels: Vec<String> = labels.map(|column| columns.label(column)).collect();
        format!("{} = {}", meaning(role), labels.join(" or else "))
    };
    let mut parts: Vec<String> = roles.iter().map(part).collect();
    parts.extend(attributes.describe());
    let lacks_users = roles.iter().all(|&(role, _)| role != Role::User);
    if lacks_users && matches!(shape, Shape::Wide(_) | Shape::Baskets(_)) {
        parts.insert(0, "user = the row's number".into());
    }
    match shape {
        Shape::Wide(wide) => parts.push(wide.describe()),
        Shape::Baskets(baskets) => parts.push(baskets.describe()),
        Shape::EndingInTitle(title) => parts.extend(unused(columns, |column| {
            column >= *title || roles.iter().any(|role| role.1 == column)
        })),
        Shape::Long => parts.extend(unused(columns, |column| {
            roles.iter().any(|role| role.1 == column)
                || places.iter().any(|place| place.column == column)
                || attributes.has(column)
        })),
    }
    parts.extend(decimal_comma.then(|| "decimal commas".to_owned()));
    format!(
        "{}; {}",
        if no_header { "no header" } else { "a header" },
        parts.join(", ")
    )
}

fn unused(columns: &Columns<'_>, is_used: impl Fn(usize) -> bool) -> Option<String> {
    let unused: Vec<usize> = (0..columns.width).filter(|&column| !is_used(column)).collect();
    let named = unused.iter().take(UNUSED_COLUMNS_NAMED);
    let mut labels: Vec<String> = named.map(|&column| columns.label(column)).collect();
    if unused.len() > labels.len() {
        labels.push(format!("{} more", unused.len() - labels.len()));
    }
    (!unused.is_empty()).then(|| format!("not used: {}", labels.join(", ")))
}

/// For what may well be right as it is read.
pub(super) fn warn_of_doubts(columns: &Columns<'_>, roles: &Roles, places: &[Place], options: &FileOptions) {
    if let Some(column) = roles[Role::Rating as usize].filter(|_| options.not_rated.is_empty())
        && let Some(mark) = missing::likely_mark(columns.values(column))
    {
        tracing::warn!(
            "{mark} is far from the other ratings in {}. If it means \"not rated\", pass --not-rated {mark}",
            columns.label(column)
        );
    }
    let users = places.iter().filter(|place| place.role == Role::User);
    let mut numbered = users
        .map(|place| place.column)
        .filter(|&column| columns.contents(column).are_numbers());
    if let (Some(one), Some(other)) = (numbered.next(), numbered.next()) {
        tracing::warn!(
            "{} and {} both hold numbers, so a number that is in both is one user",
            columns.label(one),
            columns.label(other)
        );
    }
}
