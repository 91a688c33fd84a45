//! How many users' lists are pending, and since when.
//!
//! The core has no clock. So the users who become pending between two ticks of the driver's are one *cohort*, which
//! is dated by the tick that closes it. A wait is then never overstated, and is understated by less than one tick.

use std::collections::BTreeMap;

use crate::event::Time;

pub(super) type CohortNumber = u32;

#[derive(Default)]
pub(super) struct Waits {
    /// Only those with a user who is still pending are kept.
    cohorts: BTreeMap<CohortNumber, Cohort>,
    open: CohortNumber,
    users: usize,
}

#[derive(Default)]
struct Cohort {
    users: usize,
    closed: Option<Time>,
}

impl Waits {
    pub fn users(&self) -> usize {
        self.users
    }

    /// Counts a user who has become pending. The number is for [`Self::end`].
    #[inline]
    pub fn begin(&mut self) -> CohortNumber {
        self.join(self.open)
    }

    /// Counts one more wait that is as old as a cohort's.
    #[inline]
    pub fn join(&mut self, number: CohortNumber) -> CohortNumber {
        self.users += 1;
        self.cohorts.entry(number).or_default().users += 1;
        number
    }

    pub fn end(&mut self, number: CohortNumber) {
        self.users -= 1;
        if let Some(cohort) = self.cohorts.get_mut(&number) {
            cohort.users -= 1;
            if cohort.users == 0 {
                self.cohorts.remove(&number);
            }
        }
    }

    pub fn tick(&mut self, now: Option<Time>) {
        if let Some(cohort) = self.cohorts.get_mut(&self.open) {
            cohort.closed = now;
            self.open = self.open.wrapping_add(1);
        }
    }

    /// `None` if nobody has been pending since before the last tick.
    pub fn longest_since(&self) -> Option<Time> {
        self.cohorts.first_key_value()?.1.closed
    }
}
