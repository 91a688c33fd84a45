//! What a user's last few items say of the user: how long they have been away, and what they usually take.

use super::request::Profile;
use super::scaling::{duration, log2};
use crate::history::History;
use crate::index::ItemIndex;
use crate::signals::Signals;

/// After this many seconds with no event, a user's visit is over.
pub const VISIT_SECONDS: u32 = 1800;
/// How many of the user's latest items are looked at, and how much each counts beside the next newer one.
const LATEST: usize = 16;
const FADE: f32 = 0.85;

/// A field is `None` for a user with no items, and where it needs times that are missing.
#[derive(Default)]
pub(super) struct Habits {
    /// The seconds since their latest item.
    pub away: Option<u32>,
    /// The seconds between their last two items.
    pub last_step: Option<u32>,
    /// How many items they have taken in a visit that is not over, up to [`LATEST`].
    pub visit_length: usize,
    /// The mean `log2` of how many users their items have.
    pub popularity: Option<f32>,
    /// The mean [`duration`] of their items' ages when they took them.
    pub age: Option<f32>,
    /// The weight of their latest event's type.
    pub last_weight: f32,
}

impl Habits {
    /// `users_of` says how many users an item has.
    pub fn of(
        profile: Profile<'_>,
        history: &History,
        signals: &Signals,
        now: Option<u32>,
        users_of: impl Fn(ItemIndex) -> f32,
    ) -> Self {
        let mut habits = Self { last_weight: 1.0, ..Self::default() };
        let (mut popularity, mut age) = (Mean::default(), Mean::default());
        let (mut weight, mut later) = (1.0, now);
        for (steps, &item) in profile.recent.iter().rev().take(LATEST).enumerate() {
            let Some(pair) = profile.history.pair(item) else {
                continue;
            };
            let time = Some(pair.last_time()).filter(|&time| time > 0 && now.is_some());
            let gap = later.zip(time).map(|(later, time)| later.saturating_sub(time));
            if steps == 0 {
                habits.away = gap;
                habits.last_weight = history.types().weights_of(pair).1;
            } else if steps == 1 {
                habits.last_step = gap;
            }
            if habits.visit_length == steps && gap.is_some_and(|gap| gap <= VISIT_SECONDS) {
                habits.visit_length += 1;
            }
            popularity.add(log2(1.0 + users_of(item)), weight);
            if let Some(time) = time {
                let first_time = signals.activity().of(item).first_time;
                age.add(duration(time.saturating_sub(first_time) as f32), weight);
            }
            weight *= FADE;
            later = time;
        }
        Self { popularity: popularity.value(), age: age.value(), ..habits }
    }
}

#[derive(Default)]
struct Mean {
    sum: f32,
    weight: f32,
}

impl Mean {
    fn add(&mut self, value: f32, weight: f32) {
        self.sum += value * weight;
        self.weight += weight;
    }

    fn value(&self) -> Option<f32> {
        (self.weight > 0.0).then(|| self.sum / self.weight)
    }
}
