//! Which users are in memory, what they are stored under, and whom to evict next.
//!
//! Eviction is by CLOCK: a hand goes round the users, and takes the first who has not changed since it last came by.

use std::collections::VecDeque;

use foldhash::HashSet;
use foldin_als::prefetch_at;

use crate::error::{Error, Result};
use crate::event::Id;
use crate::index::{UserIndex, UserNumber, grown};

/// So many erased users' numbers are kept for new users. Any more are not used again.
const SPARE_NUMBERS: usize = 1 << 18;

#[derive(Default)]
pub struct Cache {
    entries: Vec<Entry>,
    /// What the resident users take, by the estimates in their entries.
    bytes: u64,
    /// `None` until a user has been evicted.
    evicted: Option<Evicted>,
    next_number: u32,
    spare_numbers: Vec<UserNumber>,
    /// The users whose `bytes` are out of date.
    unweighed: Vec<UserIndex>,
    /// They keep their entries until the store has heard of it.
    erased: Vec<UserIndex>,
    /// The ids that have no user, whatever the store may say before the next commit.
    looked_for: HashSet<Id>,
    /// The users who were fetched for a pass over everyone. They leave first, so that a pass displaces few others.
    guests: VecDeque<UserIndex>,
    hand: usize,
    /// Why the users must not be stored.
    fault: Option<Error>,
}

#[derive(Clone, Copy, Default)]
struct Entry {
    number: u32,
    id_hash: u32,
    bytes: u32,
    is_taken: bool,
    has_changed: bool,
    is_unweighed: bool,
}

#[derive(Clone, Copy, Default)]
struct Evicted {
    users: u64,
    bytes: u64,
}

/// Of all users, resident or not.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct CacheTotals {
    pub users: u64,
    /// About what they would take in memory.
    pub bytes: u64,
    /// One more than the highest number that has been given out.
    pub next_number: u32,
}

impl Cache {
    /// Whether some users may be in the store alone. Once it is so, it stays so until the state is opened again.
    #[inline]
    pub fn is_partial(&self) -> bool {
        self.evicted.is_some()
    }

    pub fn evicted_users(&self) -> usize {
        self.evicted.map_or(0, |evicted| evicted.users as usize)
    }

    /// About what the resident users take.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub(crate) fn totals(&self, resident_users: usize) -> CacheTotals {
        let evicted = self.evicted.unwrap_or_default();
        CacheTotals {
            users: evicted.users + resident_users as u64,
            bytes: evicted.bytes + self.bytes,
            next_number: self.next_number,
        }
    }

    pub fn next_number(&self) -> u32 {
        self.next_number
    }

    #[inline]
    pub fn number(&self, user: UserIndex) -> UserNumber {
        UserNumber(self.entries.get(user.at()).map_or(u32::MAX, |entry| entry.number))
    }

    pub(crate) fn id_hash(&self, user: UserIndex) -> u32 {
        self.entries[user.at()].id_hash
    }

    /// The index of a number, while a whole state is being loaded.
    pub(crate) fn find_loaded(&self, number: UserNumber) -> Option<UserIndex> {
        let at = self.entries.binary_search_by_key(&number.0, |entry| entry.number);
        at.ok().map(|at| UserIndex(at as u32))
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.fault.clone().map_or(Ok(()), Err)
    }

    #[inline]
    pub(super) fn prefetch(&self, user: UserIndex) {
        prefetch_at(&self.entries, user.at());
    }

    pub(super) fn start_empty(&mut self, CacheTotals { users, bytes, next_number }: CacheTotals) {
        self.evicted = Some(Evicted { users, bytes });
        self.next_number = next_number;
    }

    /// `is_surely_new` says that the store was asked for the id.
    pub(super) fn add_new(&mut self, user: UserIndex, id_hash: u32, is_surely_new: bool) {
        if self.is_partial() && !is_surely_new {
            // Storing them could give one id two histories.
            self.fault = Some(Error::system(
                "a user was changed without being read first. This is a bug in foldin",
            ));
        }
        let number = self.spare_numbers.pop().unwrap_or_else(|| {
            if self.next_number == u32::MAX {
                let problem =
                    "this state has numbered 4 billion users. Rebuild it from foldin export history";
                self.fault = Some(Error::system(problem));
            }
            let number = UserNumber(self.next_number);
            self.next_number = self.next_number.saturating_add(1);
            number
        });
        self.take_entry(user, number, id_hash, 0);
        self.note_change(user);
    }

    pub(super) fn add_loaded(&mut self, user: UserIndex, number: UserNumber, id_hash: u32) {
        let unused = (self.next_number..number.0).take(SPARE_NUMBERS - self.spare_numbers.len());
        self.spare_numbers.extend(unused.map(UserNumber));
        self.next_number = number.0.saturating_add(1);
        self.take_entry(user, number, id_hash, 0);
    }

    pub(super) fn admit(&mut self, user: UserIndex, number: UserNumber, id_hash: u32, bytes: u32) {
        let evicted = self.evicted.get_or_insert_default();
        evicted.users = evicted.users.saturating_sub(1);
        evicted.bytes = evicted.bytes.saturating_sub(bytes.into());
        self.take_entry(user, number, id_hash, bytes);
    }

    fn take_entry(&mut self, user: UserIndex, number: UserNumber, id_hash: u32, bytes: u32) {
        self.bytes += u64::from(bytes);
        let entry = grown(&mut self.entries, user.at());
        *entry = Entry { number: number.0, id_hash, bytes, is_taken: true, has_changed: false, ..*entry };
    }

    pub(crate) fn note_guest(&mut self, user: UserIndex) {
        if self.guests.len() == self.entries.len() {
            self.guests.pop_front();
        }
        self.guests.push_back(user);
    }

    #[inline]
    pub(super) fn note_change(&mut self, user: UserIndex) {
        let entry = grown(&mut self.entries, user.at());
        entry.has_changed = true;
        if !std::mem::replace(&mut entry.is_unweighed, true) {
            self.unweighed.push(user);
        }
    }

    pub(super) fn weigh(&mut self, bytes_of: impl Fn(UserIndex) -> u32) {
        for user in std::mem::take(&mut self.unweighed) {
            let entry = &mut self.entries[user.at()];
            self.bytes -= u64::from(entry.bytes);
            entry.bytes = bytes_of(user);
            entry.is_unweighed = false;
            self.bytes += u64::from(entry.bytes);
        }
    }

    /// `None` if everyone `is_needed`.
    pub(crate) fn next_to_evict(&mut self, is_needed: impl Fn(UserIndex) -> bool) -> Option<UserIndex> {
        while let Some(guest) = self.guests.pop_front() {
            let entry = self.entries[guest.at()];
            if entry.is_taken && !entry.has_changed && !is_needed(guest) {
                return Some(guest);
            }
        }
        // The first time round may only clear the marks.
        (0..2 * self.entries.len()).find_map(|_| {
            self.hand = (self.hand + 1) % self.entries.len();
            let (user, entry) = (UserIndex(self.hand as u32), &mut self.entries[self.hand]);
            (entry.is_taken && !std::mem::take(&mut entry.has_changed) && !is_needed(user)).then_some(user)
        })
    }

    pub(super) fn evict(&mut self, user: UserIndex) {
        let (entry, evicted) = (&mut self.entries[user.at()], self.evicted.get_or_insert_default());
        let bytes = u64::from(std::mem::take(&mut entry.bytes));
        entry.is_taken = false;
        self.bytes -= bytes;
        evicted.users += 1;
        evicted.bytes += bytes;
    }

    pub(super) fn erase(&mut self, user: UserIndex, id: Id) {
        self.note_change(user);
        self.entries[user.at()].is_taken = false;
        self.erased.push(user);
        self.note_looked_for(id);
    }

    /// The erased users, whose numbers are now free.
    pub(super) fn take_erased(&mut self) -> Vec<UserIndex> {
        let erased = std::mem::take(&mut self.erased);
        let numbers = erased
            .iter()
            .map(|user| UserNumber(self.entries[user.at()].number));
        self.spare_numbers
            .extend(numbers.take(SPARE_NUMBERS - self.spare_numbers.len()));
        erased
    }

    #[inline]
    pub(super) fn has_looked_for(&self, id: &str) -> bool {
        self.looked_for.contains(id)
    }

    pub(super) fn note_looked_for(&mut self, id: Id) {
        if self.is_partial() {
            self.looked_for.insert(id);
        }
    }

    pub(super) fn take_looked_for(&mut self) -> HashSet<Id> {
        std::mem::take(&mut self.looked_for)
    }
}
