//! One user and one item, in 24 bytes for nearly every pair.

use smallvec::{SmallVec, smallvec};

use crate::event::Time;
use crate::index::ItemIndex;

/// If a rating arrives with a time more than five years before the kept one's, one of the two clocks is
/// wrong. Only the pair itself is consulted, so that the outcome is the same from a file and from a topic.
const LATEST_RATING_SECONDS: u32 = 5 * 365 * 86_400;
/// A sum that differs from a value by less than this share of it is that value.
const ROUNDING: f64 = 1e-6;

#[derive(Clone, Debug)]
pub struct Pair {
    pub item: ItemIndex,
    /// Orders the user's pairs by their latest events, apart from events that weakened a liked pair.
    pub place: u32,
    stats: Packed,
}

/// Everything that is known about one user and one item. The pair's strength is derived from it.
///
/// Times are in seconds, and 0 where no event had one.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PairStats {
    /// One for each event type that the pair has had.
    pub tallies: SmallVec<[Tally; 1]>,
    pub rating: Option<Rating>,
}

/// A pair's events of one type.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tally {
    pub event_type: u16,
    pub count: u32,
    /// Of the events' values.
    pub sum: f64,
    pub first_time: u32,
    pub last_time: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rating {
    pub value: f32,
    /// The time that the event itself gave, which decides between two ratings.
    pub rated_at: Option<Time>,
    /// The latest time of any of the pair's ratings, where a record's timestamp stands in for a missing one.
    pub last_time: u32,
}

/// A pair's events that are purchases.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Purchases {
    pub count: u32,
    pub first_time: u32,
    pub last_time: u32,
}

/// The usual shapes of [`PairStats`], without a separate allocation.
#[derive(Clone, Debug)]
enum Packed {
    Counted {
        count: u8,
        event_type: u16,
        sum: f32,
        first_time: u32,
        last_time: u32,
    },
    Rated {
        value: f32,
        last_time: u32,
    },
    RatedAt {
        value: f32,
        time: Time,
    },
    Other(Box<PairStats>),
}

impl Pair {
    #[inline]
    pub fn new(item: ItemIndex, place: u32, stats: PairStats) -> Self {
        let stats = match (&stats.tallies[..], stats.rating) {
            (&[Tally { event_type, count: count @ ..=255, sum, first_time, last_time }], None)
                if f64::from(sum as f32) == sum =>
            {
                Packed::Counted { count: count as u8, event_type, sum: sum as f32, first_time, last_time }
            }
            ([], Some(Rating { value, rated_at: None, last_time })) => Packed::Rated { value, last_time },
            ([], Some(Rating { value, rated_at: Some(time), last_time })) if time.seconds() == last_time => {
                Packed::RatedAt { value, time }
            }
            _ => Packed::Other(Box::new(stats)),
        };
        Self { item, place, stats }
    }

    #[inline]
    pub fn stats(&self) -> PairStats {
        let rated = |value, rated_at| PairStats {
            tallies: smallvec![],
            rating: Some(Rating { value, rated_at, last_time: self.last_time() }),
        };
        match self.stats {
            Packed::Counted { count, event_type, sum, first_time, last_time } => {
                let tally = Tally { event_type, count: count.into(), sum: sum.into(), first_time, last_time };
                PairStats { tallies: smallvec![tally], rating: None }
            }
            Packed::Rated { value, .. } => rated(value, None),
            Packed::RatedAt { value, time } => rated(value, Some(time)),
            Packed::Other(ref stats) => (**stats).clone(),
        }
    }

    #[inline]
    pub fn rating(&self) -> Option<f32> {
        match &self.stats {
            Packed::Counted { .. } => None,
            Packed::Rated { value, .. } | Packed::RatedAt { value, .. } => Some(*value),
            Packed::Other(stats) => stats.rating.map(|rating| rating.value),
        }
    }

    /// The latest time of its events, in seconds. It is 0 if none of them had a time.
    #[inline]
    pub fn last_time(&self) -> u32 {
        match &self.stats {
            Packed::Counted { last_time, .. } | Packed::Rated { last_time, .. } => *last_time,
            Packed::RatedAt { time, .. } => time.seconds(),
            Packed::Other(stats) => {
                let times = stats.tallies.iter().map(|tally| tally.last_time);
                times
                    .chain(stats.rating.map(|rating| rating.last_time))
                    .max()
                    .unwrap_or(0)
            }
        }
    }

    /// The earliest time of its counted events, or else [`Self::last_time`].
    #[inline]
    pub fn first_time(&self) -> u32 {
        let first = match &self.stats {
            Packed::Counted { first_time, .. } => Some(*first_time),
            Packed::Rated { .. } | Packed::RatedAt { .. } => None,
            Packed::Other(stats) => stats.tallies.iter().map(|tally| tally.first_time).min(),
        };
        first
            .filter(|&first| first > 0)
            .unwrap_or_else(|| self.last_time())
    }

    /// How many events it has of the types that are `wanted`, and one more if it is rated.
    #[inline]
    pub(super) fn count_events(&self, wanted: impl Fn(u16) -> bool) -> u32 {
        match &self.stats {
            Packed::Counted { count, event_type, .. } => u32::from(*count) * u32::from(wanted(*event_type)),
            Packed::Rated { .. } | Packed::RatedAt { .. } => 1,
            Packed::Other(stats) => {
                let counted = stats.tallies.iter().filter(|tally| wanted(tally.event_type));
                counted.fold(stats.rating.is_some().into(), |sum, tally| {
                    sum.saturating_add(tally.count)
                })
            }
        }
    }

    /// The highest weight among its event types, and the weight of the latest. A rating weighs 1.
    #[inline]
    pub(super) fn type_weights(&self, weights: &[f64]) -> (f64, f64) {
        let weight = |event_type: u16| *weights.get(usize::from(event_type)).unwrap_or(&1.0);
        match &self.stats {
            Packed::Counted { event_type, .. } => (weight(*event_type), weight(*event_type)),
            Packed::Rated { .. } | Packed::RatedAt { .. } => (1.0, 1.0),
            Packed::Other(stats) => {
                let highest = stats
                    .tallies
                    .iter()
                    .map(|tally| weight(tally.event_type))
                    .reduce(f64::max);
                let latest = stats.tallies.iter().max_by_key(|tally| tally.last_time);
                (
                    highest.unwrap_or(1.0),
                    latest.map_or(1.0, |tally| weight(tally.event_type)),
                )
            }
        }
    }

    /// `Σ weight × sum` over the event types.
    #[inline]
    pub(super) fn weighted_sum(&self, weights: &[f64]) -> f64 {
        let weighted = |event_type: u16, sum: f64| weights.get(usize::from(event_type)).unwrap_or(&1.0) * sum;
        match &self.stats {
            Packed::Counted { event_type, sum, .. } => weighted(*event_type, f64::from(*sum)),
            Packed::Rated { .. } | Packed::RatedAt { .. } => 0.0,
            Packed::Other(stats) => stats
                .tallies
                .iter()
                .map(|tally| weighted(tally.event_type, tally.sum))
                .sum(),
        }
    }
}

impl PairStats {
    /// Counts an event that happened at `seconds`.
    #[inline]
    pub(crate) fn add(&mut self, event_type: u16, value: f32, seconds: u32) {
        self.add_tally(Tally {
            event_type,
            count: 1,
            sum: value.into(),
            first_time: seconds,
            last_time: seconds,
        });
    }

    /// Adds another user's events with the same item. Their rating counts as the later in the log.
    pub(crate) fn join(&mut self, other: &Self) {
        for &tally in &other.tallies {
            self.add_tally(tally);
        }
        if let Some(Rating { value, rated_at, last_time }) = other.rating {
            self.rate(value, rated_at, last_time);
        }
    }

    #[inline]
    fn add_tally(&mut self, more: Tally) {
        let Some(tally) = self
            .tallies
            .iter_mut()
            .find(|tally| tally.event_type == more.event_type)
        else {
            return self.tallies.push(more);
        };
        tally.count = tally.count.saturating_add(more.count);
        tally.sum += more.sum;
        tally.last_time = tally.last_time.max(more.last_time);
        if more.first_time > 0 && (tally.first_time == 0 || more.first_time < tally.first_time) {
            tally.first_time = more.first_time;
        }
    }

    /// The newer time wins when both ratings have one that can be believed. Otherwise the later in the log does.
    pub(crate) fn rate(&mut self, value: f32, rated_at: Option<Time>, seconds: u32) {
        let kept = self
            .rating
            .get_or_insert(Rating { value, rated_at, last_time: seconds });
        kept.last_time = kept.last_time.max(seconds);
        let is_older = kept.rated_at.zip(rated_at).is_some_and(|(kept, time)| {
            time < kept && kept.seconds() - time.seconds() <= LATEST_RATING_SECONDS
        });
        if !is_older {
            kept.value = value;
            kept.rated_at = rated_at;
        }
    }
}

/// Taking one event back. Each of these returns false, and changes nothing, if the pair cannot have had that event.
impl PairStats {
    pub(crate) fn retract_count(&mut self, event_type: u16, value: f32, seconds: u32) -> bool {
        let Some(at) = self
            .tallies
            .iter()
            .position(|tally| tally.event_type == event_type)
        else {
            return false;
        };
        let (tally, value) = (&mut self.tallies[at], f64::from(value));
        let rest = tally.sum - value;
        if tally.count > 1 {
            tally.count -= 1;
            // Only the first and last times are kept. The last event that is left had whichever this one did not.
            if tally.count == 1 && seconds == tally.last_time {
                tally.last_time = tally.first_time;
            } else if tally.count == 1 && seconds == tally.first_time {
                tally.first_time = tally.last_time;
            }
        } else if rest.abs() <= ROUNDING * value.abs() {
            self.tallies.remove(at);
            return true;
        } else if rest * value <= 0.0 {
            return false;
        }
        // A lone event that is larger may stand for several, as every sum from format 1 does. The rest of it stays.
        self.tallies[at].sum = rest;
        true
    }

    /// A rating that has since been replaced is no longer there to take back.
    pub(crate) fn retract_rating(&mut self, value: f32, rated_at: Option<Time>) -> bool {
        let is_the_one = |kept: &mut Rating| {
            kept.value == value
                && kept
                    .rated_at
                    .zip(rated_at)
                    .is_none_or(|(kept, given)| kept == given)
        };
        self.rating.take_if(is_the_one).is_some()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.tallies.is_empty() && self.rating.is_none()
    }
}

const _: () = assert!(size_of::<Pair>() == 24);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packing_keeps_each_type_s_count_sum_and_first_and_last_time() {
        let mut pair = Pair::new(ItemIndex(0), 0, PairStats::default());
        for event in 0..300 {
            let mut stats = pair.stats();
            // The first event has no time, and the others come newest first.
            stats.add(
                7,
                if event < 280 { 1.0 } else { 0.1 },
                if event == 0 { 0 } else { 1000 - event },
            );
            pair = Pair::new(ItemIndex(0), 0, stats.clone());
            assert_eq!(pair.stats(), stats);
        }
        let sum = 280.0 + 20.0 * f64::from(0.1_f32);
        let expected = Tally { event_type: 7, count: 300, sum, first_time: 701, last_time: 999 };
        assert_eq!(
            (&pair.stats().tallies[..], pair.last_time()),
            (&[expected][..], 999)
        );
    }
}
