//! Sharing the loop's time between taking events in and publishing.
//!
//! Far behind, the service stores first and publishes each user once, afterwards. Keeping up, it
//! answers every batch at once and fits other work in between.

use std::time::{Duration, Instant};

/// This many events waiting mean far behind.
const FAR_BEHIND: u64 = 5000;
/// After this long behind, lists get a share of the time all the same, and a retrain may start.
const LONGEST_SILENCE: Duration = Duration::from_secs(4);
const LONGEST_RETRAIN_DELAY: Duration = Duration::from_secs(300);
/// Behind, lists take one part in this many of the time.
const PAUSE_PER_WORK: u32 = 30;
/// Among live events, a sweep rests this many times as long as it has worked. Without that it keeps
/// a core and the broker busy, and live lists queue behind its own.
const REST_PER_SWEEP: u32 = 3;
/// Lists that waited through a backlog wait for the model that it made due, or each would be made twice.
/// A longer backlog means a longer retrain, so they wait up to as long again, and up to this at least.
const SHORTEST_HOLD: Duration = Duration::from_secs(15);
/// Events are live until there has been none for this long.
const QUIET: Duration = Duration::from_millis(20);

/// How many lists that answer no live event are made between two polls.
const SLICE_WHILE_LIVE: usize = 4;
const SLICE_WHILE_QUIET: usize = 256;

const CHECKPOINT_SLICE: usize = 128;
const PAIRS_PER_RECORD: usize = 128;
const PAIRS_WHILE_QUIET: usize = 100_000;

pub(super) struct Pace {
    /// The lag at the last survey, less what was read since.
    lag: u64,
    /// Records read since the consumer last had none ready.
    streak: u64,
    behind_since: Option<Instant>,
    /// When the last backlog ended, and how long its lists may be held.
    caught_up: Option<(Instant, Duration)>,
    last_record: Instant,
    last_batch: usize,
    not_before: Instant,
    rests_until: Instant,
    holds_until: Instant,
}

impl Pace {
    pub fn new() -> Self {
        let now = Instant::now();
        Self {
            lag: 0,
            streak: 0,
            behind_since: None,
            caught_up: None,
            last_record: now,
            last_batch: 0,
            not_before: now,
            rests_until: now,
            holds_until: now,
        }
    }

    pub fn note_lag(&mut self, lag: u64) {
        self.lag = lag;
    }

    pub fn note_batch(&mut self, records: usize, ran_dry: bool) {
        let now = Instant::now();
        self.lag = self.lag.saturating_sub(records as u64);
        self.streak = if ran_dry { 0 } else { self.streak + records as u64 };
        self.last_batch = records;
        if records > 0 {
            self.last_record = now;
        }
        // Lag that nothing comes of is an open transaction, compacted offsets or a broker that is away.
        let is_coming = now - self.last_record < Duration::from_secs(1);
        let threshold = if self.is_behind() { 1 } else { FAR_BEHIND };
        if self.streak > FAR_BEHIND
            || (is_coming && self.lag >= threshold && (self.lag >= FAR_BEHIND || !ran_dry))
        {
            self.behind_since.get_or_insert(now);
        } else if let Some(since) = self.behind_since.take() {
            self.caught_up = Some((now, (now - since).max(SHORTEST_HOLD)));
        }
    }

    pub fn is_behind(&self) -> bool {
        self.behind_since.is_some()
    }

    pub fn may_retrain(&self) -> bool {
        self.behind_since.is_none_or(|since| since.elapsed() > LONGEST_RETRAIN_DELAY)
    }

    pub fn note_retrain_start(&mut self) {
        let just_now = self.caught_up.filter(|(time, _)| time.elapsed() < Duration::from_secs(1));
        self.holds_until = just_now.map_or_else(Instant::now, |(time, hold)| time + hold);
    }

    /// How many lists that answer no live event may be made now.
    pub fn slice(&self, is_retraining: bool) -> usize {
        let is_held = is_retraining && Instant::now() < self.holds_until;
        match self.behind_since {
            Some(since) if since.elapsed() < LONGEST_SILENCE || Instant::now() < self.not_before => 0,
            Some(_) => SLICE_WHILE_QUIET,
            None if is_held || !self.rest().is_zero() => 0,
            None if self.last_record.elapsed() < QUIET => SLICE_WHILE_LIVE,
            None => SLICE_WHILE_QUIET,
        }
    }

    /// How many pairs' worth of items may be folded in now: more than the last batch can have made due.
    pub fn pairs_to_fold_in(&self) -> usize {
        match self.behind_since {
            Some(_) => 0,
            None if self.last_record.elapsed() < QUIET => PAIRS_PER_RECORD * (self.last_batch + 8),
            None => PAIRS_WHILE_QUIET,
        }
    }

    /// How many items of a checkpoint may be written now.
    pub fn checkpoint_slice(&self) -> usize {
        if self.is_behind() { usize::MAX } else { CHECKPOINT_SLICE + self.last_batch }
    }

    /// Lists that are owed get all the time that live events leave. A sweep alone can wait.
    pub fn note_slice(&mut self, took: Duration, are_more_owed: bool) {
        let now = Instant::now();
        self.not_before = now + took * PAUSE_PER_WORK;
        self.rests_until = if are_more_owed { now } else { now + took * REST_PER_SWEEP };
    }

    /// How much longer a sweep leaves the processor to live events.
    pub fn rest(&self) -> Duration {
        self.rests_until.min(self.last_record + QUIET).saturating_duration_since(Instant::now())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    #[test]
    fn a_sweep_rests_only_while_events_are_live_and_no_list_is_owed() {
        let mut pace = Pace::new();
        // In the future, so that events count as live however slowly the test runs.
        pace.last_record += HOUR;

        pace.note_slice(HOUR, true);
        assert_eq!(pace.slice(false), SLICE_WHILE_LIVE);

        pace.note_slice(HOUR, false);
        assert_eq!(pace.slice(false), 0);

        pace.last_record = Instant::now() - QUIET;
        assert_eq!(pace.slice(false), SLICE_WHILE_QUIET);
    }

    #[test]
    fn a_backlog_s_lists_wait_for_its_retrain_up_to_as_long_as_it_took() {
        let (mut pace, took) = (Pace::new(), 2 * SHORTEST_HOLD);
        pace.behind_since = Some(Instant::now() - took);
        pace.note_batch(0, true);
        // In the future, so that it has only just ended however slowly the test runs.
        let (ended, _) = pace.caught_up.as_mut().unwrap();
        *ended += HOUR;
        let ended = *ended;

        pace.note_retrain_start();
        assert!(pace.holds_until >= ended + took);
        assert_eq!(pace.slice(true), 0);
        assert!(pace.slice(false) > 0);
    }
}
