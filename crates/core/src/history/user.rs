//! One user's history. Only [`History`](super::History) can change one that it holds.

use super::event_ids::Fingerprint;
use super::impressions::{ClickCount, Impressions};
use super::pair::Pair;
use super::pairs::Pairs;
use crate::event::Op;
use crate::index::{ItemIndex, grown};

/// An event id among this many of the user's latest marks a duplicate.
const REMEMBERED_EVENT_IDS: u64 = 100;

#[derive(Default)]
pub struct UserHistory {
    /// The pairs that count. A blocked user has none.
    pub pairs: Pairs,
    /// How many events the user has had.
    pub version: u64,
    /// The place in the user's sequence that the next event gets.
    pub next_place: u32,
    /// The latest time of the user's events and impressions, in seconds. It is 0 if none had a time.
    pub last_time: u32,
    /// Only the user's tombstone is left to publish.
    pub forgotten: bool,
    /// They are forgotten for being idle, and not by a `forget` or a merge.
    pub expired: bool,
    /// In a fleet, the partition that the user's events are in.
    pub partition: Option<i32>,
    /// The history's revision at this user's last change.
    pub revision: u64,
    pub(super) event_ids: Option<Box<EventIds>>,
    /// `Some` while the user is blocked, with the pairs that would otherwise count.
    pub(super) set_aside: Option<Box<Pairs>>,
    pub impressions: Option<Box<Impressions>>,
}

/// Hashes of the latest event ids, in a ring.
#[derive(Default)]
pub(super) struct EventIds {
    pub hashes: Vec<u64>,
    /// How many have gone into the ring.
    pub total: u64,
}

/// What is stored of a user's history beside the pairs and the event ids.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct UserCounters {
    pub version: u64,
    pub next_place: u32,
    pub last_time: u32,
    /// How many event ids have gone into the ring.
    pub event_ids: u64,
    pub forgotten: bool,
    pub expired: bool,
    pub blocked: bool,
    pub partition: Option<i32>,
}

/// The history of someone who is not known.
pub(crate) static NOBODY: UserHistory = UserHistory::EMPTY;

impl UserHistory {
    pub(super) const EMPTY: Self = Self {
        pairs: Pairs::new(),
        version: 0,
        next_place: 0,
        last_time: 0,
        forgotten: false,
        expired: false,
        partition: None,
        revision: 0,
        event_ids: None,
        set_aside: None,
        impressions: None,
    };

    /// For a visitor who is known only by these pairs.
    pub fn of_visitor(pairs: Pairs) -> Self {
        Self { pairs, ..Self::EMPTY }
    }

    /// For a user who was read from a store. `event_ids` are the hashes, each with its slot.
    pub fn from_stored(
        counters: UserCounters,
        impressions: Option<Box<Impressions>>,
        event_ids: Vec<(u8, u64)>,
        pairs: Pairs,
    ) -> Self {
        let mut history = Self { impressions, set_aside: counters.blocked.then(Box::default), ..Self::EMPTY };
        *history.kept_pairs_mut() = pairs;
        history.set_counters(counters);
        for (slot, hash) in event_ids {
            history.set_event_id(slot, Some(hash));
        }
        history
    }

    /// About what the event ids and the impressions take in memory.
    pub(crate) fn other_bytes(&self) -> usize {
        2 * size_of_val(self.event_ids()) + self.impressions.as_deref().map_or(0, Impressions::bytes)
    }

    #[inline]
    pub fn pair(&self, item: ItemIndex) -> Option<&Pair> {
        self.pairs.get(item)
    }

    #[inline]
    pub fn is_blocked(&self) -> bool {
        self.set_aside.is_some()
    }

    /// The user's pairs, whether or not they count.
    #[inline]
    pub fn kept_pairs(&self) -> &Pairs {
        self.set_aside.as_deref().unwrap_or(&self.pairs)
    }

    #[inline]
    pub(super) fn kept_pairs_mut(&mut self) -> &mut Pairs {
        self.set_aside.as_deref_mut().unwrap_or(&mut self.pairs)
    }

    /// Whether the user has been shown something, and has had no other event.
    pub fn has_only_impressions(&self) -> bool {
        self.version == 0 && self.impressions.is_some()
    }

    /// What the user adds to the click rates.
    pub(super) fn click_counts(&self) -> &[ClickCount] {
        match &self.impressions {
            Some(impressions) if !self.is_blocked() => &impressions.counts,
            _ => &[],
        }
    }

    /// The hashes of the latest event ids, by their slots in the ring.
    pub fn event_ids(&self) -> &[u64] {
        self.event_ids.as_ref().map_or(&[], |ids| &ids.hashes)
    }

    /// The same hashes, oldest first.
    pub(crate) fn event_ids_in_order(&self) -> Vec<u64> {
        let mut hashes = self.event_ids().to_vec();
        let oldest = (self.counters().event_ids % REMEMBERED_EVENT_IDS) as usize;
        hashes.rotate_left(oldest.min(self.event_ids().len()));
        hashes
    }

    pub fn counters(&self) -> UserCounters {
        UserCounters {
            version: self.version,
            next_place: self.next_place,
            last_time: self.last_time,
            event_ids: self.event_ids.as_ref().map_or(0, |ids| ids.total),
            forgotten: self.forgotten,
            expired: self.expired,
            blocked: self.is_blocked(),
            partition: self.partition,
        }
    }

    /// All but `blocked`, which moves pairs, and so is the history's to change.
    pub(super) fn set_counters(&mut self, counters: UserCounters) {
        let UserCounters {
            version,
            next_place,
            last_time,
            event_ids,
            forgotten,
            expired,
            blocked: _,
            partition,
        } = counters;
        self.version = version;
        self.next_place = next_place;
        self.note_time(last_time);
        self.forgotten = forgotten;
        self.expired = expired;
        self.partition = partition;
        if event_ids > 0 || self.event_ids.is_some() {
            self.event_ids.get_or_insert_default().total = event_ids;
        }
    }

    #[inline]
    pub(super) fn note_time(&mut self, seconds: u32) {
        self.last_time = self.last_time.max(seconds);
    }

    pub(super) fn set_event_id(&mut self, slot: u8, hash: Option<u64>) {
        let ids = self.event_ids.get_or_insert_default();
        *grown(&mut ids.hashes, slot.into()) = hash.unwrap_or(0);
        // The slots that a `forget` has emptied are the ring's last.
        while ids.hashes.last() == Some(&0) {
            ids.hashes.pop();
        }
    }

    pub(super) fn take_place(&mut self) -> u32 {
        let place = self.next_place;
        self.next_place = place.saturating_add(1);
        place
    }

    /// Returns the slot that the id went into, or `None` if it was in the ring already.
    pub(super) fn remember_event_id(&mut self, id: &str, op: &Op) -> Option<u8> {
        let (ids, print) = (self.event_ids.get_or_insert_default(), Fingerprint::new(id, op));
        if ids.hashes.iter().any(|&known| print.repeats(known)) {
            return None;
        }
        if let Some(slot) = ids.hashes.iter().position(|&known| print.corrects(known)) {
            ids.hashes[slot] = print.hash;
            return Some(slot as u8);
        }
        self.remember_hash(print.hash)
    }

    pub(super) fn remember_hash(&mut self, hash: u64) -> Option<u8> {
        let ids = self.event_ids.get_or_insert_default();
        if ids.hashes.contains(&hash) {
            return None;
        }
        let slot = ids.total % REMEMBERED_EVENT_IDS;
        *grown(&mut ids.hashes, slot as usize) = hash;
        ids.total += 1;
        Some(slot as u8)
    }
}
