//! The CSV that foldin writes.

use std::io::Write;

use compact_str::ToCompactString;
use foldin_core::error::{Error, Result};

use super::destination::Destination;

pub struct CsvWriter<W: Write> {
    writer: csv::Writer<W>,
    name: String,
}

impl<W: Write> CsvWriter<W> {
    pub fn new(output: W, name: String, header: &[&str]) -> Result<Self> {
        let mut writer = Self::without_header(output, name);
        header
            .iter()
            .try_for_each(|column| writer.text(column).map(drop))?;
        writer.end_row()?;
        Ok(writer)
    }

    pub fn without_header(output: W, name: String) -> Self {
        Self { writer: csv::Writer::from_writer(output), name }
    }

    pub fn text(&mut self, text: &str) -> Result<&mut Self> {
        self.bytes(text.as_bytes())
    }

    /// An apostrophe goes before text that a spreadsheet would run as a formula.
    pub fn bytes(&mut self, text: &[u8]) -> Result<&mut Self> {
        let written = if needs_apostrophe(text) {
            self.writer.write_field([b"'", text].concat())
        } else {
            self.writer.write_field(text)
        };
        written.map_err(|cause| self.failure(cause.into_kind()))?;
        Ok(self)
    }

    pub fn number(&mut self, number: impl ToCompactString) -> Result<&mut Self> {
        let written = self.writer.write_field(number.to_compact_string());
        written.map_err(|cause| self.failure(cause.into_kind()))?;
        Ok(self)
    }

    pub fn end_row(&mut self) -> Result<()> {
        self.writer
            .write_record(None::<&[u8]>)
            .map_err(|cause| self.failure(cause.into_kind()))
    }

    pub fn finish(mut self) -> Result<()> {
        self.writer
            .flush()
            .map_err(|cause| self.failure(csv::ErrorKind::Io(cause)))
    }

    fn failure(&self, cause: csv::ErrorKind) -> Error {
        match cause {
            csv::ErrorKind::Io(cause) => Error::system(cause).at(&self.name),
            other => Error::system(format!("{other:?}")).at(&self.name),
        }
    }
}

impl CsvWriter<Destination> {
    pub fn create(destination: Destination, header: &[&str]) -> Result<Self> {
        let name = destination.name().to_owned();
        Self::new(destination, name, header)
    }

    /// Finishes the destination too.
    pub fn close(self) -> Result<()> {
        self.writer
            .into_inner()
            .map_err(|cause| Error::system(cause.error()).at(&self.name))?
            .finish()
    }
}

/// Whether a spreadsheet would run the text as a formula. Such text behind apostrophes gets one more too, so
/// that a reader can always take exactly one off.
fn needs_apostrophe(text: &[u8]) -> bool {
    let bare = &text[text.iter().take_while(|&&byte| byte == b'\'').count()..];
    let is_negative_number = matches!(bare, [b'-', digits @ ..] if !digits.is_empty() && digits.iter().all(|&b| b.is_ascii_digit() || b == b'.'));
    matches!(bare.trim_ascii_start().first(), Some(b'=' | b'+' | b'-' | b'@')) && !is_negative_number
        || matches!(bare.first(), Some(b'\t' | b'\r'))
}

/// Undoes the apostrophe of [`CsvWriter::bytes`].
pub(super) fn without_apostrophe(cell: &str) -> &str {
    cell.strip_prefix('\'')
        .filter(|rest| needs_apostrophe(rest.as_bytes()))
        .unwrap_or(cell)
}
