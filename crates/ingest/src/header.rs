//! Finding a table's header, if it has one, below any title.

use std::fmt::Display;

use foldin_core::error::Error;
use foldin_core::event::{Cell, Pointer, Role, excerpt, plain_name};

use super::contents::Contents;
use super::missing::is_null_word;
use super::options::FileOptions;
use super::table::{SampleRow, Table, usual_width};

/// A header is looked for in this many rows.
const TITLE_ROWS: usize = 30;
const ROWS_SHOWN: usize = 4;
const CELLS_SHOWN: usize = 10;
/// How the types of databases and data frames start, in lower case.
const TYPE_NAMES: &str = "int uint bigint smallint tinyint long float double real decimal numeric number str text \
    char varchar nvarchar object bool date time uuid nullable lowcardinality category token";

pub(super) struct Heading<'a> {
    /// The columns' names. There are none if the table has no header.
    pub names: Vec<String>,
    /// The rows up to this number are the title and the header.
    pub last_row: u64,
    /// The sampled rows below it.
    pub body: &'a [SampleRow],
}

impl<'a> Heading<'a> {
    /// `rows` are the table's sample. Some formats keep the names apart from the rows.
    pub fn of(table: &dyn Table, rows: &'a [SampleRow], options: &FileOptions) -> Self {
        match table.header() {
            Some(names) => Self { names: names.to_vec(), last_row: 0, body: rows },
            None => find(rows, options),
        }
    }

    /// The refusal of a table that could be read in more than one way. It shows the first rows.
    pub fn doubt(&self, problem: impl Display) -> Error {
        let header = Some(&self.names).filter(|names| !names.is_empty());
        let line = |cells: &Vec<String>| {
            let shown = cells.iter().take(CELLS_SHOWN).map(|cell| excerpt(cell, 30));
            let more = (cells.len() > CELLS_SHOWN).then(|| "…".to_owned());
            format!("\n  {}", Vec::from_iter(shown.chain(more)).join(", "))
        };
        let rows = header.into_iter().chain(self.body.iter().map(|row| &row.cells));
        let rows: String = rows.take(ROWS_SHOWN).map(line).collect();
        Error::input(format!("{problem}. The first rows are:{rows}"))
    }

    /// Whether the first column only says how many items its row has, given that number for each row.
    pub fn first_column_counts(&self, sizes: impl Iterator<Item = usize>) -> bool {
        let first = Contents::of(self.body, 0);
        let rows = self.body.iter().zip(sizes);
        let matching = rows
            .filter(|(row, size)| row.cell(0).parse() == Ok(*size as f64))
            .count();
        10 * matching > 9 * self.body.len() && !first.count_the_rows()
    }
}

/// Whether a column has no real name, like the index column that pandas writes.
pub(super) fn is_unnamed(name: &str) -> bool {
    name.is_empty() || name.starts_with("Unnamed: ")
}

/// Files that were joined end to end repeat their header.
#[inline]
pub(super) fn is_header_again(names: &[String], cells: &[Cell<'_>]) -> bool {
    cells.len() == names.len()
        && cells
            .iter()
            .zip(names)
            .all(|(cell, name)| cell.as_str().is_some_and(|text| text.eq_ignore_ascii_case(name)))
}

pub(super) fn find<'a>(rows: &'a [SampleRow], options: &FileOptions) -> Heading<'a> {
    let (width, _) = usual_width(rows);
    // A title row has fewer than two filled cells, or is a comment.
    let is_title = |row: &&SampleRow| {
        let filled = row.filled().count();
        let is_comment = row.cell(0).starts_with('#') && row.cells.len() != width;
        let is_matrix_comment = row.cell(0) == "%" || row.cell(0).starts_with("%%");
        (filled < 2 || is_comment || is_matrix_comment) && width > 1
    };
    let first = rows.iter().take(TITLE_ROWS).take_while(is_title).count();
    let named = rows
        .iter()
        .take(TITLE_ROWS)
        .position(|row| names_the_ids(&row.cells, options));
    // A wide table may group its items in a row above their names.
    let is_under_groups = |at: &usize| {
        let names_the_user =
            |row: &SampleRow| row.filled().count() > 1 && has_role(row.cell(0), Role::User, options);
        options.wide && rows.get(*at).is_some_and(names_the_user) && !names_the_user(&rows[first])
    };
    let named = named.or(Some(first + 1).filter(is_under_groups));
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
    let is_at = |at: usize, test: &dyn Fn(&SampleRow) -> bool| usize::from(rows.get(at).is_some_and(test));
    let body = match header {
        Some(at) => at + 1 + is_at(at + 1, &names_types),
        // A basket may well have one item.
        None if options.baskets => is_at(0, &|row| {
            !options.no_header && numbers_the_columns(row, &rows[1..])
        }),
        // The first line after Matrix Market's comments gives the size of the matrix.
        None if is_at(0, &|row| row.cell(0).starts_with("%%MatrixMarket")) == 1 => rows.len().min(first + 1),
        None => {
            first
                + is_at(first, &|row| {
                    !options.no_header && numbers_the_columns(row, &rows[first + 1..])
                })
        }
    };
    Heading {
        names: header.map_or_else(Vec::new, |at| rows[at].cells.clone()),
        last_row: body.checked_sub(1).map_or(0, |at| rows[at].number),
        body: &rows[body..],
    }
}

/// Whether a row holds the columns' types, as some databases write under the header.
fn names_types(row: &SampleRow) -> bool {
    let is_type = |cell: &str| {
        let word = cell
            .split(|c: char| !c.is_ascii_alphanumeric())
            .next()
            .unwrap_or_default()
            .to_lowercase();
        let word = ["64", "32", "16", "8", "ing", "eger", "ean", "stamp", "time"]
            .iter()
            .fold(word.as_str(), |word, ending| {
                word.strip_suffix(ending)
                    .filter(|it| !it.is_empty())
                    .unwrap_or(word)
            });
        TYPE_NAMES.split_whitespace().any(|name| name == word)
    };
    row.filled().count() > 1 && row.filled().all(is_type)
}

/// Whether a row is `0,1,2` or `col1,col2`, as data frames name the columns of a table that had no header.
fn numbers_the_columns(row: &SampleRow, below: &[SampleRow]) -> bool {
    let prefix = row.cell(0).trim_end_matches(['0', '1']);
    let counts_from =
        |start: usize| (row.cells.iter().zip(start..)).all(|(cell, n)| *cell == format!("{prefix}{n}"));
    let is_unlike_below = |column| {
        let contents = Contents::of(below, column);
        let has_no_numbers = !contents.values.is_empty() && contents.share(|_| true) == 0.0;
        has_no_numbers || (column > 1 && contents.could_be_times())
    };
    match &*plain_name(prefix) {
        "" => prefix.is_empty() && counts_from(0) && (0..row.cells.len()).any(is_unlike_below),
        "col" | "column" | "field" | "c" | "v" | "x" => {
            row.cells.len() > 1 && (counts_from(0) || counts_from(1))
        }
        _ => false,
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
    let all_words = row.cells.iter().all(|cell| is_word(cell) && !is_null_word(cell));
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
