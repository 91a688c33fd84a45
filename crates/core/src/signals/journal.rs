//! When the latest interactions were counted, so that a mistaken one can be taken out of the decayed counts exactly.
//!
//! A bot's burst weighs far more in a decayed count than as many of the item's older pairs, so taking out an average
//! pair for each of them would leave the item trending. The journal is not stored.

use foldin_als::prefetch_at;

use crate::index::{ItemIndex, UserNumber, grown};

const CAPACITY: u64 = 1 << 17;

#[derive(Default)]
pub(super) struct Journal {
    /// A ring. Entries are numbered from 1, so the number 0 is none.
    entries: Vec<Entry>,
    last_number: u64,
    /// The number of each item's latest entry.
    latest: Vec<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Counted {
    pub tick: u64,
    /// The stream's time, or 0 if it had none.
    pub seconds: u32,
}

#[derive(Clone, Copy)]
struct Entry {
    user: UserNumber,
    counted: Counted,
    /// The number of the item's entry before this.
    previous: u64,
}

fn slot(number: u64) -> usize {
    ((number - 1) % CAPACITY) as usize
}

impl Journal {
    #[inline]
    pub fn prefetch(&self, item: ItemIndex) {
        prefetch_at(&self.latest, item.at());
    }

    #[inline]
    pub fn add(&mut self, user: UserNumber, item: ItemIndex, counted: Counted) {
        self.last_number += 1;
        let previous = std::mem::replace(grown(&mut self.latest, item.at()), self.last_number);
        let entry = Entry { user, counted, previous };
        match self.entries.get_mut(slot(self.last_number)) {
            Some(oldest) => *oldest = entry,
            None => self.entries.push(entry),
        }
    }

    /// Removes the user's interaction with the item, if that is among the latest.
    pub fn take(&mut self, user: UserNumber, item: ItemIndex) -> Option<Counted> {
        let (mut number, mut later) = (*self.latest.get(item.at())?, None);
        while number > self.last_number.saturating_sub(CAPACITY) {
            let entry = self.entries[slot(number)];
            if entry.user == user {
                match later {
                    Some(later) => self.entries[slot(later)].previous = entry.previous,
                    None => self.latest[item.at()] = entry.previous,
                }
                return Some(entry.counted);
            }
            later = Some(number);
            number = entry.previous;
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_gives_each_of_the_latest_interactions_back_once_and_no_older_one() {
        let mut journal = Journal::default();
        for tick in 0..CAPACITY + 10 {
            journal.add(
                UserNumber(tick as u32),
                ItemIndex(tick as u32 % 2),
                Counted { tick, seconds: 0 },
            );
        }
        assert_eq!(journal.entries.len() as u64, CAPACITY);
        let mut take = |user, item| {
            journal
                .take(UserNumber(user), ItemIndex(item))
                .map(|counted| counted.tick)
        };
        assert_eq!(
            [
                take(12, 0),
                take(12, 0),
                take(10, 0),
                take(8, 0),
                take(11, 0),
                take(11, 1),
                take(11, 2)
            ],
            [Some(12), None, Some(10), None, None, Some(11), None]
        );
    }
}
