//! Finding the published lists that are out of date though their users did nothing.

use std::ops::Range;

use super::lap::Lap;

/// How many users' last lists are searched for hidden items between two polls.
const SEARCHED_AT_ONCE: u32 = 4096;

/// Only a process that publishes lists has one.
#[derive(Default)]
pub(crate) struct Refresher {
    /// Compares every user's last list with the one that they would get now.
    refresh: Lap,
    /// Counts the starts of the refresh. It passes over a list that was made since the last start.
    starts: u32,
    /// Whether an item was unhidden since the refresh last finished.
    has_unhidden: bool,
    /// Looks for last lists that hold a hidden item. It is not stored, but starts again with the process.
    search: Lap,
    /// Whether the refresh has moved since it was last saved.
    is_dirty: bool,
}

impl Refresher {
    pub fn start_refresh(&mut self) {
        self.starts = self.starts.wrapping_add(1);
        self.refresh.start();
        self.is_dirty = true;
    }

    /// Any list may now be better with the item.
    pub fn note_unhidden(&mut self) {
        self.has_unhidden = true;
        self.start_refresh();
    }

    pub fn has_unhidden(&self) -> bool {
        self.has_unhidden
    }

    pub fn starts(&self) -> u32 {
        self.starts
    }

    pub fn is_refreshing(&self) -> bool {
        self.refresh.is_running()
    }

    /// The next users to refresh, out of `users` in all.
    pub fn ahead(&self, users: usize) -> Range<u32> {
        self.refresh.ahead(users)
    }

    /// Notes that the users before `next` have been refreshed.
    pub fn advance(&mut self, next: u32, users: usize) {
        self.refresh.advance(next, users);
        self.has_unhidden &= self.refresh.is_running();
        self.is_dirty = true;
    }

    pub fn start_search(&mut self) {
        self.search.start();
    }

    pub fn is_searching(&self) -> bool {
        self.search.is_running()
    }

    /// The next users whose last lists are to be searched for hidden items.
    pub fn take_search_slice(&mut self, users: usize) -> Range<u32> {
        let ahead = self.search.ahead(users);
        let end = ahead.end.min(ahead.start.saturating_add(SEARCHED_AT_ONCE));
        self.search.advance(end, users);
        ahead.start..end
    }

    /// If the refresh has moved since the last call: its next user, or `None` for finished.
    pub fn take_dirty(&mut self) -> Option<Option<u32>> {
        std::mem::take(&mut self.is_dirty).then(|| self.refresh.position())
    }

    /// Goes on from the stored user for a whole lap, since what started the refresh may have come at any point.
    pub fn restore(&mut self, next: Option<u32>) {
        self.refresh = next.map_or_else(Lap::default, Lap::starting_at);
        self.starts = self.starts.wrapping_add(1);
    }
}
