//! Writing one message's JSON, within limits.
//!
//! A few bytes of Avro can claim a billion nulls, and a recursive schema has no depth of its own. So the time and
//! the memory that a message may take are bounded here, whatever its schema says.

use std::fmt::Display;
use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use foldin_core::event::{Cause, MAX_MESSAGE_BYTES, Reject, excerpt};
use jiff::Timestamp;
use jiff::tz::Offset;
use num_bigint::{BigInt, Sign};

const MAX_VALUES: usize = 1_000_000;
const MAX_DEPTH: usize = 100;
/// About 300 digits. Printing takes time in the square of the length.
const MAX_DECIMAL_BYTES: usize = 128;
const MAX_DECIMAL_SCALE: u64 = 400;
const SECONDS_PER_DAY: i64 = 86_400;

pub(crate) struct Json<'a> {
    text: &'a mut Vec<u8>,
    values: usize,
    depth: usize,
}

impl<'a> Json<'a> {
    /// Replaces what `text` holds.
    pub fn new(text: &'a mut Vec<u8>) -> Self {
        text.clear();
        Self { text, values: 0, depth: 0 }
    }

    /// Counts values that are about to be read or written, and checks the size so far.
    #[inline]
    pub fn count(&mut self, values: usize) -> Result<(), Reject> {
        self.values += values;
        if self.values > MAX_VALUES {
            return Err(Cause::Limit.because(format!("it holds more than {MAX_VALUES} values")));
        }
        if self.text.len() > MAX_MESSAGE_BYTES {
            return Err(too_large());
        }
        Ok(())
    }

    /// Writes something that may hold its own kind.
    #[inline]
    pub fn nested(&mut self, write: impl FnOnce(&mut Self) -> Result<(), Reject>) -> Result<(), Reject> {
        if self.depth == MAX_DEPTH {
            return Err(Cause::Limit.because(format!("it is nested more than {MAX_DEPTH} deep")));
        }
        self.depth += 1;
        write(self)?;
        self.depth -= 1;
        Ok(())
    }

    #[inline]
    pub fn raw(&mut self, json: &str) {
        self.text.extend_from_slice(json.as_bytes());
    }

    /// Writes the comma before a member or an element, unless it is the first.
    #[inline]
    pub fn comma(&mut self) {
        if !matches!(self.text.last(), Some(b'{' | b'[')) {
            self.text.push(b',');
        }
    }

    pub fn boolean(&mut self, value: bool) {
        self.raw(if value { "true" } else { "false" });
    }

    #[inline]
    pub fn integer(&mut self, number: impl itoa::Integer) {
        self.raw(itoa::Buffer::new().format(number));
    }

    /// JSON has no NaN and no infinity. As `null` they would pass for a missing value, so they become text.
    pub fn double(&mut self, number: f64) {
        if number.is_finite() {
            let _ = serde_json::to_writer(&mut *self.text, &number);
        } else {
            self.quoted(number);
        }
    }

    /// With the digits of an `f32`, so that 0.1 stays 0.1.
    pub fn float(&mut self, number: f32) {
        if number.is_finite() {
            let _ = serde_json::to_writer(&mut *self.text, &number);
        } else {
            self.quoted(number);
        }
    }

    #[inline]
    pub fn string(&mut self, bytes: &[u8]) -> Result<(), Reject> {
        let needs_no_escape = |byte: &u8| matches!(byte, b' '..=b'~') && !matches!(byte, b'"' | b'\\');
        if bytes.iter().all(needs_no_escape) {
            self.text.push(b'"');
            self.text.extend_from_slice(bytes);
            self.text.push(b'"');
            return Ok(());
        }
        let text = str::from_utf8(bytes).map_err(|_| Cause::Format.because("a string is not UTF-8"))?;
        // A control character takes up to six bytes of JSON, so such text is measured before it is written.
        let controls = bytes.iter().filter(|byte| byte.is_ascii_control()).count();
        if self.text.len() + bytes.len() + 5 * controls > MAX_MESSAGE_BYTES {
            return Err(too_large());
        }
        let _ = serde_json::to_writer(&mut *self.text, text);
        Ok(())
    }

    /// As base64, which is how Kafka Connect and Protobuf write bytes in JSON.
    pub fn bytes(&mut self, bytes: &[u8]) {
        self.quoted(BASE64_STANDARD.encode(bytes));
    }

    /// `text` must need no escapes.
    pub fn quoted(&mut self, text: impl Display) {
        let _ = write!(self.text, "\"{text}\"");
    }

    /// A time outside the years -9999 to 9999 stands for "never" or "always", and becomes `null`.
    pub fn timestamp(&mut self, nanos: i128) {
        let (seconds, nanos) = (nanos.div_euclid(1_000_000_000), nanos.rem_euclid(1_000_000_000));
        match i64::try_from(seconds).map(|seconds| Timestamp::new(seconds, nanos as i32)) {
            Ok(Ok(time)) => self.quoted(time),
            _ => self.raw("null"),
        }
    }

    pub fn date(&mut self, days_since_1970: i64) {
        match Timestamp::from_second(days_since_1970.saturating_mul(SECONDS_PER_DAY)) {
            Ok(time) => self.quoted(Offset::UTC.to_datetime(time).date()),
            Err(_) => self.raw("null"),
        }
    }

    /// `unscaled` is big-endian, in two's complement.
    pub fn decimal_of_bytes(&mut self, unscaled: &[u8], scale: i64) -> Result<(), Reject> {
        if unscaled.len() > MAX_DECIMAL_BYTES || scale.unsigned_abs() > MAX_DECIMAL_SCALE {
            return Err(Cause::Limit.because("a decimal has hundreds of digits"));
        }
        self.decimal(&BigInt::from_signed_bytes_be(unscaled), scale as i16);
        Ok(())
    }

    /// Writes `unscaled` ÷ 10^`scale` exactly, with no zeros at the end of its fraction.
    pub fn decimal(&mut self, unscaled: &BigInt, scale: i16) {
        match unscaled.sign() {
            Sign::NoSign => return self.raw("0"),
            Sign::Minus => self.raw("-"),
            Sign::Plus => {}
        }
        let digits = unscaled.magnitude().to_string();
        let zeros = usize::from(scale.unsigned_abs());
        if scale <= 0 {
            self.raw(&digits);
            self.raw(&"0".repeat(zeros));
            return;
        }
        let digits = format!("{digits:0>width$}", width = zeros + 1);
        let (whole, fraction) = digits.split_at(digits.len() - zeros);
        self.raw(whole);
        let fraction = fraction.trim_end_matches('0');
        if !fraction.is_empty() {
            self.raw(".");
            self.raw(fraction);
        }
    }
}

/// `text` as a JSON string.
pub(crate) fn quote(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// A field's name, and the JSON that opens its member.
pub(crate) struct FieldName {
    name: String,
    opening: String,
}

impl FieldName {
    pub fn new(name: &str) -> Self {
        Self { name: name.to_owned(), opening: quote(name) + ":" }
    }

    pub fn as_str(&self) -> &str {
        &self.name
    }

    #[inline]
    pub fn write(&self, json: &mut Json<'_>) {
        json.comma();
        json.raw(&self.opening);
    }

    /// Says which field the damage is in. A limit is about the whole message.
    #[cold]
    pub fn locate(&self, reject: Reject) -> Reject {
        match reject.cause {
            Cause::Limit => reject,
            cause => cause.because(format!("{}: {reject}", excerpt(&self.name, 40))),
        }
    }
}

#[cold]
fn too_large() -> Reject {
    Cause::Limit.because(format!(
        "it is larger than {} MiB as JSON",
        MAX_MESSAGE_BYTES >> 20
    ))
}
