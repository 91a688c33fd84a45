//! Sharing the loop's time between taking events in and publishing.
//!
//! When the service is *behind*, with many events waiting, it only stores events, and publishes each user's
//! list once after it has caught up. Otherwise it publishes after every batch, and fits *background lists* in
//! between: those from the backlog, and refreshes, which make idle users' lists again.

use std::time::{Duration, Instant};

use super::clock;

/// A crash may cost at most ten seconds of derived values, such as fold-ins, so they are saved more often.
pub(super) const CHECKPOINT_EVERY: Duration = Duration::from_secs(8);

/// The service is behind when this many events are waiting.
const FAR_BEHIND: u64 = 5000;
/// After this long behind, background lists get a share of the time all the same.
const LONGEST_SILENCE: Duration = Duration::from_secs(4);
/// After this long behind, a retrain may start all the same.
const LONGEST_RETRAIN_DELAY: Duration = Duration::from_secs(300);
/// While behind, making lists is followed by a pause that is this many times as long.
const PAUSE_PER_WORK: u32 = 30;
/// While live events arrive, a refresh rests this many times as long as it has worked. Otherwise it would
/// keep a core and the broker busy, and live lists would queue behind its lists.
const REST_PER_REFRESH: u32 = 19;
/// If catching up makes a retrain due, the backlog's lists are held for the new model, so that none is made
/// twice. They are held for at most as long as catching up took, or this long if that is more.
const SHORTEST_HOLD: Duration = Duration::from_secs(15);
/// The stream counts as quiet once no record has come for this long.
const QUIET: Duration = Duration::from_millis(20);

/// How many background lists are made between two polls.
const SLICE_WHILE_LIVE: usize = 4;
pub(super) const SLICE_WHILE_QUIET: usize = 256;

const CHECKPOINT_SLICE: usize = 128;
const PAIRS_PER_RECORD: usize = 128;
const PAIRS_WHILE_QUIET: usize = 100_000;

/// The budget for item fold-ins just after a batch of so many `records`.
pub(super) fn pairs_after(records: usize) -> usize {
    PAIRS_PER_RECORD * (records + 8)
}

/// How far the service has come through a backlog.
pub(super) struct BacklogProgress {
    /// Both are in records.
    pub read: u64,
    pub left: u64,
    /// How long its end may wait for a retrain.
    pub patience: Duration,
}

pub(super) struct Pace {
    /// The lag according to the latest cluster metadata, less what was read since.
    lag: u64,
    /// Records read since the consumer last had none ready.
    streak: u64,
    behind_since: Option<Instant>,
    /// Records read since then.
    read_behind: u64,
    /// When the service last caught up, and how long the backlog's lists may be held for a retrain.
    caught_up: Option<(Instant, Duration)>,
    last_record: Instant,
    last_batch: usize,
    /// While behind, no background list is made before this.
    not_before: Instant,
    /// While live events arrive, the refresh rests until this.
    rests_until: Instant,
    /// While a retrain runs, background lists are held until this.
    holds_until: Instant,
}

impl Pace {
    pub fn new() -> Self {
        let now = clock::now();
        Self {
            lag: 0,
            streak: 0,
            behind_since: None,
            read_behind: 0,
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
        let now = clock::now();
        self.lag = self.lag.saturating_sub(records as u64);
        self.streak = if ran_dry { 0 } else { self.streak + records as u64 };
        self.last_batch = records;
        if records > 0 {
            self.last_record = now;
        }
        // Lag counts only while records arrive. Otherwise its cause is an open transaction, offsets that were
        // compacted away or an unreachable broker, and reading faster would not help.
        let is_coming = now - self.last_record < Duration::from_secs(1);
        let threshold = if self.is_behind() { 1 } else { FAR_BEHIND };
        if self.streak > FAR_BEHIND
            || (is_coming && self.lag >= threshold && (self.lag >= FAR_BEHIND || !ran_dry))
        {
            self.behind_since.get_or_insert(now);
            self.read_behind += records as u64;
        } else if let Some(since) = self.behind_since.take() {
            self.read_behind = 0;
            self.caught_up = Some((now, (now - since).max(SHORTEST_HOLD)));
        }
    }

    pub fn is_behind(&self) -> bool {
        self.behind_since.is_some()
    }

    /// `None` unless the service is behind.
    pub fn backlog(&self) -> Option<BacklogProgress> {
        self.behind_since.map(|since| BacklogProgress {
            read: self.read_behind,
            left: self.lag,
            patience: clock::since(since).max(SHORTEST_HOLD),
        })
    }

    pub fn may_retrain(&self) -> bool {
        self.behind_since
            .is_none_or(|since| clock::since(since) > LONGEST_RETRAIN_DELAY)
    }

    pub fn note_retrain_start(&mut self) {
        let just_now = self
            .caught_up
            .filter(|&(time, _)| clock::since(time) < Duration::from_secs(1));
        self.holds_until = just_now.map_or_else(clock::now, |(time, hold)| time + hold);
    }

    /// How many background lists may be made now.
    pub fn slice(&self, is_retraining: bool) -> usize {
        let is_held = is_retraining && clock::now() < self.holds_until;
        match self.behind_since {
            Some(since) if clock::since(since) < LONGEST_SILENCE || clock::now() < self.not_before => 0,
            Some(_) => SLICE_WHILE_QUIET,
            None if is_held || !self.rest().is_zero() => 0,
            None if clock::since(self.last_record) < QUIET => SLICE_WHILE_LIVE,
            None => SLICE_WHILE_QUIET,
        }
    }

    /// The budget for item fold-ins now, counted in the items' user-item pairs. It exceeds what the last
    /// batch can have made due, so fold-ins keep up.
    pub fn pairs_to_fold_in(&self) -> usize {
        match self.behind_since {
            Some(_) => 0,
            None if clock::since(self.last_record) < QUIET => pairs_after(self.last_batch),
            None => PAIRS_WHILE_QUIET,
        }
    }

    /// How many items of a checkpoint may be written between two polls, unless the service is behind.
    pub fn checkpoint_slice(&self) -> usize {
        CHECKPOINT_SLICE + self.last_batch
    }

    /// Notes how long a slice of background lists took. Only a refresh rests afterwards: pending lists get
    /// all the time that live events leave.
    pub fn note_slice(&mut self, took: Duration, are_more_pending: bool) {
        let now = clock::now();
        self.not_before = now + took * PAUSE_PER_WORK;
        self.rests_until = if are_more_pending {
            now
        } else {
            now + took * REST_PER_REFRESH
        };
    }

    /// How much longer the refresh rests, to leave the processor to live events.
    pub fn rest(&self) -> Duration {
        self.rests_until
            .min(self.last_record + QUIET)
            .saturating_duration_since(clock::now())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    #[test]
    fn a_refresh_rests_only_while_events_are_live_and_no_list_is_pending() {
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
