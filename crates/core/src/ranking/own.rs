//! The user's own items, for a list that may hold repeats.

use super::request::Profile;
use crate::history::{History, Pair};
use crate::index::ItemIndex;

/// An item counts half as much once the user has had this many events since.
const STEPS_TO_HALVE: f32 = 300.0;

/// What a user's pair says of the chance that they take its item again.
pub(super) struct Own {
    /// How often they have had it, at least once.
    pub likes: f32,
    /// 1 for the item of their last event, 2 for that of the one before, and so on.
    pub steps_ago: f32,
    /// `None` if the pair or the list has no time.
    pub seconds_ago: Option<f32>,
    /// The seconds from its first event to its last.
    pub span: f32,
    pub highest_weight: f32,
    pub latest_weight: f32,
}

/// Those of a list's candidates that the user has had.
pub(super) struct OwnCandidates {
    /// Each with its place among the candidates.
    pub candidates: Vec<(usize, Own)>,
    /// The share of the user's events that were for an item which they had had.
    pub repeat_share: f32,
}

impl Own {
    /// High for an item that the user takes often and has had lately.
    pub fn worth(&self) -> f32 {
        worth(self.likes, self.steps_ago)
    }
}

impl OwnCandidates {
    pub fn among(items: &[ItemIndex], profile: Profile<'_>, history: &History, now: Option<u32>) -> Self {
        let own = |pair: &Pair| {
            let (highest_weight, latest_weight) = history.types().weights_of(pair);
            let last_time = pair.last_time();
            Own {
                likes: history.types().likes(pair).max(1) as f32,
                steps_ago: steps_ago(profile, pair),
                seconds_ago: now
                    .filter(|_| last_time > 0)
                    .map(|now| now.saturating_sub(last_time) as f32),
                span: last_time.saturating_sub(pair.first_time()) as f32,
                highest_weight,
                latest_weight,
            }
        };
        let with_pair = |(place, &item)| Some((place, own(profile.history.pair(item)?)));
        let (events, pairs) = (profile.history.version as f32, profile.history.pairs.len() as f32);
        Self {
            candidates: items.iter().enumerate().filter_map(with_pair).collect(),
            repeat_share: (events - pairs).max(0.0) / (events + 3.0),
        }
    }
}

/// [`Own::worth`], straight from the pair.
#[inline]
pub(super) fn worth_of(pair: &Pair, profile: Profile<'_>, history: &History) -> f32 {
    worth(history.types().likes(pair) as f32, steps_ago(profile, pair))
}

#[inline]
fn steps_ago(profile: Profile<'_>, pair: &Pair) -> f32 {
    profile.history.next_place.saturating_sub(pair.place).max(1) as f32
}

#[inline]
fn worth(likes: f32, steps_ago: f32) -> f32 {
    likes / (1.0 + steps_ago / STEPS_TO_HALVE)
}
