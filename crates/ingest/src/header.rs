//! Finding a table's header, if it has one, below any title.

use foldin_core::event::{Pointer, Role, plain_name};

use super::options::FileOptions;
use super::table::{SampleRow, usual_width};

/// A header is looked for in this many rows.
const TITLE_ROWS: usize = 30;

pub(super) struct Heading<'a> {
    /// The columns' names. There are none if the table has no header.
    pub names: Vec<String>,
    /// The rows up to this number are the title and the header.
    pub last_row: u64,
    /// The sampled rows below it.
    pub body: &'a [SampleRow],
}

pub(super) fn find<'a>(rows: &'a [SampleRow], options: &FileOptions) -> Heading<'a> {
    let (width, _) = usual_width(rows);
    // A title row has fewer than two filled cells, or starts with `#` and does not have the table's width.
    let is_title = |row: &&SampleRow| {
        let filled = row.filled().count();
        (filled < 2 || row.cells[0].starts_with('#') && row.cells.len() != width) && width > 1
    };
    let first = rows.iter().take(TITLE_ROWS).take_while(is_title).count();
    let named = rows
        .iter()
        .take(TITLE_ROWS)
        .position(|row| names_the_ids(&row.cells, options));
    let header = match named {
        _ if options.no_header => None,
        Some(at) => Some(at),
        None if first < rows.len()
            && (options.wide || reads_as_names(&rows[first], &rows[first + 1..], options)) =>
        {
            Some(first)
        }
        None => None,
    };
    let body = header.map_or(first, |at| at + 1);
    Heading {
        names: header.map_or_else(Vec::new, |at| rows[at].cells.clone()),
        last_row: body.checked_sub(1).map_or(0, |at| rows[at].number),
        body: &rows[body..],
    }
}

fn has_role(cell: &str, role: Role, options: &FileOptions) -> bool {
    let is_chosen =
        |name: &str| name.parse::<usize>().is_err() && (name == cell || plain_name(name) == plain_name(cell));
    Role::usually_named(cell) == Some(role)
        || options
            .places_of(role)
            .iter()
            .any(|place| is_chosen(place) || is_chosen(Pointer::new(place).head()))
}

pub(super) fn names_the_ids(cells: &[String], options: &FileOptions) -> bool {
    let names = |role| cells.iter().any(|cell| has_role(cell, role, options));
    let names_another = if options.purpose.is_about_items() {
        [Role::Title, Role::Description].into_iter().any(names)
    } else {
        names(Role::User)
    };
    !options.wide && names(Role::Item) && names_another
}

/// Whether a first row is a header even though it does not name the id columns.
fn reads_as_names(row: &SampleRow, below: &[SampleRow], options: &FileOptions) -> bool {
    let has_digit = |text: &str| text.bytes().any(|byte| byte.is_ascii_digit());
    let is_word = |text: &str| !text.starts_with(|c: char| c.is_ascii_digit() || c == '-');
    let mut columns = row.cells.iter().enumerate().filter(|(_, cell)| !cell.is_empty());
    let share = |column: usize, test: &dyn Fn(&str) -> bool| {
        below
            .iter()
            .filter(|row| row.cells.get(column).is_some_and(|cell| test(cell)))
            .count() as f64
            / below.len().max(1) as f64
    };
    let all_words = row.cells.iter().all(|cell| is_word(cell));
    let no_digits = !row.cells.iter().any(|cell| has_digit(cell));
    columns.any(|(column, cell)| {
        let is_usual_name = Role::ALL.into_iter().any(|role| has_role(cell, role, options))
            && share(column, &|other| other == cell) == 0.0;
        all_words
            && (is_usual_name
                || share(column, &|other| !is_word(other)) > 0.9
                || (no_digits && share(column, &has_digit) > 0.9))
    })
}
