//! Protobuf's wire format: numbered fields, each in one of four encodings.

use foldin_core::event::{Cause, Reject};
use prost_types::field_descriptor_proto::Type;

use crate::bytes::Bytes;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Encoding {
    Varint,
    Fixed64,
    Delimited,
    Fixed32,
}

#[derive(Clone, Copy)]
pub(super) struct Value<'a> {
    pub encoding: Encoding,
    /// The bits of a number. It is 0 for delimited bytes.
    pub bits: u64,
    /// They are empty for a number.
    pub bytes: &'a [u8],
}

impl Encoding {
    pub fn of(scalar: Type) -> Self {
        match scalar {
            Type::Double | Type::Fixed64 | Type::Sfixed64 => Self::Fixed64,
            Type::Float | Type::Fixed32 | Type::Sfixed32 => Self::Fixed32,
            Type::String | Type::Bytes | Type::Message | Type::Group => Self::Delimited,
            _ => Self::Varint,
        }
    }

    /// What a field is when nothing is written for it.
    pub fn zero(self) -> Value<'static> {
        Value { encoding: self, bits: 0, bytes: &[] }
    }

    #[inline]
    pub fn read<'a>(self, bytes: &mut Bytes<'a>) -> Result<Value<'a>, Reject> {
        let bits = match self {
            Self::Varint => bytes.varint()?,
            Self::Fixed64 => u64::from_le_bytes(bytes.array()?),
            Self::Fixed32 => u32::from_le_bytes(bytes.array()?).into(),
            Self::Delimited => return Ok(Value { bytes: bytes.protobuf_bytes()?, ..self.zero() }),
        };
        Ok(Value { bits, ..self.zero() })
    }
}

/// The next field, with its number. Groups, which Protobuf has given up, are passed over.
#[inline]
pub(super) fn next_field<'a>(bytes: &mut Bytes<'a>) -> Result<Option<(u64, Value<'a>)>, Reject> {
    let mut open_groups = 0;
    while !bytes.is_empty() || open_groups > 0 {
        let tag = bytes.varint()?;
        let (number, wire_type) = (tag >> 3, tag & 7);
        let encoding = match wire_type {
            _ if number == 0 => return Err(Cause::Format.because("a field has the number 0")),
            0 => Encoding::Varint,
            1 => Encoding::Fixed64,
            2 => Encoding::Delimited,
            5 => Encoding::Fixed32,
            3 => {
                open_groups += 1;
                continue;
            }
            4 if open_groups > 0 => {
                open_groups -= 1;
                continue;
            }
            _ => return Err(Cause::Format.because(format!("a field has the wire type {wire_type}"))),
        };
        let value = encoding.read(bytes)?;
        if open_groups == 0 {
            return Ok(Some((number, value)));
        }
    }
    Ok(None)
}
