//! Types that mean more than their encoding: Avro's logical types, and Kafka Connect's and Debezium's.

use serde_json::Value;

use super::types::{Size, Type};

/// What the attributes of `schema` make of `plain`, its encoding. As Avro's specification asks, an annotation that is
/// unknown or does not fit is ignored.
pub(super) fn refine(plain: Type, schema: &Value) -> Type {
    ["logicalType", "connect.name"]
        .into_iter()
        .find_map(|attribute| logical(&plain, schema[attribute].as_str()?, schema))
        .unwrap_or(plain)
}

fn logical(plain: &Type, name: &str, schema: &Value) -> Option<Type> {
    Some(match (plain, name) {
        (Type::Integer, "date" | "io.debezium.time.Date" | "org.apache.kafka.connect.data.Date") => {
            Type::Date
        }
        (Type::Integer, _) => Type::Timestamp { nanos_per_unit: nanos_per_unit(name)? },
        (&Type::Bytes(size), "decimal" | "org.apache.kafka.connect.data.Decimal") => {
            let in_parameters = || schema["connect.parameters"]["scale"].as_str()?.parse().ok();
            Type::Decimal { size, scale: schema["scale"].as_i64().or_else(in_parameters).unwrap_or(0) }
        }
        (Type::Bytes(Size::Variable), "big-decimal") => Type::BigDecimal,
        (Type::Bytes(Size::Fixed(16)), "uuid") => Type::Uuid,
        (Type::Record(fields), "io.debezium.data.VariableScaleDecimal")
            if fields
                .iter()
                .map(|(name, _)| name.as_str())
                .eq(["scale", "value"]) =>
        {
            Type::VariableScaleDecimal
        }
        _ => return None,
    })
}

/// A timestamp with no zone is taken for UTC, as it is in every other format.
fn nanos_per_unit(name: &str) -> Option<i64> {
    match name {
        "timestamp-millis"
        | "local-timestamp-millis"
        | "io.debezium.time.Timestamp"
        | "org.apache.kafka.connect.data.Timestamp" => Some(1_000_000),
        "timestamp-micros" | "local-timestamp-micros" | "io.debezium.time.MicroTimestamp" => Some(1000),
        "timestamp-nanos" | "local-timestamp-nanos" | "io.debezium.time.NanoTimestamp" => Some(1),
        _ => None,
    }
}
