//! Moving the expiry clock in a service, where partitions may lag and the stream may go quiet.
//!
//! A time counts only once every partition has been read up to the end that it had after that time. It waits for that
//! twice, because in a fleet reading an event may forward it to another partition.

use std::time::Instant;

use foldin_core::engine::Writer;
use foldin_core::event::Time;

use super::clock;
use super::metrics::now;
use crate::kafka::{ClusterMetadata, Offset, Partition};

/// A stream's time that is further ahead of the wall clock means that one of the two is wrong.
const FURTHEST_AHEAD_SECONDS: u32 = 86_400;

#[derive(Default)]
pub(super) struct ExpiryClock {
    /// The stream's time, and since when it has stood there.
    stream: Option<(Time, Instant)>,
    /// The times that wait, in seconds, the older first.
    waiting: [Option<u32>; 2],
    /// The offsets that they wait for.
    ends: Vec<(Partition, Offset)>,
}

impl ExpiryClock {
    /// `positions` say how far the partitions of `metadata` have been read. One that is left out is unread.
    pub fn follow(
        &mut self,
        engine: &mut Writer,
        metadata: &ClusterMetadata,
        positions: &[(Partition, Offset)],
    ) {
        if !engine.read().settings().expiry.is_on() {
            return;
        }
        let present = self.present(engine.read().signals().stream_time(), now());
        let filled = metadata
            .ranges()
            .into_iter()
            .filter(|(_, held)| held.start < held.end);
        let ends = filled.map(|(partition, held)| (partition, held.end)).collect();
        if let Some(seconds) = self.confirm(present, positions, ends) {
            engine.set_expiry_clock(seconds);
        }
    }

    /// The stream's time, which runs on while the stream is quiet, and never passes the wall clock.
    fn present(&mut self, stream: Option<Time>, wall: Option<Time>) -> Option<u32> {
        self.stream.take_if(|(time, _)| Some(*time) != stream);
        let (time, since) = *self.stream.get_or_insert((stream?, clock::now()));
        let (time, wall) = (time.seconds(), wall?.seconds());
        let quiet = clock::since(since).as_secs() as u32;
        (time.saturating_sub(wall) <= FURTHEST_AHEAD_SECONDS).then(|| time.saturating_add(quiet).min(wall))
    }

    /// Returns the time that has waited long enough, if one has.
    fn confirm(
        &mut self,
        present: Option<u32>,
        positions: &[(Partition, Offset)],
        ends: Vec<(Partition, Offset)>,
    ) -> Option<u32> {
        let is_reached = |(partition, end): &(Partition, Offset)| {
            positions
                .iter()
                .any(|(read, next)| read == partition && next >= end)
        };
        // Retention may have emptied a partition that nobody has read.
        self.ends
            .retain(|(partition, _)| ends.iter().any(|(filled, _)| filled == partition));
        if !self.ends.iter().all(is_reached) {
            return None;
        }
        let [older, newer] = self.waiting;
        self.waiting = [newer, present];
        self.ends = ends;
        older
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    const DAY: u32 = 86_400;

    fn offsets(offsets: &[i64]) -> Vec<(Partition, Offset)> {
        let partition = |number| Partition { topic: "events".into(), number };
        (0..)
            .zip(offsets)
            .map(|(number, &offset)| (partition(number), Offset(offset)))
            .collect()
    }

    #[test]
    fn a_time_counts_only_once_the_slowest_partition_has_been_read_past_it() {
        let mut clock = ExpiryClock::default();
        let mut look =
            |time, read: &[i64], ends: &[i64]| clock.confirm(Some(time), &offsets(read), offsets(ends));
        assert_eq!(look(100, &[50, 0], &[50, 900]), None);
        for time in 101..110 {
            assert_eq!(look(time, &[60, 899], &[60, 950]), None);
            assert_eq!(look(time, &[60], &[60, 950]), None);
        }
        assert_eq!(look(110, &[60, 900], &[60, 990]), None);
        assert_eq!(look(111, &[60, 989], &[60, 995]), None);
        // It need never reach the very end.
        assert_eq!(look(112, &[60, 990], &[60, 999]), Some(100));
        assert_eq!(look(113, &[60, 999], &[60, 1005]), Some(110));
    }

    #[test]
    fn an_old_log_keeps_its_own_time_a_quiet_stream_runs_on_and_a_future_date_stops_the_clock() {
        clock::simulate();
        let mut expiry = ExpiryClock::default();
        let mut present =
            |day| expiry.present(Time::from_seconds(day * DAY), Time::from_seconds(20_000 * DAY));
        assert_eq!(present(15_000), Some(15_000 * DAY));
        clock::sleep(Duration::from_secs(90));
        assert_eq!(present(15_000), Some(15_000 * DAY + 90));
        assert_eq!(present(20_001), Some(20_000 * DAY));
        assert_eq!(present(20_002), None);
    }
}
