//! Reading the fields of an `impression` event.

use super::{Cause, Cell, Id, Reject, Role, id_from_cell};

const MAX_ITEMS: usize = 1000;
const MAX_LIST_BYTES: usize = 128;
/// The list of an impression that names none.
const USUAL_LIST: &str = "personal";

/// `items` is a list, or text such as `i3|i4`. Without it, a lone `item` will do.
pub(super) fn items(items: &Cell<'_>, item: &Cell<'_>) -> Result<Vec<Id>, Reject> {
    match (items, items.as_str()) {
        _ if items.is_empty() => Ok(vec![id_from_cell(item, Role::Items)?]),
        (Cell::List(cells), _) => ids(cells.iter().map(Cell::borrowed)),
        (_, Some(text)) if text.contains('|') => ids(text
            .split('|')
            .map(str::trim)
            .filter(|id| !id.is_empty())
            .map(Cell::text)),
        _ => Ok(vec![id_from_cell(items, Role::Items)?]),
    }
}

fn ids<'a>(mut cells: impl Iterator<Item = Cell<'a>>) -> Result<Vec<Id>, Reject> {
    let id = |cell| {
        id_from_cell(&cell, Role::Item).map_err(|reject| {
            reject
                .cause
                .because(format!("items must be a list of ids, but an {reject}"))
        })
    };
    let ids = cells.by_ref().take(MAX_ITEMS).map(id).collect::<Result<_, _>>()?;
    match cells.next() {
        None => Ok(ids),
        Some(_) => Err(Cause::Limit.because(format!("an impression has at most {MAX_ITEMS} items"))),
    }
}

pub(super) fn list(cell: &Cell<'_>) -> Result<Id, Reject> {
    if cell.is_empty() {
        return Ok(USUAL_LIST.into());
    }
    let name = id_from_cell(cell, Role::List)?;
    if name.len() > MAX_LIST_BYTES {
        return Err(Cause::Limit.because(format!("list is longer than {MAX_LIST_BYTES} bytes")));
    }
    Ok(name)
}
