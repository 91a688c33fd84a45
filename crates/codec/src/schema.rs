//! A schema in any of the three languages, and reading data with it.

use foldin_core::event::{Cause, MAX_MESSAGE_BYTES, Reject};
use serde_json::Value;

use crate::bytes::Bytes;
use crate::frame::{Frame, MessageChoice};
use crate::json::Json;
use crate::{avro, protobuf};

/// The limit for a schema's text, with all that it refers to.
pub const MAX_SCHEMA_BYTES: usize = 4 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Language {
    Avro,
    Protobuf,
    JsonSchema,
}

impl Language {
    /// Tells the language from a schema's text, for a source that does not name it.
    pub fn of(text: &str) -> Self {
        let Ok(schema) = serde_json::from_str::<Value>(text) else {
            return Self::Protobuf;
        };
        let is_json_schema = schema.is_object()
            && (schema.get("$schema").is_some()
                || !schema["type"].is_string()
                || matches!(schema["type"].as_str(), Some("object" | "number" | "integer")));
        if is_json_schema {
            Self::JsonSchema
        } else {
            Self::Avro
        }
    }
}

/// A schema as it is written.
pub struct Definition {
    pub language: Language,
    pub text: String,
    /// The name and the text of each schema that it may refer to, directly or not.
    pub references: Vec<(String, String)>,
}

impl Definition {
    pub fn size(&self) -> usize {
        let references = self.references.iter().map(|(name, text)| name.len() + text.len());
        self.text.len() + references.sum::<usize>()
    }
}

pub struct Schema(Parsed);

enum Parsed {
    Avro(avro::Types),
    /// With the message that bare data holds, once one is chosen.
    Protobuf(protobuf::Types, Option<protobuf::MessageId>),
    /// The data is JSON already. It is not validated: the producer has done that.
    Json,
}

impl Schema {
    /// The error says what is wrong with the schema.
    pub fn parse(definition: &Definition) -> Result<Self, String> {
        let Definition { language, text, references } = definition;
        if definition.size() > MAX_SCHEMA_BYTES {
            return Err(format!("it is larger than {} MiB", MAX_SCHEMA_BYTES >> 20));
        }
        Ok(Self(match language {
            Language::Avro => Parsed::Avro(avro::parse(text, references.iter().map(|(_, text)| &**text))?),
            Language::Protobuf => Parsed::Protobuf(protobuf::parse(text, references)?, None),
            Language::JsonSchema => Parsed::Json,
        }))
    }

    /// Chooses the Protobuf message for [`Self::read_bare`]. A file with only one needs no name.
    pub fn with_message(mut self, name: Option<&str>) -> Result<Self, String> {
        match (&mut self.0, name) {
            (Parsed::Protobuf(types, message), Some(name)) => {
                *message = Some(types.require_message(name).map_err(|reject| reject.reason)?);
            }
            (Parsed::Protobuf(types, message), None) => match types.outermost() {
                &[only] => *message = Some(only),
                all => {
                    return Err(format!(
                        "it has {} messages. Name one, as in shop.proto#Click",
                        all.len()
                    ));
                }
            },
            (_, Some(_)) => return Err("only a Protobuf schema has messages to name".into()),
            (_, None) => {}
        }
        Ok(self)
    }

    /// Whether `data` can have no frame. Bare Avro may start with any byte, and the other two never with a zero.
    pub fn takes_bare(&self, data: &[u8]) -> bool {
        matches!(self.0, Parsed::Avro(_)) || data.first() != Some(&0)
    }

    /// Replaces `json` with what a frame holds.
    pub fn read(&self, frame: &Frame<'_>, json: &mut Vec<u8>) -> Result<(), Reject> {
        let Parsed::Protobuf(types, _) = &self.0 else {
            return self.read_bare(frame.body, json);
        };
        let mut body = Bytes(frame.body);
        let message = match frame.message {
            MessageChoice::InBody => match types.read_name(&mut body) {
                Some(message) => message,
                None => types.read_indexes(&mut body)?,
            },
            MessageChoice::Indexes([]) => types.read_indexes(&mut Bytes(&[0]))?,
            MessageChoice::Indexes(indexes) => types.read_indexes(&mut Bytes(indexes))?,
            MessageChoice::Named(name) => types.require_message(&String::from_utf8_lossy(name))?,
        };
        protobuf::write_message(types, message, within_limit(body.0)?, &mut Json::new(json))
    }

    /// Replaces `json` with data that has no frame.
    pub fn read_bare(&self, data: &[u8], json: &mut Vec<u8>) -> Result<(), Reject> {
        let data = within_limit(data)?;
        match &self.0 {
            Parsed::Avro(types) => {
                let mut bytes = Bytes(data);
                avro::write_datum(types, &mut bytes, &mut Json::new(json))?;
                // Avro has no tags, so this is often the only sign that another schema wrote the data.
                match bytes.0.len() {
                    0 => Ok(()),
                    left => Err(Cause::Format.because(format!("{left} bytes are left after its last field"))),
                }
            }
            Parsed::Protobuf(types, message) => {
                let message = message.ok_or_else(|| Cause::Format.because("its message is not named"))?;
                protobuf::write_message(types, message, data, &mut Json::new(json))
            }
            Parsed::Json => {
                data.clone_into(json);
                Ok(())
            }
        }
    }
}

fn within_limit(data: &[u8]) -> Result<&[u8], Reject> {
    if data.len() > MAX_MESSAGE_BYTES {
        return Err(Cause::Limit.because(format!("it is larger than {} MiB", MAX_MESSAGE_BYTES >> 20)));
    }
    Ok(data)
}
