//! Putting back what was stored, or what a fleet's changelog says.

use super::ids::id_hash;
use super::impressions::Impressions;
use super::outcome::{Effect, PairChange};
use super::pair::Pair;
use super::pairs::Pairs;
use super::tables::History;
use super::user::UserCounters;
use crate::event::Id;
use crate::index::{ItemIndex, UserIndex, UserNumber, grown};

impl History {
    /// Stored types come back in the order of their numbers.
    pub(crate) fn restore_type(&mut self, name: &str) {
        self.types.restore(name);
    }

    pub(crate) fn restore_item(&mut self, item: ItemIndex, id: Id) {
        if self.items.name(item).is_empty() {
            self.items.restore(item, id);
        }
    }

    /// Gives a stored user their index, while a whole state is being loaded. They come in the order of their numbers.
    pub(crate) fn add_stored_user(&mut self, number: UserNumber, id: &Id) -> UserIndex {
        let user = self.users.add(id.clone());
        self.cache.add_loaded(user, number, id_hash(id));
        user
    }

    pub(crate) fn restore_user(&mut self, user: UserIndex, counters: UserCounters) {
        self.touch(user).set_counters(counters);
    }

    pub(crate) fn restore_impressions(&mut self, user: UserIndex, impressions: Option<Box<Impressions>>) {
        self.change_clicks(user, |history| {
            let shown = impressions
                .as_ref()
                .and_then(|impressions| impressions.recent.back());
            history.note_time(shown.map_or(0, |showing| showing.time));
            history.impressions = impressions;
        });
    }

    pub(crate) fn restore_event_id(&mut self, user: UserIndex, slot: u8, hash: Option<u64>) {
        grown(&mut self.by_user, user.at()).set_event_id(slot, hash);
        self.dirty.event_ids.insert((user, slot));
    }

    /// Puts back all the stored pairs of a user who has none yet.
    pub(crate) fn restore_pairs(&mut self, user: UserIndex, pairs: Pairs) {
        let history = grown(&mut self.by_user, user.at());
        history.note_time(pairs.iter().map(Pair::last_time).max().unwrap_or(0));
        *history.kept_pairs_mut() = pairs;
        for pair in &history.pairs {
            self.item_pairs.add(pair.item);
        }
    }

    /// Puts back one pair, or removes it. Returns `None` if no pair that counts has changed.
    pub(crate) fn restore_pair(
        &mut self,
        user: UserIndex,
        item: ItemIndex,
        pair: Option<Pair>,
    ) -> Option<PairChange> {
        let Some(pair) = pair else {
            self.user(user).kept_pairs().get(item)?;
            self.touch(user);
            let change = self.delete(user, item).map(PairChange::into_retraction);
            return self.if_counted(user, change);
        };
        let effect = self.effect_of_restoring(user, &pair);
        self.dirty.pairs.insert((user, item));
        let earlier_likes = self
            .user(user)
            .pair(item)
            .map_or(0, |earlier| self.types.likes(earlier));
        let likes = (earlier_likes, self.types.likes(&pair));
        let history = self.touch(user);
        history.note_time(pair.last_time());
        let earlier = match history.kept_pairs_mut().get_mut(item) {
            Some(earlier) => Some(std::mem::replace(earlier, pair)),
            None => {
                self.add_pair(user, pair);
                None
            }
        };
        self.if_counted(user, Some(PairChange { item, earlier, effect, likes }))
    }

    /// A pair that comes with the place that it had was weakened, since any other event moves it to the end.
    pub(crate) fn effect_of_restoring(&self, user: UserIndex, pair: &Pair) -> Effect {
        match self.user(user).pair(pair.item) {
            _ if self.strength(pair) <= 0.0 => Effect::NotLiked,
            Some(earlier) if earlier.place == pair.place => Effect::Weakened,
            _ => Effect::Latest,
        }
    }
}
