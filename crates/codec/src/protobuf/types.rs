//! A Protobuf schema, as the reader needs it, and how a record names one of its messages.

use foldhash::HashMap;
use foldin_core::event::{Cause, Reject, excerpt};
use prost_types::field_descriptor_proto::Type;

use super::well_known::Form;
use crate::bytes::Bytes;
use crate::json::FieldName;

/// A message's place in [`Types::messages`].
pub(crate) type MessageId = usize;

#[derive(Default)]
pub(crate) struct Types {
    pub(super) messages: Vec<Message>,
    /// Each enum's names by number, as JSON strings.
    pub(super) enums: Vec<HashMap<i32, String>>,
    /// The outermost messages of the schema's own file, in their order there.
    pub(super) outermost: Vec<MessageId>,
}

pub(super) struct Message {
    pub full_name: String,
    pub form: Form,
    /// In the order of their numbers.
    pub fields: Vec<Field>,
    pub oneofs: usize,
    /// The messages that are declared inside it, without those that stand for a map's entries.
    pub nested: Vec<MessageId>,
}

pub(super) struct Field {
    pub name: FieldName,
    pub number: u64,
    pub kind: Kind,
    pub is_repeated: bool,
    pub oneof: Option<usize>,
    /// The JSON for the field when a message does not hold it. `None` leaves it out.
    pub when_absent: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Scalar(Type),
    Enum(usize),
    Message(MessageId),
}

impl Types {
    /// The message with this full name, or else the first of the schema's own file whose name ends in it.
    pub fn message_named(&self, name: &str) -> Option<MessageId> {
        let ends_in_name = |message: &Message| {
            let scope = message.full_name.strip_suffix(name);
            scope.is_some_and(|scope| scope.is_empty() || scope.ends_with('.'))
        };
        // The own file's messages come first, and an outer one is preferred.
        let outer = self
            .outermost
            .iter()
            .copied()
            .find(|&id| ends_in_name(&self.messages[id]));
        outer.or_else(|| self.messages.iter().position(ends_in_name))
    }

    pub fn require_message(&self, name: &str) -> Result<MessageId, Reject> {
        self.message_named(name)
            .ok_or_else(|| Cause::Format.because(format!("the schema has no message {}", excerpt(name, 80))))
    }

    pub fn outermost(&self) -> &[MessageId] {
        &self.outermost
    }

    /// Reads Confluent's path to a message: a count, and that many positions, from the outermost message inwards.
    /// A count of zero means the first message.
    pub fn read_indexes(&self, bytes: &mut Bytes<'_>) -> Result<MessageId, Reject> {
        let count = bytes.zigzag()?;
        let mut found = self.outermost.first().filter(|_| count == 0);
        let mut choices = &self.outermost;
        for _ in 0..count {
            found = usize::try_from(bytes.zigzag()?)
                .ok()
                .and_then(|index| choices.get(index));
            match found {
                Some(&id) => choices = &self.messages[id].nested,
                None => break,
            }
        }
        found
            .copied()
            .ok_or_else(|| Cause::Format.because("its message indexes name no message of the schema"))
    }

    /// Reads what Apicurio writes in the place of indexes, if that is there: a message whose one field is the name.
    pub fn read_name(&self, bytes: &mut Bytes<'_>) -> Option<MessageId> {
        const FIRST_FIELD_AS_BYTES: u8 = 0x0a;
        let mut rest = *bytes;
        let mut reference = Bytes(
            rest.protobuf_bytes()
                .ok()?
                .strip_prefix(&[FIRST_FIELD_AS_BYTES])?,
        );
        let id = self.message_named(str::from_utf8(reference.protobuf_bytes().ok()?).ok()?)?;
        *bytes = rest;
        Some(id)
    }
}
