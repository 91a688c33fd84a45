//! Delimited text: finding the delimiter, and splitting lines into cells.

use std::borrow::Cow;
use std::sync::Arc;

use foldin_core::error::{Context, Result};
use foldin_core::event::{Cause, Cell, Quoted, Reject, Role};
use indicatif::ProgressBar;
use smallvec::SmallVec;

use super::escapes::with_doubled_quotes;
use super::input::{Input, utf16_of};
use super::lines::{Extent, Lines, Peeked};
use super::output::without_apostrophe;
use super::table::{self, MAX_COLUMNS, Row, Table, Visit};

/// The delimiters to try. Of two that fit equally well, the earlier wins.
const DELIMITERS: [(&str, &str); 6] = [
    ("::", "`::`"),
    ("\t", "tabs"),
    (";", "semicolons"),
    (",", "commas"),
    ("|", "pipes"),
    (" ", "spaces"),
];
/// A quote that stays open for longer is a mistake, and must not swallow the rows after it.
const MAX_LINES_IN_A_CELL: usize = 200;
/// The lines after an unclosed quote are read again. This bounds that work, since a file with such a quote on
/// every line would be read 200 times.
const REREAD_BYTES_ALLOWED: usize = 64 << 20;
const REREAD_BYTES_FOR_EACH_BYTE: usize = 4;

pub(super) struct Delimited {
    input: Arc<Input>,
    delimiter: String,
    /// Whether the first line is Excel's `sep=;`.
    has_hint: bool,
    /// The usual number of cells, once it is known.
    width: Option<usize>,
}

impl Delimited {
    pub fn sniff(input: Input) -> Result<Self> {
        let input = Arc::new(input);
        let mut lines = Lines::new(input.text(&ProgressBar::hidden())?);
        let hint = match lines.peek(Extent::default()).or_input(&input.name)? {
            Peeked::Line(first) => match lines.bytes(first) {
                [b's', b'e', b'p', b'=', hint] | [b'"', b's', b'e', b'p', b'=', hint, b'"'] => {
                    Some(char::from(*hint)).filter(char::is_ascii)
                }
                _ => None,
            },
            _ => None,
        };
        let candidates = hint.map_or(
            DELIMITERS.map(|(delimiter, _)| delimiter.to_owned()).to_vec(),
            |hint| vec![hint.to_string()],
        );
        let (mut best, mut failure) = (None::<(f64, Self)>, None);
        for delimiter in candidates {
            let table = Self { input: input.clone(), delimiter, has_hint: hint.is_some(), width: None };
            match table.fitness() {
                Ok((fitness, width)) if best.as_ref().is_none_or(|(most, _)| fitness > *most) => {
                    best = Some((fitness, Self { width: Some(width), ..table }));
                }
                Ok(_) => {}
                Err(error) => failure = Some(error),
            }
        }
        match (best, failure) {
            (Some((fitness, table)), failure) if fitness > 0.0 || failure.is_none() => Ok(table),
            (_, Some(error)) if error.to_string().starts_with(&input.name) => Err(error),
            (_, failure) => Err(input.error(failure.map(|error| error.to_string()).unwrap_or_default())),
        }
    }

    /// Another file that is written in the same way.
    pub fn with_input(&self, input: Input) -> Self {
        Self { input: Arc::new(input), delimiter: self.delimiter.clone(), ..*self }
    }

    /// How well the delimiter splits the first lines, and into how many cells.
    fn fitness(&self) -> Result<(f64, usize)> {
        let rows = table::sample(self)?;
        let (width, share) = table::usual_width(&rows);
        // Rows of many lengths, as baskets have, still show their delimiter.
        let split_rows = rows.iter().filter(|row| row.cells.len() > 1).count();
        let share = share.max(0.5 * split_rows as f64 / rows.len().max(1) as f64);
        let names = |row: &table::SampleRow| {
            row.cells
                .iter()
                .filter(|cell| Role::usually_named(cell).is_some())
                .count()
        };
        let has_header = rows
            .iter()
            .take(30)
            .any(|row| row.cells.len() == width && names(row) >= 2);
        // Dates and titles contain spaces, so a space is the delimiter of last resort.
        let trust = if self.delimiter == " " { 0.45 } else { 1.0 };
        let fitness = trust * (share + f64::from(u8::from(has_header))) + 1e-3 * width.min(9) as f64;
        Ok((if width > 1 { fitness } else { 0.0 }, width))
    }

    #[inline]
    fn split_plain<'a>(&self, text: &'a str, cells: &mut SmallVec<[Cell<'a>; 8]>) {
        let cell = |piece: &'a str| Cell::Loose(trimmed(piece));
        match self.delimiter.as_bytes() {
            b" " => cells.extend(text.split_whitespace().take(MAX_COLUMNS + 1).map(cell)),
            &[delimiter] => {
                let mut start = 0;
                for (at, _) in text
                    .bytes()
                    .enumerate()
                    .filter(|&(_, byte)| byte == delimiter)
                    .take(MAX_COLUMNS)
                {
                    cells.push(cell(&text[start..at]));
                    start = at + 1;
                }
                cells.push(cell(&text[start..]));
            }
            _ => cells.extend(text.split(&self.delimiter).take(MAX_COLUMNS + 1).map(cell)),
        }
    }

    /// Returns whether every quote was closed.
    fn split_quoted(&self, row: &[u8], quoted: &mut Quoted) -> bool {
        quoted.split(&with_doubled_quotes(row, self.delimiter.as_bytes()[0]))
    }

    /// The row that starts with the line `first`, which a quoted cell may lengthen.
    fn quoted_row(
        &self,
        lines: &mut Lines,
        first: Extent,
        quoted: &mut Quoted,
    ) -> std::io::Result<QuotedRow> {
        if self.split_quoted(lines.bytes(first), quoted) {
            return Ok(QuotedRow::Closed(first));
        }
        let mut extent = first;
        for _ in 1..MAX_LINES_IN_A_CELL {
            let Peeked::Line(longer) = lines.peek(extent)? else {
                break;
            };
            let (row, added) = (lines.bytes(longer), &lines.bytes(longer)[extent.length..]);
            extent = longer;
            // Only the new line is searched for the closing quote, so that the whole row is split just once.
            if added.contains(&b'"') && self.split_quoted(&[b"\"", added].concat(), quoted) {
                // Two stray quotes some lines apart also close, but seldom into a row of the right width.
                let is_plausible = self.split_quoted(row, quoted)
                    && quoted.closes_cleanly
                    && self.width.is_none_or(|width| width == quoted.cells().count());
                if is_plausible {
                    return Ok(QuotedRow::Closed(extent));
                }
                break;
            }
        }
        Ok(QuotedRow::Open { bytes_ahead: extent.length - first.length })
    }
}

enum QuotedRow {
    Closed(Extent),
    /// The quote did not close in the bytes that were looked at after its line.
    Open {
        bytes_ahead: usize,
    },
}

impl Table for Delimited {
    fn scan(&self, _: Option<&[usize]>, progress: &ProgressBar, visit: &mut Visit<'_>) -> Result<()> {
        let name = &self.input.name;
        let mut lines = Lines::new(self.input.text(progress)?);
        let mut quoted = Quoted::new(self.delimiter.as_bytes()[0], MAX_COLUMNS);
        let mut rereading_left = REREAD_BYTES_ALLOWED;
        let mut is_known_utf8 = self.input.head()?.starts_with("\u{feff}".as_bytes());
        loop {
            let number = lines.number + 1;
            let mut extent = match lines.peek(Extent::default()).or_input(name)? {
                Peeked::Line(extent) => extent,
                Peeked::End => return Ok(()),
                Peeked::TooLong => match visit(Row {
                    number,
                    cells: Err(lines.skip_long_line().or_input(name)?),
                    text: None,
                })
                .is_break()
                {
                    true => return Ok(()),
                    false => continue,
                },
            };
            // MovieLens's `::` files quote nothing, and their titles have quotes in them.
            let has_quotes = self.delimiter.len() == 1 && lines.bytes(extent).contains(&b'"');
            rereading_left = rereading_left.saturating_add(REREAD_BYTES_FOR_EACH_BYTE * extent.length);
            let row = if has_quotes {
                self.quoted_row(&mut lines, extent, &mut quoted).or_input(name)?
            } else {
                QuotedRow::Closed(extent)
            };
            let closed = match row {
                QuotedRow::Closed(extent) => Some(extent),
                QuotedRow::Open { bytes_ahead } => {
                    rereading_left = rereading_left.checked_sub(bytes_ahead).ok_or_else(|| {
                        self.input.error(format!(
                            "line {number}: too many lines leave a quote open; mend the quoting"
                        ))
                    })?;
                    None
                }
            };
            extent = closed.unwrap_or(extent);
            let bytes = lines.bytes(extent);
            let text = closed
                .ok_or_else(|| Cause::Format.because("a quote is left open"))
                .and_then(|_| decode(bytes, &mut is_known_utf8));
            let mut cells = SmallVec::new();
            match &text {
                Ok(text) if has_quotes => {
                    if let Cow::Owned(transcoded) = text {
                        self.split_quoted(transcoded.as_bytes(), &mut quoted);
                    }
                    cells.extend(quoted.cells().map(|cell| Cell::Loose(trimmed(cell))));
                }
                Ok(text) => self.split_plain(text, &mut cells),
                Err(_) => {}
            }
            let is_blank = text.is_ok() && (cells.iter().all(Cell::is_empty) || table::is_decoration(&cells));
            let checked = match &text {
                Ok(_) if cells.len() > MAX_COLUMNS => {
                    Err(Cause::Limit.because(format!("the row has over {MAX_COLUMNS} columns")))
                }
                Ok(_) => Ok(&cells[..]),
                Err(reject) => Err(reject.clone()),
            };
            let is_hint = self.has_hint && number == 1;
            if !is_blank && !is_hint && visit(Row { number, cells: checked, text: Some(bytes) }).is_break() {
                return Ok(());
            }
            drop(cells);
            if is_blank {
                lines.take_blank(extent).or_input(name)?;
            } else {
                lines.take(extent);
            }
        }
    }

    fn delimiter(&self) -> Option<&str> {
        Some(&self.delimiter)
    }

    fn describe(&self) -> String {
        let delimiter = DELIMITERS
            .iter()
            .find(|(delimiter, _)| *delimiter == self.delimiter)
            .map_or(self.delimiter.as_str(), |named| named.1);
        let head = self.input.head().unwrap_or_default();
        let is_legacy = std::str::from_utf8(&head).is_err_and(|error| error.error_len().is_some());
        let encoding = if utf16_of(&head).is_some() {
            "UTF-16 "
        } else if is_legacy {
            "Windows-1252 "
        } else {
            ""
        };
        format!("{encoding}text separated by {delimiter}")
    }
}

/// Strips padding, a byte-order mark left by joining files, and DOS's end-of-file mark.
#[inline]
fn trimmed(cell: &str) -> &str {
    match cell.as_bytes() {
        [b'\'', ..] => without_apostrophe(cell.trim_end()),
        [b'!'..=b'~', .., b'!'..=b'~'] | [b'!'..=b'~'] => cell,
        _ => cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{1a}')),
    }
}

/// Decodes a line as UTF-8. An invalid line is read as Windows-1252, unless the file is already known to be
/// UTF-8.
#[inline]
fn decode<'a>(line: &'a [u8], is_known_utf8: &mut bool) -> Result<Cow<'a, str>, Reject> {
    match std::str::from_utf8(line) {
        _ if line.contains(&0) => Err(Cause::Format.because("the line holds binary data")),
        Ok(text) => {
            *is_known_utf8 = *is_known_utf8 || !text.is_ascii();
            Ok(text.into())
        }
        Err(_) if *is_known_utf8 => {
            Err(Cause::Format.because("the line is not UTF-8, as the file was until here"))
        }
        // Windows-1252 text almost never holds a valid UTF-8 sequence by chance, so this line is damaged
        // UTF-8.
        Err(_) if line.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) => Err(Cause::Format.because(
            "the line is damaged UTF-8, or in an encoding that is not read; save the file as UTF-8",
        )),
        Err(_) => Ok(encoding_rs::WINDOWS_1252
            .decode_without_bom_handling(line)
            .0
            .into_owned()
            .into()),
    }
}
