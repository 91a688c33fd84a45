//! The value of one of an item's attributes.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use serde::{Serialize, Serializer};

use super::{Cell, Id, Role, id_from_cell};

/// How many attributes an item may have. With the limits on their size, that keeps all that is said of an item
/// within the megabyte that a broker takes in one message.
pub const MAX_ATTRIBUTES: usize = 128;
const MAX_VALUE_BYTES: usize = 4096;
/// A whole number with more digits may not survive as an `f64`. It is likely to be a code.
const EXACT_DIGITS: usize = 15;

#[derive(Clone, Debug, PartialEq)]
pub enum Attribute {
    /// Always finite.
    Number(f64),
    Text(Id),
    Boolean(bool),
    /// Milliseconds since 1970. Unlike an event's time it may lie in any year, as a film's release does.
    Time(i64),
    /// Sorted, with each member once.
    Set(Vec<Id>),
}

impl Attribute {
    /// `Ok(None)` for no value. An error completes a sentence whose subject is the attribute.
    pub(super) fn from_cell(cell: &Cell<'_>) -> Result<Option<Self>, String> {
        let value = match cell {
            Cell::Empty => return Ok(None),
            Cell::Boolean(value) => Self::Boolean(*value),
            Cell::Text(_) | Cell::Loose(_) => Self::from_text(&cell.to_text()),
            Cell::Number(_) | Cell::Whole(_) if Self::is_too_long_for_a_number(&cell.to_text()) => {
                Self::Text(cell.to_text().into())
            }
            Cell::Number(_) | Cell::Whole(_) | Cell::Float(_) => {
                let number = cell
                    .to_number(Default::default())
                    .filter(|number| number.is_finite());
                Self::Number(number.ok_or("is not a finite number")? + 0.0)
            }
            Cell::Time(Some(time)) => Self::Time(time.nanos() / 1_000_000),
            Cell::Time(None) => {
                return Err("is outside 1970 to 2100: write it as text, such as 1950-01-31".into());
            }
            Cell::List(cells) => Self::set_of(cells)?,
            Cell::Object(_) | Cell::Other(_) => {
                return Err(format!(
                    "is {}, not a number, text, true or false, a time or a list",
                    cell.describe()
                ));
            }
        };
        if value.bytes() > MAX_VALUE_BYTES {
            return Err(format!("is longer than {MAX_VALUE_BYTES} bytes"));
        }
        Ok(Some(value))
    }

    /// JSON has no type for times, so text that is an ISO 8601 date, with or without a time of day, is one.
    pub fn from_text(text: &str) -> Self {
        let time = || {
            let in_utc = || Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
            text.parse::<Timestamp>().ok().or_else(in_utc)
        };
        // The standard also allows 20260105, which is more likely to be a code.
        let has_dashes = matches!(text.as_bytes(), [_, _, _, _, b'-', _, _, b'-', _, _, ..]);
        match has_dashes.then(time).flatten() {
            Some(time) => Self::Time(time.as_millisecond()),
            None => Self::Text(text.into()),
        }
    }

    pub fn is_too_long_for_a_number(text: &str) -> bool {
        let digits = text.trim_start_matches('-');
        digits.len() > EXACT_DIGITS && digits.bytes().all(|byte| byte.is_ascii_digit())
    }

    fn set_of(cells: &[Cell<'_>]) -> Result<Self, String> {
        // A longer list may have been cut short as it was read.
        if cells.len() > MAX_VALUE_BYTES {
            return Err(format!("is longer than {MAX_VALUE_BYTES} bytes"));
        }
        let member = |cell: &Cell<'_>| {
            id_from_cell(cell, Role::Attributes).map_err(|_| {
                format!(
                    "holds {}, where a set holds short texts or numbers",
                    cell.describe()
                )
            })
        };
        let filled = cells.iter().filter(|cell| !cell.is_empty());
        let mut members = filled.map(member).collect::<Result<Vec<_>, _>>()?;
        members.sort_unstable();
        members.dedup();
        Ok(Self::Set(members))
    }

    /// About how much room it takes. A set counts one more byte for each member.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Number(_) | Self::Boolean(_) | Self::Time(_) => 8,
            Self::Text(text) => text.len(),
            Self::Set(members) => members.iter().map(|member| member.len() + 1).sum(),
        }
    }
}

/// As an `item` event has it.
impl Serialize for Attribute {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Number(number) if number.fract() == 0.0 && number.abs() < 1e15 => {
                serializer.serialize_i64(*number as i64)
            }
            Self::Number(number) => serializer.serialize_f64(*number),
            Self::Text(text) => serializer.serialize_str(text),
            Self::Boolean(value) => serializer.serialize_bool(*value),
            Self::Time(millis) => serializer
                .collect_str(&Timestamp::from_millisecond(*millis).map_err(serde::ser::Error::custom)?),
            Self::Set(members) => members.serialize(serializer),
        }
    }
}
