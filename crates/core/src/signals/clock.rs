//! The stream's time: now, by the events' own times.

use std::collections::VecDeque;

use smallvec::SmallVec;

use crate::event::Time;
use crate::index::UserIndex;

/// The stream's time is the median of this many event times, so that a wrong one moves nothing.
const SAMPLES: usize = 15;
/// A user whose times leap ahead by more than this counts once among those, however many events they send.
const LEAP_SECONDS: u32 = 86_400;

#[derive(Default)]
pub(super) struct StreamClock {
    /// Oldest first.
    samples: VecDeque<Time>,
    /// Whose event gave the last sample.
    last_user: Option<UserIndex>,
}

impl StreamClock {
    pub fn with_samples(samples: Vec<Time>) -> Self {
        Self { samples: samples.into(), last_user: None }
    }

    pub fn samples(&self) -> Vec<Time> {
        self.samples.iter().copied().collect()
    }

    #[inline]
    pub fn note(&mut self, user: Option<UserIndex>, time: Time) {
        let mut last_two = self.samples.iter().rev().map(|time| time.seconds());
        let has_leapt = last_two
            .next()
            .zip(last_two.next())
            .is_some_and(|(last, before)| last > before + LEAP_SECONDS);
        if std::mem::replace(&mut self.last_user, user) == user && has_leapt {
            self.samples.pop_back();
        } else if self.samples.len() >= SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back(time);
    }

    pub fn now(&self) -> Option<Time> {
        let mut times: SmallVec<[Time; SAMPLES]> = self.samples.iter().copied().collect();
        let middle = times.len().checked_sub(1)? / 2;
        Some(*times.select_nth_unstable(middle).1)
    }
}
