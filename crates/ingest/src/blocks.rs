//! Tables whose rows come in blocks, each under a heading that is their item or their user.
//!
//! ```text
//! 17:
//! 101,3,2005-09-06
//! ```

use std::ops::ControlFlow;

use foldin_core::error::Result;
use foldin_core::event::{Cause, Cell};
use indicatif::ProgressBar;

use super::header;
use super::options::FileOptions;
use super::table::{self, Row, SampleRow, Table, Visit};

/// The name by which a flag picks the headings.
const HEADING: &str = "heading";

/// The same rows, with their heading as one more cell.
struct Blocks {
    table: Box<dyn Table>,
    width: usize,
    /// The first heading without its digits.
    shape: String,
}

/// Gives back a table that has no blocks as it is. The file cannot say what its headings are, so a flag must.
pub(super) fn flatten(table: Box<dyn Table>, options: &mut FileOptions) -> Result<Box<dyn Table>> {
    if table.header().is_some() || options.has_many_items_in_a_row() || options.purpose.is_about_items() {
        return Ok(table);
    }
    let rows = table::sample(&*table)?;
    let Some(first) = rows.first().and_then(lone_cell) else {
        return Ok(table);
    };
    let shape = shape_of(first);
    let is_heading = |row: &&SampleRow| lone_cell(row).is_some_and(|text| is_heading(text, &shape));
    let headings = rows.iter().filter(is_heading).count();
    let others: Vec<SampleRow> = rows.iter().filter(|row| !is_heading(row)).cloned().collect();
    let width = table::usual_width(&others).0;
    let is_asked_for = options.columns.iter().flatten().any(|name| name == HEADING);
    let recurs = rows
        .iter()
        .skip_while(|row| lone_cell(row).is_some())
        .any(|row| is_heading(&row));
    let has_blocks = shape == ":" || recurs || (headings > 1 && first.ends_with(':'));
    let heading = header::find(&rows, options);
    if !heading.names.is_empty() || !(has_blocks || is_asked_for) {
        return Ok(table);
    }
    if !is_asked_for {
        let all = header::Heading { names: Vec::new(), last_row: 0, body: &rows };
        return Err(all.doubt(format!(
            "the rows come in blocks, each under a heading. Pass --item-col {HEADING} if the headings are items, or \
             --user-col {HEADING} if they are users"
        )));
    }
    for name in options
        .columns
        .iter_mut()
        .flatten()
        .filter(|name| *name == HEADING)
    {
        *name = (width + 1).to_string();
    }
    Ok(Box::new(Blocks { table, width, shape }))
}

impl Table for Blocks {
    fn scan(&self, _: Option<&[usize]>, progress: &ProgressBar, visit: &mut Visit<'_>) -> Result<()> {
        let mut heading = String::new();
        self.table.scan(None, progress, &mut |row| {
            let Ok(cells @ [first, rest @ ..]) = row.cells else {
                return visit(row);
            };
            if rest.iter().all(Cell::is_empty) && is_heading(&first.to_text(), &self.shape) {
                heading = id_in(&first.to_text()).to_owned();
                return ControlFlow::Continue(());
            }
            if !cells.iter().skip(self.width).all(Cell::is_empty) {
                let reject = Cause::Format.because(table::wrong_width(cells.len(), self.width));
                return visit(Row { cells: Err(reject), ..row });
            }
            let mut cells: Vec<Cell<'_>> = cells.iter().map(Cell::borrowed).collect();
            cells.resize(self.width, Cell::Empty);
            cells.push(Cell::Loose(&heading));
            visit(Row { number: row.number, cells: Ok(&cells), text: row.text })
        })
    }

    fn delimiter(&self) -> Option<&str> {
        self.table.delimiter()
    }

    fn describe(&self) -> String {
        format!(
            "{}, in blocks whose heading is column {}",
            self.table.describe(),
            self.width + 1
        )
    }
}

fn lone_cell(row: &SampleRow) -> Option<&str> {
    Some(row.cell(0)).filter(|first| !first.is_empty() && row.filled().count() == 1)
}

fn is_heading(text: &str, shape: &str) -> bool {
    text.ends_with(':') || (shape_of(text) == shape && text.len() > shape.len())
}

fn shape_of(text: &str) -> String {
    text.replace(|c: char| c.is_ascii_digit(), "")
}

/// The id in `17:`, `[17]`, `# movie 17` or `17|40`, where 40 counts the block's rows.
fn id_in(heading: &str) -> &str {
    let id = heading
        .split('|')
        .next()
        .unwrap_or_default()
        .trim_matches([':', '#', '[', ']', ' ']);
    match id.rsplit_once(' ') {
        Some((_, last)) if last.bytes().all(|byte| byte.is_ascii_digit()) => last,
        _ => id,
    }
}
