//! How a table writes its numbers and its times, which one cell alone does not show.

use foldin_core::event::Time;

use super::table::Table;

/// A spreadsheet stores a date as a count of days from 1900. This is its number for 1 January 1970.
const DAY_OF_1970: f64 = 25_569.0;
/// Only the numbers for 1982 to 2050 are taken for dates.
const USUAL_DAYS: std::ops::Range<f64> = 30_000.0..55_000.0;

pub(super) fn day_number(text: &str) -> Option<f64> {
    text.replace(',', ".")
        .parse()
        .ok()
        .filter(|days: &f64| days.abs() < 1e6)
}

/// The time that a spreadsheet's day number stands for, to the second. `None` if it is not plausible.
pub(super) fn time_of_day_number(days: f64) -> Option<Time> {
    Time::from_millis(((days - DAY_OF_1970) * 86_400.0).round() as i64 * 1000)
}

/// Whether the times are a spreadsheet's day numbers. Read as Unix times, they would all be on the first day
/// of 1970.
pub(super) fn are_day_numbers<'a>(times: impl Iterator<Item = &'a str>) -> bool {
    let mut times = times.peekable();
    times.peek().is_some()
        && times.all(|time| day_number(time).is_some_and(|days| USUAL_DAYS.contains(&days)))
}

/// `4,5` shows a decimal comma. `1,000` alone does not, unless semicolons suggest it.
pub(super) fn has_decimal_comma<'a>(amounts: impl Iterator<Item = &'a str>, table: &dyn Table) -> bool {
    let has_semicolons = table.delimiter() == Some(";");
    let mut fractions = amounts
        .filter_map(|amount| amount.rsplit_once(','))
        .filter(|(_, after)| after.bytes().all(|byte| byte.is_ascii_digit()));
    fractions.any(|(before, after)| {
        !after.is_empty() && (after.len() != 3 || has_semicolons || before.contains('.') || before == "0")
    })
}
