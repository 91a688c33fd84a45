//! Splitting a row of delimited text that has quotes in it, for files and for messages.

use csv_core::ReadFieldResult;

/// Splits rows into cells. Building its CSV parser is slow, so one is reused from row to row.
pub struct Quoted {
    reader: csv_core::Reader,
    delimiter: u8,
    /// Splitting stops at the first cell past this many.
    max_cells: usize,
    unquoted: Vec<u8>,
    ends: Vec<usize>,
    /// Whether every cell that began with a quote also ended with one.
    pub closes_cleanly: bool,
}

impl Quoted {
    pub fn new(delimiter: u8, max_cells: usize) -> Self {
        let reader = csv_core::ReaderBuilder::new().delimiter(delimiter).build();
        Self { reader, delimiter, max_cells, unquoted: Vec::new(), ends: Vec::new(), closes_cleanly: true }
    }

    /// Splits a row into cells. Returns whether every quote was closed.
    pub fn split(&mut self, row: &[u8]) -> bool {
        self.reader.reset();
        self.ends.clear();
        self.unquoted.resize(row.len() + 1, 0);
        self.closes_cleanly = true;
        let (mut rest, mut written) = (
            if self.delimiter == b' ' {
                row.trim_ascii_end()
            } else {
                row
            },
            0,
        );
        while self.ends.len() <= self.max_cells {
            // The parser sees a quote only at the very start of a cell, so leading spaces are skipped.
            rest = &rest[rest.iter().take_while(|&&byte| byte == b' ').count()..];
            let (mut result, mut read, mut wrote) = (ReadFieldResult::InputEmpty, 0, 0);
            if !rest.is_empty() {
                (result, read, wrote) = self.reader.read_field(rest, &mut self.unquoted[written..]);
            }
            let is_last = result == ReadFieldResult::InputEmpty;
            let source = rest[..read - usize::from(!is_last && read > 0)].trim_ascii_end();
            self.closes_cleanly &= !source.starts_with(b"\"") || source.ends_with(b"\"");
            (rest, written) = (&rest[read..], written + wrote);
            self.ends.push(written);
            if is_last {
                return self.reader.read_field(b"\n", &mut self.unquoted[written..]).0
                    != ReadFieldResult::InputEmpty;
            }
        }
        true
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        let starts = std::iter::once(&0).chain(&self.ends);
        starts
            .zip(&self.ends)
            .map(|(&start, &end)| std::str::from_utf8(&self.unquoted[start..end]).unwrap_or_default())
    }
}
