//! Every user's pairs, and what each kind of event does to them.
//!
//! The result depends only on the order of each user's own events, so it is the same from a file
//! or a topic keyed by user, in batches of any size.

mod event_types;
mod ids;
mod look_ahead;
mod outcome;
mod outliers;
mod pair;
mod pairs;
mod summary;
mod user;

pub use event_types::{EventTypes, UNTYPED};
use foldin_als::prefetch_at;
pub use ids::{EVENTS_AHEAD, Ids};
pub use look_ahead::Upcoming;
pub use outcome::{Applied, Effect, PairChange};
pub use outliers::{LatestTime, RatingScale};
pub use pair::{Pair, PairStats, Rating, Tally};
pub use pairs::Pairs;
pub use summary::{Spread, Summary};
pub use user::{UserCounters, UserHistory};

use crate::config::ModelConfig;
use crate::event::{Action, Event, Id, Op, Reject, Time};
use crate::index::{ItemIndex, UserIndex, grown};
use crate::sets::{IndexSet, LazySet};

pub struct History {
    users: Ids<UserIndex>,
    items: Ids<ItemIndex>,
    types: EventTypes,
    by_user: Vec<UserHistory>,
    item_pairs: Vec<u32>,
    pairs: u64,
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
            types: EventTypes::new(config),
            by_user: Vec::new(),
            item_pairs: Vec::new(),
            pairs: 0,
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

    /// An unknown user has an empty history.
    #[inline]
    pub fn user(&self, user: UserIndex) -> &UserHistory {
        static NOBODY: UserHistory = UserHistory::EMPTY;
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
            Op::Pair { user, item, action } => self.act(event, user, item, action),
        }
    }

    #[inline]
    fn act(&mut self, event: &Event, user: &str, item: &str, action: &Action) -> Applied {
        let event_type = match action {
            Action::Count { kind, .. } => match self.admit_type(kind) {
                Ok(event_type) => event_type,
                Err(reject) => return Applied::Rejected(reject),
            },
            Action::Delete if self.users.find(user).is_none_or(|user| self.user(user).forgotten) => {
                return Applied::Ignored;
            }
            Action::Delete | Action::Rate(_) => UNTYPED,
        };
        let user = self.users.find_or_add(user);
        if let Some(id) = &event.id {
            let Some(slot) = grown(&mut self.by_user, user.at()).remember_event_id(id) else {
                return Applied::Duplicate;
            };
            self.dirty.event_ids.insert((user, slot));
        }
        self.touch(user).version += 1;
        let seconds = event.happened().map_or(0, Time::seconds);
        let change = match *action {
            Action::Delete => self.items.find(item).and_then(|item| self.delete(user, item)),
            Action::Rate(rating) => Some(self.update(user, item, action, |stats| {
                stats.rate(rating, event.time, seconds)
            })),
            Action::Count { value, .. } => {
                Some(self.update(user, item, action, |stats| stats.add(event_type, value, seconds)))
            }
        };
        Applied::Acted { user, change }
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

    #[inline]
    fn update(
        &mut self,
        user: UserIndex,
        item: &str,
        action: &Action,
        change: impl FnOnce(&mut PairStats),
    ) -> PairChange {
        let item = self.number_item(item);
        self.dirty.pairs.insert((user, item));
        let history = &mut self.by_user[user.at()];
        let place = history.take_place();
        let earlier = history.pairs.get_mut(item);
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
            return PairChange { item, is_new: true, effect, likes: (0, likes) };
        };
        let before = self.types.strength(earlier);
        let is_weaker = strength < before || (strength == before && !self.types.is_positive(action));
        if effect == Effect::Latest && is_weaker {
            pair.place = earlier.place;
            effect = Effect::Weakened;
        }
        let likes = (self.types.likes(earlier), likes);
        *earlier = pair;
        PairChange { item, is_new: false, effect, likes }
    }

    #[inline]
    fn add_pair(&mut self, user: UserIndex, pair: Pair) {
        *grown(&mut self.item_pairs, pair.item.at()) += 1;
        self.pairs += 1;
        self.by_user[user.at()].pairs.insert(pair);
    }

    fn delete(&mut self, user: UserIndex, item: ItemIndex) -> Option<PairChange> {
        self.by_user[user.at()].pairs.remove(item)?;
        self.item_pairs[item.at()] -= 1;
        self.pairs -= 1;
        self.dirty.pairs.insert((user, item));
        Some(PairChange::removal(item))
    }

    /// Empties the user's history, and returns the pairs that it had. The id stays until [`Self::erase`].
    pub(crate) fn forget(&mut self, user: UserIndex) -> Pairs {
        let history = self.touch(user);
        let blank = UserHistory {
            forgotten: true,
            revision: history.revision,
            partition: history.partition,
            ..UserHistory::EMPTY
        };
        let former = std::mem::replace(history, blank);
        for pair in &former.pairs {
            self.item_pairs[pair.item.at()] -= 1;
            self.dirty.pairs.insert((user, pair.item));
        }
        for slot in 0..former.event_ids().len() {
            self.dirty.event_ids.insert((user, slot as u8));
        }
        self.pairs -= former.pairs.len() as u64;
        former.pairs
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
        Some(PairChange { item, is_new: true, effect, likes: (0, self.types.likes(pair)) })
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
        for pair in &pairs {
            *grown(&mut self.item_pairs, pair.item.at()) += 1;
        }
        self.pairs += pairs.len() as u64;
        grown(&mut self.by_user, user.at()).pairs = pairs;
    }

    /// Puts back one pair, or removes it. Returns `None` if there was none to remove.
    pub(crate) fn restore_pair(
        &mut self,
        user: UserIndex,
        item: ItemIndex,
        pair: Option<Pair>,
    ) -> Option<PairChange> {
        let Some(pair) = pair else {
            self.user(user).pair(item)?;
            self.touch(user);
            return self.delete(user, item);
        };
        let effect = self.effect_of_restoring(user, &pair);
        self.dirty.pairs.insert((user, item));
        let earlier_likes = self
            .user(user)
            .pair(item)
            .map_or(0, |earlier| self.types.likes(earlier));
        let likes = (earlier_likes, self.types.likes(&pair));
        let earlier = self.touch(user).pairs.get_mut(item);
        let is_new = earlier.is_none();
        match earlier {
            Some(earlier) => *earlier = pair,
            None => self.add_pair(user, pair),
        }
        Some(PairChange { item, is_new, effect, likes })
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
