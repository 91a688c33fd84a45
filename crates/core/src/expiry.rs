//! How long users and items may be idle.

use serde::Deserialize;

use crate::settings::Span;

/// Idle users and items are looked for this often in a span, and at least once a day.
const ROUNDS_PER_SPAN: u32 = 16;
const DAY: u32 = 86_400;

/// The table `[users]` or `[items]`.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct ExpiryKeys {
    expire: Span,
}

/// How long a user or an item may be idle, in seconds.
#[derive(Clone, Copy, Debug)]
pub struct IdleSpan(u32);

#[derive(Clone, Copy, Debug)]
pub struct ExpirySettings {
    pub users: Option<IdleSpan>,
    pub items: Option<IdleSpan>,
}

impl ExpiryKeys {
    pub fn span(&self) -> Option<IdleSpan> {
        let seconds = self.expire.0?.as_secs_f64().ceil();
        Some(IdleSpan(seconds as u32))
    }
}

impl IdleSpan {
    pub(crate) fn has_passed(self, since: u32, now: u32) -> bool {
        now.saturating_sub(since) > self.0
    }

    /// The seconds between two rounds.
    pub(crate) fn step(self) -> u32 {
        (self.0 / ROUNDS_PER_SPAN).clamp(1, DAY)
    }
}

impl ExpirySettings {
    pub fn is_on(self) -> bool {
        self.step().is_some()
    }

    /// Whether an item can outlast the pairs of the users who had it last.
    pub(crate) fn users_go_first(self) -> bool {
        self.users
            .zip(self.items)
            .is_some_and(|(users, items)| users.0 < items.0)
    }

    pub(crate) fn step(self) -> Option<u32> {
        self.users.into_iter().chain(self.items).map(IdleSpan::step).min()
    }
}
