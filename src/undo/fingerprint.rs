//! How one undo recognises the work of another: each retraction's id says which event it took back.

use foldin_core::event::{Event, Id, Op};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// Which event of a log a retraction is for.
#[derive(Clone, Copy)]
pub(super) struct Original {
    /// The event's [`fingerprint`].
    pub content: u64,
    /// A hash of where it was read, which tells it from its equals.
    pub place: u64,
}

impl Original {
    pub fn to_id(self) -> Id {
        format!("undo-{:016x}-{:016x}", self.content, self.place).into()
    }

    /// `None` for any event but a retraction that an undo made.
    pub fn of_retraction(event: &Event) -> Option<Self> {
        let id = event
            .id
            .as_ref()
            .filter(|_| matches!(event.op, Op::Retract { .. }))?;
        let (content, place) = id.strip_prefix("undo-")?.split_once('-')?;
        Some(Self {
            content: u64::from_str_radix(content, 16).ok()?,
            place: u64::from_str_radix(place, 16).ok()?,
        })
    }
}

/// A hash of all that an event says. It is the same in a file and on a topic.
pub(super) fn fingerprint(event: &Event) -> u64 {
    xxh3_64(event.to_json().as_bytes())
}

pub(crate) fn fingerprint_of_all(events: &[Event]) -> u64 {
    events.iter().fold(0, |hash, event| {
        xxh3_64_with_seed(event.to_json().as_bytes(), hash)
    })
}
