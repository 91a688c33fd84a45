//! Whether a process has caught up with its input since it started. Until then its answers are old, so it is not ready.
//!
//! Under steady traffic the lag may never be 0. So it is enough to reach the ends that the partitions had at the
//! look before, which was about a second ago. Falling behind later does not count, since taking a busy process out of
//! a load balancer would not help it.

use crate::kafka::{Offset, Partition};

#[derive(Default)]
pub(super) struct CatchUp {
    /// Where each partition ended at the last look.
    ends: Vec<(Partition, Offset)>,
    is_done: bool,
}

impl CatchUp {
    /// Returns whether the first catch-up is still under way. A fleet's member `is_restoring` while it owns
    /// partitions that have no position yet.
    pub fn look(
        &mut self,
        positions: &[(Partition, Offset)],
        lags: &[(Partition, u64)],
        is_restoring: bool,
    ) -> bool {
        if self.is_done {
            return false;
        }
        let (mut is_behind, mut ends) = (is_restoring, Vec::new());
        for (partition, next) in positions {
            let lag = value_of(lags, partition).unwrap_or(0);
            is_behind |= lag > 0 && value_of(&self.ends, partition).is_none_or(|end| next.0 < end.0);
            ends.push((partition.clone(), Offset(next.0 + lag as i64)));
        }
        self.ends = ends;
        // A member with no partition has nothing to catch up with, but its first catch-up is yet to come.
        self.is_done = !is_behind && !positions.is_empty();
        is_behind
    }
}

fn value_of<T: Copy>(values: &[(Partition, T)], partition: &Partition) -> Option<T> {
    let found = values.iter().find(|(other, _)| other == partition);
    found.map(|&(_, value)| value)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each partition is its position and its end.
    fn is_behind(catch_up: &mut CatchUp, partitions: &[(i64, i64)]) -> bool {
        let numbered = || {
            (0..)
                .zip(partitions)
                .map(|(number, &at)| (Partition { topic: "events".into(), number }, at))
        };
        let positions = Vec::from_iter(numbered().map(|(partition, (next, _))| (partition, Offset(next))));
        let lags =
            Vec::from_iter(numbered().map(|(partition, (next, end))| (partition, (end - next) as u64)));
        catch_up.look(&positions, &lags, false)
    }

    #[test]
    fn it_has_caught_up_once_every_partition_is_within_one_look_of_its_end_and_stays_so() {
        let catch_up = &mut CatchUp::default();
        assert!(is_behind(catch_up, &[(0, 1000), (0, 10)]));
        assert!(is_behind(catch_up, &[(500, 1300), (20, 20)]));
        // It has passed the ends of its start, but much has come since.
        assert!(is_behind(catch_up, &[(1100, 1600), (30, 30)]));
        assert!(!is_behind(catch_up, &[(1890, 1900), (39, 40)]));
        assert!(!is_behind(catch_up, &[(1900, 90_000), (40, 40)]));
    }

    #[test]
    fn a_member_catches_up_with_the_first_partitions_that_it_gets() {
        let catch_up = &mut CatchUp::default();
        assert!(!is_behind(catch_up, &[]));
        assert!(catch_up.look(&[], &[], true));
        assert!(is_behind(catch_up, &[(0, 5)]));
        assert!(!is_behind(catch_up, &[(5, 5)]));
        assert!(!catch_up.look(&[], &[], true));
    }
}
