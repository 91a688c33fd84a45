//! The shape of a RocksDB key: one letter for the table, then one or two big-endian numbers.
//!
//! Keys hold no ids, so a forgotten id cannot linger in RocksDB's indexes or manifest.

use std::fmt::{self, Display};

use smallvec::SmallVec;

/// The keys that share their table and their first number are a *group*, such as one user's pairs.
pub(crate) const GROUP_BYTES: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Key {
    pub table: u8,
    pub first: u32,
    pub second: Option<u32>,
}

impl Key {
    /// The first key of a table, and the only one of a table with one record.
    pub const fn of(table: u8) -> Self {
        Self::one(table, 0)
    }

    pub const fn one(table: u8, first: u32) -> Self {
        Self { table, first, second: None }
    }

    pub const fn two(table: u8, first: u32, second: u32) -> Self {
        Self { table, first, second: Some(second) }
    }

    pub fn wide(table: u8, number: u64) -> Self {
        Self::two(table, (number >> 32) as u32, number as u32)
    }

    /// The second number, or 0 if there is none.
    pub fn second(self) -> u32 {
        self.second.unwrap_or(0)
    }

    pub fn wide_number(self) -> u64 {
        u64::from(self.first) << 32 | u64::from(self.second())
    }

    #[inline]
    pub fn encode(self) -> SmallVec<[u8; 12]> {
        let [a, b, c, d] = self.first.to_be_bytes();
        let mut bytes = SmallVec::from_slice(&[self.table, a, b, c, d]);
        if let Some(second) = self.second {
            bytes.extend_from_slice(&second.to_be_bytes());
        }
        bytes
    }

    #[inline]
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let number = |at: usize| Some(u32::from_be_bytes(bytes.get(at..at + 4)?.try_into().ok()?));
        Some(Self { table: *bytes.first()?, first: number(1)?, second: number(5) })
    }
}

impl Display for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "the record {}/{}",
            self.table.escape_ascii(),
            self.first
        )?;
        self.second
            .map_or(Ok(()), |second| write!(formatter, "/{second}"))
    }
}
