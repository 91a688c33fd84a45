//! Results, on standard output or in a file.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use foldin_core::error::{Context, Error, Result};
use foldin_ingest::{Destination, STANDARD_OUTPUT, split_path};
use serde::Serialize;

/// Where a command's results go. A file appears only at [`Self::finish`].
pub(super) struct Output {
    pub writer: BufWriter<Destination>,
    pub name: String,
}

impl Output {
    /// Standard output, if there is no path or it is `-`.
    pub fn to(path: Option<&Path>) -> Result<Self> {
        let destination = match path {
            Some(path) => Destination::file_or_standard_output(path)?,
            None => Destination::standard_output(),
        };
        let name = destination.name().to_owned();
        Ok(Self { writer: BufWriter::with_capacity(64 << 10, destination), name })
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> Result<()> {
        self.writer.write_all(bytes).or_system(&self.name)
    }

    pub fn json_line(&mut self, value: &impl Serialize) -> Result<()> {
        serde_json::to_writer(&mut self.writer, value).or_system(&self.name)?;
        self.bytes(b"\n")
    }

    pub fn finish(self) -> Result<()> {
        self.writer.into_inner().or_system(&self.name)?.finish()
    }
}

/// Refuses to write over a file that the command reads.
pub(super) fn check_distinct(output: Option<&Path>, inputs: &[Option<&Path>]) -> Result<()> {
    let real = |path: &Path| path.canonicalize().ok().filter(|path| path.is_file());
    let mut inputs = inputs
        .iter()
        .flatten()
        .filter_map(|path| real(&split_path(path).0));
    match output.and_then(real) {
        Some(path) if inputs.any(|input| input == path) => {
            Err(Error::usage("it is both read and written").at(path.display()))
        }
        _ => Ok(()),
    }
}

pub(super) fn print(text: impl Display) -> Result<()> {
    writeln!(io::stdout(), "{text}").or_system(STANDARD_OUTPUT)
}

pub(super) fn print_json(value: &impl Serialize) -> Result<()> {
    print(serde_json::to_string(value).or_system(STANDARD_OUTPUT)?)
}

/// Whether the reader of standard output has gone, as after `| head`. That is not a failure.
pub(super) fn is_closed_pipe(error: &Error) -> bool {
    error
        .to_string()
        .starts_with(&format!("{STANDARD_OUTPUT}: Broken pipe"))
}

/// Rows in aligned columns. Ids and titles are other people's text, so control characters are escaped.
pub(super) fn table<R: AsRef<[String]>>(rows: &[R]) -> String {
    let shown = |cell: &String| {
        cell.chars()
            .map(|c| {
                if c.is_control() {
                    c.escape_default().to_string()
                } else {
                    c.to_string()
                }
            })
            .collect()
    };
    let rows: Vec<Vec<String>> = rows
        .iter()
        .map(|row| row.as_ref().iter().map(shown).collect())
        .collect();
    let columns = rows.iter().map(Vec::len).max().unwrap_or(0);
    let width = |column: usize| {
        rows.iter()
            .filter(|row| column + 1 < row.len())
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> = (0..columns).map(width).collect();
    let line = |row: &Vec<String>| {
        row.iter()
            .zip(&widths)
            .map(|(cell, width)| format!("{cell:width$}  "))
            .collect::<String>()
            .trim_end()
            .to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// `1234567` as `1,234,567`.
pub(super) fn grouped(number: impl TryInto<u64>) -> String {
    indicatif::HumanCount(number.try_into().unwrap_or(0)).to_string()
}
