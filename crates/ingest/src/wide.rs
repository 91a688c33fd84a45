//! Tables with one row a user, and one column an item.

use foldhash::HashSet;
use foldin_core::error::Result;
use foldin_core::event::{Cell, Locale, Role};

use super::contents::{Contents, number};
use super::header::{Heading, is_unnamed};
use super::missing::{self, NotRated};
use super::options::{FileOptions, Roles};
use super::table::is_a_total;

pub(super) struct Wide {
    /// Each item's column and id.
    pub items: Vec<(usize, String)>,
    not_rated: NotRated,
    /// Whether 0 means "not rated", as it does in a matrix with no other gaps.
    skips_zeros: bool,
    has_totals: bool,
}

impl Wide {
    /// It also decides which column is the user, if any is. `kept` are the columns that `--where` reads.
    pub fn new(
        heading: &Heading<'_>,
        width: usize,
        options: &FileOptions,
        roles: &mut Roles,
        kept: &[usize],
    ) -> Result<Self> {
        let not_rated = NotRated::new(options);
        let is_gap = |cell: &str| is_gap(cell) || not_rated.marks(&Cell::Loose(cell), Locale::default());
        let (user, is_chosen) = (
            &mut roles[Role::User as usize],
            options.columns[Role::User as usize].is_some(),
        );
        let mut first_item = 0;
        if !heading.names.is_empty() {
            if user.is_none() && !is_chosen {
                check_header(heading)?;
                *user = Some(0);
            }
        } else if user.is_none() {
            let first = Contents::of(heading.body, 0);
            let ratings = heading
                .body
                .iter()
                .map(|row| row.cells.iter().skip(1).filter(|it| !is_gap(it)).count());
            if heading.first_column_counts(ratings) {
                first_item = 1;
            } else if !is_chosen {
                check_marks(heading, &Vec::from_iter(1..width), options)?;
                if first.have_fractions() || first.distinct() < heading.body.len() {
                    let doubt =
                        "the first column could hold users or ratings. Pass --user-col 1 or --user-col none";
                    return Err(heading.doubt(doubt));
                }
                *user = Some(0);
            }
        }
        let columns = (first_item..width).filter(|column| Some(*column) != *user && !kept.contains(column));
        let named = columns.zip(1_usize..).map(|(column, count)| {
            (
                column,
                heading
                    .names
                    .get(column)
                    .cloned()
                    .unwrap_or_else(|| count.to_string()),
            )
        });
        let mut items: Vec<(usize, String)> = named.filter(|(_, name)| !is_unnamed(name)).collect();
        let has_totals = items.pop_if(|(_, name)| is_a_total(name)).is_some();
        let columns: Vec<usize> = items.iter().map(|(column, _)| *column).collect();
        check_marks(heading, &columns, options)?;
        let has_gaps =
            (heading.body.iter()).any(|row| columns.iter().any(|&column| is_gap(row.cell(column))));
        Ok(Self { items, skips_zeros: !has_gaps && options.not_rated.is_empty(), not_rated, has_totals })
    }

    pub fn describe(&self) -> String {
        let zeros = if self.skips_zeros { ", where 0 is none" } else { "" };
        let totals = if self.has_totals { ", and no totals" } else { "" };
        format!("{} columns of ratings{zeros}{totals}", self.items.len())
    }

    pub fn is_the_total(&self, user: &Cell<'_>) -> bool {
        user.as_str()
            .is_some_and(|user| is_a_total(user) && (self.has_totals || user != "All"))
    }

    pub fn is_rated(&self, cell: &Cell<'_>, locale: Locale) -> bool {
        let is_skipped_zero = self.skips_zeros && cell.to_number(locale) == Some(0.0);
        !is_gap(&cell.to_text()) && !is_skipped_zero && !self.not_rated.marks(cell, locale)
    }
}

fn is_gap(cell: &str) -> bool {
    matches!(cell, "" | "-" | "?") || missing::is_null_word(cell)
}

/// Refuses a first row that reads as one more user's ratings.
fn check_header(heading: &Heading<'_>) -> Result<()> {
    let names: Vec<&String> = heading
        .names
        .iter()
        .skip(1)
        .filter(|name| !is_gap(name))
        .collect();
    let Some(numbers) = names
        .iter()
        .map(|name| number(name))
        .collect::<Option<Vec<f64>>>()
    else {
        return Ok(());
    };
    let cells = heading.body.iter().flat_map(|row| row.cells.iter().skip(1));
    let highest = cells.filter_map(|cell| number(cell)).fold(5.0, f64::max);
    let are_ids = HashSet::from_iter(&names).len() == heading.names.len() - 1
        && numbers.iter().all(|number| number.fract() == 0.0)
        && (numbers.is_sorted() || numbers.iter().any(|number| number.abs() > highest));
    if are_ids || is_unnamed(&heading.names[0]) {
        return Ok(());
    }
    Err(heading.doubt(
        "the first row reads as ratings, and not as the names of items. Pass --no-header if it is a user's row, or \
         --user-col 1 if it is a header",
    ))
}

fn check_marks(heading: &Heading<'_>, columns: &[usize], options: &FileOptions) -> Result<()> {
    let cells = heading
        .body
        .iter()
        .flat_map(|row| columns.iter().map(|&column| row.cell(column)));
    match missing::likely_mark(cells).filter(|_| options.not_rated.is_empty()) {
        Some(mark) => Err(heading.doubt(format!(
            "{mark} is far from the other ratings. Pass --not-rated {mark} if it marks a gap, or --not-rated '' if it \
             is a rating"
        ))),
        None => Ok(()),
    }
}
