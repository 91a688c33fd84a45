//! What the loop needs of a Kafka consumer and producer. The simulation implements these in memory.
//!
//! The loop is generic over them, so the live path has no dynamic calls.

use std::time::Duration;

use foldin_core::error::Result;
use foldin_core::event::{Message, Reject, Time};

use crate::kafka::{Delivery, Offset, Outgoing, Partition, Record, Sink, Source};

/// A record of an events topic.
pub(crate) trait InputRecord: Sync {
    fn topic(&self) -> &str;

    fn partition(&self) -> i32;

    fn offset(&self) -> Offset;

    fn timestamp_millis(&self) -> Option<i64>;

    /// The size of its key and its payload.
    fn bytes(&self) -> usize;

    /// `None` for a tombstone.
    fn message(&self) -> Option<Message<'_>>;

    /// A tombstone's key and time, with an empty payload.
    fn tombstone(&self) -> Option<Message<'_>> {
        None
    }

    /// Its topic, partition and offset, in words.
    fn origin(&self) -> String;

    /// A record whose value no schema reads, with the reason. It has no [`Self::message`].
    fn unreadable(&self) -> Option<(&Reject, Message<'_>)> {
        None
    }

    /// Why no schema reads the key, if it seems to have one.
    fn unreadable_key(&self) -> Option<&Reject> {
        None
    }
}

pub(super) trait RecordSource {
    /// Starts reading more partitions, each from its offset.
    fn assign(&self, offsets: &[(Partition, Offset)]) -> Result<()>;

    /// The next record, if one comes within `wait`.
    fn poll(&self, wait: Duration) -> Result<Option<impl InputRecord>>;

    /// The next offset to read in each partition.
    fn positions(&self) -> Vec<(Partition, Offset)>;

    /// The schema that reading is paused for, and why it has not come.
    fn waiting_for(&self) -> Option<String> {
        None
    }
}

/// Each message is sent with a ticket of type `T`, which comes back with its delivery report.
pub(super) trait MessageSink<T> {
    /// How many more messages may be sent now.
    fn room(&self) -> usize;

    /// How many messages have no delivery report yet.
    fn in_flight(&self) -> usize;

    fn send(&mut self, message: &Outgoing<'_>, ticket: T);

    /// The delivery reports that have arrived since the last call.
    fn deliveries(&mut self) -> Result<Vec<(T, Delivery)>>;
}

impl InputRecord for Record<'_> {
    fn topic(&self) -> &str {
        Record::topic(self)
    }

    fn partition(&self) -> i32 {
        Record::partition(self)
    }

    fn offset(&self) -> Offset {
        Record::offset(self)
    }

    fn timestamp_millis(&self) -> Option<i64> {
        Record::timestamp_millis(self)
    }

    fn bytes(&self) -> usize {
        self.key().map_or(0, <[u8]>::len) + self.payload().map_or(0, <[u8]>::len)
    }

    fn message(&self) -> Option<Message<'_>> {
        Record::message(self)
    }

    fn tombstone(&self) -> Option<Message<'_>> {
        let received = self.timestamp_millis().and_then(Time::from_millis);
        let message = Message { payload: &[], key: self.key(), received, topic: Some(self.topic()) };
        self.payload().is_none().then_some(message)
    }

    fn origin(&self) -> String {
        Record::origin(self)
    }

    fn unreadable(&self) -> Option<(&Reject, Message<'_>)> {
        let reject = self.unreadable_value()?;
        Some((
            reject,
            Message { payload: self.payload()?, key: self.key_as_written(), ..Message::default() },
        ))
    }

    fn unreadable_key(&self) -> Option<&Reject> {
        Record::unreadable_key(self)
    }
}

impl RecordSource for Source {
    fn assign(&self, offsets: &[(Partition, Offset)]) -> Result<()> {
        Source::assign(self, offsets)
    }

    fn poll(&self, wait: Duration) -> Result<Option<impl InputRecord>> {
        Source::poll(self, wait)
    }

    fn positions(&self) -> Vec<(Partition, Offset)> {
        Source::positions(self)
    }

    fn waiting_for(&self) -> Option<String> {
        Source::waiting_for(self)
    }
}

impl<T: Send + Sync + 'static> MessageSink<T> for Sink<T> {
    fn room(&self) -> usize {
        Sink::room(self)
    }

    fn in_flight(&self) -> usize {
        Sink::in_flight(self)
    }

    fn send(&mut self, message: &Outgoing<'_>, ticket: T) {
        Sink::send(self, message, ticket);
    }

    fn deliveries(&mut self) -> Result<Vec<(T, Delivery)>> {
        Sink::deliveries(self)
    }
}
