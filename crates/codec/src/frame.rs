//! How serializers say which schema wrote a key or a value.
//!
//! | Serializer | Before the data | Or in a header |
//! |---|---|---|
//! | Confluent | `00` and a 4-byte id | `__value_schema_id`: `01` and a GUID |
//! | Apicurio 2 | `00` and an 8-byte global id | `apicurio.value.globalId` or `.contentId` |
//! | Apicurio 3 | `00` and a 4-byte content id | the same |
//! | AWS Glue | `03`, `00` or `05`, and a UUID | |

use std::fmt::{self, Display};

use foldin_core::event::{Cause, Reject};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part {
    Key,
    Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SchemaId {
    /// Confluent's id, or Apicurio's content id, which its copy of Confluent's API takes for the same.
    Number(u64),
    /// Apicurio's global id.
    Global(u64),
    Guid([u8; 16]),
}

/// A key or a value, parted from its schema's id.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Frame<'a> {
    pub id: SchemaId,
    pub(crate) message: MessageChoice<'a>,
    pub body: &'a [u8],
}

/// Where a frame says which message of a Protobuf schema it holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum MessageChoice<'a> {
    /// The body starts with indexes or a name.
    InBody,
    Indexes(&'a [u8]),
    Named(&'a [u8]),
}

struct HeaderNames {
    confluent: &'static str,
    global_id: &'static str,
    content_id: &'static str,
    encoding: &'static str,
    message: &'static str,
}

impl Part {
    fn header_names(self) -> &'static HeaderNames {
        match self {
            Self::Key => &HeaderNames {
                confluent: "__key_schema_id",
                global_id: "apicurio.key.globalId",
                content_id: "apicurio.key.contentId",
                encoding: "apicurio.key.encoding",
                message: "apicurio.protobuf.type.key",
            },
            Self::Value => &HeaderNames {
                confluent: "__value_schema_id",
                global_id: "apicurio.value.globalId",
                content_id: "apicurio.value.contentId",
                encoding: "apicurio.value.encoding",
                message: "apicurio.protobuf.type",
            },
        }
    }
}

impl<'a> Frame<'a> {
    /// Every header that [`Self::find`] may ask for.
    pub fn header_names() -> impl Iterator<Item = &'static str> {
        let parts = [Part::Key, Part::Value].into_iter().map(Part::header_names);
        parts.flat_map(|names| {
            [
                names.confluent,
                names.global_id,
                names.content_id,
                names.encoding,
                names.message,
            ]
        })
    }

    /// `None` if the data names no schema. `header` finds the record's last header of a name.
    pub fn find(
        part: Part,
        data: &'a [u8],
        header: impl Fn(&str) -> Option<&'a [u8]>,
    ) -> Result<Option<Self>, Reject> {
        let names = part.header_names();
        let damaged = |name: &str| Cause::Format.because(format!("the header {name} holds no schema id"));
        if let Some(value) = header(names.confluent) {
            let (id, indexes) = confluent_header(value).ok_or_else(|| damaged(names.confluent))?;
            return Ok(Some(Self {
                id,
                message: MessageChoice::Indexes(indexes),
                body: data,
            }));
        }
        let in_header = |name| match header(name).map(<[u8; 8]>::try_from) {
            Some(Ok(id)) => Ok(Some(u64::from_be_bytes(id))),
            Some(Err(_)) => Err(damaged(name)),
            None => Ok(None),
        };
        let id = match in_header(names.global_id)? {
            Some(id) => Some(SchemaId::Global(id)),
            None => in_header(names.content_id)?.map(SchemaId::Number),
        };
        let Some(id) = id else { return Self::prefixed(data) };
        if header(names.encoding) == Some(b"JSON") {
            return Err(Cause::Format.because(
                "Avro's JSON encoding is not read. Set the producer's apicurio.registry.avro.encoding to BINARY",
            ));
        }
        let message = header(names.message).map_or(MessageChoice::Indexes(&[]), MessageChoice::Named);
        Ok(Some(Self { id, message, body: data }))
    }

    fn prefixed(data: &'a [u8]) -> Result<Option<Self>, Reject> {
        let number = |bytes: [u8; 4]| u64::from(u32::from_be_bytes(bytes));
        let (id, body) = match *data {
            // No registry gives out the id 0, so four zeros are the upper half of an 8-byte id.
            [0, 0, 0, 0, 0, a, b, c, d, ref body @ ..] => (SchemaId::Global(number([a, b, c, d])), body),
            // This is a small number, as Java's `LongSerializer` writes it.
            [0, 0, 0, 0, 0, ..] => return Ok(None),
            [0, a, b, c, d, ref body @ ..] => (SchemaId::Number(number([a, b, c, d])), body),
            [3, 0 | 5, ref rest @ ..] if rest.len() >= 16 => {
                return Err(Cause::Format.because(
                    "AWS Glue's schema registry framed this message, and foldin does not read that registry. \
                     Use Confluent's or Apicurio's serializers, or send JSON",
                ));
            }
            _ => return Ok(None),
        };
        Ok(Some(Self { id, message: MessageChoice::InBody, body }))
    }
}

/// The id, and the message indexes that follow it.
fn confluent_header(value: &[u8]) -> Option<(SchemaId, &[u8])> {
    match value.split_first()? {
        (0, rest) => {
            let (id, indexes) = rest.split_first_chunk()?;
            Some((SchemaId::Number(u32::from_be_bytes(*id).into()), indexes))
        }
        (1, rest) => rest
            .split_first_chunk()
            .map(|(guid, indexes)| (SchemaId::Guid(*guid), indexes)),
        _ => None,
    }
}

/// The id as it stands in a registry's URL.
impl Display for SchemaId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) | Self::Global(number) => number.fmt(formatter),
            Self::Guid(bytes) => Uuid(*bytes).fmt(formatter),
        }
    }
}

/// Sixteen bytes, which print as a UUID is usually written.
pub struct Uuid(pub [u8; 16]);

impl Display for Uuid {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (place, byte) in self.0.iter().enumerate() {
            let dash = if matches!(place, 4 | 6 | 8 | 10) { "-" } else { "" };
            write!(formatter, "{dash}{byte:02x}")?;
        }
        Ok(())
    }
}
