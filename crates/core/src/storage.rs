//! The seam between the engine and what stores it.

use std::ops::{ControlFlow, Range};

use crate::change::{Change, ChangeSet, Totals, UserState};
use crate::error::Result;
use crate::event::Id;
use crate::experiment::Placement;
use crate::history::{ClickSums, Identity, ItemPairsPage, UserHistory};
use crate::index::UserNumber;
use crate::outbox::Delivery;

/// Where a state is kept.
pub trait Storage: Send + Sync {
    /// Passes what is stored to `restore`, in the order of [`Change`]'s variants and of their numbers. It leaves out
    /// what follows from the users, which [`Self::users`] gives.
    fn read(&self, scope: Scope, restore: &mut dyn FnMut(Change) -> Result<()>) -> Result<()>;

    fn users(&self) -> &dyn StoredUsers;

    /// After this the changes survive a killed process, unless they [may lag](ChangeSet::may_lag).
    fn write(&self, changes: ChangeSet<'_>) -> Result<()>;

    /// Waits for the writes that lag. A storage that lets none lag has nothing to do.
    fn finish_writes(&self) -> Result<()> {
        Ok(())
    }

    /// Makes the writes that follow count as one. Until [`Self::release_savepoint`], any other process finds the state
    /// as it is now, and so does the next one after a crash. A second call before then does nothing.
    fn set_savepoint(&self) -> Result<()>;

    fn release_savepoint(&self) -> Result<()>;

    /// Makes every finished write survive a power cut.
    fn sync(&self) -> Result<()>;

    /// Prepares for a quick next start.
    fn flush(&self) -> Result<()>;

    /// Carries out the stored [erasures](crate::erasure), by rewriting the files that they concern.
    fn erase_deleted(&self) -> Result<()>;

    fn size_in_bytes(&self) -> u64;

    /// A short text that is kept beside the state, and that a backup leaves out.
    fn note(&self, name: &str) -> Result<Option<String>>;

    /// Every finished write is made durable first.
    fn set_note(&self, name: &str, text: &str) -> Result<()>;
}

/// Reading some of a store's users. Every write shows, even one that lags.
pub trait StoredUsers: Send + Sync {
    /// `None` if nothing is stored, or if it is in a format whose users can only be read all at once.
    fn totals(&self) -> Result<Option<Totals>>;

    /// Sets how much the store may keep in memory to find users quickly.
    fn set_cache_size(&self, bytes: u64);

    /// So many current pages, in their order.
    fn item_pairs(&self, pages: u32) -> Result<Vec<ItemPairsPage>>;

    fn clicks(&self) -> Result<Vec<(Placement, ClickSums)>>;

    /// What there is of each id.
    fn find(&self, ids: &[&str], extras: Extras) -> Result<Vec<Found>>;

    /// The users with these numbers, in that order.
    fn read_range(&self, numbers: Range<u32>, extras: Extras) -> Result<Vec<StoredUser>>;

    /// Visits the users from a number on, without their pairs.
    fn scan_users(
        &self,
        first: UserNumber,
        visit: &mut dyn FnMut(UserNumber, UserState) -> ControlFlow<()>,
    ) -> Result<()>;

    /// Visits every id that has links.
    fn scan_identities(&self, visit: &mut dyn FnMut(Identity) -> Result<()>) -> Result<()>;
}

/// What [`Storage::read`] passes on.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    Everything,
    /// All but the users and the ids' links.
    Shared,
}

/// What most states have none of, and is only looked for if it is asked for.
#[derive(Clone, Copy)]
pub struct Extras {
    pub identities: bool,
    pub imported_vectors: bool,
}

#[derive(Default)]
pub struct Found {
    pub user: Option<StoredUser>,
    /// With the number that it is stored under.
    pub identity: Option<(u64, Identity)>,
}

pub struct StoredUser {
    pub number: UserNumber,
    pub id: Id,
    pub history: UserHistory,
    pub delivery: Delivery,
    pub imported_vector: Option<Vec<f32>>,
}
