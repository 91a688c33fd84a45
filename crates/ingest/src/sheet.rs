//! The sheet of an xlsx workbook that has the table.

use std::fs::File;
use std::io::BufReader;
use std::sync::Arc;

use calamine::{DataRef, Reader, Xlsx};
use foldin_core::error::{Context, Result};
use foldin_core::event::{Cell, Time, excerpt};
use indicatif::ProgressBar;

use super::archive::choose_among;
use super::header;
use super::input::Input;
use super::options::FileOptions;
use super::table::{self, MAX_COLUMNS, Row, Table, Visit, guarded};

const NANOS_PER_MILLI: i128 = 1_000_000;
/// Looking at a sheet opens the whole workbook again, so among more than this many the user has to choose.
const MAX_SHEETS_LOOKED_AT: usize = 64;
/// A cover, a legend or a summary seldom has this many rows.
const ROWS_OF_A_LONG_TABLE: usize = 30;

pub(super) struct Sheet {
    input: Arc<Input>,
    name: String,
    others: usize,
}

/// How likely a sheet is to be the one that is meant.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Promise {
    Blank,
    Notes,
    ShortTable,
    LongTable,
    /// It has rows under a header that names the columns which are needed.
    Named,
}

impl Sheet {
    /// Opens the sheet that is `wanted`, or else the one that has the table.
    pub fn open(input: Input, wanted: Option<&str>, options: &FileOptions) -> Result<Self> {
        let names = guarded(&input.name, || Ok(workbook(&input)?.sheet_names()))?;
        let names: Vec<&str> = names.iter().map(String::as_str).collect();
        let input = Arc::new(input);
        let sheet =
            |name: &str| Self { input: input.clone(), name: name.to_owned(), others: names.len() - 1 };
        let unclear = || choose_among(&input, "sheet", &names, wanted);
        if let Some(wanted) = wanted {
            let found = names
                .iter()
                .find(|name| name.trim().eq_ignore_ascii_case(wanted.trim()));
            return found.map(|name| sheet(name)).ok_or_else(unclear);
        }
        match names[..] {
            [only] => return Ok(sheet(only)),
            _ if names.len() > MAX_SHEETS_LOOKED_AT => return Err(unclear()),
            _ => {}
        }
        let promises: Vec<Promise> = names.iter().map(|name| sheet(name).promise(options)).collect();
        let most = *promises.iter().max().ok_or_else(unclear)?;
        let best: Vec<&str> = (names.iter().zip(&promises))
            .filter_map(|(&name, &promise)| (promise == most).then_some(name))
            .collect();
        if best.len() > 1 && most != Promise::Blank {
            // People put the sheet that matters first. Behind a cover, the order says nothing.
            let first_used = promises.iter().find(|&&promise| promise != Promise::Blank);
            if first_used != Some(&most) || most < Promise::LongTable {
                return Err(unclear());
            }
            tracing::warn!(
                "{}: only the sheet {} is read, though {} has a table too. To read that one, name {:?}",
                input.name,
                excerpt(best[0], 40),
                excerpt(best[1], 40),
                format!("{}/{}", input.name, best[1])
            );
        }
        Ok(sheet(best[0]))
    }

    fn promise(&self, options: &FileOptions) -> Promise {
        // A sheet that is only a chart has no cells to read.
        let rows = table::sample(self).unwrap_or_default();
        let heading = header::find(&rows, options);
        let full_rows = heading.body.iter().filter(|row| row.filled().count() > 1);
        match full_rows.count() {
            _ if rows.is_empty() => Promise::Blank,
            0 => Promise::Notes,
            _ if header::names_the_ids(&heading.names, options) => Promise::Named,
            1..ROWS_OF_A_LONG_TABLE => Promise::ShortTable,
            _ => Promise::LongTable,
        }
    }
}

impl Table for Sheet {
    fn scan(&self, _: Option<&[usize]>, _: &ProgressBar, visit: &mut Visit<'_>) -> Result<()> {
        guarded(&self.input.name, || {
            let mut workbook = workbook(&self.input)?;
            let mut reader = workbook
                .worksheet_cells_reader(&self.name)
                .or_input(&self.input.name)?;
            let (mut row, mut values) = (0, Vec::new());
            loop {
                let next = reader.next_cell().or_input(&self.input.name)?;
                if next.as_ref().is_none_or(|cell| cell.get_position().0 != row) {
                    let cells: Vec<Cell<'_>> = values.iter().map(cell).collect();
                    let is_blank = cells.iter().all(Cell::is_empty) || table::is_decoration(&cells);
                    if !is_blank
                        && visit(Row { number: u64::from(row) + 1, cells: Ok(&cells), text: None }).is_break()
                    {
                        return Ok(());
                    }
                    values.clear();
                }
                let Some(next) = next else { return Ok(()) };
                let column;
                (row, column) = next.get_position();
                if column as usize >= MAX_COLUMNS {
                    return Err(self.input.error(format!(
                        "row {} has over {MAX_COLUMNS} columns",
                        u64::from(row) + 1
                    )));
                }
                *foldin_core::index::grown(&mut values, column as usize) = next.get_value().clone();
            }
        })
    }

    fn describe(&self) -> String {
        let others = if self.others > 0 {
            format!(" (not its {} others)", self.others)
        } else {
            String::new()
        };
        format!("the xlsx sheet {:?}{others}", self.name)
    }
}

fn workbook(input: &Input) -> Result<Xlsx<BufReader<File>>> {
    let file = File::open(&input.path).or_input(&input.name)?;
    Xlsx::new(BufReader::new(file)).map_err(|cause| {
        input.error(format!(
            "this document is not an xlsx workbook ({cause}); save it as xlsx or CSV"
        ))
    })
}

fn cell<'a>(value: &'a DataRef<'_>) -> Cell<'a> {
    match value {
        DataRef::Empty => Cell::Empty,
        DataRef::Int(number) => Cell::Whole((*number).into()),
        DataRef::Float(number) => Cell::Float(*number),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            Cell::Loose(text.trim())
        }
        DataRef::SharedString(text) => Cell::Loose(text.trim()),
        DataRef::Bool(value) => Cell::Boolean(*value),
        DataRef::Error(_) => Cell::Other("a spreadsheet error"),
        DataRef::DateTime(moment) => {
            let (year, month, day, hour, minute, second, milli) = moment.to_ymd_hms_milli();
            let civil = jiff::civil::DateTime::new(
                year as i16,
                month as i8,
                day as i8,
                hour as i8,
                minute as i8,
                second as i8,
                0,
            );
            let whole = civil
                .and_then(|civil| jiff::tz::Offset::UTC.to_timestamp(civil))
                .ok();
            Cell::Time(whole.and_then(|whole| {
                Time::from_nanos(whole.as_nanosecond() + i128::from(milli) * NANOS_PER_MILLI)
            }))
        }
    }
}
