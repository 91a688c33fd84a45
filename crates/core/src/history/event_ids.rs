//! How an event with an id is recognised when it comes again.
//!
//! The lines of an order often share an id, and a corrected rating keeps its row's. So an event repeats another
//! only if it has the same id and also says the same.

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::event::{Action, Op};

/// The hashes by which a user's ring of event ids knows one event.
pub(super) struct Fingerprint {
    /// What goes into the ring. A rating's value changes only its lower half.
    pub hash: u64,
    /// Of the id alone, which is all that format 1 kept.
    of_id: u64,
    is_rating: bool,
}

impl Fingerprint {
    pub fn new(id: &str, op: &Op) -> Self {
        let of_id = xxh3_64(id.as_bytes());
        let (Op::Pair { item, action, .. } | Op::Retract { item, action, .. }) = op else {
            return Self { hash: of_id, of_id, is_rating: false };
        };
        let seed = of_id ^ u64::from(matches!(op, Op::Retract { .. }));
        let of_item = xxh3_64_with_seed(item.as_bytes(), seed);
        let hash = match action {
            Action::Count { kind, value } => {
                xxh3_64_with_seed(kind.as_bytes(), of_item ^ u64::from(value.to_bits()))
            }
            Action::Rate(rating) => of_item ^ u64::from(rating.to_bits()),
            Action::Delete => !of_item,
        };
        Self { hash, of_id, is_rating: matches!(action, Action::Rate(_)) }
    }

    pub fn repeats(&self, known: u64) -> bool {
        known == self.hash || known == self.of_id
    }

    /// Whether `known` is another rating under the same id. This one then takes its slot, so that a rating can
    /// go back to what it once was.
    pub fn corrects(&self, known: u64) -> bool {
        self.is_rating && known >> 32 == self.hash >> 32
    }
}
