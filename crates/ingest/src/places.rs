//! Fields that lie inside a table's cells, or that have fallbacks.

use foldin_core::event::{Cell, Picks, Pointer, Reject, Role};

/// One place to look for a role's field.
pub(super) struct Place {
    pub role: Role,
    pub column: usize,
    /// Its first step stands for the column.
    pub pointer: Pointer,
}

impl Place {
    pub fn whole(role: Role, column: usize) -> Self {
        Self { role, column, pointer: Pointer::new(role.name()) }
    }
}

/// What the places hold in one row.
pub(super) fn pick<'a>(places: &'a [Place], cells: &'a [Cell<'a>]) -> Result<Picks<'a>, Reject> {
    let mut picks = Picks::default();
    for Place { role, column, pointer } in places {
        if let Some(cell) = cells.get(*column) {
            picks.add(*role, pointer, pointer.follow(cell)?);
        }
    }
    Ok(picks)
}
