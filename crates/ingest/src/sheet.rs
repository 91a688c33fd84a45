//! The first sheet of an xlsx workbook that has anything on it.

use std::fs::File;
use std::io::{self, BufReader};

use calamine::{DataRef, Reader, Xlsx};
use foldin_core::error::{Context, Result};
use foldin_core::event::{Cell, Time};
use indicatif::ProgressBar;

use super::input::Input;
use super::table::{MAX_COLUMNS, Row, Table, Visit, guarded};

const NANOS_PER_MILLI: i128 = 1_000_000;

pub(super) struct Sheet {
    input: Input,
    name: String,
    others: usize,
}

impl Sheet {
    pub fn open(input: Input) -> Result<Self> {
        check_unpacked_size(&input)?;
        let (name, others) = guarded(&input.name, || {
            let mut workbook = workbook(&input)?;
            let names = workbook.sheet_names();
            let mut is_used = |name: &&String| {
                workbook
                    .worksheet_cells_reader(name)
                    .is_ok_and(|mut cells| matches!(cells.next_cell(), Ok(Some(_))))
            };
            let name = names
                .iter()
                .find(&mut is_used)
                .or(names.first())
                .ok_or_else(|| input.error("the workbook has no sheets"))?;
            Ok((name.clone(), names.len() - 1))
        })?;
        Ok(Self { input, name, others })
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
                    let is_blank = cells.iter().all(Cell::is_empty);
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
    Xlsx::new(BufReader::new(file))
        .map_err(|cause| input.error(format!("a zip file, but not an xlsx workbook ({cause})")))
}

/// The workbook's shared strings are read whole, so their size is checked first.
fn check_unpacked_size(input: &Input) -> Result<()> {
    let damaged = |cause| input.error(format!("the zip file is damaged ({cause})"));
    let mut archive =
        zip::ZipArchive::new(File::open(&input.path).or_input(&input.name)?).map_err(damaged)?;
    let mut left = u64::MAX;
    for index in 0..archive.len() {
        let mut entry = input.limited(archive.by_index(index).map_err(damaged)?);
        entry.left = entry.left.min(left);
        io::copy(&mut entry, &mut io::sink()).or_input(&input.name)?;
        left = entry.left;
    }
    Ok(())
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
