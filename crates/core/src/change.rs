//! Every way in which the stored state can change, and the seam between the engine and what stores it.
//!
//! RocksDB and a fleet's changelog are two encodings of the same changes, and one function restores from
//! either. Each of those matches on [`Change`] with no wildcard, so a new kind of state does not compile until
//! it is saved, loaded and replicated.

use crate::catalog::Listing;
use crate::error::Result;
use crate::event::Id;
use crate::history::{Identity, Impressions, Pair, Pairs, UserCounters};
use crate::homes::{Note, NoteKey};
use crate::index::{ItemIndex, UserIndex};
use crate::ledger::{PendingReject, Positions};
use crate::model::{ModelHeader, ModelItem, Solved};
use crate::outbox::Delivery;
use crate::progress::Progress;
use crate::ranking::Learned;
use crate::rows::Row;
use crate::signals::{ItemSignals, StreamSignals};

/// How one thing stands now, where `None` is its deletion. Applying a change twice does no harm.
///
/// The variants are in the order that they are restored in: a change needs only those above it.
#[derive(Clone, Debug)]
pub enum Change {
    /// The settings that the state remembers, as TOML.
    Settings(String),
    Progress(Box<Progress>),
    Positions(Box<Positions>),
    /// Whether a round of refreshes is running.
    Refresh(bool),
    EventType(u16, String),
    Item(ItemIndex, Box<ItemState>),
    User(UserIndex, Option<Box<UserState>>),
    /// The hash of an event id, in one slot of the user's ring.
    EventId(UserIndex, u8, Option<u64>),
    Pair(UserIndex, ItemIndex, Option<Pair>),
    /// All the pairs of a user who has none yet. A store gives them so, because it decodes users side by side.
    Pairs(UserIndex, Pairs),
    Reject(u64, Option<Box<PendingReject>>),
    /// The serving model's header. Its chunks are stored first, so that this change swaps it in.
    Model(Box<ModelHeader>),
    /// A model's number, the chunk's number, and its items.
    ModelChunk(u32, u32, Vec<ModelItem>),
    /// Deletes the chunks of every model before this one.
    DropModelsBefore(u32),
    ImportedUser(UserIndex, Option<Vec<f32>>),
    /// This and the next two are derived from events. A checkpoint writes them, and a crash may lose the latest.
    Signals(Box<StreamSignals>),
    Learned(Box<Learned>),
    LiveItem(ItemIndex, Box<LiveItem>),
    /// The links of a merged id or of an account, under a number of their own. With no links it is a deletion.
    Identity(u64, Box<Identity>),
    Note(NoteKey, Option<Box<Note>>),
    /// A row behind change data capture, by the hash of its key.
    Row(u64, Option<Box<Row>>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct ItemState {
    pub id: Id,
    pub listing: Listing,
}

#[derive(Clone, Debug, PartialEq)]
pub struct UserState {
    pub id: Id,
    pub counters: UserCounters,
    pub impressions: Option<Box<Impressions>>,
    pub delivery: Delivery,
}

/// What has been derived for one item since the serving model was trained.
#[derive(Clone, Debug, PartialEq)]
pub struct LiveItem {
    /// The model that `row` and `solved` belong to. They are void under any other.
    pub model: u32,
    /// Empty while the item keeps its trained row.
    pub row: Vec<f32>,
    pub solved: Solved,
    pub signals: ItemSignals,
}

/// Changes that are stored whole or not at all. They are made as they are read, so a set of any size takes
/// little memory.
pub struct ChangeSet<'a> {
    pub changes: Box<dyn Iterator<Item = Change> + 'a>,
    /// Set if there are too many to collect. They then come in the order of [`Change`]'s variants and of their
    /// numbers, and none comes twice.
    pub is_bulk: bool,
    /// Set if the write may finish in the background. Every later use of the storage waits for it, and fails if it
    /// has failed.
    pub may_lag: bool,
}

impl ChangeSet<'_> {
    pub fn of(change: Change) -> Self {
        Self { changes: Box::new(std::iter::once(change)), is_bulk: false, may_lag: false }
    }
}

/// Where a state is kept.
pub trait Storage: Send + Sync {
    /// Passes everything that is stored to `restore`, in the order of [`Change`]'s variants and of their numbers.
    fn read(&self, restore: &mut dyn FnMut(Change) -> Result<()>) -> Result<()>;

    /// After this the changes survive a killed process, unless they [may lag](ChangeSet::may_lag).
    fn write(&self, changes: ChangeSet<'_>) -> Result<()>;

    /// Waits for the writes that lag. A storage that lets none lag has nothing to do.
    fn finish_writes(&self) -> Result<()> {
        Ok(())
    }

    /// Makes every finished write survive a power cut.
    fn sync(&self) -> Result<()>;

    /// Prepares for a quick next start.
    fn flush(&self) -> Result<()>;

    /// Rewrites the files, so that nothing deleted is left in them.
    fn erase_deleted(&self) -> Result<()>;

    fn size_in_bytes(&self) -> u64;

    /// A short text that is kept beside the state, and that a backup leaves out.
    fn note(&self, name: &str) -> Result<Option<String>>;

    /// Every finished write is made durable first.
    fn set_note(&self, name: &str, text: &str) -> Result<()>;
}
