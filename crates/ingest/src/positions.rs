//! Naming a position in a file, or in one part of a folder, for a message.

use foldin_core::error::Error;

/// A position is one number. Its low bits count lines or rows, and the bits above them count parts.
const LINE_BITS: u32 = 40;

#[derive(Clone)]
pub(super) struct Positions {
    /// The file or the folder.
    pub name: String,
    /// What positions count: "line", "row" or "record".
    pub unit: &'static str,
    /// The names of a folder's parts, if each has line numbers of its own.
    pub parts: Vec<String>,
}

impl Positions {
    /// Such as `clicks.csv, line 3`.
    pub fn describe(&self, position: u64) -> String {
        let file = self.part_at(position).unwrap_or(&self.name);
        format!("{file}, {} {}", self.unit, line_of(position))
    }

    /// The number alone, or `PART:NUMBER` in a folder.
    pub fn briefly(&self, position: u64) -> String {
        match self.part_at(position) {
            Some(part) => format!("{part}:{}", line_of(position)),
            None => position.to_string(),
        }
    }

    /// Whether the error already starts with the name of the file, or of a part of the folder.
    pub fn are_in(&self, error: &Error) -> bool {
        let message = error.to_string();
        (message.strip_prefix(self.name.trim_end_matches('/')))
            .is_some_and(|rest| rest.starts_with([':', ',', '/']))
    }

    fn part_at(&self, position: u64) -> Option<&String> {
        self.parts.get((position >> LINE_BITS) as usize)
    }
}

pub(super) fn position(part: usize, line: u64) -> u64 {
    (part as u64) << LINE_BITS | line
}

pub(super) fn line_of(position: u64) -> u64 {
    position & ((1 << LINE_BITS) - 1)
}
