//! Ids are text. A whole number is one id however it was printed.

use compact_str::{CompactString, ToCompactString, format_compact};

use super::text::is_digits;
use super::{Cause, Cell, Reject, Role, excerpt};

pub type Id = CompactString;

pub(super) const MAX_ID_BYTES: usize = 1024;
/// Above this, a floating-point number no longer holds every whole number.
const LARGEST_EXACT_FLOAT: f64 = 9_007_199_254_740_992.0;

#[inline]
pub fn id_from_cell(cell: &Cell<'_>, role: Role) -> Result<Id, Reject> {
    let id = match cell {
        // The length is checked before the text is scanned or copied, because one key or cell can be the id
        // of many events.
        Cell::Text(text) if text.len() > MAX_ID_BYTES => return Err(too_long(role, text)),
        Cell::Loose(text) | Cell::Number(text) if text.len() > MAX_ID_BYTES => {
            return Err(too_long(role, text));
        }
        Cell::Empty => Id::default(),
        Cell::Text(text) => Id::new(text),
        Cell::Loose(text) if !text.bytes().any(|byte| byte == b'.' || byte == b',') => Id::new(text),
        Cell::Loose(text) if is_rounded_by_a_spreadsheet(text) => return Err(lost_digits(role, text)),
        Cell::Loose(text) => Id::new(without_zero_fraction(text)),
        Cell::Number(text) if !text.contains(['e', 'E']) => Id::new(without_zero_fraction(text)),
        Cell::Number(text) => return id_from_cell(&Cell::Float(text.parse().unwrap_or(f64::INFINITY)), role),
        Cell::Whole(number) => number.to_compact_string(),
        Cell::Float(number) if number.is_nan() => Id::default(),
        Cell::Float(number) if number.abs() > LARGEST_EXACT_FLOAT => {
            return Err(lost_digits(role, &format!("{number:e}")));
        }
        Cell::Float(number) => format_compact!("{}", number + 0.0),
        Cell::Time(_) | Cell::Boolean(_) | Cell::List(_) | Cell::Object(_) | Cell::Other(_) => {
            return Err(Cause::Value.because(format!("{role} is {}, not text or a number", cell.describe())));
        }
    };
    if id.is_empty() {
        Err(Cause::Field.because(format!("{role} is missing")))
    } else {
        Ok(id)
    }
}

fn too_long(role: Role, text: &str) -> Reject {
    Cause::Limit.because(format!(
        "{role} is {} bytes long, and the limit is {MAX_ID_BYTES}",
        text.len()
    ))
}

/// Turns `17850.0`, which is how a column of floats prints a whole number, into `17850`. Ids such as `007.0`
/// and `1.10` stay as they are.
fn without_zero_fraction(text: &str) -> &str {
    let after_a_comma = text.strip_suffix(",0").map(|whole| (whole, "0"));
    let Some((whole, fraction)) = text.split_once('.').or(after_a_comma) else {
        return text;
    };
    let digits = whole.strip_prefix('-').unwrap_or(whole);
    let is_whole = is_digits(digits) && (digits == "0" || !digits.starts_with('0'));
    if is_whole && !fraction.is_empty() && fraction.bytes().all(|byte| byte == b'0') {
        whole
    } else {
        text
    }
}

/// Whether the text looks like `9.78044E+12`, which a spreadsheet makes of many different long ids.
fn is_rounded_by_a_spreadsheet(text: &str) -> bool {
    let Some((mantissa, exponent)) = text.split_once("E+").or_else(|| text.split_once("e+")) else {
        return false;
    };
    is_digits(exponent)
        && mantissa
            .split_once(['.', ','])
            .is_some_and(|(one, more)| one.len() == 1 && is_digits(one) && is_digits(more))
}

fn lost_digits(role: Role, text: &str) -> Reject {
    Cause::Value.because(format!(
        "{role} {} has lost digits as a floating-point number; save ids as text",
        excerpt(text, 40)
    ))
}
