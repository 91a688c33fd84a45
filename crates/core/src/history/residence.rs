//! Users coming into memory and leaving it. That changes no total, and nothing that is stored.

use super::cache::{Cache, CacheTotals};
use super::clicks::ClickSums;
use super::identities::Identity;
use super::ids::id_hash;
use super::item_pairs::ItemPairsPage;
use super::tables::History;
use super::user::UserHistory;
use crate::event::Id;
use crate::experiment::Placement;
use crate::index::{UserIndex, UserNumber, grown};
use crate::sets::LazySet;

impl History {
    /// Whether memory has all that there is of an id, which may be nothing. Otherwise the store has to be asked.
    #[inline]
    pub fn knows_all_of(&self, id: &str) -> bool {
        !self.cache.is_partial()
            || self.users.find(id).is_some()
            || self.identities.holds(id)
            || self.cache.has_looked_for(id)
    }

    pub(crate) fn cache_mut(&mut self) -> &mut Cache {
        &mut self.cache
    }

    /// Starts with every user evicted, from the totals that were stored with them.
    pub(crate) fn start_empty(
        &mut self,
        totals: CacheTotals,
        item_pairs: Vec<ItemPairsPage>,
        clicks: Vec<(Placement, ClickSums)>,
    ) {
        self.cache.start_empty(totals);
        self.item_pairs.restore(item_pairs);
        self.clicks.restore(clicks);
    }

    /// Takes in what the store has of an id. An id's user and its links are always resident together.
    pub(crate) fn admit(
        &mut self,
        id: &Id,
        user: Option<(UserNumber, UserHistory, u32)>,
        identity: Option<(u64, Identity)>,
    ) -> Option<UserIndex> {
        if let Some((number, identity)) = identity {
            self.identities.admit(number, identity);
        }
        let Some((number, history, bytes)) = user else {
            self.cache.note_looked_for(id.clone());
            return None;
        };
        let user = self.users.add(id.clone());
        self.cache.admit(user, number, id_hash(id), bytes);
        // No vector that was cached for this index is theirs.
        self.revision += 1;
        *grown(&mut self.by_user, user.at()) = UserHistory { revision: self.revision, ..history };
        Some(user)
    }

    /// The store must have all the user's changes.
    pub(crate) fn evict(&mut self, user: UserIndex) {
        if !self.cache.is_partial() {
            self.identities.evict_all_but(|id| self.users.find(id).is_some());
        }
        self.identities.evict(&self.users.remove(user));
        self.users.release(user);
        self.cache.evict(user);
        *grown(&mut self.by_user, user.at()) = UserHistory::default();
    }

    /// Drops the id of a forgotten user. Once that is stored, their index and their number go to someone new.
    pub(crate) fn erase(&mut self, user: UserIndex) {
        let id = self.users.remove(user);
        if !id.is_empty() {
            self.cache.erase(user, id);
            self.dirty.users.insert(user);
            self.dirty.user_ids.insert(user);
        }
    }

    /// Works out again what the users who have changed take in memory.
    pub(crate) fn weigh(&mut self, bytes: impl Fn(&str, &UserHistory) -> u32) {
        self.cache.weigh(
            |user| match (self.users.name(user), self.by_user.get(user.at())) {
                ("", _) | (_, None) => 0,
                (id, Some(history)) => bytes(id, history),
            },
        );
    }

    /// Lets go of what was kept only until the store had every change.
    pub(crate) fn note_stored(&mut self) {
        for user in self.cache.take_erased() {
            self.users.release(user);
        }
        let (looked_for, is_partial) = (self.cache.take_looked_for(), self.cache.is_partial());
        self.identities
            .note_stored(looked_for, |id| !is_partial || self.users.find(id).is_some());
    }

    pub(crate) fn take_item_pairs_page(&mut self) -> Option<ItemPairsPage> {
        self.item_pairs.take_page()
    }

    /// How many of the stored pages of items' pairs are current.
    pub(crate) fn item_pairs_pages(&self) -> u32 {
        self.item_pairs.pages()
    }

    pub(crate) fn take_dirty_clicks(&mut self) -> Vec<(Placement, ClickSums)> {
        self.clicks.take_dirty()
    }

    /// After a whole state has been loaded. `pages` is `None` if it was stored with no totals and no table of ids, as
    /// format 1 was. The next commit then writes those.
    pub(crate) fn note_loaded(&mut self, pages: Option<u32>) {
        match pages {
            Some(pages) => self.item_pairs.note_loaded(pages),
            None => {
                for user in self.users.all() {
                    self.dirty.users.insert(user);
                    self.dirty.user_ids.insert(user);
                }
                self.item_pairs.note_unstored();
            }
        }
    }

    /// Drops the record of which pairs have changed, for a history that is never saved.
    pub fn skip_saving(&mut self) {
        self.dirty.pairs = LazySet::default();
        self.dirty.event_ids = LazySet::default();
        self.identities.take_dirty();
        // With users in a store, only this memory knows who has been erased since.
        if !self.cache.is_partial() {
            self.note_stored();
        }
    }
}
