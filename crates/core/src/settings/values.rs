//! Types for settings that allow fewer values than a plain Rust type, such as a number in a range. Each says
//! in its error what it expects.

use std::ops::RangeInclusive;
use std::time::Duration;

use serde::de::{Deserialize, Deserializer, Error, Unexpected};

/// Reads a value from its text. The error for a wrong one is "KEY must be `expected`, not VALUE".
pub fn parsed<'de, D: Deserializer<'de>, T>(
    deserializer: D,
    expected: &str,
    parse: impl FnOnce(&str) -> Option<T>,
) -> Result<T, D::Error> {
    let text = String::deserialize(deserializer)?;
    parse(&text).ok_or_else(|| D::Error::invalid_value(Unexpected::Str(&text), &expected))
}

pub fn number_in<'de, D: Deserializer<'de>>(
    deserializer: D,
    range: RangeInclusive<f64>,
) -> Result<f64, D::Error> {
    let expected = format!("a number from {} to {}", range.start(), range.end());
    parsed(deserializer, &expected, |text| {
        text.parse().ok().filter(|number| range.contains(number))
    })
}

pub fn some_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    parsed(deserializer, "some text", |text| {
        (!text.is_empty()).then(|| text.to_owned())
    })
}

pub fn topic_name<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    parsed(
        deserializer,
        "a topic name: letters, digits, dots, dashes and underscores",
        valid_topic,
    )
}

pub fn topic_names<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    parsed(deserializer, "one topic name or several", |text| {
        text.split(',').map(str::trim).map(valid_topic).collect()
    })
}

fn valid_topic(name: &str) -> Option<String> {
    let is_valid = (1..250).contains(&name.len())
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
    is_valid.then(|| name.to_owned())
}

/// Text that is not empty.
#[derive(serde::Deserialize)]
pub struct Text(#[serde(deserialize_with = "some_text")] pub String);

#[derive(Clone, Copy, Debug)]
pub struct Whole<const LEAST: u64, const MOST: u64>(pub u64);

impl<const LEAST: u64, const MOST: u64> Whole<LEAST, MOST> {
    pub fn count(self) -> usize {
        self.0 as usize
    }
}

impl<'de, const LEAST: u64, const MOST: u64> Deserialize<'de> for Whole<LEAST, MOST> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parsed(
            deserializer,
            &format!("a whole number from {LEAST} to {MOST}"),
            |text| {
                text.parse()
                    .ok()
                    .filter(|number| (LEAST..=MOST).contains(number))
                    .map(Self)
            },
        )
    }
}

/// A number from `LEAST` to `MOST`. For bounds that are not whole, use [`number_in`].
#[derive(Clone, Copy)]
pub struct Number<const LEAST: i32, const MOST: i32>(pub f64);

impl<const LEAST: i32, const MOST: i32> Number<LEAST, MOST> {
    pub fn to_f32(self) -> f32 {
        self.0 as f32
    }
}

impl<'de, const LEAST: i32, const MOST: i32> Deserialize<'de> for Number<LEAST, MOST> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        number_in(deserializer, LEAST.into()..=MOST.into()).map(Self)
    }
}

/// A duration, or `None` for `off`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Span(pub Option<Duration>);

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parsed(
            deserializer,
            "a duration such as 90s, 15m, 1h or 30d, or off",
            |text| match text {
                "off" => Some(Self(None)),
                _ => duration(text).map(|duration| Self(Some(duration))),
            },
        )
    }
}

fn duration(text: &str) -> Option<Duration> {
    let span: jiff::Span = text.parse().ok()?;
    let duration = span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok()?;
    Duration::try_from(duration)
        .ok()
        .filter(|duration| !duration.is_zero())
}

/// Reads a size such as `1500MB`, `2GiB`, or `512Mi` as Kubernetes writes it.
pub fn bytes(text: &str) -> Option<u64> {
    let text = text.trim().to_ascii_lowercase();
    let number = text.trim_end_matches(|letter: char| letter.is_ascii_alphabetic());
    let unit = &text[number.len()..];
    let unit = unit.strip_suffix('b').unwrap_or(unit);
    let (prefix, base) = match unit.strip_suffix('i') {
        Some(prefix) if !prefix.is_empty() => (prefix, 1024_f64),
        _ => (unit, 1000.0),
    };
    let power = ["", "k", "m", "g", "t"]
        .iter()
        .position(|&known| known == prefix)?;
    let bytes = number.trim().parse::<f64>().ok()? * base.powi(power as i32);
    (1.0..1e18).contains(&bytes).then_some(bytes as u64)
}
