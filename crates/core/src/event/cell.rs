//! One value of a message or a row, and how it is read as text, a number or a time.

use std::borrow::Cow;

use compact_str::CompactString;

use super::{Cause, DateOrder, Reject, Role, Time, excerpt};

/// Far above any count or price, and low enough that sums and squares stay finite.
pub(super) const LARGEST_VALUE: f64 = 1e12;
/// No field takes a longer list.
pub(super) const MAX_LIST_LENGTH: usize = 4096;
const MAX_TYPE_BYTES: usize = 256;
const MAX_TIME_BYTES: usize = 256;

/// One value, as its format gave it.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Cell<'a> {
    #[default]
    Empty,
    /// Text in a format that tells text from numbers.
    Text(Cow<'a, str>),
    /// A cell of delimited text, which may be anything.
    Loose(&'a str),
    /// A JSON number, digit for digit.
    Number(&'a str),
    Whole(i128),
    Float(f64),
    /// `None` when it is not plausible.
    Time(Option<Time>),
    Boolean(bool),
    List(Vec<Cell<'a>>),
    Object(Vec<Member<'a>>),
    /// A value that no role accepts. The text describes it for an error message.
    Other(&'static str),
}

/// A name with its value.
pub type Member<'a> = (Cow<'a, str>, Cell<'a>);

/// How a source writes dates and numbers, which one cell alone does not show.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Locale {
    pub date_order: Option<DateOrder>,
    /// `4,5` is four and a half, and `1.000` a thousand. Otherwise `1,000` is a thousand.
    pub decimal_comma: bool,
}

impl<'a> Cell<'a> {
    pub fn text(text: &'a str) -> Self {
        Self::Text(Cow::Borrowed(text))
    }

    /// The same cell, without a copy of its text.
    pub fn borrowed(&self) -> Cell<'_> {
        match self {
            Self::Text(text) => Cell::text(text),
            Self::List(cells) => Cell::List(cells.iter().map(Self::borrowed).collect()),
            other => other.clone(),
        }
    }

    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            Self::Loose(text) | Self::Number(text) => Some(text),
            _ => None,
        }
    }

    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Empty) || self.as_str() == Some("")
    }

    /// Whether a fallback has found something. Google Analytics writes `(not set)` for nothing.
    pub(super) fn is_filled(&self) -> bool {
        !self.is_empty() && self.as_str() != Some("(not set)")
    }

    /// About how many bytes it holds.
    pub(super) fn size(&self) -> usize {
        match self {
            Self::List(cells) => cells.iter().map(|cell| cell.size() + size_of::<Self>()).sum(),
            Self::Object(members) => members.iter().map(|(name, cell)| name.len() + cell.size()).sum(),
            _ => self.as_str().map_or(0, str::len),
        }
    }

    /// Whether it is nothing, or one text, number or time.
    pub(super) fn is_plain(&self) -> bool {
        !matches!(
            self,
            Self::Boolean(_) | Self::List(_) | Self::Object(_) | Self::Other(_)
        )
    }

    /// Whether a person who typed `text` meant this cell, in a format that has booleans or times of its own too.
    pub fn is_written_as(&self, text: &str) -> bool {
        match self {
            Self::Boolean(value) => text.eq_ignore_ascii_case(if *value { "true" } else { "false" }),
            Self::Time(Some(time)) => Time::parse(text, None) == Ok(Some(*time)),
            _ => self.to_text() == text,
        }
    }

    /// A text, a number or a time as a person would type it, or a list of those. Any other cell gives no text.
    pub fn to_text(&self) -> Cow<'_, str> {
        match self {
            Self::Whole(number) => number.to_string().into(),
            Self::Float(number) => number.to_string().into(),
            Self::Time(Some(time)) => time.to_string().into(),
            Self::List(cells) => cells
                .iter()
                .map(Self::to_text)
                .collect::<Vec<_>>()
                .join("|")
                .into(),
            _ => self.as_str().unwrap_or_default().into(),
        }
    }

    pub(super) fn describe(&self) -> String {
        match self {
            Self::Time(_) => "a time".into(),
            Self::Boolean(_) => "true or false".into(),
            Self::List(_) => "a list".into(),
            Self::Object(_) => "an object".into(),
            Self::Other(what) => (*what).into(),
            _ => excerpt(&self.to_text(), 40),
        }
    }

    pub fn to_number(&self, locale: Locale) -> Option<f64> {
        match self {
            Self::Whole(number) => Some(*number as f64),
            Self::Float(number) => Some(*number),
            Self::Number(text) => text.parse().ok(),
            _ => parse_number(self.as_str()?.trim(), locale.decimal_comma),
        }
    }

    /// `Ok(None)` for a time that is absent or not plausible.
    pub fn to_time(&self, date_order: Option<DateOrder>) -> Result<Option<Time>, Reject> {
        let parsed = match self {
            Self::Time(time) => Ok(*time),
            Self::Whole(number) => Ok(Time::from_number(*number, 0)),
            _ if !self.is_plain() => Err("is not a date or a Unix time"),
            _ => match self.to_text().trim() {
                text if text.len() <= MAX_TIME_BYTES => Time::parse(text, date_order),
                _ => return Err(Cause::Limit.because(format!("time is longer than {MAX_TIME_BYTES} bytes"))),
            },
        };
        parsed.map_err(|problem| Cause::Value.because(format!("time {} {problem}", self.describe())))
    }

    pub(super) fn to_amount(&self, role: Role, locale: Locale) -> Result<f32, Reject> {
        match self.to_number(locale).filter(|number| !number.is_nan()) {
            Some(number) if number.abs() <= LARGEST_VALUE => Ok(number as f32 + 0.0),
            Some(_) => {
                Err(Cause::Value.because(format!("{role} {} is beyond ±{LARGEST_VALUE:e}", self.describe())))
            }
            None => Err(Cause::Value.because(format!("{role} {} is not a number", self.describe()))),
        }
    }

    pub(super) fn to_word(&self, role: Role) -> Result<CompactString, Reject> {
        if matches!(self, Self::Empty) {
            return Ok(CompactString::default());
        }
        if !self.is_plain() {
            return Err(Cause::Value.because(format!("{role} is {}, not text", self.describe())));
        }
        match self.to_text().trim() {
            word if word.len() <= MAX_TYPE_BYTES => Ok(CompactString::from_str_to_lowercase(word)),
            _ => Err(Cause::Limit.because(format!("{role} is longer than {MAX_TYPE_BYTES} bytes"))),
        }
    }
}

fn parse_number(text: &str, decimal_comma: bool) -> Option<f64> {
    if !decimal_comma && let Ok(number) = text.parse() {
        return Some(number);
    }
    // The other decimal separator is tried only if the expected one does not give a number.
    let readings = if decimal_comma {
        [('.', ','), (',', '.')]
    } else {
        [(',', '.'), ('.', ',')]
    };
    readings.into_iter().find_map(|(grouping, point)| {
        let (whole, fraction) = text
            .split_once(point)
            .map_or((text, String::new()), |(a, b)| (a, format!(".{b}")));
        let mut groups = whole.split(grouping);
        let first = groups.next()?.trim_start_matches(['-', '+']);
        let is_grouped =
            (1..=3).contains(&first.len()) && first != "0" && groups.all(|group| group.len() == 3);
        (is_grouped || !whole.contains(grouping))
            .then(|| (whole.replace(grouping, "") + &fraction).parse().ok())?
    })
}
