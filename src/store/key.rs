//! The keys of format 1: one letter for the table, then big-endian numbers.
//!
//! Keys hold no ids, so a forgotten id cannot linger in RocksDB's indexes or manifest.

use smallvec::SmallVec;

use crate::index::{ItemIndex, UserIndex};

/// The variants are in the order of their bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Key {
    /// The remembered settings, as TOML.
    Settings,
    Progress,
    Positions,
    /// The name of an event type.
    Kind(u16),
    Item(ItemIndex),
    User(UserIndex),
    /// A hash of one of the user's latest event ids, in a ring.
    EventId(UserIndex, u8),
    Pair(UserIndex, ItemIndex),
    Published(UserIndex),
    Reject(u64),
    /// The serving model's header. Its chunks are written first, so that this key swaps it in.
    Model,
    /// A model's number, and the chunk's.
    ModelChunk(u32, u32),
    ImportedUser(UserIndex),
    Signals,
    LiveItem(ItemIndex),
}

pub(super) type KeyBytes = SmallVec<[u8; 12]>;

impl Key {
    #[inline]
    pub(super) fn encode(self) -> KeyBytes {
        let one = |table: u8, number: u32| {
            let [a, b, c, d] = number.to_be_bytes();
            KeyBytes::from_slice(&[table, a, b, c, d])
        };
        let two = |table: u8, first: u32, second: u32| {
            let mut bytes = one(table, first);
            bytes.extend_from_slice(&second.to_be_bytes());
            bytes
        };
        match self {
            Self::Settings => one(b'a', 0),
            Self::Progress => one(b'b', 0),
            Self::Positions => one(b'c', 0),
            Self::Kind(kind) => one(b'd', kind.into()),
            Self::Item(item) => one(b'e', item.0),
            Self::User(user) => one(b'f', user.0),
            Self::EventId(user, slot) => two(b'g', user.0, slot.into()),
            Self::Pair(user, item) => two(b'h', user.0, item.0),
            Self::Published(user) => one(b'i', user.0),
            Self::Reject(number) => two(b'j', (number >> 32) as u32, number as u32),
            Self::Model => one(b'k', 0),
            Self::ModelChunk(model, chunk) => two(b'l', model, chunk),
            Self::ImportedUser(user) => one(b'm', user.0),
            Self::Signals => one(b'n', 0),
            Self::LiveItem(item) => one(b'o', item.0),
        }
    }

    #[inline]
    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let number = |at: usize| Some(u32::from_be_bytes(bytes.get(at..at + 4)?.try_into().ok()?));
        let first = number(1)?;
        Some(match bytes[0] {
            b'a' => Self::Settings,
            b'b' => Self::Progress,
            b'c' => Self::Positions,
            b'd' => Self::Kind(first.try_into().ok()?),
            b'e' => Self::Item(first.into()),
            b'f' => Self::User(first.into()),
            b'g' => Self::EventId(first.into(), number(5)?.try_into().ok()?),
            b'h' => Self::Pair(first.into(), number(5)?.into()),
            b'i' => Self::Published(first.into()),
            b'j' => Self::Reject(u64::from(first) << 32 | u64::from(number(5)?)),
            b'k' => Self::Model,
            b'l' => Self::ModelChunk(first, number(5)?),
            b'm' => Self::ImportedUser(first.into()),
            b'n' => Self::Signals,
            b'o' => Self::LiveItem(first.into()),
            _ => return None,
        })
    }
}
