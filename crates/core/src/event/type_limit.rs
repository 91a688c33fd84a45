//! The limit on how many event types there may be. The engine and the file reader both apply it.

use std::collections::BTreeSet;

use compact_str::CompactString;
use foldhash::HashSet;

use super::{Cause, Event, Reject, excerpt};

/// Past this many event types, a new one needs a weight of its own. So many suggest that the wrong
/// column is being read as the type.
const MAX_TYPES: usize = 1000;
/// The limit for a type that has a weight. Types are numbered with a `u16`, and one number means no type.
const MAX_WEIGHTED_TYPES: usize = u16::MAX as usize - 1;

/// Whether a new event type may join the `known` ones.
pub fn check_room_for_type(name: &str, has_weight: bool, known: usize) -> Result<(), Reject> {
    let limit = if has_weight { MAX_WEIGHTED_TYPES } else { MAX_TYPES };
    if known < limit {
        return Ok(());
    }
    Err(Cause::Limit.because(format!(
        "the type {} is past the limit of {MAX_TYPES} event types. Check which field is read as the type, \
         or name this one in events.weights",
        excerpt(name, 40)
    )))
}

/// Applies the limit to one pass over a file, as an engine with no history would.
pub struct TypeLimit<'a> {
    weighted: &'a BTreeSet<String>,
    known: HashSet<CompactString>,
}

impl<'a> TypeLimit<'a> {
    /// `weighted` names the types that have a weight.
    pub fn new(weighted: &'a BTreeSet<String>) -> Self {
        Self { weighted, known: HashSet::default() }
    }

    /// Notes the event's type, or rejects the event if that type is one too many.
    #[inline]
    pub fn admit(&mut self, event: &Event) -> Result<(), Reject> {
        match event.event_type() {
            Some(name) if !name.is_empty() && !self.known.contains(name) => self.add(name),
            _ => Ok(()),
        }
    }

    #[cold]
    fn add(&mut self, name: &str) -> Result<(), Reject> {
        check_room_for_type(name, self.weighted.contains(name), self.known.len())?;
        self.known.insert(name.into());
        Ok(())
    }
}
