//! Every user's pairs, and what each kind of event does to them.
//!
//! The result depends only on the order of each user's own events, so it is the same from a file
//! or a topic keyed by user, in batches of any size.

mod clicks;
mod event_ids;
mod event_types;
mod identities;
mod ids;
mod impressions;
mod interleave;
mod look_ahead;
mod outcome;
mod outliers;
mod pair;
mod pairs;
mod summary;
mod user;

pub use clicks::{ClickSums, ClickTotals};
pub use event_types::{EventTypes, UNTYPED};
use foldin_als::prefetch_at;
pub use identities::{Identities, Identity, Links};
pub use ids::{EVENTS_AHEAD, Ids};
pub(crate) use impressions::REMEMBERED_ITEMS;
pub use impressions::{ClickCount, Ignored, Impression, Impressions, Showing};
pub use interleave::Moved;
pub use look_ahead::Upcoming;
pub use outcome::{Applied, Effect, PairChange};
pub use outliers::{LatestTime, RatingScale};
pub use pair::{Pair, PairStats, Purchases, Rating, Tally};
pub use pairs::Pairs;
pub use summary::{Spread, Summary};
pub(crate) use user::NOBODY;
pub use user::{UserCounters, UserHistory};

use crate::config::{ImpressionSettings, ModelConfig};
use crate::event::{Action, Event, Id, Op, Reject, Time};
use crate::index::{ItemIndex, UserIndex, grown};
use crate::sets::{IndexSet, LazySet};

pub struct History {
    users: Ids<UserIndex>,
    items: Ids<ItemIndex>,
    identities: Identities,
    types: EventTypes,
    by_user: Vec<UserHistory>,
    item_pairs: Vec<u32>,
    pairs: u64,
    clicks: ClickTotals,
    /// Counts changes since the process started.
    revision: u64,
    dirty: Dirty,
}

/// What has changed since it was last saved.
#[derive(Default)]
pub(crate) struct Dirty {
    pub types: Vec<u16>,
    pub new_items: IndexSet<ItemIndex>,
    pub users: IndexSet<UserIndex>,
    pub event_ids: LazySet<(UserIndex, u8)>,
    pub pairs: LazySet<(UserIndex, ItemIndex)>,
}

impl History {
    pub fn new(config: &ModelConfig) -> Self {
        Self {
            users: Ids::default(),
            items: Ids::default(),
            identities: Identities::default(),
            types: EventTypes::new(config),
            by_user: Vec::new(),
            item_pairs: Vec::new(),
            pairs: 0,
            clicks: ClickTotals::default(),
            revision: 0,
            dirty: Dirty::default(),
        }
    }

    #[inline]
    pub fn users(&self) -> &Ids<UserIndex> {
        &self.users
    }

    #[inline]
    pub fn items(&self) -> &Ids<ItemIndex> {
        &self.items
    }

    #[inline]
    pub fn types(&self) -> &EventTypes {
        &self.types
    }

    pub fn identities(&self) -> &Identities {
        &self.identities
    }

    pub(crate) fn identities_mut(&mut self) -> &mut Identities {
        &mut self.identities
    }

    /// The id itself, or that of the account that it was merged into.
    #[inline]
    pub fn resolve<'a>(&'a self, id: &'a str) -> &'a str {
        self.identities.account_of(id).map_or(id, Id::as_str)
    }

    /// The user whom an event or a question with this id is about.
    #[inline]
    pub fn find_user(&self, id: &str) -> Option<UserIndex> {
        self.users.find(self.resolve(id))
    }

    /// Whether the user's history has gone to an account, and only their tombstone is left to publish.
    pub(crate) fn is_merged(&self, user: UserIndex) -> bool {
        self.identities.account_of(self.users.name(user)).is_some()
    }

    /// Whether the event concerns other ids than its user's. [`Self::apply`] alone does not do for it.
    #[inline]
    pub(crate) fn is_linked(&self, event: &Event) -> bool {
        match &event.op {
            Op::Merge { .. } => true,
            Op::Forget { user } => self.identities.get(user).is_some(),
            _ => event
                .user()
                .is_some_and(|user| self.identities.account_of(user).is_some()),
        }
    }

    /// An unknown user has an empty history.
    #[inline]
    pub fn user(&self, user: UserIndex) -> &UserHistory {
        self.by_user.get(user.at()).unwrap_or(&NOBODY)
    }

    /// The users who are not forgotten.
    pub fn present_users(&self) -> impl Iterator<Item = UserIndex> {
        self.users.all().filter(|&user| !self.user(user).forgotten)
    }

    #[inline]
    pub fn strength(&self, pair: &Pair) -> f32 {
        self.types.strength(pair)
    }

    #[inline]
    pub fn item_pairs(&self, item: ItemIndex) -> u32 {
        self.item_pairs.get(item.at()).copied().unwrap_or(0)
    }

    pub fn pairs(&self) -> u64 {
        self.pairs
    }

    pub fn clicks(&self) -> &ClickTotals {
        &self.clicks
    }

    pub fn is_blocked(&self, user: &str) -> bool {
        self.find_user(user)
            .is_some_and(|user| self.user(user).is_blocked())
    }

    /// Whether the user has had an event that could be taken back.
    fn has_acted(&self, user: &str) -> bool {
        let history = self.users.find(user).map(|user| self.user(user));
        history.is_some_and(|history| !history.forgotten && !history.has_only_impressions())
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// The liked items among `pairs`, oldest first.
    pub fn liked_in_order(&self, pairs: &Pairs) -> Vec<ItemIndex> {
        let liked = pairs.iter().filter(|pair| self.strength(pair) > 0.0);
        let mut liked: Vec<(u32, ItemIndex)> = liked.map(|pair| (pair.place, pair.item)).collect();
        liked.sort_unstable_by_key(|&(place, _)| place);
        liked.iter().map(|&(_, item)| item).collect()
    }

    /// A pair as the events that would make it: each type, its value, and a rating's own time.
    pub fn amounts(&self, pair: &Pair) -> Vec<(&str, f64, Option<Time>)> {
        let PairStats { tallies, rating } = pair.stats();
        let sums = tallies
            .iter()
            .map(|tally| (self.types.name(tally.event_type), tally.sum, None));
        sums.chain(rating.map(|rating| ("rating", rating.value.into(), rating.rated_at)))
            .collect()
    }

    /// Each of a few users' pair with one item.
    pub(crate) fn pairs_with(
        &self,
        item: ItemIndex,
        users: &[UserIndex],
    ) -> impl Iterator<Item = Option<&Pair>> {
        look_ahead::find_in_each(
            users
                .iter()
                .map(|&user| self.user(user).pairs.around(item))
                .collect(),
            item,
        )
    }

    /// Whether two users have pairs, and two items: the least that a model can learn from.
    pub fn can_teach(&self) -> bool {
        self.by_user
            .iter()
            .filter(|user| !user.pairs.is_empty())
            .nth(1)
            .is_some()
            && self
                .item_pairs
                .iter()
                .filter(|&&pairs| pairs > 0)
                .nth(1)
                .is_some()
    }

    fn all_pairs(&self) -> impl Iterator<Item = &Pair> {
        self.by_user.iter().flat_map(|user| &user.pairs)
    }

    /// How many ratings are on the scale, and their mean.
    pub fn mean_rating(&self, scale: RatingScale) -> (usize, f32) {
        let ratings = self
            .all_pairs()
            .filter_map(Pair::rating)
            .filter(|&rating| scale.holds(rating));
        let (count, sum) = ratings.fold((0, 0.0), |(count, sum), rating| {
            (count + 1, sum + f64::from(rating))
        });
        (count, (sum / count.max(1) as f64) as f32)
    }

    pub fn rating_scale(&self) -> RatingScale {
        RatingScale::among(&self.by_user)
    }

    pub fn latest_time(&self) -> LatestTime {
        LatestTime::of(self.all_pairs().map(Pair::last_time).collect())
    }

    pub fn summary(&self) -> Summary {
        let digest = summary::digest(&self.by_user, &self.users, &self.items, &self.types);
        Summary::new(&self.by_user, &self.item_pairs, digest)
    }

    /// Prepares for the next few events, by asking early for the memory that they will touch.
    /// No result depends on it.
    pub fn look_ahead(&self, events: &[Event]) -> Upcoming {
        let additions = || events.iter().filter_map(Event::addition);
        let upcoming = Upcoming {
            users: self.users.guess(additions().map(|(user, ..)| user)),
            items: self.items.guess(additions().map(|(_, item, _)| item)),
        };
        upcoming
            .users
            .iter()
            .for_each(|user| prefetch_at(&self.by_user, user.at()));
        upcoming
            .items
            .iter()
            .for_each(|item| prefetch_at(&self.item_pairs, item.at()));
        upcoming
            .users
            .iter()
            .for_each(|&user| look_ahead::prefetch_pairs(&self.user(user).pairs));
        upcoming
    }

    pub fn apply(&mut self, event: &Event) -> Applied {
        match &event.op {
            Op::Describe { item, .. } | Op::Hide { item, .. } => Applied::Numbered(self.number_item(item)),
            Op::Forget { user } => {
                let user = self.users.find_or_add(user);
                Applied::Forgot { user, former: self.forget(user) }
            }
            Op::Merge { .. } | Op::Row(_) => Applied::Ignored,
            Op::Pair { user, item, action } => self.act(event, user, item, action),
            Op::Retract { user, item, action } => self.retract(event, user, item, action),
            Op::Block { user, blocked } => self.block(event, user, *blocked),
            Op::Impression { user, .. } => Applied::Shown(self.users.find_or_add(user)),
        }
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
        let user = self.users.find_or_add(user);
        if let Some(id) = &event.id {
            let slot = grown(&mut self.by_user, user.at()).remember_event_id(id, &event.op)?;
            self.dirty.event_ids.insert((user, slot));
        }
        self.touch(user).version += 1;
        Some(user)
    }

    /// No other part hears of a blocked user's pairs.
    #[inline]
    fn if_counted(&self, user: UserIndex, change: Option<PairChange>) -> Option<PairChange> {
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
        let pairs = self.by_user[user.at()].kept_pairs();
        for pair in pairs {
            let count = grown(&mut self.item_pairs, pair.item.at());
            *count = if blocked { *count - 1 } else { *count + 1 };
        }
        let count = pairs.len() as u64;
        self.pairs = if blocked {
            self.pairs - count
        } else {
            self.pairs + count
        };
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
            history
                .impressions
                .get_or_insert_default()
                .show(impression, settings)
        })
    }

    /// Changes a user, and keeps the totals of clicks in step.
    fn change_clicks<T>(&mut self, user: UserIndex, change: impl FnOnce(&mut UserHistory) -> T) -> T {
        let history = grown(&mut self.by_user, user.at());
        self.clicks.remove(history.click_counts());
        let result = change(history);
        self.clicks.add(history.click_counts());
        result
    }

    /// Notes that the user is about to change, which voids their cached vector and ends being forgotten.
    #[inline]
    fn touch(&mut self, user: UserIndex) -> &mut UserHistory {
        self.revision += 1;
        self.dirty.users.insert(user);
        let history = grown(&mut self.by_user, user.at());
        history.revision = self.revision;
        history.forgotten = false;
        history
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
    fn add_pair(&mut self, user: UserIndex, pair: Pair) {
        let history = &mut self.by_user[user.at()];
        if !history.is_blocked() {
            *grown(&mut self.item_pairs, pair.item.at()) += 1;
            self.pairs += 1;
        }
        history.kept_pairs_mut().insert(pair);
    }

    fn delete(&mut self, user: UserIndex, item: ItemIndex) -> Option<PairChange> {
        let history = &mut self.by_user[user.at()];
        let pair = history.kept_pairs_mut().remove(item)?;
        if !history.is_blocked() {
            self.item_pairs[item.at()] -= 1;
            self.pairs -= 1;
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
            self.item_pairs[pair.item.at()] -= 1;
        }
        for pair in former.kept_pairs() {
            self.dirty.pairs.insert((user, pair.item));
        }
        for slot in 0..former.event_ids().len() {
            self.dirty.event_ids.insert((user, slot as u8));
        }
        self.pairs -= former.pairs.len() as u64;
        former.pairs
    }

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

    /// Drops the id of a forgotten user. Their number is then given to someone new.
    pub(crate) fn erase(&mut self, user: UserIndex) {
        self.users.erase(user);
        self.dirty.users.insert(user);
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

    pub(crate) fn set_partition(&mut self, user: UserIndex, partition: i32) {
        grown(&mut self.by_user, user.at()).partition = Some(partition);
    }

    /// The number of a user who is about to change, which they are given if they have none.
    pub(crate) fn number_user(&mut self, id: &str) -> UserIndex {
        let user = self.users.find_or_add(id);
        self.touch(user);
        user
    }

    /// The item's number, which it is given if it has none.
    #[inline]
    pub(crate) fn number_item(&mut self, id: &str) -> ItemIndex {
        self.items.find(id).unwrap_or_else(|| {
            let item = self.items.find_or_add(id);
            self.dirty.new_items.insert(item);
            item
        })
    }

    /// The number of an event's type, unless that is one type too many.
    #[inline]
    pub(crate) fn admit_type(&mut self, name: &str) -> Result<u16, Reject> {
        if let Some(event_type) = self.types.find(name) {
            return Ok(event_type);
        }
        self.types
            .admit(name)
            .inspect(|&event_type| self.dirty.types.push(event_type))
    }

    /// The number of a type that another member of the fleet has admitted.
    pub(crate) fn adopt_type(&mut self, name: &str) -> u16 {
        let known = self.types.count();
        let event_type = self.types.adopt(name);
        self.dirty.types.extend(known..self.types.count());
        event_type
    }

    /// Gives the event types the weights of another model config.
    pub(crate) fn reweigh(&mut self, config: &ModelConfig) {
        self.types.reweigh(config);
    }

    /// Drops the record of which pairs have changed, for a history that is never saved.
    pub fn skip_saving(&mut self) {
        self.dirty.pairs = LazySet::default();
        self.dirty.event_ids = LazySet::default();
        self.identities.take_dirty();
    }

    pub(crate) fn dirty(&mut self) -> &mut Dirty {
        &mut self.dirty
    }

    /// Stored types come back in the order of their numbers.
    pub(crate) fn restore_type(&mut self, name: &str) {
        self.types.restore(name);
    }

    pub(crate) fn restore_item(&mut self, item: ItemIndex, id: Id) {
        if self.items.name(item).is_empty() {
            self.items.restore(item, id);
        }
    }

    pub(crate) fn restore_user(&mut self, user: UserIndex, id: Id, counters: UserCounters) {
        if self.users.name(user).is_empty() {
            self.users.restore(user, id);
        }
        self.touch(user).set_counters(counters);
    }

    pub(crate) fn restore_impressions(&mut self, user: UserIndex, impressions: Option<Box<Impressions>>) {
        self.change_clicks(user, |history| history.impressions = impressions);
    }

    pub(crate) fn restore_event_id(&mut self, user: UserIndex, slot: u8, hash: Option<u64>) {
        let ids = grown(&mut self.by_user, user.at())
            .event_ids
            .get_or_insert_default();
        *grown(&mut ids.hashes, slot.into()) = hash.unwrap_or(0);
        // The slots that a `forget` has emptied are the ring's last.
        while ids.hashes.last() == Some(&0) {
            ids.hashes.pop();
        }
        self.dirty.event_ids.insert((user, slot));
    }

    /// Puts back all the stored pairs of a user who has none yet.
    pub(crate) fn restore_pairs(&mut self, user: UserIndex, pairs: Pairs) {
        let history = grown(&mut self.by_user, user.at());
        *history.kept_pairs_mut() = pairs;
        for pair in &history.pairs {
            *grown(&mut self.item_pairs, pair.item.at()) += 1;
        }
        self.pairs += history.pairs.len() as u64;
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
        let earlier = match self.touch(user).kept_pairs_mut().get_mut(item) {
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
