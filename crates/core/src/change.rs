//! Every way in which the stored state can change.
//!
//! RocksDB and a fleet's changelog are two encodings of the same changes, and one function restores from
//! either. Each of those matches on [`Change`] with no wildcard, so a new kind of state does not compile until
//! it is saved, loaded and replicated.

use crate::catalog::Listing;
use crate::erasure::{Erasure, Trace};
use crate::event::Id;
use crate::experiment::Placement;
use crate::history::{
    CacheTotals, ClickSums, Identity, Impressions, ItemPairsPage, Pair, Pairs, UserCounters,
};
use crate::homes::{Note, NoteKey};
use crate::index::{ItemIndex, UserNumber};
use crate::ledger::{PendingReject, Positions};
use crate::model::{ModelHeader, ModelItem, Solved};
use crate::outbox::Delivery;
use crate::progress::Progress;
use crate::ranking::Learned;
use crate::rows::Row;
use crate::signals::{ItemSignals, StreamSignals};

/// How one thing stands now, where `None` is its deletion. Applying a change twice does no harm.
///
/// The variants are in the order that they are restored in: a change needs only those above it. A store knows a
/// `User` by their number, and the engine by their index.
#[derive(Clone, Debug)]
pub enum Change<User = UserNumber> {
    /// The settings that the state remembers, as TOML.
    Settings(String),
    Progress(Box<Progress>),
    Positions(Box<Positions>),
    /// Whether a round of refreshes is running.
    Refresh(bool),
    EventType(u16, String),
    Item(ItemIndex, Box<ItemState>),
    User(User, Option<Box<UserState>>),
    /// The hash of an event id, in one slot of the user's ring.
    EventId(User, u8, Option<u64>),
    Pair(User, ItemIndex, Option<Pair>),
    /// All the pairs of a user who has none yet. A store gives them so, because it decodes users side by side.
    Pairs(User, Pairs),
    Reject(u64, Option<Box<PendingReject>>),
    /// The serving model's header. Its chunks are stored first, so that this change swaps it in.
    Model(Box<ModelHeader>),
    /// A model's number, the chunk's number, and its items.
    ModelChunk(u32, u32, Vec<ModelItem>),
    /// Deletes the chunks of every model before this one.
    DropModelsBefore(u32),
    ImportedUser(User, Option<Vec<f32>>),
    /// Deletes the imported vectors of all users, resident or not.
    DropImportedUsers,
    /// This and the next two are derived from events. A checkpoint writes them, and a crash may lose the latest.
    Signals(Box<StreamSignals>),
    Learned(Box<Learned>),
    LiveItem(ItemIndex, Box<LiveItem>),
    /// This and the next three follow from the users. They let an engine start without reading any.
    Totals(Box<Totals>),
    ItemPairs(Box<ItemPairsPage>),
    /// Under the hash of the placement. Sums over no users are a deletion.
    Clicks(u64, Box<(Placement, ClickSums)>),
    /// Whether the user's id has this hash, by which they can then be found.
    UserId(u32, User, bool),
    /// Under a number of its own. This and the next are for the store alone, and are never restored.
    Erasure(u64, Erasure),
    Trace(Trace),
    /// The links of a merged id or of an account, under a number of their own. With no links it is a deletion.
    Identity(u64, Box<Identity>),
    Note(NoteKey, Option<Box<Note>>),
    /// A row behind change data capture, by the hash of its key.
    Row(u64, Option<Box<Row>>),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Totals {
    pub users: CacheTotals,
    /// About what the catalogue takes in memory, with its model.
    pub catalogue_bytes: u64,
    /// How many ids have ever got links.
    pub identities_made: u64,
    /// How many users have a list pending.
    pub pending: u64,
    pub last_sequence: u64,
    /// How many pages of [`Change::ItemPairs`] are current.
    pub item_pairs_pages: u32,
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
    /// How many of the user's pairs count. It lets a sample be chosen before any pair is read.
    pub pairs: u32,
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

impl<User> Change<User> {
    /// The same change, with its user known in another way. `None` if `find` does not know them.
    #[inline]
    pub fn with_user<Other>(self, find: impl FnOnce(User) -> Option<Other>) -> Option<Change<Other>> {
        Some(match self {
            Self::User(user, state) => Change::User(find(user)?, state),
            Self::EventId(user, slot, hash) => Change::EventId(find(user)?, slot, hash),
            Self::Pair(user, item, pair) => Change::Pair(find(user)?, item, pair),
            Self::Pairs(user, pairs) => Change::Pairs(find(user)?, pairs),
            Self::ImportedUser(user, row) => Change::ImportedUser(find(user)?, row),
            Self::UserId(hash, user, is_present) => Change::UserId(hash, find(user)?, is_present),
            Self::Settings(text) => Change::Settings(text),
            Self::Progress(progress) => Change::Progress(progress),
            Self::Positions(positions) => Change::Positions(positions),
            Self::Refresh(is_running) => Change::Refresh(is_running),
            Self::EventType(number, name) => Change::EventType(number, name),
            Self::Item(item, state) => Change::Item(item, state),
            Self::Reject(number, reject) => Change::Reject(number, reject),
            Self::Model(header) => Change::Model(header),
            Self::ModelChunk(model, chunk, items) => Change::ModelChunk(model, chunk, items),
            Self::DropModelsBefore(model) => Change::DropModelsBefore(model),
            Self::DropImportedUsers => Change::DropImportedUsers,
            Self::Signals(signals) => Change::Signals(signals),
            Self::Learned(learned) => Change::Learned(learned),
            Self::LiveItem(item, live) => Change::LiveItem(item, live),
            Self::Totals(totals) => Change::Totals(totals),
            Self::ItemPairs(page) => Change::ItemPairs(page),
            Self::Clicks(hash, sums) => Change::Clicks(hash, sums),
            Self::Erasure(number, erasure) => Change::Erasure(number, erasure),
            Self::Trace(trace) => Change::Trace(trace),
            Self::Identity(number, identity) => Change::Identity(number, identity),
            Self::Note(key, note) => Change::Note(key, note),
            Self::Row(key, row) => Change::Row(key, row),
        })
    }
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
        Self::of_all(vec![change])
    }

    pub fn of_all(changes: Vec<Change>) -> Self {
        Self { changes: Box::new(changes.into_iter()), is_bulk: false, may_lag: false }
    }
}
