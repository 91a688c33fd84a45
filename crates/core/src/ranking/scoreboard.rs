//! How often the lists that were published held what their users took next.

use serde::Serialize;

/// The rates cover about this many of the latest observations.
const MEMORY: f64 = 2000.0;
/// Once it has that many, it looks at one event in this many.
const EVERY: u64 = 32;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Scoreboard {
    pub observed: u64,
    /// This and the hits are decayed counts.
    pub weight: f64,
    pub published_hits: f64,
    pub trending_hits: f64,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct HitRates {
    /// The share of recent events whose item was on the last list published for the user.
    pub published: f64,
    /// The same for a list of what was trending.
    pub trending: f64,
    /// How many events have been looked at.
    pub observed: u64,
}

impl Scoreboard {
    /// Whether to look at an event, when `pending` observations have been chosen and not yet made.
    pub(super) fn wants(&self, event_number: u64, pending: u64) -> bool {
        ((self.observed + pending) as f64) < MEMORY || event_number.is_multiple_of(EVERY)
    }

    pub(super) fn observe(&mut self, was_published: bool, was_trending: bool) {
        let add = |sum: &mut f64, hit: bool| *sum = *sum * (1.0 - 1.0 / MEMORY) + f64::from(u8::from(hit));
        self.observed += 1;
        add(&mut self.weight, true);
        add(&mut self.published_hits, was_published);
        add(&mut self.trending_hits, was_trending);
    }

    pub fn rates(&self) -> Option<HitRates> {
        let Self { observed, weight, published_hits, trending_hits } = *self;
        (observed > 0).then(|| HitRates {
            published: published_hits / weight,
            trending: trending_hits / weight,
            observed,
        })
    }
}
