//! Rows of cells, whichever format held them.

use std::ops::ControlFlow;
use std::panic::{self, AssertUnwindSafe};

use foldin_core::error::{Error, Result};
use foldin_core::event::{Cell, Reject};
use indicatif::ProgressBar;

/// The most columns in a table. It is enough for a wide table, with one column for each item of a large
/// catalogue.
pub(super) const MAX_COLUMNS: usize = 100_000;
const SAMPLE_ROWS: usize = 200;
const SAMPLE_CELLS: usize = 2 * MAX_COLUMNS;
const SAMPLE_CELL_CHARACTERS: usize = 1100;

pub(super) struct Row<'a> {
    /// Its line, or its row in a sheet or a Parquet table, from 1.
    pub number: u64,
    pub cells: Result<&'a [Cell<'a>], Reject>,
    /// The line as it was written, for formats that have lines.
    pub text: Option<&'a [u8]>,
}

pub(super) type Visit<'v> = dyn FnMut(Row<'_>) -> ControlFlow<()> + 'v;

pub(super) trait Table: Send + Sync {
    /// Visits the rows that are not blank. A format may leave empty the cells that `wanted` does not name.
    fn scan(&self, wanted: Option<&[usize]>, progress: &ProgressBar, visit: &mut Visit<'_>) -> Result<()>;

    fn describe(&self) -> String;

    /// `None` unless the table is delimited text.
    fn delimiter(&self) -> Option<&str> {
        None
    }

    /// The columns' names, where the format keeps them apart from the rows.
    fn header(&self) -> Option<&[String]> {
        None
    }

    /// Whether a row with too few cells has been cut short, and not merely left blank at the end.
    fn counts_cells(&self) -> bool {
        self.delimiter().is_some()
    }
}

/// One of a table's first rows, as text.
#[derive(Clone)]
pub(super) struct SampleRow {
    pub number: u64,
    pub cells: Vec<String>,
}

impl SampleRow {
    /// It is empty past the end of the row.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// The cells that are not empty.
    pub fn filled(&self) -> impl Iterator<Item = &str> + Clone {
        self.cells
            .iter()
            .map(String::as_str)
            .filter(|cell| !cell.is_empty())
    }
}

/// Whether a row is what a database's client or a Markdown table draws around the data: a rule such as
/// `-----+-----`, or a count such as `(3 rows)`.
#[inline]
pub(super) fn is_decoration(cells: &[Cell<'_>]) -> bool {
    let is_drawing = |c: char| "-=+:|_*~.… ".contains(c) || ('\u{2500}'..='\u{257f}').contains(&c);
    let first = cells.iter().find(|cell| !cell.is_empty()).and_then(Cell::as_str);
    match first.and_then(|text| text.chars().next()) {
        Some('(') => {
            let line = cells.iter().map(Cell::to_text).collect::<Vec<_>>().join(" ");
            let words = line
                .trim()
                .trim_start_matches(|c: char| c == '(' || c.is_ascii_digit());
            [
                " row)",
                " rows)",
                " row affected)",
                " rows affected)",
                " row(s) affected)",
            ]
            .contains(&words)
        }
        Some(start) if !start.is_ascii_alphanumeric() => {
            let is_drawn = |cell: &Cell<'_>| {
                cell.as_str()
                    .map_or(cell.is_empty(), |text| text.chars().all(is_drawing))
            };
            cells.iter().all(is_drawn) && cells.iter().map(|cell| cell.to_text().len()).sum::<usize>() > 1
        }
        _ => false,
    }
}

/// What a visitor of rows or messages returns.
pub(super) fn go_on_if(is_fine: bool) -> ControlFlow<()> {
    if is_fine {
        ControlFlow::Continue(())
    } else {
        ControlFlow::Break(())
    }
}

pub(super) fn sample(table: &dyn Table) -> Result<Vec<SampleRow>> {
    let (mut rows, mut cells_taken, mut rows_seen) = (Vec::new(), 0, 0);
    let mut first_reject = None;
    table.scan(None, &ProgressBar::hidden(), &mut |row| {
        rows_seen += 1;
        match row.cells {
            Ok(cells) => {
                cells_taken += cells.len();
                let cells = cells
                    .iter()
                    .map(|cell| cell.to_text().chars().take(SAMPLE_CELL_CHARACTERS).collect())
                    .collect();
                rows.push(SampleRow { number: row.number, cells });
            }
            Err(reject) => drop(first_reject.get_or_insert((row.number, reject))),
        }
        go_on_if(rows_seen < SAMPLE_ROWS && cells_taken < SAMPLE_CELLS)
    })?;
    match first_reject.filter(|_| rows.is_empty()) {
        Some((number, reject)) => Err(Error::input(reject).at(format!("line {number}"))),
        None => Ok(rows),
    }
}

/// The number of cells that most rows have, and the share of rows that have it.
pub(super) fn usual_width(rows: &[SampleRow]) -> (usize, f64) {
    let count = |width: usize| rows.iter().filter(|row| row.cells.len() == width).count();
    let width = rows
        .iter()
        .map(|row| row.cells.len())
        .max_by_key(|&width| (width > 1, count(width), width))
        .unwrap_or(0);
    (width, count(width) as f64 / rows.len().max(1) as f64)
}

/// Whether this is what reports and pivot tables call a row or a column of sums.
#[inline]
pub(super) fn is_a_total(text: &str) -> bool {
    matches!(text, "Total" | "TOTAL" | "Totals" | "Grand Total" | "All")
}

/// The reason to reject a row that has too many cells or too few.
pub(super) fn wrong_width(cells: usize, usual: usize) -> String {
    format!("the row has {cells} cells, where the others have {usual}")
}

/// Runs another library's reader, some of which panic on a damaged file.
pub(super) fn guarded<T>(name: &str, read: impl FnOnce() -> Result<T>) -> Result<T> {
    thread_local!(static IS_GUARDED: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
    static QUIETEN: std::sync::Once = std::sync::Once::new();
    QUIETEN.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |report| {
            if !IS_GUARDED.get() {
                usual(report);
            }
        }));
    });
    let was_guarded = IS_GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(read));
    IS_GUARDED.set(was_guarded);
    outcome.unwrap_or_else(|_| {
        Err(Error::input("the file is damaged, or holds a type that cannot be read").at(name))
    })
}
