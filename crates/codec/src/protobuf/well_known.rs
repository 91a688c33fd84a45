//! The messages that stand for a time, a number or plain JSON. Serializers have them built in, so a registry may
//! not hold them.

use foldin_core::event::Reject;

use super::wire::Value;
use crate::json::Json;

/// Their fields, by package. These are used even where a schema brings its own copy.
pub(super) const FILES: [&str; 3] = [
    "syntax = 'proto3';
     package google.protobuf;
     message Timestamp { int64 seconds = 1; int32 nanos = 2; }
     message Duration { int64 seconds = 1; int32 nanos = 2; }
     message DoubleValue { double value = 1; }
     message FloatValue { float value = 1; }
     message Int64Value { int64 value = 1; }
     message UInt64Value { uint64 value = 1; }
     message Int32Value { int32 value = 1; }
     message UInt32Value { uint32 value = 1; }
     message BoolValue { bool value = 1; }
     message StringValue { string value = 1; }
     message BytesValue { bytes value = 1; }
     message Struct { map<string, Value> fields = 1; }
     message ListValue { repeated Value values = 1; }
     message Value {
       oneof kind {
         double number_value = 2; string string_value = 3; bool bool_value = 4;
         Struct struct_value = 5; ListValue list_value = 6;
       }
     }
     message Any { string type_url = 1; bytes value = 2; }
     message FieldMask { repeated string paths = 1; }
     message Empty {}",
    "syntax = 'proto3';
     package google.type;
     message Date { int32 year = 1; int32 month = 2; int32 day = 3; }
     message Decimal { string value = 1; }
     message Money { string currency_code = 1; int64 units = 2; int32 nanos = 3; }
     message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }
     message LatLng { double latitude = 1; double longitude = 2; }",
    "syntax = 'proto3';
     package confluent.type;
     message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }",
];

/// Whether a serializer may have this type built in. A field of such a type is left out if nothing defines it.
pub(super) fn may_be_built_in(name: &str) -> bool {
    let name = name.trim_start_matches('.');
    name.starts_with("google.") || name.starts_with("confluent.")
}

/// What a message becomes in JSON.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    Object,
    /// A key and a value, which become a member of the map's object.
    MapEntry,
    /// The value of its one field, or of the one that is set.
    Wrapper,
    Scalar(Scalar),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scalar {
    Timestamp,
    /// A number of seconds.
    Duration,
    Date,
    /// Its amount, without the currency.
    Money,
    DecimalOfText,
    DecimalOfBytes,
}

impl Form {
    pub fn of(full_name: &str) -> Self {
        match full_name.rsplit_once('.') {
            Some(("google.protobuf", "Timestamp")) => Self::Scalar(Scalar::Timestamp),
            Some(("google.protobuf", "Duration")) => Self::Scalar(Scalar::Duration),
            Some(("google.protobuf", name)) if name == "Struct" || name.ends_with("Value") => Self::Wrapper,
            Some(("google.type", "Date")) => Self::Scalar(Scalar::Date),
            Some(("google.type", "Money")) => Self::Scalar(Scalar::Money),
            Some(("google.type", "Decimal")) => Self::Scalar(Scalar::DecimalOfText),
            Some(("confluent.type", "Decimal")) => Self::Scalar(Scalar::DecimalOfBytes),
            _ => Self::Object,
        }
    }
}

impl Scalar {
    /// `fields` are the message's first three.
    pub fn write(self, fields: [Value<'_>; 3], json: &mut Json<'_>) -> Result<(), Reject> {
        let [first, second, third] = fields.map(|field| field.bits as i64);
        let in_nanos = |whole: i64, nanos: i64| i128::from(whole) * 1_000_000_000 + i128::from(nanos as i32);
        match self {
            Self::Timestamp => json.timestamp(in_nanos(first, second)),
            Self::Duration => json.decimal(&in_nanos(first, second).into(), 9),
            Self::Money => json.decimal(&in_nanos(second, third).into(), 9),
            // A part may be zero, as in a birthday with no year. That is no day in the calendar.
            Self::Date if first == 0 || second == 0 || third == 0 => json.raw("null"),
            Self::Date => json.quoted(format_args!("{first:04}-{second:02}-{third:02}")),
            Self::DecimalOfBytes => json.decimal_of_bytes(fields[0].bytes, (third as i32).into())?,
            Self::DecimalOfText => match str::from_utf8(fields[0].bytes) {
                Ok("") => json.raw("0"),
                Ok(text) if text.parse::<serde_json::Number>().is_ok() => json.raw(text),
                _ => json.string(fields[0].bytes)?,
            },
        }
        Ok(())
    }
}
