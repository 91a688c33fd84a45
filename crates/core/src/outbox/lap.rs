//! One pass over all users, made a slice at a time.

use std::ops::Range;

/// A lap that is started again goes on from where it is, and wraps round. Going back to the first
/// user instead would never reach the last ones if the starts come often enough.
#[derive(Clone, Copy, Default)]
pub struct Lap {
    next: u32,
    leg: Leg,
    /// Whether it goes by the users' numbers in the store, and not by their indexes.
    is_over_store: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Leg {
    #[default]
    Finished,
    /// Up to the last user, and after that from the first up to this one.
    ToTheEnd {
        then_until: u32,
    },
    Until(u32),
}

impl Lap {
    pub fn started() -> Self {
        Self { leg: Leg::ToTheEnd { then_until: 0 }, ..Self::default() }
    }

    pub(crate) fn start(&mut self) {
        self.leg = Leg::ToTheEnd { then_until: self.next };
    }

    pub fn is_running(&self) -> bool {
        self.leg != Leg::Finished
    }

    /// A lap that was going by indexes starts again, since its place means nothing among the numbers.
    pub(crate) fn go_over_store(&mut self) {
        if !self.is_over_store && self.is_running() {
            *self = Self { is_over_store: true, ..Self::started() };
        }
    }

    /// Some of the users who are left, out of `users` in all. It is all of them unless the lap has to wrap round.
    pub(crate) fn ahead(&self, users: usize) -> Range<u32> {
        match self.leg {
            Leg::Finished => 0..0,
            Leg::ToTheEnd { .. } => self.next..users as u32,
            Leg::Until(end) => self.next..end.min(users as u32),
        }
    }

    /// Notes that those of [`Self::ahead`] who come before `next` have been visited.
    pub(crate) fn advance(&mut self, next: u32, users: usize) {
        self.next = next;
        if self.ahead(users).is_empty() {
            self.next = 0;
            self.leg = match self.leg {
                Leg::ToTheEnd { then_until } if then_until > 0 => Leg::Until(then_until),
                _ => Leg::Finished,
            };
        }
    }
}
