//! Limits on a message that is a JSON array. An event or a reject takes far more memory than the element that
//! it came from, so both are limited. The elements past a limit are reported together, in one last reject.

use super::{Cause, Event, Reject};

/// The most events in one array. It is more than fit in 1 MiB, a broker's default limit for a record.
const MAX_EVENTS: usize = 100_000;
/// How many rejects of one message or row are reported one by one.
pub const MAX_SEPARATE_REJECTS: usize = 100;
/// Each reject keeps a copy of the record's key. This bounds the total size of those copies.
const MAX_COPIED_KEY_BYTES: usize = 1 << 20;

/// Takes each event or reject of a message, with the bytes that it came from: the whole payload,
/// or part of it when the payload is an array.
pub type Sink<'s> = dyn FnMut(Result<Event, Reject>, &[u8]) + 's;

pub(super) struct ArraySink<'a, 's> {
    sink: &'a mut Sink<'s>,
    events: usize,
    separate_rejects_left: usize,
    remainder: Option<Remainder>,
}

/// The elements that are rejected together.
struct Remainder {
    first: Reject,
    count: usize,
    last_position: usize,
    /// A JSON array of only these elements, so that sending it again repeats no accepted event. It lacks its
    /// closing bracket.
    json: String,
}

impl<'a, 's> ArraySink<'a, 's> {
    pub fn new(sink: &'a mut Sink<'s>, key: Option<&[u8]>) -> Self {
        let copies = MAX_COPIED_KEY_BYTES / key.map_or(0, <[u8]>::len).max(1);
        Self { sink, events: 0, separate_rejects_left: copies.min(MAX_SEPARATE_REJECTS), remainder: None }
    }

    /// Whether the next element may be read. If not, it has been rejected.
    pub fn admit(&mut self, position: usize, element: &str) -> bool {
        let has_room = self.events < MAX_EVENTS;
        if !has_room {
            let reject = || Cause::Limit.because(format!("an array holds at most {MAX_EVENTS} events"));
            self.set_aside(position, element, reject);
        }
        has_room
    }

    pub fn take(&mut self, position: usize, element: &str, result: Result<Event, Reject>) {
        match result {
            Ok(event) => {
                self.events += 1;
                (self.sink)(Ok(event), element.as_bytes());
            }
            Err(reject) if self.separate_rejects_left > 0 => {
                self.separate_rejects_left -= 1;
                (self.sink)(Err(placed(&reject, position)), element.as_bytes());
            }
            Err(reject) => self.set_aside(position, element, || reject),
        }
    }

    fn set_aside(&mut self, position: usize, element: &str, reject: impl FnOnce() -> Reject) {
        match &mut self.remainder {
            // One Debezium change can be several events.
            Some(remainder) if remainder.last_position == position => {}
            Some(remainder) => {
                remainder.count += 1;
                remainder.last_position = position;
                remainder.json.extend([",", element]);
            }
            None => {
                let (first, json) = (placed(&reject(), position), format!("[{element}"));
                self.remainder = Some(Remainder { first, count: 1, last_position: position, json });
            }
        }
    }

    pub fn finish(self) {
        if let Some(Remainder { first, count, mut json, .. }) = self.remainder {
            json.push(']');
            let reason = format!("{count} more elements are rejected together. The first is {first}");
            (self.sink)(Err(first.cause.because(reason)), json.as_bytes());
        }
    }
}

fn placed(reject: &Reject, position: usize) -> Reject {
    reject
        .cause
        .because(format!("element {} of the array: {reject}", position + 1))
}
