//! Lines with any ending, in bounded memory.

use std::io::{self, Read};

use foldin_core::event::{Cause, MAX_MESSAGE_BYTES, Reject};

use super::input::Bytes;

const READ_BYTES: usize = 256 << 10;
/// Blank lines compress to almost nothing, yet each takes time to read, so they are limited. A spreadsheet
/// may write a million of them.
const BLANK_LINES_ALLOWED: u64 = 2_000_000;
const BLANK_LINES_FOR_EACH_OTHER: u64 = 10;

pub(super) struct Lines {
    source: Bytes,
    buffer: Vec<u8>,
    /// The unread bytes are `buffer[start..end]`.
    start: usize,
    end: usize,
    is_exhausted: bool,
    /// The number of the line that was taken last.
    pub number: u64,
    blank_lines: u64,
}

/// Where a line ends, and where the next begins, counted from the first unread byte.
#[derive(Clone, Copy, Default)]
pub(super) struct Extent {
    pub length: usize,
    next: usize,
    lines: u64,
}

pub(super) enum Peeked {
    Line(Extent),
    TooLong,
    End,
}

impl Lines {
    pub fn new(source: Bytes) -> Self {
        Self {
            source,
            buffer: vec![0; READ_BYTES],
            start: 0,
            end: 0,
            is_exhausted: false,
            number: 0,
            blank_lines: 0,
        }
    }

    /// Finds the end of the line that follows `after`, without consuming it. Pass `Extent::default()` for the
    /// next unread line.
    #[inline]
    pub fn peek(&mut self, after: Extent) -> io::Result<Peeked> {
        let mut searched = after.next;
        loop {
            let unread = &self.buffer[self.start..self.end];
            let found = memchr::memchr2(b'\n', b'\r', &unread[searched..]).map(|at| searched + at);
            let line = |length: usize, ending: usize| {
                Ok(Peeked::Line(Extent {
                    length,
                    next: length + ending,
                    lines: after.lines + 1,
                }))
            };
            match found.map(|at| (at, &unread[at..])) {
                _ if found.unwrap_or(unread.len()) > MAX_MESSAGE_BYTES => return Ok(Peeked::TooLong),
                Some((at, [b'\r', b'\n', ..])) => return line(at, 2),
                // Whether a line feed follows is not known yet.
                Some((at, [b'\r'])) if !self.is_exhausted => searched = at,
                Some((at, _)) => return line(at, 1),
                None if !self.is_exhausted => searched = unread.len(),
                None if unread.len() > after.next => return line(unread.len(), 0),
                None => return Ok(Peeked::End),
            }
            self.refill()?;
        }
    }

    #[inline]
    pub fn bytes(&self, extent: Extent) -> &[u8] {
        &self.buffer[self.start..][..extent.length]
    }

    #[inline]
    pub fn take(&mut self, extent: Extent) {
        self.start += extent.next;
        self.number += extent.lines;
    }

    /// Consumes a blank line. It fails if the file has too many of them.
    pub fn take_blank(&mut self, extent: Extent) -> io::Result<()> {
        self.take(extent);
        self.blank_lines += extent.lines;
        let others = self.number - self.blank_lines;
        if self.blank_lines > BLANK_LINES_ALLOWED + BLANK_LINES_FOR_EACH_OTHER * others {
            return Err(io::Error::other(format!(
                "{} of its first {} lines are blank, which is past the limit; remove them first",
                self.blank_lines, self.number
            )));
        }
        Ok(())
    }

    /// Skips a line that is too long, and returns the reject for it.
    pub fn skip_long_line(&mut self) -> io::Result<Reject> {
        loop {
            match self.peek(Extent::default())? {
                Peeked::TooLong => self.start += MAX_MESSAGE_BYTES,
                Peeked::Line(rest) => break self.take(rest),
                Peeked::End => break,
            }
        }
        Ok(Cause::Limit.because(format!("the line is longer than {} MiB", MAX_MESSAGE_BYTES >> 20)))
    }

    fn refill(&mut self) -> io::Result<()> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        self.buffer
            .resize(self.buffer.len().max(self.end + READ_BYTES), 0);
        let count = self.source.read(&mut self.buffer[self.end..])?;
        self.end += count;
        self.is_exhausted = count == 0;
        Ok(())
    }
}
