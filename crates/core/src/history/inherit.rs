//! What an account's history takes over from a visitor who is merged into it.

use super::impressions::Impressions;
use super::interleave::{self, Moved};
use super::pair::Pair;
use super::tables::History;
use crate::index::UserIndex;

impl History {
    /// Adds a visitor's count of events, and the hashes of their event ids, to their account's.
    pub(crate) fn inherit(&mut self, account: UserIndex, version: u64, event_ids: &[u64]) {
        self.touch(account).version += version;
        for &hash in event_ids {
            if let Some(slot) = self.by_user[account.at()].remember_hash(hash) {
                self.dirty.event_ids.insert((account, slot));
            }
        }
    }

    /// Adds a visitor's impressions to their account's. An item that either has had since is no longer ignored.
    pub(crate) fn inherit_impressions(&mut self, account: UserIndex, visitor: Option<&Impressions>) {
        if let Some(visitor) = visitor {
            self.change_clicks(account, |history| {
                history.impressions.get_or_insert_default().join(visitor)
            });
        }
        let history = &mut self.by_user[account.at()];
        if let Some(mut impressions) = history.impressions.take() {
            impressions.ignored.retain(|ignored| {
                let pair = self
                    .items
                    .find(&ignored.item)
                    .and_then(|item| history.kept_pairs().get(item));
                pair.is_none_or(|pair| pair.last_time() < ignored.last_time)
            });
            history.impressions = Some(impressions);
        }
    }

    /// The account's pairs that change when it takes in a visitor's, in their new order and with their new places.
    /// [`Self::restore_pair`] then puts each in.
    pub(crate) fn place_among_own(&mut self, account: UserIndex, visitor: &[Pair]) -> Vec<(Pair, Moved)> {
        let history = self.touch(account);
        interleave::interleave(history.kept_pairs(), visitor)
            .into_iter()
            .map(|(item, stats, moved)| (Pair::new(item, history.take_place(), stats), moved))
            .collect()
    }
}
