//! What the history holds, and the questions that it answers. The files beside this one change it.

use foldin_als::prefetch_at;

use super::cache::Cache;
use super::clicks::ClickTotals;
use super::event_types::EventTypes;
use super::identities::Identities;
use super::ids::{EVENTS_AHEAD, Few, Ids, id_hash};
use super::item_pairs::ItemPairs;
use super::look_ahead::{self, Upcoming};
use super::outliers::{LatestTime, RatingScale};
use super::pair::{Pair, PairStats};
use super::pairs::Pairs;
use super::summary::{Summarizer, Summary};
use super::user::{NOBODY, UserHistory};
use crate::config::ModelConfig;
use crate::event::{Event, Id, Op, Reject, Time};
use crate::index::{ItemIndex, UserIndex, grown};
use crate::sets::{IndexSet, LazySet};

pub struct History {
    pub(super) users: Ids<UserIndex>,
    pub(super) items: Ids<ItemIndex>,
    pub(super) identities: Identities,
    pub(super) types: EventTypes,
    pub(super) by_user: Vec<UserHistory>,
    pub(super) cache: Cache,
    pub(super) item_pairs: ItemPairs,
    pub(super) clicks: ClickTotals,
    /// Counts changes since the process started.
    pub(super) revision: u64,
    pub(super) dirty: Dirty,
}

/// What has changed since it was last saved.
#[derive(Default)]
pub(crate) struct Dirty {
    pub types: Vec<u16>,
    pub new_items: IndexSet<ItemIndex>,
    pub users: IndexSet<UserIndex>,
    /// The users whose ids have been added or erased.
    pub user_ids: IndexSet<UserIndex>,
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
            cache: Cache::default(),
            item_pairs: ItemPairs::default(),
            clicks: ClickTotals::default(),
            revision: 0,
            dirty: Dirty::default(),
        }
    }

    /// The resident users. Every other question here is about them alone too, unless it says otherwise.
    #[inline]
    pub fn users(&self) -> &Ids<UserIndex> {
        &self.users
    }

    /// How many users there are, resident or not.
    pub fn user_count(&self) -> usize {
        self.users.count() + self.cache.evicted_users()
    }

    #[inline]
    pub fn cache(&self) -> &Cache {
        &self.cache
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

    /// How many users have the item, resident or not.
    #[inline]
    pub fn item_pairs(&self, item: ItemIndex) -> u32 {
        self.item_pairs.of(item)
    }

    /// Of all users, resident or not.
    pub fn pairs(&self) -> u64 {
        self.item_pairs.total()
    }

    /// The sum over the items of their first few pairs, which is what an item's signals and neighbours grow with.
    pub fn early_pairs(&self) -> u64 {
        self.item_pairs.early()
    }

    /// Of all users, resident or not.
    pub fn clicks(&self) -> &ClickTotals {
        &self.clicks
    }

    pub fn is_blocked(&self, user: &str) -> bool {
        self.find_user(user)
            .is_some_and(|user| self.user(user).is_blocked())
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
    pub fn is_enough_to_train_on(&self) -> bool {
        let with_pairs = self.by_user.iter().filter(|user| !user.pairs.is_empty());
        let items = self.item_pairs.counts().iter().filter(|&&pairs| pairs > 0);
        with_pairs.take(2).count() + self.cache.evicted_users() >= 2 && items.take(2).count() == 2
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
        let mut summarizer = Summarizer::new(&self.items, &self.types);
        for user in self.users.all() {
            summarizer.add(self.users.name(user), &self.user(user).pairs);
        }
        summarizer.finish()
    }

    /// Prepares for changes to the pairs of these few users and items, by asking early for the memory that they will
    /// touch. No result depends on it.
    pub fn look_ahead<'a>(&self, pairs: impl Iterator<Item = (&'a Id, &'a Id)> + Clone) -> Upcoming {
        let upcoming = Upcoming {
            users: self.users.guess(pairs.clone().map(|(user, _)| user)),
            items: self.items.guess(pairs.map(|(_, item)| item)),
        };
        upcoming.users.iter().for_each(|&user| self.prefetch_user(user));
        upcoming
            .items
            .iter()
            .for_each(|item| prefetch_at(self.item_pairs.counts(), item.at()));
        upcoming.users.iter().for_each(|&user| self.prefetch_pairs(user));
        upcoming
    }

    /// The same for changes to a few users' own records, each with the items of their list.
    pub fn look_ahead_to_lists<'a>(
        &self,
        lists: impl Iterator<Item = (&'a Id, &'a [Id])> + Clone,
    ) -> Few<UserIndex> {
        let users = self.users.guess(lists.clone().map(|(user, _)| user));
        users.iter().for_each(|&user| self.prefetch_user(user));
        for (_, listed) in lists {
            self.items.guess(listed.iter().take(EVENTS_AHEAD));
        }
        users
    }

    #[inline]
    pub fn prefetch_user(&self, user: UserIndex) {
        prefetch_at(&self.by_user, user.at());
        self.cache.prefetch(user);
    }

    #[inline]
    pub fn prefetch_pairs(&self, user: UserIndex) {
        look_ahead::prefetch_pairs(&self.user(user).pairs);
    }

    /// Changes a user, and keeps the totals of clicks in step.
    pub(super) fn change_clicks<T>(
        &mut self,
        user: UserIndex,
        change: impl FnOnce(&mut UserHistory) -> T,
    ) -> T {
        self.cache.note_change(user);
        let history = grown(&mut self.by_user, user.at());
        self.clicks.remove(history.click_counts());
        let result = change(history);
        self.clicks.add(history.click_counts());
        result
    }

    /// Notes that the user is about to change, which voids their cached vector and ends being forgotten.
    #[inline]
    pub(super) fn touch(&mut self, user: UserIndex) -> &mut UserHistory {
        self.revision += 1;
        self.dirty.users.insert(user);
        self.cache.note_change(user);
        let history = grown(&mut self.by_user, user.at());
        history.revision = self.revision;
        history.forgotten = false;
        history.expired = false;
        history
    }

    /// Notes that the user was active at `seconds`.
    #[inline]
    pub(crate) fn note_activity(&mut self, user: UserIndex, seconds: u32) {
        if seconds > self.user(user).last_time {
            grown(&mut self.by_user, user.at()).note_time(seconds);
            self.dirty.users.insert(user);
        }
    }

    pub(crate) fn set_partition(&mut self, user: UserIndex, partition: i32) {
        grown(&mut self.by_user, user.at()).partition = Some(partition);
    }

    /// The index of a resident user, or else of a new one.
    #[inline]
    pub(super) fn find_or_add_user(&mut self, id: &str) -> UserIndex {
        self.users.find(id).unwrap_or_else(|| {
            let user = self.users.add(id.into());
            self.cache.add_new(
                user,
                id_hash(id),
                self.identities.holds(id) || self.cache.has_looked_for(id),
            );
            self.dirty.user_ids.insert(user);
            user
        })
    }

    /// The same for a user who is about to change.
    pub(crate) fn number_user(&mut self, id: &str) -> UserIndex {
        let user = self.find_or_add_user(id);
        self.touch(user);
        user
    }

    /// The item's number, which it is given if it has none.
    #[inline]
    pub(crate) fn number_item(&mut self, id: &str) -> ItemIndex {
        self.items.find(id).unwrap_or_else(|| {
            let item = self.items.add(id.into());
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

    pub(crate) fn dirty(&mut self) -> &mut Dirty {
        &mut self.dirty
    }
}
