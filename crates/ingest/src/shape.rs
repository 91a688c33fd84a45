//! How many events one row of a table stands for, and where their items are.

use foldin_core::error::Result;
use foldin_core::event::{Cell, Role};

use super::baskets::Baskets;
use super::header::Heading;
use super::options::{FileOptions, Roles};
use super::table::Table;
use super::wide::Wide;

pub(super) enum Shape {
    /// One event or one item in each row.
    Long,
    /// A catalogue whose last column is a title, with commas in it and no quotes around it.
    EndingInTitle(usize),
    Wide(Wide),
    Baskets(Baskets),
}

impl Shape {
    /// A table with several items in a row decides for itself which column is the user.
    pub fn new(
        table: &dyn Table,
        heading: &Heading<'_>,
        width: usize,
        options: &FileOptions,
        roles: &mut Roles,
        kept: &[usize],
    ) -> Result<Self> {
        let shortest = heading.body.iter().map(|row| row.cells.len()).min();
        let ends_the_rows = |&title: &usize| {
            let is_last =
                roles.iter().flatten().all(|&column| column <= title) && shortest == Some(title + 1);
            // Straight after the id, what follows a comma may be the categories.
            title > 1 && is_last && heading.names.is_empty() && table.delimiter() == Some(",")
        };
        Ok(if options.wide {
            Self::Wide(Wide::new(heading, width, options, roles, kept)?)
        } else if options.baskets {
            Self::Baskets(Baskets::new(heading, options, roles, kept)?)
        } else {
            roles[Role::Title as usize]
                .filter(ends_the_rows)
                .map_or(Self::Long, Self::EndingInTitle)
        })
    }
}

/// Puts a title together again. Splitting it lost the spaces after its commas, which a number does not have.
pub(super) fn joined_title(pieces: &[Cell<'_>]) -> Cell<'static> {
    let mut title = String::new();
    for piece in pieces.iter().filter(|piece| !piece.is_empty()).map(Cell::to_text) {
        let is_a_digit = |c: char| c.is_ascii_digit();
        if !title.is_empty() {
            title += if title.ends_with(is_a_digit) && piece.starts_with(is_a_digit) {
                ","
            } else {
                ", "
            };
        }
        title += &piece;
    }
    Cell::Text(title.into())
}
