//! The stream's time: now, by the events' own times.

use std::collections::VecDeque;

use smallvec::SmallVec;

use crate::event::Time;
use crate::index::UserIndex;

/// The stream's time is the median of this many event times, so that a wrong one moves nothing.
const SAMPLES: usize = 15;
/// A user whose times leap ahead by more than this counts once among those, however many events they send.
const LEAP_SECONDS: u32 = 86_400;
/// A time that is further ahead of the stream's is wrong. If it is the wall clock's, the stream is an old log.
const FURTHEST_AHEAD_SECONDS: u32 = 30 * 86_400;
/// The wall clock counts once the stream has been quiet for this long. Until then a list changes only with events.
const QUIET_SECONDS: u32 = 600;

#[derive(Default)]
pub(super) struct StreamClock {
    /// Oldest first.
    samples: VecDeque<Time>,
    /// Whose event gave the last sample.
    last_user: Option<UserIndex>,
    /// Only a service sets this.
    wall_clock: Option<Time>,
}

impl StreamClock {
    pub fn restore(&mut self, samples: Vec<Time>) {
        self.samples = samples.into();
        self.last_user = None;
    }

    pub fn wall_clock(&self) -> Option<Time> {
        self.wall_clock
    }

    pub fn set_wall_clock(&mut self, time: Option<Time>) {
        self.wall_clock = time;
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

    /// The latest that can be believed of the stream's time, the wall clock and `latest`.
    pub fn present(&self, latest: Option<Time>) -> Option<Time> {
        let now = self.now()?;
        let wall_clock = self.wall_clock.filter(|&wall| lead(wall, now) > QUIET_SECONDS);
        let others = [wall_clock, latest].into_iter().flatten();
        Some(
            others
                .filter(|&time| lead(time, now) <= FURTHEST_AHEAD_SECONDS)
                .fold(now, Time::max),
        )
    }

    /// The time itself, unless it is too far ahead of the stream's.
    pub fn believed(&self, time: Time) -> Option<Time> {
        self.now().map(|now| {
            if lead(time, now) <= FURTHEST_AHEAD_SECONDS {
                time
            } else {
                now
            }
        })
    }
}

/// By how many seconds `time` is after `other`.
fn lead(time: Time, other: Time) -> u32 {
    time.seconds().saturating_sub(other.seconds())
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: u32 = 1_700_000_000;

    fn after(seconds: u32) -> Option<Time> {
        Time::from_seconds(START + seconds)
    }

    #[test]
    fn the_wall_clock_counts_for_a_quiet_stream_but_not_for_a_busy_one_or_an_old_log() {
        let mut clock = StreamClock::default();
        clock.set_wall_clock(after(0));
        assert_eq!(clock.present(None), None);
        clock.restore(after(0).into_iter().collect());
        for (ahead, expected) in [(5, 0), (7200, 7200), (400 * 86_400, 0)] {
            clock.set_wall_clock(after(ahead));
            assert_eq!(clock.present(None), after(expected));
        }
    }

    #[test]
    fn a_user_s_own_time_counts_unless_it_is_far_in_the_future() {
        let mut clock = StreamClock::default();
        clock.restore(after(100).into_iter().collect());
        for (own, expected) in [(0, 100), (5000, 5000), (400 * 86_400, 100)] {
            assert_eq!(clock.present(after(own)), after(expected));
        }
        assert_eq!(clock.believed(after(400 * 86_400).unwrap()), after(100));
    }
}
