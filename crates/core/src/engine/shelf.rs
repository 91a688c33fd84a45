//! Reading evicted users from the store.

use std::ops::{ControlFlow, Range};
use std::sync::{Arc, OnceLock};

use crate::change::UserState;
use crate::error::{Error, Result};
use crate::history::Identity;
use crate::index::UserNumber;
use crate::storage::{Extras, Found, Storage, StoredUser};

/// The store that an engine was loaded from. It is cheap to clone.
#[derive(Clone)]
pub(super) struct Shelf {
    storage: Arc<dyn Storage>,
    /// The first read that failed. Its users were then taken for unknown, so nothing more may be stored.
    failure: Arc<OnceLock<Error>>,
}

/// A shelf, with what its readers have to know of the state.
pub(super) struct OpenShelf {
    shelf: Shelf,
    extras: Extras,
    items: usize,
}

impl Shelf {
    pub fn new(storage: Arc<dyn Storage>) -> Self {
        Self { storage, failure: Arc::default() }
    }

    pub fn check(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    /// For a state that has so many `items`.
    pub fn open(&self, extras: Extras, items: usize) -> OpenShelf {
        OpenShelf { shelf: self.clone(), extras, items }
    }
}

impl OpenShelf {
    /// If the read fails it finds nothing, and [`Shelf::check`] says why.
    pub fn find(&self, ids: &[&str]) -> Vec<Found> {
        let found = self
            .shelf
            .storage
            .users()
            .find(ids, self.extras)
            .and_then(|found| {
                self.vet(found.iter().filter_map(|found| found.user.as_ref()))?;
                Ok(found)
            });
        self.noting(found)
            .unwrap_or_else(|_| ids.iter().map(|_| Found::default()).collect())
    }

    /// It does not [vet](Self::vet) them, because a retrain reads users whose items are newer than its shelf.
    pub fn read_range(&self, numbers: Range<u32>) -> Result<Vec<StoredUser>> {
        self.noting(self.shelf.storage.users().read_range(numbers, self.extras))
    }

    pub fn scan(
        &self,
        first: u32,
        mut visit: impl FnMut(UserNumber, UserState) -> ControlFlow<()>,
    ) -> Result<()> {
        self.noting(
            self.shelf
                .storage
                .users()
                .scan_users(UserNumber(first), &mut visit),
        )
    }

    pub fn scan_identities(&self, mut visit: impl FnMut(Identity) -> Result<()>) -> Result<()> {
        self.shelf.storage.users().scan_identities(&mut visit)
    }

    /// Makes sure that the users' pairs are of items that the state has.
    pub fn vet<'a>(&self, mut users: impl Iterator<Item = &'a StoredUser>) -> Result<()> {
        let has_stray = |user: &&StoredUser| {
            let mut pairs = user.history.kept_pairs().iter();
            pairs.next_back().is_some_and(|last| last.item.at() >= self.items)
        };
        users.find(has_stray).map_or(Ok(()), |user| {
            self.noting(Err(Error::system(format!(
                "the state is damaged (a pair of user {} has no item). Restore a backup, or rebuild it from the log",
                user.number.0
            ))))
        })
    }

    fn noting<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|error| {
            if self.shelf.failure.set(error.clone()).is_ok() {
                tracing::error!("{error}");
            }
        })
    }
}
