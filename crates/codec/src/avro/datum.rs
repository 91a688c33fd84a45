//! One Avro datum as JSON.

use foldin_core::event::{Cause, Reject};

use super::types::{Size, Type, TypeId, Types};
use crate::bytes::Bytes;
use crate::frame::Uuid;
use crate::json::Json;

/// Reads one datum, and leaves in `bytes` what follows it.
pub(crate) fn write_datum(types: &Types, bytes: &mut Bytes<'_>, json: &mut Json<'_>) -> Result<(), Reject> {
    write(types, types.root, bytes, json)?;
    json.count(0)
}

fn write(types: &Types, id: TypeId, bytes: &mut Bytes<'_>, json: &mut Json<'_>) -> Result<(), Reject> {
    let found = match &types.all[id] {
        Type::Union(branches) => &types.all[*choose(branches, bytes, "union has no branch")?],
        other => other,
    };
    json.count(1)?;
    match found {
        // A union's branch is never a union.
        Type::Null | Type::Union(_) => json.raw("null"),
        Type::Boolean => match bytes.array()? {
            [byte @ (0 | 1)] => json.boolean(byte == 1),
            [byte] => return Err(Cause::Format.because(format!("{byte} is not a boolean"))),
        },
        Type::Integer => json.integer(bytes.zigzag()?),
        Type::Float => json.float(f32::from_le_bytes(bytes.array()?)),
        Type::Double => json.double(f64::from_le_bytes(bytes.array()?)),
        Type::String => json.string(bytes.avro_bytes()?)?,
        Type::Bytes(size) => json.bytes(sized(*size, bytes)?),
        Type::Enum(symbols) => json.raw(choose(symbols, bytes, "enum has no symbol")?),
        Type::Date => json.date(bytes.zigzag()?),
        Type::Timestamp { nanos_per_unit } => {
            json.timestamp(i128::from(bytes.zigzag()?) * i128::from(*nanos_per_unit));
        }
        Type::Decimal { size, scale } => json.decimal_of_bytes(sized(*size, bytes)?, *scale)?,
        Type::BigDecimal => {
            let mut inner = Bytes(bytes.avro_bytes()?);
            json.decimal_of_bytes(inner.avro_bytes()?, inner.zigzag()?)?;
        }
        Type::VariableScaleDecimal => {
            let scale = bytes.zigzag()?;
            json.decimal_of_bytes(bytes.avro_bytes()?, scale)?;
        }
        Type::Uuid => json.quoted(Uuid(bytes.array()?)),
        Type::Array(items) => {
            json.raw("[");
            for_each_item(bytes, |bytes| {
                json.comma();
                json.nested(|json| write(types, *items, bytes, json))
            })?;
            json.raw("]");
        }
        Type::Map(values) => {
            json.raw("{");
            for_each_item(bytes, |bytes| {
                json.comma();
                json.string(bytes.avro_bytes()?)?;
                json.raw(":");
                json.nested(|json| write(types, *values, bytes, json))
            })?;
            json.raw("}");
        }
        Type::Record(fields) => json.nested(|json| {
            json.raw("{");
            for (name, id) in fields {
                name.write(json);
                write(types, *id, bytes, json).map_err(|reject| name.locate(reject))?;
            }
            json.raw("}");
            Ok(())
        })?,
    }
    Ok(())
}

fn choose<'t, T>(choices: &'t [T], bytes: &mut Bytes<'_>, problem: &str) -> Result<&'t T, Reject> {
    let index = bytes.zigzag()?;
    let choice = usize::try_from(index).ok().and_then(|index| choices.get(index));
    choice.ok_or_else(|| Cause::Format.because(format!("the {problem} {index}")))
}

fn sized<'a>(size: Size, bytes: &mut Bytes<'a>) -> Result<&'a [u8], Reject> {
    match size {
        Size::Fixed(size) => bytes.take(size),
        Size::Variable => bytes.avro_bytes(),
    }
}

/// The items of an array or a map come in blocks, each after its count, until a count of zero. A negative count is
/// followed by the block's size in bytes.
pub(super) fn for_each_item<'a>(
    bytes: &mut Bytes<'a>,
    mut read: impl FnMut(&mut Bytes<'a>) -> Result<(), Reject>,
) -> Result<(), Reject> {
    loop {
        let count = bytes.zigzag()?;
        if count == 0 {
            return Ok(());
        }
        if count < 0 {
            bytes.zigzag()?;
        }
        for _ in 0..count.unsigned_abs() {
            read(bytes)?;
        }
    }
}
