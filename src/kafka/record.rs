//! A record that was read from a topic. One from an events topic shows Avro and Protobuf as JSON.

use std::time::Duration;

use foldin_core::error::Result;
use foldin_core::event::{Message, Reject, Time};
use rdkafka::Message as _;
use rdkafka::message::{BorrowedMessage, OwnedMessage};

use super::headers::Headers;
use super::partition::{Offset, Partition};
use crate::registry::{Encoded, Plain, Schemas};

pub(crate) struct Record<'a> {
    raw: Raw<'a>,
    plain: Plain,
}

enum Raw<'a> {
    /// It lies in the consumer's buffer.
    Polled(BorrowedMessage<'a>),
    /// A copy that waits for its schema, with the headers that may name one.
    Held(Box<OwnedMessage>, Vec<(&'static str, Vec<u8>)>),
}

/// Calls a method that both kinds of rdkafka's message have.
macro_rules! raw {
    ($record:expr, $method:ident) => {
        match &$record.raw {
            Raw::Polled(message) => message.$method(),
            Raw::Held(message, _) => message.$method(),
        }
    };
}

impl<'a> Record<'a> {
    pub(super) fn new(message: BorrowedMessage<'a>) -> Self {
        Self { raw: Raw::Polled(message), plain: Plain::default() }
    }

    pub fn topic(&self) -> &str {
        raw!(self, topic)
    }

    pub fn partition(&self) -> i32 {
        raw!(self, partition)
    }

    pub fn offset(&self) -> Offset {
        Offset(raw!(self, offset))
    }

    pub fn key(&self) -> Option<&[u8]> {
        match &self.plain.key {
            Some(Ok(json)) => Some(json),
            _ => self.key_as_written(),
        }
    }

    pub fn key_as_written(&self) -> Option<&[u8]> {
        raw!(self, key)
    }

    pub fn payload(&self) -> Option<&[u8]> {
        match &self.plain.value {
            Some(Ok(json)) => Some(json),
            _ => raw!(self, payload),
        }
    }

    /// Its topic, partition and offset, in words.
    pub fn origin(&self) -> String {
        format!(
            "{} partition {} offset {}",
            self.topic(),
            self.partition(),
            self.offset().0
        )
    }

    pub fn timestamp_millis(&self) -> Option<i64> {
        raw!(self, timestamp).to_millis()
    }

    /// `None` for a tombstone, and for a value that [no schema reads](Self::unreadable_value).
    pub fn message(&self) -> Option<Message<'_>> {
        let payload = self.payload().filter(|_| self.unreadable_value().is_none())?;
        let received = self.timestamp_millis().and_then(Time::from_millis);
        Some(Message { payload, key: self.key(), received, topic: Some(self.topic()) })
    }

    /// Why the value is left as it was written, though it needs a schema.
    pub fn unreadable_value(&self) -> Option<&Reject> {
        self.plain.value.as_ref()?.as_ref().err()
    }

    /// The same for the key. That alone rejects nothing, as a binary key may only look as if it had a schema.
    pub fn unreadable_key(&self) -> Option<&Reject> {
        self.plain.key.as_ref()?.as_ref().err()
    }

    pub(super) fn is_in(&self, partition: &Partition) -> bool {
        self.partition() == partition.number && self.topic() == partition.topic
    }

    /// Turns the key and the value into JSON where they have a schema. Returns false if one has not come within `wait`.
    #[inline]
    pub(super) fn apply_schemas(&mut self, schemas: &mut Schemas, wait: Duration) -> Result<bool> {
        let (polled, held) = match &self.raw {
            Raw::Polled(message) => (Headers::of(message), &[][..]),
            Raw::Held(_, headers) => (None, &headers[..]),
        };
        let header = |name: &str| match &polled {
            Some(headers) => headers.last(name),
            None => held
                .iter()
                .find(|(held, _)| *held == name)
                .map(|(_, value)| &value[..]),
        };
        let encoded = Encoded {
            topic: self.topic(),
            key: raw!(self, key),
            value: raw!(self, payload),
            timestamp_millis: self.timestamp_millis(),
            header: &header,
        };
        let Some(plain) = schemas.read(&encoded, wait)? else {
            return Ok(false);
        };
        self.plain = plain;
        Ok(true)
    }

    /// A copy that does not borrow from the consumer.
    pub(super) fn hold(self) -> Record<'static> {
        let raw = match self.raw {
            Raw::Held(message, headers) => Raw::Held(message, headers),
            Raw::Polled(message) => {
                let headers = Headers::of(&message);
                let copy = |name: &'static str| Some((name, headers.as_ref()?.last(name)?.to_vec()));
                let copies = foldin_codec::Frame::header_names().filter_map(copy).collect();
                Raw::Held(Box::new(message.detach()), copies)
            }
        };
        Record { raw, plain: self.plain }
    }
}
