//! An Avro schema, as the reader needs it.

use crate::json::FieldName;

/// A type's place in [`Types::all`]. A record may hold its own.
pub(super) type TypeId = usize;

pub(crate) struct Types {
    pub(super) all: Vec<Type>,
    pub(super) root: TypeId,
}

pub(super) enum Type {
    Null,
    Boolean,
    /// An `int` and a `long` are written alike.
    Integer,
    Float,
    Double,
    String,
    Bytes(Size),
    /// Each symbol as a JSON string.
    Enum(Vec<String>),
    Array(TypeId),
    Map(TypeId),
    Union(Vec<TypeId>),
    Record(Vec<(FieldName, TypeId)>),
    Date,
    Timestamp {
        nanos_per_unit: i64,
    },
    Decimal {
        size: Size,
        scale: i64,
    },
    /// Avro's `big-decimal`: bytes that hold the unscaled bytes, and then the scale.
    BigDecimal,
    /// Debezium's record of a scale and the unscaled bytes.
    VariableScaleDecimal,
    /// Sixteen bytes.
    Uuid,
}

#[derive(Clone, Copy)]
pub(super) enum Size {
    Fixed(u64),
    /// The data gives the length.
    Variable,
}
