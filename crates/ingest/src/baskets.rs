//! Tables with a basket in each row: several items, in as many cells or in one.

use foldhash::HashSet;
use foldin_core::error::Result;
use foldin_core::event::{Cell, Role, plain_name};

use super::contents::{Contents, number};
use super::header::{Heading, is_unnamed};
use super::missing::is_null_word;
use super::options::{FileOptions, Roles};
use super::table::SampleRow;

pub(super) const DOUBT: &str = "a row seems to hold several items. Pass --baskets to read them all, with \
    --user-col none if no column is the user. If a row holds one item, name it with --item-col";

pub(super) struct Baskets {
    /// The columns that hold no items. Every other does, however long a row is.
    other_columns: Vec<usize>,
    /// What stands between the items of one cell.
    separator: Option<char>,
}

impl Baskets {
    /// It also decides which column is the user, if any is. `kept` are the columns that `--where` reads.
    pub fn new(
        heading: &Heading<'_>,
        options: &FileOptions,
        roles: &mut Roles,
        kept: &[usize],
    ) -> Result<Self> {
        let chosen = roles[Role::Item as usize].take();
        let mut other_columns: Vec<usize> = roles.iter().flatten().chain(kept).copied().collect();
        let is_for_items = |column: usize| match chosen {
            Some(chosen) => column == chosen,
            None => names_items(&heading.names[column]),
        };
        let width = heading.body.iter().map(|row| row.cells.len()).max().unwrap_or(0);
        let named = if chosen.is_some() {
            width
        } else {
            heading.names.len()
        };
        if let Some(first) = (0..named).find(|&column| is_for_items(column)) {
            let goes_on =
                |column: usize| column > first && heading.names.get(column).is_some_and(|it| is_unnamed(it));
            other_columns.extend((0..named).filter(|&column| !is_for_items(column) && !goes_on(column)));
        }
        let mut baskets = Self { other_columns, separator: None };
        let sizes = heading
            .body
            .iter()
            .map(|row| baskets.items_after_the_first(row).count());
        if heading.first_column_counts(sizes) && roles[Role::User as usize] != Some(0) {
            baskets.other_columns.push(0);
        } else if options.columns[Role::User as usize].is_none() && !roles.contains(&Some(0)) {
            let is_open = roles[Role::User as usize].is_none() && !(named > 0 && is_for_items(0));
            if is_open && baskets.starts_with_the_user(heading)? {
                roles[Role::User as usize] = Some(0);
                baskets.other_columns.push(0);
            }
        }
        let mut columns = (0..width).filter(|column| !baskets.other_columns.contains(column));
        if let (Some(only), None) = (columns.next(), columns.next()) {
            baskets.separator = separator_of(&Contents::of(heading.body, only).values, true);
        }
        Ok(baskets)
    }

    pub fn describe(&self) -> String {
        match self.separator {
            Some(separator) => format!("a basket in each row, with {separator:?} between its items"),
            None => "a basket in each row".into(),
        }
    }

    pub fn for_each_item<'a>(&self, cells: &'a [Cell<'a>], visit: &mut dyn FnMut(Cell<'a>)) {
        for (_, cell) in (0..)
            .zip(cells)
            .filter(|(column, _)| !self.other_columns.contains(column))
        {
            match (cell, self.separator) {
                (Cell::List(items), _) => items.iter().map(Cell::borrowed).for_each(&mut *visit),
                (Cell::Loose(_) | Cell::Text(_), Some(separator)) => {
                    pieces(cell.as_str().unwrap_or_default(), separator)
                        .map(Cell::Loose)
                        .for_each(&mut *visit);
                }
                _ => visit(cell.borrowed()),
            }
        }
    }

    fn items_after_the_first<'a>(&self, row: &'a SampleRow) -> impl Iterator<Item = &'a str> {
        let cells = row.cells.iter().enumerate().skip(1);
        let items = cells.filter(|(column, cell)| is_filled(cell) && !self.other_columns.contains(column));
        items.map(|(_, cell)| cell.as_str())
    }

    /// Whether the first column is the user, and not one more item.
    fn starts_with_the_user(&self, heading: &Heading<'_>) -> Result<bool> {
        let first = Contents::of(heading.body, 0);
        let items: HashSet<&str> = heading
            .body
            .iter()
            .flat_map(|row| self.items_after_the_first(row))
            .collect();
        if !heading.names.is_empty() {
            return Ok(true);
        }
        let is_among_items = first.values.iter().any(|value| items.contains(value));
        if !first.are_numbers() {
            return Ok(!is_among_items && !items.is_empty());
        }
        if is_among_items && first.distinct() < first.values.len() {
            return Err(heading
                .doubt("the first column could hold users or items. Pass --user-col 1 or --user-col none"));
        }
        Ok(true)
    }
}

/// Whether the rows of a table with no header look like baskets. The `others` columns hold no ids.
pub(super) fn are_in(rows: &[SampleRow], others: &[usize]) -> bool {
    let after_the_first = |row: &'_ SampleRow| -> Vec<usize> {
        (0..row.cells.len())
            .filter(|column| !others.contains(column))
            .skip(1)
            .collect()
    };
    let (mut sizes, mut has_padding) = (HashSet::default(), false);
    let (mut firsts, mut later) = (Vec::new(), Vec::new());
    for row in rows {
        let cells: Vec<&str> = after_the_first(row)
            .into_iter()
            .map(|column| row.cell(column))
            .collect();
        let size = cells.iter().take_while(|cell| is_filled(cell)).count();
        if cells[size..].iter().any(|cell| is_filled(cell)) {
            return false;
        }
        sizes.insert(size);
        has_padding |= size < cells.len();
        firsts.extend(cells[..size].first().copied());
        later.extend(cells[..size].iter().skip(1).copied());
    }
    let numbers = |cells: &[&str]| Vec::from_iter(cells.iter().filter_map(|cell| number(cell)));
    let (first_numbers, later_numbers) = (numbers(&firsts), numbers(&later));
    let are_numbers = 2 * first_numbers.len() > firsts.len();
    let share_of_numbers = later_numbers.len() as f64 / later.len().max(1) as f64;
    let longest = sizes.iter().copied().max().unwrap_or(0);
    let users = Contents::of(rows, 0);
    if !are_numbers && !users.are_numbers() {
        // There may be no column of users.
        firsts.extend(&users.values);
    }
    let (first_items, later_items) = (HashSet::from_iter(&firsts), HashSet::from_iter(&later));
    let overlap = 5 * later_items.intersection(&first_items).count() >= later_items.len().max(1);
    if !are_numbers {
        let is_one_row_each = users.distinct() == rows.len();
        let is_numbered = users.are_numbers() && longest > 1 && (has_padding || sizes.len() > 1);
        let is_long = sizes.len() > 2 || (is_one_row_each && (longest > 2 || is_numbered));
        return share_of_numbers < 0.2 && (overlap || is_long);
    }
    // A rating, a count or a time is a number too, and a few rows may lack it.
    let column = |at: usize| Contents::of(rows, at);
    let is_a_log = longest <= 3 && (column(2).could_be_ratings() || column(longest).are_recent_times());
    let is_ragged = sizes.len() > 2 || (sizes.len() == 2 && overlap);
    share_of_numbers > 0.9 && !is_a_log && is_ragged && later_numbers.iter().all(|it| it.fract() == 0.0)
}

/// Whether a header goes on from the item's column to more of them, as in `item`, `item_2`.
pub(super) fn are_named_in(names: &[String], item: usize) -> bool {
    let stem = |name: &str| {
        plain_name(name)
            .trim_end_matches(|c: char| c.is_ascii_digit())
            .to_owned()
    };
    names
        .get(item + 1)
        .is_some_and(|next| stem(next) == stem(&names[item]))
}

/// What stands between the items, if each cell is a list of them. Unless `is_expected`, that takes good evidence,
/// since a title has commas and spaces too.
pub(super) fn separator_of(cells: &[&str], is_expected: bool) -> Option<char> {
    if 2 * cells.iter().filter(|cell| in_brackets(cell).is_some()).count() > cells.len() {
        let has = |separator| cells.iter().any(|cell| cell.contains(separator));
        return Some(if has(',') { ',' } else { ' ' }).filter(|&separator| is_expected || has(separator));
    }
    ['|', ';', ',', ' '].into_iter().find(|&separator| {
        let lists: Vec<Vec<&str>> = cells
            .iter()
            .map(|cell| pieces(cell, separator).collect())
            .collect();
        let are_codes = || {
            lists
                .iter()
                .flatten()
                .all(|piece| piece.contains(|c: char| c.is_ascii_digit()))
        };
        let long_lists = lists.iter().filter(|list| list.len() > 1).count();
        if long_lists == 0 || (separator == ' ' && !are_codes()) {
            return false;
        }
        let firsts: HashSet<&&str> = lists.iter().filter_map(|list| list.first()).collect();
        let recurs = lists
            .iter()
            .flat_map(|list| list.iter().skip(1))
            .any(|piece| firsts.contains(piece));
        let sizes: HashSet<usize> = lists.iter().map(Vec::len).collect();
        is_expected || (2 * long_lists > lists.len() && recurs && sizes.len() > 1)
    })
}

/// The items of `a|b`, or of a list as JSON, Python or PostgreSQL writes it.
fn pieces(cell: &str, separator: char) -> impl Iterator<Item = &str> {
    let pieces = in_brackets(cell).unwrap_or(cell).split(separator);
    pieces
        .map(|piece| piece.trim().trim_matches(['\'', '"']))
        .filter(|piece| !piece.is_empty())
}

fn in_brackets(cell: &str) -> Option<&str> {
    let inside = |open, close| cell.strip_prefix(open)?.strip_suffix(close);
    inside('[', ']').or_else(|| inside('{', '}'))
}

pub(super) fn is_filled(cell: &str) -> bool {
    !cell.is_empty() && !is_null_word(cell)
}

/// Such as `item 3`, `product_ids` or `basket`.
fn names_items(name: &str) -> bool {
    let name = plain_name(name);
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    let is_an_item = |name: &str| Role::usually_named(name) == Some(Role::Item);
    is_an_item(stem)
        || is_an_item(stem.trim_end_matches('s'))
        || ["basket", "history", "sequence"].contains(&stem)
}
