//! Times, in the spellings that logs and spreadsheets use. A time with no zone is UTC.

use std::fmt::{self, Display};

use jiff::civil::{Date, DateTime};
use jiff::tz::Offset;
use serde::{Deserialize, Serialize};

use super::text::is_digits;

const NANOS_PER_SECOND: i128 = 1_000_000_000;
/// The start of 2100. Times after it, and times up to the start of 1970, are taken for placeholders or
/// mistakes.
const END_OF_PLAUSIBLE_SECONDS: i128 = 4_102_444_800;
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
/// The zones whose short names mean one thing, with their hours from UTC. `CST`, `IST` and `BST` each mean several.
const ZONES: [(&str, i32); 10] = [
    ("est", -5),
    ("edt", -4),
    ("cdt", -5),
    ("mst", -7),
    ("mdt", -6),
    ("pst", -8),
    ("pdt", -7),
    ("cet", 1),
    ("cest", 2),
    ("jst", 9),
];
const UNREADABLE: &str = "is not a date or a Unix time";

/// A plausible time, in nanoseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Time(i64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

impl Time {
    /// Why a date such as `03/04/2025` was not read.
    pub const AMBIGUOUS: &str = "could have the day or the month first: choose with --date-order dmy or mdy (the setting events.date_order)";

    pub fn from_nanos(nanos: i128) -> Option<Self> {
        (1..END_OF_PLAUSIBLE_SECONDS * NANOS_PER_SECOND)
            .contains(&nanos)
            .then_some(Self(nanos as i64))
    }

    pub fn from_millis(millis: i64) -> Option<Self> {
        Self::from_nanos(i128::from(millis) * 1_000_000)
    }

    pub fn from_seconds(seconds: u32) -> Option<Self> {
        Self::from_nanos(i128::from(seconds) * NANOS_PER_SECOND)
    }

    /// A Unix time in the unit that its size suggests, or a date written as `20250131`.
    /// `billionths` is the fraction after the point.
    pub fn from_number(whole: i128, billionths: i128) -> Option<Self> {
        let nanos_per_unit = match whole {
            19_700_101..=20_991_231 if billionths == 0 && compact(whole * 1_000_000).is_some() => {
                return compact(whole * 1_000_000);
            }
            19_700_101_000_000..=20_991_231_235_959 => return compact(whole),
            // The range of seconds includes the year 9999, a common placeholder. Read as milliseconds, it
            // would be a plausible time in 1978.
            0..300_000_000_000 => NANOS_PER_SECOND,
            300_000_000_000..300_000_000_000_000 => 1_000_000,
            300_000_000_000_000..300_000_000_000_000_000 => 1000,
            _ => 1,
        };
        Self::from_nanos(
            whole
                .saturating_mul(nanos_per_unit)
                .saturating_add(billionths * nanos_per_unit / NANOS_PER_SECOND),
        )
    }

    /// `Ok(None)` for a time that is absent or not plausible.
    pub fn parse(text: &str, order: Option<DateOrder>) -> Result<Option<Self>, &'static str> {
        if let Ok(whole) = text.parse::<u64>() {
            return Ok(Self::from_number(whole.into(), 0));
        }
        if matches!(text, "" | "NA" | "NaT" | "NaN" | "NULL" | "null" | "\\N")
            || text.starts_with("0000-00-00")
        {
            return Ok(None);
        }
        if let Ok(timestamp) = text.parse::<jiff::Timestamp>() {
            return Ok(Self::from_nanos(timestamp.as_nanosecond()));
        }
        if let Some((whole, fraction)) = text
            .split_once(['.', ','])
            .filter(|(a, b)| is_digits(a) && is_digits(b))
        {
            return Ok(whole
                .parse()
                .ok()
                .and_then(|whole| Self::from_number(whole, billionths(fraction).into())));
        }
        if let Some(number) = text.parse::<f64>().ok().filter(|number| number.is_finite()) {
            return Ok(Self::from_number(number as i128, (number.fract() * 1e9) as i128));
        }
        Spelled::read(text).ok_or(UNREADABLE)?.to_time(order)
    }

    pub fn seconds(self) -> u32 {
        (i128::from(self.0) / NANOS_PER_SECOND) as u32
    }

    pub fn nanos(self) -> i64 {
        self.0
    }
}

impl DateOrder {
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "dmy" => Some(Self::DayFirst),
            "mdy" => Some(Self::MonthFirst),
            _ => None,
        }
    }
}

impl Display for Time {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        jiff::Timestamp::from_nanosecond(self.0.into())
            .map_err(|_| fmt::Error)?
            .fmt(formatter)
    }
}

/// `YYYYMMDDhhmmss`
fn compact(digits: i128) -> Option<Time> {
    let two = |from_right: u32| (digits / 100_i128.pow(from_right) % 100) as i8;
    let civil = DateTime::new(
        (digits / 10_000_000_000) as i16,
        two(4),
        two(3),
        two(2),
        two(1),
        two(0),
        0,
    )
    .ok()?;
    Time::from_nanos(Offset::UTC.to_timestamp(civil).ok()?.as_nanosecond())
}

fn billionths(fraction: &str) -> i32 {
    fraction
        .bytes()
        .chain([b'0'; 9])
        .take(9)
        .fold(0, |number, digit| number * 10 + i32::from(digit - b'0'))
}

/// The parts of a written date, before it is known which number is the day.
#[derive(Default)]
struct Spelled<'a> {
    numbers: smallvec::SmallVec<[&'a str; 3]>,
    named_month: Option<i8>,
    clock: Option<jiff::civil::Time>,
    offset_seconds: Option<i32>,
}

impl<'a> Spelled<'a> {
    fn read(text: &'a str) -> Option<Self> {
        let mut parts = Self::default();
        let mut rest = text;
        while let Some(first) = rest.chars().next() {
            if first.is_ascii_digit() {
                let (number, after) = split_while(rest, u8::is_ascii_digit);
                if after.starts_with(':') && parts.clock.is_none() && number.len() <= 2 {
                    rest = parts.read_clock(rest)?;
                } else {
                    parts.numbers.push(number);
                    rest = after;
                }
            } else if first.is_ascii_alphabetic() {
                let (word, after) = split_while(rest, u8::is_ascii_alphabetic);
                parts.read_word(&word.to_ascii_lowercase())?;
                rest = after;
            } else if first == '+' || (first == '-' && parts.clock.is_some()) {
                let (zone, after) = split_while(&rest[1..], |&byte| byte.is_ascii_digit() || byte == b':');
                let digits = zone.replace(':', "");
                let (hours, minutes) = digits.split_at(if digits.len() > 2 {
                    digits.len() - 2
                } else {
                    digits.len()
                });
                let minutes = i32::from(hours.parse::<u8>().ok()?) * 60 + minutes.parse().unwrap_or(0);
                parts.offset_seconds = Some(minutes * if first == '+' { 60 } else { -60 });
                rest = if is_name_of_zone(after.trim_start()) && parts.clock.is_some() {
                    ""
                } else {
                    after
                };
            } else if "/-.,:".contains(first) || first.is_whitespace() {
                rest = &rest[first.len_utf8()..];
            } else {
                return None;
            }
        }
        Some(parts)
    }

    /// Reads `h:mm[:ss[.fraction]]`, and returns what follows it.
    fn read_clock(&mut self, text: &'a str) -> Option<&'a str> {
        let (clock, mut rest) = split_while(text, |&byte| byte.is_ascii_digit() || byte == b':');
        let mut numbers = clock.split(':').map(|number| number.parse::<i8>().ok());
        let (hour, minute, second) = (
            numbers.next()??,
            numbers.next()??,
            numbers.next().unwrap_or(Some(0))?,
        );
        let mut fraction = "";
        if let Some(after_point) = rest.strip_prefix(['.', ',']) {
            (fraction, rest) = split_while(after_point, u8::is_ascii_digit);
        }
        self.clock = Some(jiff::civil::Time::new(hour, minute, second.min(59), billionths(fraction)).ok()?);
        numbers.next().is_none().then_some(rest)
    }

    fn read_word(&mut self, word: &str) -> Option<()> {
        match word {
            "t" | "z" | "utc" | "gmt" | "at" | "st" | "nd" | "rd" | "th" => {}
            "am" | "pm" => {
                let clock = self.clock.filter(|clock| clock.hour() <= 12)?;
                self.clock = clock
                    .with()
                    .hour(clock.hour() % 12 + if word == "pm" { 12 } else { 0 })
                    .build()
                    .ok();
            }
            _ if ZONES.iter().any(|(name, _)| *name == word) => {
                let (_, hours) = ZONES.iter().find(|(name, _)| *name == word)?;
                self.offset_seconds.get_or_insert(hours * 3600);
            }
            _ if ["mon", "tue", "wed", "thu", "fri", "sat", "sun"].contains(&word.get(..3)?) => {}
            _ => self.named_month = Some(MONTHS.iter().position(|month| month.starts_with(word))? as i8 + 1),
        }
        Some(())
    }

    fn to_time(&self, order: Option<DateOrder>) -> Result<Option<Time>, &'static str> {
        let date = match (&self.numbers[..], self.named_month) {
            (&[year, day], Some(month)) if year.len() == 4 => date(year, Some(month), day),
            (&[day, year], Some(month)) => date(year, Some(month), day),
            (&[year, month, day], None) if year.len() == 4 => date(year, month.parse().ok(), day),
            (&[first, second, year], None) => {
                match (
                    order,
                    date(year, second.parse().ok(), first),
                    date(year, first.parse().ok(), second),
                ) {
                    (Some(DateOrder::DayFirst), date, _) | (Some(DateOrder::MonthFirst), _, date) => date,
                    (None, Some(one), Some(other)) if one != other => return Err(Time::AMBIGUOUS),
                    (None, one, other) => one.or(other),
                }
            }
            _ => None,
        };
        let civil = date
            .ok_or(UNREADABLE)?
            .to_datetime(self.clock.unwrap_or_default());
        let offset = Offset::from_seconds(self.offset_seconds.unwrap_or(0)).map_err(|_| UNREADABLE)?;
        Ok(offset
            .to_timestamp(civil)
            .ok()
            .and_then(|timestamp| Time::from_nanos(timestamp.as_nanosecond())))
    }
}

/// Whether all that follows an offset is its zone's name: in brackets and in any language, as JavaScript writes
/// it, or in capitals, as Go does.
fn is_name_of_zone(text: &str) -> bool {
    let is_in_capitals = text.len() > 2 && text.bytes().all(|byte| byte.is_ascii_uppercase());
    is_in_capitals || (text.starts_with('(') && text.ends_with(')'))
}

fn date(year: &str, month: Option<i8>, day: &str) -> Option<Date> {
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (4, year) => year,
        (2, year) => year + if year < 70 { 2000 } else { 1900 },
        _ => return None,
    };
    Date::new(year, month?, day.parse().ok()?).ok()
}

/// `belongs` must accept ASCII alone.
fn split_while(text: &str, belongs: impl Fn(&u8) -> bool) -> (&str, &str) {
    text.split_at(text.bytes().take_while(belongs).count())
}
