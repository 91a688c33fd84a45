//! The kinds of list. A kind decides how a list finds and scores its items.

use std::ops::RangeInclusive;
use std::time::Duration;

use serde::Deserialize;

/// How far back [`Kind::Popular`] counts, unless a list says otherwise.
pub const USUAL_WINDOW: Duration = Duration::from_hours(7 * 24);
/// The signals count users by day, and keep about three months of days.
pub(super) const WINDOWS: RangeInclusive<Duration> = Duration::from_hours(24)..=Duration::from_hours(90 * 24);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
pub enum Kind {
    /// What a user, or a visitor with a basket, is likely to take next.
    #[default]
    Personal,
    /// What could stand in for an item.
    Similar,
    /// What goes with an item or a basket in one order.
    Together,
    /// The user's own items, by what is due.
    Again,
    /// What most people took within a window of time.
    Popular,
    /// What people are taking up just now.
    Trending,
}

impl Kind {
    pub const ALL: [Self; 6] = [
        Self::Personal,
        Self::Similar,
        Self::Together,
        Self::Again,
        Self::Popular,
        Self::Trending,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Personal => "personal",
            Self::Similar => "similar",
            Self::Together => "together",
            Self::Again => "again",
            Self::Popular => "popular",
            Self::Trending => "trending",
        }
    }

    /// Whether its lists are made for an item or a basket, and not for a user or for everyone.
    pub fn is_about_items(self) -> bool {
        matches!(self, Self::Similar | Self::Together)
    }
}
