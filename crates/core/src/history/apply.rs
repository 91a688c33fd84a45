//! What each kind of event does to its user's history.

use super::event_types::UNTYPED;
use super::impressions::Impression;
use super::outcome::{Applied, Effect, PairChange};
use super::pair::{Pair, PairStats};
use super::pairs::Pairs;
use super::tables::History;
use super::user::UserHistory;
use crate::config::ImpressionSettings;
use crate::event::{Action, Event, Op, Time};
use crate::index::{ItemIndex, UserIndex, grown};

impl History {
    pub fn apply(&mut self, event: &Event) -> Applied {
        match &event.op {
            Op::Describe { item, .. } | Op::Hide { item, .. } => Applied::Numbered(self.number_item(item)),
            Op::Forget { user } => {
                let user = self.find_or_add_user(user);
                Applied::Forgot { user, former: self.forget(user) }
            }
            Op::Merge { .. } | Op::Row(_) => Applied::Ignored,
            Op::Pair { user, item, action } => self.act(event, user, item, action),
            Op::Retract { user, item, action } => self.retract(event, user, item, action),
            Op::Block { user, blocked } => self.block(event, user, *blocked),
            Op::Impression { user, .. } => Applied::Shown(self.find_or_add_user(user)),
        }
    }

    /// Whether the user has had an event that could be taken back.
    fn has_acted(&self, user: &str) -> bool {
        let history = self.users.find(user).map(|user| self.user(user));
        history.is_some_and(|history| !history.forgotten && !history.has_only_impressions())
    }

    #[inline]
    fn act(&mut self, event: &Event, user: &str, item: &str, action: &Action) -> Applied {
        let event_type = match action {
            Action::Count { kind, .. } => match self.admit_type(kind) {
                Ok(event_type) => event_type,
                Err(reject) => return Applied::Rejected(reject),
            },
            Action::Delete if !self.has_acted(user) => return Applied::Ignored,
            Action::Delete | Action::Rate(_) => UNTYPED,
        };
        let Some(user) = self.count_event(event, user) else {
            return Applied::Duplicate;
        };
        let seconds = event.happened().map_or(0, Time::seconds);
        self.by_user[user.at()].note_time(seconds);
        let change = match *action {
            Action::Delete => self.items.find(item).and_then(|item| self.delete(user, item)),
            Action::Rate(rating) => Some(self.update(user, item, Some(action), |stats| {
                stats.rate(rating, event.time, seconds)
            })),
            Action::Count { value, .. } => Some(self.update(user, item, Some(action), |stats| {
                stats.add(event_type, value, seconds)
            })),
        };
        if self.user(user).impressions.is_some() && *action != Action::Delete {
            let is_positive = self.types.is_positive(action);
            self.change_clicks(user, |history| {
                history
                    .impressions
                    .get_or_insert_default()
                    .take(item, is_positive, seconds);
            });
        }
        Applied::Acted { user, change: self.if_counted(user, change) }
    }

    /// Moves the user on to their next version. `None` if the event is a duplicate.
    #[inline]
    fn count_event(&mut self, event: &Event, user: &str) -> Option<UserIndex> {
        let user = self.find_or_add_user(user);
        if let Some(id) = &event.id {
            let slot = grown(&mut self.by_user, user.at()).remember_event_id(id, &event.op)?;
            self.dirty.event_ids.insert((user, slot));
        }
        self.touch(user).version += 1;
        Some(user)
    }

    /// No other part hears of a blocked user's pairs.
    #[inline]
    pub(super) fn if_counted(&self, user: UserIndex, change: Option<PairChange>) -> Option<PairChange> {
        change.filter(|_| !self.user(user).is_blocked())
    }

    fn retract(&mut self, event: &Event, user: &str, item: &str, action: &Action) -> Applied {
        if !self.has_acted(user) {
            return Applied::Ignored;
        }
        let Some(user) = self.count_event(event, user) else {
            return Applied::Duplicate;
        };
        let change = match self.stats_without(user, item, action, event.time) {
            Some((index, rest)) if rest.is_empty() => {
                self.delete(user, index).map(PairChange::into_retraction)
            }
            Some((_, rest)) => Some(self.update(user, item, None, |stats| *stats = rest)),
            None => None,
        };
        Applied::Acted { user, change: self.if_counted(user, change) }
    }

    /// What is left of a pair without one of its events. `None` if it has had no such event.
    fn stats_without(
        &self,
        user: UserIndex,
        item: &str,
        action: &Action,
        time: Option<Time>,
    ) -> Option<(ItemIndex, PairStats)> {
        let item = self.items.find(item)?;
        let mut stats = self.user(user).kept_pairs().get(item)?.stats();
        let had_it = match action {
            Action::Count { kind, value } => {
                stats.retract_count(self.types.find(kind)?, *value, time.map_or(0, Time::seconds))
            }
            Action::Rate(rating) => stats.retract_rating(*rating, time),
            Action::Delete => false,
        };
        had_it.then_some((item, stats))
    }

    fn block(&mut self, event: &Event, user: &str, blocked: bool) -> Applied {
        if !blocked && !self.has_acted(user) {
            return Applied::Ignored;
        }
        match self.count_event(event, user) {
            Some(user) => Applied::Blocked { user, is_change: self.set_blocked(user, blocked) },
            None => Applied::Duplicate,
        }
    }

    /// Sets the user's pairs aside, or makes them count again. Returns whether that was a change.
    pub(crate) fn set_blocked(&mut self, user: UserIndex, blocked: bool) -> bool {
        if self.user(user).is_blocked() == blocked {
            return false;
        }
        self.change_clicks(user, |history| match history.set_aside.take() {
            Some(pairs) => history.pairs = *pairs,
            None => history.set_aside = Some(Box::new(std::mem::take(&mut history.pairs))),
        });
        for pair in self.by_user[user.at()].kept_pairs() {
            if blocked {
                self.item_pairs.remove(pair.item);
            } else {
                self.item_pairs.add(pair.item);
            }
        }
        true
    }

    /// A user's pairs in their order, each described as if all its events had just come.
    pub(crate) fn arrivals(&self, user: UserIndex) -> Vec<PairChange> {
        let mut pairs: Vec<&Pair> = self.user(user).pairs.iter().collect();
        pairs.sort_unstable_by_key(|pair| pair.place);
        let arrival = |pair: &Pair| {
            let effect = if self.strength(pair) > 0.0 {
                Effect::Latest
            } else {
                Effect::NotLiked
            };
            PairChange { item: pair.item, earlier: None, effect, likes: (0, self.types.likes(pair)) }
        };
        pairs.into_iter().map(arrival).collect()
    }

    /// Returns false for a duplicate. The user's pairs, version and cached vector stay as they are.
    pub(crate) fn show(
        &mut self,
        user: UserIndex,
        impression: Impression<'_>,
        settings: &ImpressionSettings,
    ) -> bool {
        self.dirty.users.insert(user);
        self.change_clicks(user, |history| {
            history.forgotten = false;
            history.expired = false;
            history.note_time(impression.time);
            history
                .impressions
                .get_or_insert_default()
                .show(impression, settings)
        })
    }

    /// `action` is `None` for a change that takes one back.
    #[inline]
    fn update(
        &mut self,
        user: UserIndex,
        item: &str,
        action: Option<&Action>,
        change: impl FnOnce(&mut PairStats),
    ) -> PairChange {
        let item = self.number_item(item);
        self.dirty.pairs.insert((user, item));
        let history = &mut self.by_user[user.at()];
        let place = history.take_place();
        let earlier = history.kept_pairs_mut().get_mut(item);
        let mut stats = earlier
            .as_ref()
            .map_or_else(PairStats::default, |pair| pair.stats());
        change(&mut stats);
        let mut pair = Pair::new(item, place, stats);
        let (strength, likes) = (self.types.strength(&pair), self.types.likes(&pair));
        let mut effect = if strength > 0.0 {
            Effect::Latest
        } else {
            Effect::NotLiked
        };
        let Some(earlier) = earlier else {
            self.add_pair(user, pair);
            return PairChange { item, earlier: None, effect, likes: (0, likes) };
        };
        let before = self.types.strength(earlier);
        let is_weaker = strength < before
            || (strength == before && !action.is_some_and(|action| self.types.is_positive(action)));
        if effect == Effect::Latest && is_weaker {
            pair.place = earlier.place;
            effect = Effect::Weakened;
        }
        let likes = (self.types.likes(earlier), likes);
        PairChange { item, earlier: Some(std::mem::replace(earlier, pair)), effect, likes }
    }

    #[inline]
    pub(super) fn add_pair(&mut self, user: UserIndex, pair: Pair) {
        let history = &mut self.by_user[user.at()];
        if !history.is_blocked() {
            self.item_pairs.add(pair.item);
        }
        history.kept_pairs_mut().insert(pair);
    }

    pub(super) fn delete(&mut self, user: UserIndex, item: ItemIndex) -> Option<PairChange> {
        let history = &mut self.by_user[user.at()];
        let pair = history.kept_pairs_mut().remove(item)?;
        if !history.is_blocked() {
            self.item_pairs.remove(item);
        }
        self.dirty.pairs.insert((user, item));
        Some(PairChange::removal(pair))
    }

    /// Empties the user's history, and returns the pairs that counted. The id stays until [`Self::erase`].
    pub(crate) fn forget(&mut self, user: UserIndex) -> Pairs {
        let history = self.touch(user);
        let blank = UserHistory {
            forgotten: true,
            revision: history.revision,
            partition: history.partition,
            ..UserHistory::EMPTY
        };
        let former = std::mem::replace(history, blank);
        self.clicks.remove(former.click_counts());
        for pair in &former.pairs {
            self.item_pairs.remove(pair.item);
        }
        for pair in former.kept_pairs() {
            self.dirty.pairs.insert((user, pair.item));
        }
        for slot in 0..former.event_ids().len() {
            self.dirty.event_ids.insert((user, slot as u8));
        }
        former.pairs
    }

    /// The same for a user who has been idle.
    pub(crate) fn expire(&mut self, user: UserIndex) -> Pairs {
        let former = self.forget(user);
        self.by_user[user.at()].expired = true;
        former
    }

    /// Makes a pair the last in its user's sequence, and describes it as if all its events had just come.
    pub(crate) fn move_to_end(&mut self, user: UserIndex, item: ItemIndex) -> Option<PairChange> {
        self.dirty.users.insert(user);
        self.dirty.pairs.insert((user, item));
        let history = &mut self.by_user[user.at()];
        let place = history.take_place();
        let pair = history.pairs.get_mut(item)?;
        pair.place = place;
        let effect = if self.types.strength(pair) > 0.0 {
            Effect::Latest
        } else {
            Effect::NotLiked
        };
        Some(PairChange { item, earlier: None, effect, likes: (0, self.types.likes(pair)) })
    }
}
