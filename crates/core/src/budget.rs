//! What things take in memory, and how much of a budget that leaves for users.
//!
//! The costs are estimates from counts, and never measurements, so that a replay under a budget repeats. Each
//! includes what the thing takes during a retrain. docs/memory.md lists them, with the peaks measured under a budget.

use std::ops::RangeInclusive;

use foldin_als::LANES;
use serde::{Deserialize, Deserializer};

use crate::error::{Error, Result};
use crate::settings::{Section, bytes, parsed};

/// The rest is for the estimates' error, and for the system's cache of the store's files.
const SHARE_OF_MACHINE: f64 = 0.6;
/// The program, RocksDB's write buffers and Kafka's queues.
const PROCESS: u64 = 90_000_000;
/// The store's own cache, which holds its indexes and filters, gets one part in this many of the budget.
const BUDGET_PER_STORE_CACHE: u64 = 24;
const STORE_CACHE: RangeInclusive<u64> = 8_000_000..=2_000_000_000;
/// A budget must leave at least this for users.
const LEAST_ROOM: u64 = 1_000_000;
/// What users get if the machine's own limit leaves less. Earlier releases ran there, so that is no error.
const ROOM_ON_A_SMALL_MACHINE: u64 = 32_000_000;

/// A user's rows in the tables, which stay allocated after the user has left.
const USER_ROWS: u64 = 300;
/// The rest of a user, apart from their id, pairs, lists and vectors.
const USER: u64 = 150;
/// A user has a vector from training, one from a fold-in, and one in the next retrain.
const VECTORS_PER_USER: u64 = 3;
const PAIR: u64 = 64;
const IDENTITY: u64 = 250;
const ITEM: u64 = 450;
/// Two models' rows with their indexes, and a retrain's copy.
const VECTORS_PER_ITEM: u64 = 4;
/// What each of an item's first pairs adds to its neighbours, transitions and companions.
const EARLY_PAIR: u64 = 220;
const CAPTURED_ROW: u64 = 400;

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default)]
pub struct MemorySettings {
    budget: Budget,
    #[serde(deserialize_with = "size_or_off")]
    cache: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default)]
enum Budget {
    #[default]
    Off,
    /// A share of the machine's memory.
    Auto,
    Bytes(u64),
}

/// How much memory an engine may use, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Limits {
    /// For the whole process.
    pub budget: Option<u64>,
    /// For the resident users.
    pub cache: Option<u64>,
    /// Whether the user chose the budget.
    pub is_strict: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Costs {
    vector: u64,
    lists: u64,
}

/// What is in memory however many users are evicted.
pub(crate) struct Catalogue {
    pub items: usize,
    pub early_pairs: u64,
    /// Of the text, the attributes and the items' own vectors.
    pub bytes: u64,
    pub captured_rows: usize,
}

impl<'de> Deserialize<'de> for Budget {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parsed(
            deserializer,
            "a size such as 1500MB or 2GiB, auto or off",
            |text| match text {
                "off" => Some(Self::Off),
                "auto" => Some(Self::Auto),
                _ => bytes(text).map(Self::Bytes),
            },
        )
    }
}

fn size_or_off<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u64>, D::Error> {
    parsed(deserializer, "a size such as 500MB, or off", |text| match text {
        "off" => Some(None),
        _ => bytes(text).map(Some),
    })
}

impl Section for MemorySettings {
    const PREFIX: &str = "memory.";
}

impl MemorySettings {
    /// `machine` gives the memory of the machine or the container, if that can be found.
    pub fn limits(self, machine: impl FnOnce() -> Option<u64>) -> Limits {
        let budget = match self.budget {
            Budget::Off => None,
            Budget::Auto => machine().map(|bytes| (bytes as f64 * SHARE_OF_MACHINE) as u64),
            Budget::Bytes(bytes) => Some(bytes),
        };
        Limits { budget, cache: self.cache, is_strict: matches!(self.budget, Budget::Bytes(_)) }
    }
}

impl Limits {
    pub const NONE: Self = Self { budget: None, cache: None, is_strict: false };

    pub fn is_none(self) -> bool {
        self.budget.is_none() && self.cache.is_none()
    }

    pub(crate) fn store_cache(self) -> u64 {
        (self.budget.unwrap_or(0) / BUDGET_PER_STORE_CACHE).clamp(*STORE_CACHE.start(), *STORE_CACHE.end())
    }

    /// What the budget leaves beside a catalogue of so many bytes. It bounds the cache, and a retrain's sample.
    pub(crate) fn room(self, catalogue: u64) -> Result<u64> {
        let Some(budget) = self.budget else {
            return Ok(u64::MAX);
        };
        let process = PROCESS + self.store_cache();
        let room = budget.saturating_sub(process + catalogue);
        if !self.is_strict {
            return Ok(room.max(ROOM_ON_A_SMALL_MACHINE));
        } else if room >= LEAST_ROOM {
            return Ok(room);
        }
        let [budget, process, catalogue, least] =
            [budget, process, catalogue, process + catalogue + LEAST_ROOM]
                .map(|bytes| bytes.div_ceil(1_000_000));
        Err(Error::usage(format!(
            "memory.budget is too small: it is {budget}MB, but the catalogue with its model takes {catalogue}MB so far, and \
             the process itself {process}MB. Raise it above {least}MB, or lower model.rank. Nothing is lost"
        )))
    }

    pub(crate) fn cache_room(self, catalogue: u64) -> Result<u64> {
        Ok(self.room(catalogue)?.min(self.cache.unwrap_or(u64::MAX)))
    }
}

impl Costs {
    /// `lists` gives the length of each list that is published for a user.
    pub fn new(width: usize, lists: impl Iterator<Item = usize>) -> Self {
        Self {
            vector: (width.next_multiple_of(LANES) * size_of::<f32>()) as u64,
            lists: lists.map(|length| 24 + 4 * length as u64).sum(),
        }
    }

    pub fn vector(self) -> u64 {
        self.vector
    }

    /// `other_bytes` are those of the id, the event ids and the impressions.
    pub fn user(self, pairs: usize, other_bytes: usize) -> u64 {
        USER_ROWS
            + USER
            + self.lists
            + VECTORS_PER_USER * self.vector
            + PAIR * pairs as u64
            + other_bytes as u64
    }

    /// What the cache holds beside its users.
    pub fn beside_users(vacant_rows: usize, identities: u64) -> u64 {
        USER_ROWS * vacant_rows as u64 + IDENTITY * identities
    }

    pub fn catalogue(self, Catalogue { items, early_pairs, bytes, captured_rows }: Catalogue) -> u64 {
        (ITEM + VECTORS_PER_ITEM * self.vector) * items as u64
            + EARLY_PAIR * early_pairs
            + bytes
            + CAPTURED_ROW * captured_rows as u64
    }
}
