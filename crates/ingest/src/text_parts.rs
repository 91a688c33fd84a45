//! A folder of delimited text in parts, read as one table.

use std::ops::ControlFlow;

use foldin_core::error::{Error, Result};
use foldin_core::event::{Cause, Cell};
use indicatif::ProgressBar;

use super::delimited::Delimited;
use super::folder::{Part, Partition};
use super::header;
use super::input::Input;
use super::options::FileOptions;
use super::positions;
use super::table::{self, Row, SampleRow, Table, Visit};

pub(super) struct TextParts {
    parts: Vec<TextPart>,
    /// The header's names, and then those of the columns in the paths. There are none without a header.
    names: Vec<String>,
    /// How many columns the files themselves have.
    width: usize,
}

struct TextPart {
    table: Delimited,
    /// The rows up to this number are its title and its header.
    last_heading_row: u64,
    /// Where each of the table's columns is in this part, if it has them in another order.
    order: Option<Vec<usize>>,
    partition: Partition,
}

impl TextParts {
    /// The first part that has rows decides the delimiter and the header. A part that does not agree with it
    /// refuses the folder, which then holds several tables and not one.
    pub fn open(parts: Vec<Part>, options: &FileOptions) -> Result<Self> {
        let (model, first) = model_part(&parts)?;
        let rows = table::sample(&first)?;
        let heading = header::find(&rows, options);
        let width = table::usual_width(&rows).0.max(heading.names.len());
        let mut checked = Vec::new();
        for part in &parts {
            let table = first.with_input(Input::open(&part.path)?);
            let rows = table::sample(&table).map_err(|error| error.at(&part.name))?;
            let header = rows
                .iter()
                .find_map(|row| Some((row, order_in(row, &heading.names)?)));
            let carries_on = || {
                let is_as_wide = table::usual_width(&rows).0 == width;
                let has_no_header = part.path == model.path || header::find(&rows, options).names.is_empty();
                rows.is_empty() || (is_as_wide && has_no_header && are_named_alike(part, model))
            };
            let keys = |part: &Part| Vec::from_iter(part.partition.iter().map(|(key, _)| key.clone()));
            if (header.is_none() && !carries_on()) || keys(part) != keys(model) {
                return Err(not_one_table(part, model));
            }
            checked.push(TextPart {
                table,
                last_heading_row: header.as_ref().map_or(0, |(row, _)| row.number),
                order: header.map(|(_, order)| order).filter(|order| !order.is_sorted()),
                partition: part.partition.clone(),
            });
        }
        let mut names = heading.names;
        if !names.is_empty() {
            for part in &mut checked {
                part.partition.retain(|(key, _)| !names.contains(key));
            }
            let own_width = names.len();
            names.extend(checked[0].partition.iter().map(|(key, _)| key.clone()));
            return Ok(Self { parts: checked, names, width: own_width });
        }
        Ok(Self { parts: checked, names, width })
    }

    /// A row's cells in the table's order, and then those from the part's path.
    fn arranged<'a>(&self, part: &'a TextPart, cells: &[Cell<'a>]) -> Vec<Cell<'a>> {
        let own = (0..self.width).map(|column| {
            let at = part.order.as_ref().map_or(column, |order| order[column]);
            cells.get(at).cloned().unwrap_or_default()
        });
        let from_path = part.partition.iter().map(|(_, value)| Cell::Loose(value));
        own.chain(from_path).collect()
    }
}

impl Table for TextParts {
    fn scan(&self, _: Option<&[usize]>, progress: &ProgressBar, visit: &mut Visit<'_>) -> Result<()> {
        progress.set_length(self.parts.len() as u64);
        let mut flow = ControlFlow::Continue(());
        for (index, part) in self.parts.iter().enumerate() {
            part.table.scan(None, &ProgressBar::hidden(), &mut |row| {
                let number = positions::position(index, row.number);
                flow = match row.cells {
                    _ if row.number <= part.last_heading_row => ControlFlow::Continue(()),
                    Ok(_) if part.order.is_none() && part.partition.is_empty() => {
                        visit(Row { number, ..row })
                    }
                    Ok(cells) if cells.iter().skip(self.width).all(Cell::is_empty) => {
                        visit(Row { number, cells: Ok(&self.arranged(part, cells)), text: row.text })
                    }
                    Ok(cells) => {
                        let cells = Err(Cause::Format.because(table::wrong_width(cells.len(), self.width)));
                        visit(Row { number, cells, text: row.text })
                    }
                    Err(_) => visit(Row { number, ..row }),
                };
                flow
            })?;
            if flow.is_break() {
                break;
            }
            progress.inc(1);
        }
        Ok(())
    }

    fn delimiter(&self) -> Option<&str> {
        self.parts[0].table.delimiter()
    }

    fn describe(&self) -> String {
        self.parts[0].table.describe()
    }

    fn header(&self) -> Option<&[String]> {
        (!self.names.is_empty()).then_some(&self.names)
    }
}

/// The first part with more than a header in it, or else the first.
fn model_part(parts: &[Part]) -> Result<(&Part, Delimited)> {
    for part in parts {
        let table = Delimited::sniff(Input::open(&part.path)?)?;
        if table::sample(&table)?.len() > 1 {
            return Ok((part, table));
        }
    }
    Ok((&parts[0], Delimited::sniff(Input::open(&parts[0].path)?)?))
}

/// Where each of the names is in a row, if the row has those names and no others.
fn order_in(row: &SampleRow, names: &[String]) -> Option<Vec<usize>> {
    if row.cells == names {
        return Some((0..names.len()).collect());
    }
    let find = |name| row.cells.iter().position(|cell| cell == name);
    (row.cells.len() == names.len()).then(|| names.iter().map(find).collect())?
}

/// Whether two names differ only as those of parts do: in a number, a date or a random id.
fn are_named_alike(one: &Part, other: &Part) -> bool {
    let words = |part: &Part| {
        let name = part.path.file_name().unwrap_or_default().to_string_lossy();
        let words = name.split(|c: char| !c.is_alphanumeric());
        let is_a_count = |word: &&str| word.contains(|c: char| c.is_ascii_digit());
        let is_hex = |word: &&str| word.bytes().all(|byte| byte.is_ascii_hexdigit());
        String::from_iter(words.filter(|word| !is_a_count(word) && !is_hex(word)))
    };
    words(one) == words(other)
}

pub(super) fn not_one_table(part: &Part, model: &Part) -> Error {
    let problem = format!(
        "it does not look like a part of the same table as {}. Name one file, or a folder of parts alone",
        model.name
    );
    Error::input(problem).at(&part.name)
}
