//! All users' impressions and clicks, added up for each list and each arm.
//!
//! The sums are whole numbers that follow from the users' own counts. So they are the same by any road, and a
//! user who is forgotten or blocked leaves them exactly. They are stored only for a start that reads no users.

use std::collections::{BTreeMap, BTreeSet};

use super::impressions::ClickCount;
use crate::experiment::Placement;

/// Sums over users, with what is needed to tell how much those users differ.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ClickSums {
    pub users: u64,
    pub impressions: u64,
    pub clicks: u64,
    pub impressions_squared: u64,
    pub clicks_squared: u64,
    pub clicks_by_impressions: u64,
}

#[derive(Default)]
pub struct ClickTotals {
    sums: BTreeMap<Placement, ClickSums>,
    revision: u64,
    dirty: BTreeSet<Placement>,
}

impl ClickTotals {
    /// The `count` placements with most users. Events name the lists, so there may be any number of them.
    pub fn busiest(&self, count: usize) -> Vec<(Placement, ClickSums)> {
        let mut all: Vec<_> = self.sums.iter().collect();
        all.sort_by_key(|(_, sums)| std::cmp::Reverse(sums.users));
        all.into_iter()
            .take(count)
            .map(|(placement, &sums)| (placement.clone(), sums))
            .collect()
    }

    /// Changes whenever the sums may have.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// How the sums that have changed stand now. Those with no users are gone.
    pub(super) fn take_dirty(&mut self) -> Vec<(Placement, ClickSums)> {
        let with_sums = |placement| {
            let sums = self.sums.get(&placement).copied().unwrap_or_default();
            (placement, sums)
        };
        std::mem::take(&mut self.dirty)
            .into_iter()
            .map(with_sums)
            .collect()
    }

    pub(super) fn restore(&mut self, stored: Vec<(Placement, ClickSums)>) {
        self.sums.extend(stored);
        self.revision += 1;
    }

    pub(super) fn add(&mut self, user: &[ClickCount]) {
        self.change(user, u64::wrapping_add);
    }

    pub(super) fn remove(&mut self, user: &[ClickCount]) {
        self.change(user, u64::wrapping_sub);
    }

    fn change(&mut self, user: &[ClickCount], by: fn(u64, u64) -> u64) {
        for count in user {
            let (impressions, clicks) = (u64::from(count.impressions), u64::from(count.clicks));
            let sums = self.sums.entry(count.placement.clone()).or_default();
            sums.users = by(sums.users, 1);
            sums.impressions = by(sums.impressions, impressions);
            sums.clicks = by(sums.clicks, clicks);
            sums.impressions_squared = by(sums.impressions_squared, impressions * impressions);
            sums.clicks_squared = by(sums.clicks_squared, clicks * clicks);
            sums.clicks_by_impressions = by(sums.clicks_by_impressions, clicks * impressions);
            if sums.users == 0 {
                self.sums.remove(&count.placement);
            }
            self.revision += 1;
            self.dirty.insert(count.placement.clone());
        }
    }
}
