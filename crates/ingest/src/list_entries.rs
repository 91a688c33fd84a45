//! Lists that come one entry at a time, each with a user, an item, and a rank or a score.

use foldhash::HashMap;
use foldin_core::error::{Error, Result};
use foldin_core::event::{Cell, Id, Locale, Role, excerpt, id_from_cell, plain_name};

use super::columns::Columns;
use super::header::{Heading, is_unnamed};
use super::notation::has_decimal_comma;
use super::table::{self, Table};

pub(super) const RANK_NAMES: [&str; 6] = ["rank", "ranking", "position", "pos", "place", "rownumber"];
const SCORE_NAMES: [&str; 6] = [
    "score",
    "scores",
    "rating",
    "prediction",
    "similarity",
    "relevance",
];

/// What puts the entries of a user in order.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Order {
    Rank,
    Score,
}

/// Which columns of a table hold an entry.
pub(super) struct EntryColumns {
    user: usize,
    item: usize,
    /// With none, a user's rows are best first.
    order: Option<(Order, usize)>,
    width: usize,
    locale: Locale,
}

impl EntryColumns {
    pub fn find(table: &dyn Table, heading: &Heading<'_>, columns: &Columns<'_>) -> Result<Self> {
        const REMEDY: &str = "Give it a header with user, item, and rank or score";
        let roles = columns.roles().ok();
        let ids = roles.and_then(|roles| roles[Role::User as usize].zip(roles[Role::Item as usize]));
        let Some((user, item)) = ids else {
            return Err(Error::input(format!(
                "it is not clear which columns are the user and the item ({}). {REMEDY}, with one row for each \
                 item of a list",
                columns.listing()
            )));
        };
        let is_used = |&column: &usize| {
            columns.values(column).next().is_some()
                && !heading.names.get(column).is_some_and(|name| is_unnamed(name))
        };
        let others: Vec<usize> = (0..columns.width)
            .filter(|&at| at != user && at != item)
            .filter(is_used)
            .collect();
        let named = |order, names: &[&str]| {
            let is_it = |&at: &usize| {
                heading
                    .names
                    .get(at)
                    .is_some_and(|name| names.contains(&&*plain_name(name)))
            };
            Some((order, (0..columns.width).find(is_it)?))
        };
        let order = match others[..] {
            [column] if heading.names.is_empty() => {
                Order::by_contents(heading, user, column).map(|order| (order, column))
            }
            _ => named(Order::Rank, &RANK_NAMES).or_else(|| named(Order::Score, &SCORE_NAMES)),
        };
        if order.is_none() && !others.is_empty() {
            return Err(Error::input(format!(
                "it is not clear what puts a user's items in order ({}). {REMEDY}",
                columns.listing()
            )));
        }
        let numbers = order.into_iter().flat_map(|(_, column)| columns.values(column));
        let decimal_comma = has_decimal_comma(numbers, table);
        Ok(Self {
            user,
            item,
            order,
            width: columns.width,
            locale: Locale { decimal_comma, date_order: None },
        })
    }

    pub fn describe(&self, columns: &Columns<'_>) -> String {
        let order = match self.order {
            Some((order, column)) => format!("{} = {}", order.name(), columns.label(column)),
            None => "best first".to_owned(),
        };
        let [user, item] = [self.user, self.item].map(|column| columns.label(column));
        format!("user = {user}, item = {item}, {order}")
    }

    /// A row's user and item, and a number that is lower for an entry that goes earlier.
    pub fn entry(&self, cells: &[Cell<'_>]) -> Result<(Id, Id, f64)> {
        // A stray delimiter shifts every cell after it.
        if cells.iter().skip(self.width).any(|extra| !extra.is_empty()) {
            return Err(Error::input(table::wrong_width(cells.len(), self.width)));
        }
        let cell = |column: usize| cells.get(column).unwrap_or(&Cell::Empty);
        let (user, item) = (
            id_of(cell(self.user), Role::User)?,
            id_of(cell(self.item), Role::Item)?,
        );
        let place = self
            .order
            .map_or(Ok(0.0), |(order, column)| order.place(cell(column), self.locale))?;
        Ok((user, item, place))
    }
}

impl Order {
    /// A column with no name holds scores if it has a fraction, and ranks if it counts each user's rows.
    fn by_contents(heading: &Heading<'_>, user: usize, column: usize) -> Option<Self> {
        let (mut last_ranks, mut counts_rows) = (HashMap::default(), true);
        for row in heading.body {
            let number = Cell::Loose(row.cells.get(column)?).to_number(Locale::default())?;
            if number.fract() != 0.0 {
                return Some(Self::Score);
            }
            counts_rows &= match last_ranks.insert(row.cells.get(user)?, number) {
                Some(last) => number == last + 1.0,
                None => number == 0.0 || number == 1.0,
            };
        }
        counts_rows.then_some(Self::Rank)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Rank => "rank",
            Self::Score => "score",
        }
    }

    /// A number that is lower for an entry that goes earlier.
    pub fn place(self, cell: &Cell<'_>, locale: Locale) -> Result<f64> {
        match cell.to_number(locale).filter(|number| !number.is_nan()) {
            Some(number) if self == Self::Rank => Ok(number),
            Some(number) => Ok(-number),
            None if cell.is_empty() => Err(Error::input(format!("{} is missing", self.name()))),
            None => Err(Error::input(format!(
                "{} {} is not a number",
                self.name(),
                excerpt(&cell.to_text(), 40)
            ))),
        }
    }
}

pub(super) fn id_of(cell: &Cell<'_>, role: Role) -> Result<Id> {
    id_from_cell(cell, role).map_err(Error::input)
}
