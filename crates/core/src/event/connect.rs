//! Kafka Connect's envelope, `{"schema", "payload"}`. Only its schema says that some text is a decimal, or that
//! some number is a date.

use std::borrow::Cow;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use foldhash::HashMap;
use jiff::Timestamp;
use num_bigint::{BigInt, Sign};
use serde::Deserialize;

use super::json::{self, Object};

/// No column has more than 1,000 digits, and no id may have.
const MAX_DECIMAL_BYTES: usize = 420;
const MAX_SCALE: i32 = 1000;

#[derive(Deserialize)]
struct Schema {
    /// Of the logical type.
    name: Option<String>,
    field: Option<String>,
    fields: Option<Vec<Schema>>,
    parameters: Option<Parameters>,
}

#[derive(Deserialize)]
struct Parameters {
    scale: Option<String>,
}

pub(super) fn is_envelope(object: &Object<'_>) -> bool {
    object.0.len() == 2 && object.has("schema") && object.has("payload")
}

/// The payload, with its decimals as numbers, and its dates and times as ISO 8601 text. `None` if it is null.
pub(super) fn payload<'a>(envelope: &Object<'a>) -> Option<Cow<'a, str>> {
    let payload = envelope.get("payload")?;
    let has_logical_types = |schema: &&str| {
        ["Decimal", "Date", "Timestamp"]
            .iter()
            .any(|name| schema.contains(name))
    };
    let schema = envelope.get("schema").filter(has_logical_types);
    let resolved = schema.and_then(|schema| serde_json::from_str::<Schema>(schema).ok()?.resolve(payload));
    Some(resolved.map_or(payload.into(), Cow::Owned))
}

impl Schema {
    /// The value's new JSON. `None` leaves it as it is, also where it does not fit its schema.
    fn resolve(&self, json: &str) -> Option<String> {
        let time = |nanos_per_unit: i128| {
            let nanos = i128::from(json.parse::<i64>().ok()?) * nanos_per_unit;
            // PostgreSQL's `infinity` is past any date.
            let seconds = i64::try_from(nanos.div_euclid(1_000_000_000)).ok();
            let time = seconds
                .and_then(|seconds| Timestamp::new(seconds, nanos.rem_euclid(1_000_000_000) as i32).ok());
            Some(time.map_or("null".into(), |time| format!("\"{time}\"")))
        };
        match self.name.as_deref().unwrap_or_default() {
            "org.apache.kafka.connect.data.Decimal" => {
                decimal(json, self.parameters.as_ref()?.scale.as_ref()?)
            }
            "io.debezium.data.VariableScaleDecimal" => {
                let parts = Object::parse(json).ok()?;
                decimal(parts.get("value")?, parts.get("scale")?)
            }
            "org.apache.kafka.connect.data.Date" | "io.debezium.time.Date" => time(86_400_000_000_000),
            "org.apache.kafka.connect.data.Timestamp" | "io.debezium.time.Timestamp" => time(1_000_000),
            "io.debezium.time.MicroTimestamp" => time(1000),
            "io.debezium.time.NanoTimestamp" => time(1),
            _ => self.resolve_members(json),
        }
    }

    fn resolve_members(&self, json: &str) -> Option<String> {
        let named = self
            .fields
            .as_ref()?
            .iter()
            .map(|field| (field.field.as_deref(), field));
        let schemas: HashMap<Option<&str>, &Self> = named.collect();
        let member = |(name, value): &(Cow<'_, str>, &str)| {
            let resolved = schemas
                .get(&Some(&**name))
                .and_then(|schema| schema.resolve(value));
            json::member(name, resolved.as_deref().unwrap_or(value))
        };
        let members: Vec<String> = Object::parse(json).ok()?.0.iter().map(member).collect();
        Some(format!("{{{}}}", members.join(",")))
    }
}

/// A JSON number, from the base64 of an unscaled value in big-endian two's complement.
fn decimal(json: &str, scale: &str) -> Option<String> {
    let bytes = STANDARD
        .decode(json::cell(json).as_str().filter(|_| json.starts_with('"'))?)
        .ok()?;
    let scale = scale
        .parse::<i32>()
        .ok()
        .filter(|scale| (-MAX_SCALE..=MAX_SCALE).contains(scale))?;
    if !(1..=MAX_DECIMAL_BYTES).contains(&bytes.len()) {
        return None;
    }
    let unscaled = BigInt::from_signed_bytes_be(&bytes);
    let sign = match unscaled.sign() {
        Sign::NoSign => return Some("0".into()),
        Sign::Minus => "-",
        Sign::Plus => "",
    };
    let digits = unscaled.magnitude().to_string();
    let places = scale.unsigned_abs() as usize;
    Some(match scale {
        ..=0 => format!("{sign}{digits}{}", "0".repeat(places)),
        _ => {
            let padded = format!("{digits:0>width$}", width = places + 1);
            let (whole, fraction) = padded.split_at(padded.len() - places);
            format!("{sign}{whole}.{fraction}")
        }
    })
}
