//! What an event did to the history, for the parts that follow it.

use super::pair::Pair;
use super::pairs::Pairs;
use crate::event::Reject;
use crate::index::{ItemIndex, UserIndex};

pub enum Applied {
    Duplicate,
    Rejected(Reject),
    /// A `delete`, a `retract` or an `unblock` for a user who is unknown or forgotten. It must not bring them into being.
    /// Or a `merge`, which the engine carries out in steps.
    Ignored,
    /// `change` is `None` if no pair that counts has changed.
    Acted {
        user: UserIndex,
        change: Option<PairChange>,
    },
    Forgot {
        user: UserIndex,
        former: Pairs,
    },
    /// A `block` or an `unblock`. `is_change` is false if the user was so already.
    Blocked {
        user: UserIndex,
        is_change: bool,
    },
    /// An impression. The history has only given its user a number.
    Shown(UserIndex),
    /// The event is about the catalogue. The history has only given its item a number.
    Numbered(ItemIndex),
}

pub struct PairChange {
    pub item: ItemIndex,
    /// The pair as it was. `None` if it is new.
    pub earlier: Option<Pair>,
    pub effect: Effect,
    /// How many events of a liking kind the pair had before, and has now. One change can add several in a fleet.
    pub likes: (u32, u32),
}

impl PairChange {
    pub fn removal(pair: Pair) -> Self {
        Self { item: pair.item, earlier: Some(pair), effect: Effect::Removed, likes: (0, 0) }
    }

    #[inline]
    pub fn is_new(&self) -> bool {
        self.earlier.is_none()
    }

    /// The same removal, as that of a mistake.
    pub fn into_retraction(self) -> Self {
        Self { effect: Effect::Retracted, ..self }
    }

    /// Whether the change brought the pair's `nth` like, and leaves the pair liked.
    #[inline]
    pub fn brings_like(&self, nth: u32) -> bool {
        self.effect == Effect::Latest && self.likes.0 < nth && nth <= self.likes.1
    }
}

/// What a change does to the sequence of a user's liked items. A pair is liked while its strength is positive.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effect {
    /// The item is now the latest that the user likes.
    Latest,
    /// A dislike, a refund or a lower rating left the pair liked. It keeps its place in the sequence.
    Weakened,
    NotLiked,
    Removed,
    /// Removed as a mistake, by a `retract` or a `block`. The changelog does not say why a pair went, so whoever
    /// follows it takes every removal for this.
    Retracted,
}
