//! Quotes that are escaped with a backslash, as Spark, MySQL and PHP write them.
//!
//! Standard CSV doubles a quote and gives the backslash no meaning, so `"C:\data\"` is a whole cell there. Each
//! row is read in the way that its quoting makes sense, and in the standard way if both do.

use std::borrow::Cow;

/// How well a row follows the standard rules for quotes.
#[derive(PartialEq, PartialOrd)]
enum Quoting {
    Broken,
    /// It is sound so far, and its last cell goes on in the next line.
    Open,
    Sound,
}

/// The row in standard CSV.
#[inline]
pub(super) fn with_doubled_quotes(row: &[u8], delimiter: u8) -> Cow<'_, [u8]> {
    if !row.contains(&b'\\') || memchr::memmem::find(row, br#"\""#).is_none() {
        return row.into();
    }
    let (mut rewritten, mut rest) = (Vec::with_capacity(row.len()), row);
    loop {
        let (output, taken) = match rest {
            [] => break,
            [b'\\', b'"', ..] => (&b"\"\""[..], 2),
            [b'\\', b'\\', ..] => (&rest[..1], 2),
            _ => (&rest[..1], 1),
        };
        rewritten.extend_from_slice(output);
        rest = &rest[taken..];
    }
    if quoting_of(&rewritten, delimiter) > quoting_of(row, delimiter) {
        rewritten.into()
    } else {
        row.into()
    }
}

fn quoting_of(row: &[u8], delimiter: u8) -> Quoting {
    enum Place {
        BeforeCell,
        InPlainCell,
        InQuotes,
        AfterQuote,
    }
    let mut place = Place::BeforeCell;
    for &byte in row {
        place = match (place, byte) {
            (Place::InQuotes, b'"') => Place::AfterQuote,
            (Place::InQuotes, _) | (Place::BeforeCell | Place::AfterQuote, b'"') => Place::InQuotes,
            _ if byte == delimiter => Place::BeforeCell,
            (place, b' ') => place,
            (Place::AfterQuote, _) | (Place::InPlainCell, b'"') => return Quoting::Broken,
            _ => Place::InPlainCell,
        };
    }
    match place {
        Place::InQuotes => Quoting::Open,
        _ => Quoting::Sound,
    }
}
