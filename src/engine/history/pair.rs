//! One user and one item, in 24 bytes for nearly every pair.

use smallvec::smallvec;

use crate::event::Time;
use crate::index::ItemIndex;
use crate::store::records::Facts;

/// If a rating arrives with a time more than five years before the kept one's, one of the two clocks is
/// wrong. Only the pair itself is consulted, so that the outcome is the same from a file and from a topic.
const LATEST_RATING_SECONDS: u32 = 5 * 365 * 86_400;

#[derive(Clone, Debug)]
pub(crate) struct Pair {
    pub item: ItemIndex,
    /// Orders the user's pairs by their latest events, apart from events that weakened a liked pair.
    pub place: u32,
    facts: Packed,
}

#[derive(Clone, Debug)]
enum Packed {
    Counted { kind: u16, last_time: u32, sum: f64 },
    Rated { rating: f32, last_time: u32 },
    RatedAt { rating: f32, time: Time },
    Mixed(Box<Facts>),
}

impl Pair {
    #[inline]
    pub fn new(item: ItemIndex, place: u32, facts: Facts) -> Self {
        let last_time = facts.last_time;
        let facts = match (&facts.sums[..], facts.rating) {
            (&[(kind, sum)], None) => Packed::Counted { kind, last_time, sum },
            ([], Some((rating, None))) => Packed::Rated { rating, last_time },
            ([], Some((rating, Some(time)))) if time.seconds() == last_time => {
                Packed::RatedAt { rating, time }
            }
            _ => Packed::Mixed(Box::new(facts)),
        };
        Self { item, place, facts }
    }

    #[inline]
    pub fn facts(&self) -> Facts {
        let last_time = self.last_time();
        match self.facts {
            Packed::Counted { kind, sum, .. } => {
                Facts { sums: smallvec![(kind, sum)], rating: None, last_time }
            }
            Packed::Rated { rating, .. } => {
                Facts { sums: smallvec![], rating: Some((rating, None)), last_time }
            }
            Packed::RatedAt { rating, time } => {
                Facts { sums: smallvec![], rating: Some((rating, Some(time))), last_time }
            }
            Packed::Mixed(ref facts) => (**facts).clone(),
        }
    }

    #[inline]
    pub fn rating(&self) -> Option<f32> {
        match &self.facts {
            Packed::Counted { .. } => None,
            Packed::Rated { rating, .. } | Packed::RatedAt { rating, .. } => Some(*rating),
            Packed::Mixed(facts) => facts.rating.map(|(rating, _)| rating),
        }
    }

    /// In seconds; 0 if none of its events had a time.
    #[inline]
    pub fn last_time(&self) -> u32 {
        match &self.facts {
            Packed::Counted { last_time, .. } | Packed::Rated { last_time, .. } => *last_time,
            Packed::RatedAt { time, .. } => time.seconds(),
            Packed::Mixed(facts) => facts.last_time,
        }
    }

    /// `Σ weight × sum` over the event types.
    #[inline]
    pub(super) fn weighted_sum(&self, weights: &[f64]) -> f64 {
        let weighted = |kind: u16, sum: f64| weights.get(usize::from(kind)).unwrap_or(&1.0) * sum;
        match &self.facts {
            Packed::Counted { kind, sum, .. } => weighted(*kind, *sum),
            Packed::Rated { .. } | Packed::RatedAt { .. } => 0.0,
            Packed::Mixed(facts) => facts.sums.iter().map(|&(kind, sum)| weighted(kind, sum)).sum(),
        }
    }
}

impl Facts {
    #[inline]
    pub(super) fn add(&mut self, kind: u16, value: f32) {
        match self.sums.iter_mut().find(|(known, _)| *known == kind) {
            Some((_, sum)) => *sum += f64::from(value),
            None => self.sums.push((kind, value.into())),
        }
    }

    /// The newer time wins when both ratings have one that can be believed. Otherwise the later in the log does.
    pub(super) fn rate(&mut self, rating: f32, time: Option<Time>) {
        let kept_time = self.rating.and_then(|(_, time)| time);
        let is_older = kept_time.zip(time).is_some_and(|(kept, time)| {
            time < kept && kept.seconds() - time.seconds() <= LATEST_RATING_SECONDS
        });
        if !is_older {
            self.rating = Some((rating, time));
        }
    }
}

const _: () = assert!(size_of::<Pair>() == 24);
