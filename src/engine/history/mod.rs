//! Every user's pairs, and what each kind of event does to them.
//!
//! The result depends only on the order of each user's own events, so it is the same from a file
//! or a topic keyed by user, in batches of any size.

mod ids;
mod look_ahead;
mod outliers;
mod pair;
mod pairs;
mod summary;
mod weights;

use xxhash_rust::xxh3::xxh3_64;

pub(crate) use ids::Ids;
pub(crate) use look_ahead::{EVENTS_AHEAD, Upcoming};
pub(crate) use outliers::RatingScale;
pub(crate) use pair::Pair;
pub(crate) use pairs::Pairs;
pub(crate) use summary::{Spread, Summary};
pub(crate) use weights::{UNTYPED, Weights};

use super::Recipe;
use crate::event::{Action, Change, Event, Reject, Time};
use crate::index::{ItemIndex, UserIndex, grown};
use crate::store::records::{Facts, UserRecord};

/// An event id among this many of the user's latest marks a duplicate.
const REMEMBERED_EVENT_IDS: u64 = 100;

pub(crate) struct History {
    pub users: Ids<UserIndex>,
    pub items: Ids<ItemIndex>,
    pub weights: Weights,
    by_user: Vec<UserHistory>,
    item_pairs: Vec<u32>,
    pairs: u64,
    /// Counts changes since the process started.
    revision: u64,
}

#[derive(Default)]
pub(crate) struct UserHistory {
    pub pairs: Pairs,
    /// The user's events so far.
    pub version: u64,
    pub next_place: u32,
    pub forgotten: bool,
    /// In a fleet, the partition that the user's events are in.
    pub partition: Option<i32>,
    /// The history's revision at this user's last change.
    pub revision: u64,
    pub event_ids: Option<Box<EventIds>>,
}

/// Hashes of the latest event ids, in a ring.
#[derive(Default)]
pub(crate) struct EventIds {
    pub hashes: Vec<u64>,
    pub total: u64,
}

/// What an event did.
pub(crate) enum Applied {
    Duplicate,
    Rejected(Reject),
    /// A `delete` for a user who is unknown or forgotten. It must not bring them into being.
    Ignored,
    /// `change` is `None` for the deletion of a pair that was not there.
    Acted {
        user: UserIndex,
        change: Option<PairChange>,
        event_id_slot: Option<u8>,
    },
    Forgot {
        user: UserIndex,
        former: UserHistory,
    },
    Catalogued(ItemIndex),
}

pub(crate) struct PairChange {
    pub item: ItemIndex,
    pub is_new: bool,
    pub effect: Effect,
}

/// What a change does to the sequence of a user's liked items. A pair is liked while its strength is positive.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Effect {
    /// The item is now the latest that the user likes.
    Latest,
    /// A dislike, a refund or a lower rating left the pair liked. It keeps its place in the sequence.
    Weakened,
    NotLiked,
    Removed,
}

impl History {
    pub fn new(recipe: &Recipe) -> Self {
        let (users, items) = Default::default();
        Self {
            users,
            items,
            weights: Weights::new(recipe),
            by_user: Vec::new(),
            item_pairs: Vec::new(),
            pairs: 0,
            revision: 0,
        }
    }

    pub fn apply(&mut self, event: &Event) -> Applied {
        match &event.change {
            Change::Describe { item, .. } | Change::Hide { item, .. } => {
                Applied::Catalogued(self.items.find_or_add(item))
            }
            Change::Forget { user } => {
                let user = self.users.find_or_add(user);
                Applied::Forgot { user, former: self.forget(user) }
            }
            Change::Pair { user, item, action } => self.act(event, user, item, action),
        }
    }

    #[inline]
    fn act(&mut self, event: &Event, user: &str, item: &str, action: &Action) -> Applied {
        let kind = match action {
            Action::Count { kind, .. } => match self.weights.admit(kind) {
                Ok(kind) => kind,
                Err(reject) => return Applied::Rejected(reject),
            },
            Action::Delete if self.users.find(user).is_none_or(|user| self.user(user).forgotten) => {
                return Applied::Ignored;
            }
            Action::Delete | Action::Rate(_) => UNTYPED,
        };
        let user = self.users.find_or_add(user);
        let history = grown(&mut self.by_user, user.at());
        let event_id_slot = match event.id.as_deref().map(|id| history.remember_event_id(id)) {
            Some(None) => return Applied::Duplicate,
            slot => slot.flatten(),
        };
        self.revision += 1;
        history.version += 1;
        history.revision = self.revision;
        history.forgotten = false;
        let change = match *action {
            Action::Delete => self.items.find(item).and_then(|item| self.delete(user, item)),
            Action::Rate(rating) => {
                Some(self.update(user, item, event, action, |facts| facts.rate(rating, event.time)))
            }
            Action::Count { value, .. } => {
                Some(self.update(user, item, event, action, |facts| facts.add(kind, value)))
            }
        };
        Applied::Acted { user, change, event_id_slot }
    }

    #[inline]
    fn update(
        &mut self,
        user: UserIndex,
        item: &str,
        event: &Event,
        action: &Action,
        change: impl FnOnce(&mut Facts),
    ) -> PairChange {
        let item = self.items.find_or_add(item);
        let history = &mut self.by_user[user.at()];
        let place = history.next_place;
        history.next_place = place.saturating_add(1);
        let earlier = history.pairs.get_mut(item);
        let mut facts = earlier.as_ref().map_or_else(Facts::default, |pair| pair.facts());
        change(&mut facts);
        facts.last_time = facts.last_time.max(event.happened().map_or(0, Time::seconds));
        let mut pair = Pair::new(item, place, facts);
        let strength = self.weights.strength(&pair);
        let mut effect = if strength > 0.0 { Effect::Latest } else { Effect::NotLiked };
        let Some(earlier) = earlier else {
            self.add_pair(user, pair);
            return PairChange { item, is_new: true, effect };
        };
        let before = self.weights.strength(earlier);
        let is_weaker = strength < before || (strength == before && !self.weights.is_positive(action));
        if effect == Effect::Latest && is_weaker {
            pair.place = earlier.place;
            effect = Effect::Weakened;
        }
        *earlier = pair;
        PairChange { item, is_new: false, effect }
    }

    #[inline]
    fn add_pair(&mut self, user: UserIndex, pair: Pair) {
        *grown(&mut self.item_pairs, pair.item.at()) += 1;
        self.pairs += 1;
        self.by_user[user.at()].pairs.insert(pair);
    }

    pub fn delete(&mut self, user: UserIndex, item: ItemIndex) -> Option<PairChange> {
        self.by_user.get_mut(user.at())?.pairs.remove(item)?;
        self.item_pairs[item.at()] -= 1;
        self.pairs -= 1;
        Some(PairChange { item, is_new: false, effect: Effect::Removed })
    }

    /// Makes a pair the last in its user's sequence.
    pub fn move_to_end(&mut self, user: UserIndex, item: ItemIndex) -> Effect {
        let history = &mut self.by_user[user.at()];
        let Some(pair) = history.pairs.get_mut(item) else { return Effect::NotLiked };
        pair.place = history.next_place;
        history.next_place = history.next_place.saturating_add(1);
        if self.weights.strength(pair) > 0.0 { Effect::Latest } else { Effect::NotLiked }
    }

    /// The liked items among `pairs`, oldest first.
    pub fn liked_in_order(&self, pairs: &Pairs) -> Vec<ItemIndex> {
        let liked = pairs.iter().filter(|pair| self.weights.strength(pair) > 0.0);
        let mut liked: Vec<(u32, ItemIndex)> = liked.map(|pair| (pair.place, pair.item)).collect();
        liked.sort_unstable_by_key(|&(place, _)| place);
        liked.iter().map(|&(_, item)| item).collect()
    }

    /// Empties the user's history, and returns what it was.
    pub fn forget(&mut self, user: UserIndex) -> UserHistory {
        self.revision += 1;
        let partition = self.user(user).partition;
        let blank =
            UserHistory { forgotten: true, revision: self.revision, partition, ..UserHistory::default() };
        let former = std::mem::replace(grown(&mut self.by_user, user.at()), blank);
        former.pairs.iter().for_each(|pair| self.item_pairs[pair.item.at()] -= 1);
        self.pairs -= former.pairs.len() as u64;
        former
    }

    /// Puts back all of a user's stored pairs, in order of item.
    pub fn restore_pairs(&mut self, user: UserIndex, pairs: Vec<Pair>) {
        pairs.iter().for_each(|pair| *grown(&mut self.item_pairs, pair.item.at()) += 1);
        self.pairs += pairs.len() as u64;
        self.user_mut(user).pairs = Pairs::from_sorted(pairs);
    }

    /// Puts back one pair.
    pub fn restore_pair(&mut self, user: UserIndex, pair: Pair) -> PairChange {
        let (item, is_liked) = (pair.item, self.weights.strength(&pair) > 0.0);
        let earlier = self.user_mut(user).pairs.get_mut(item);
        let effect = match &earlier {
            _ if !is_liked => Effect::NotLiked,
            Some(earlier) if earlier.place == pair.place => Effect::Weakened,
            _ => Effect::Latest,
        };
        let is_new = earlier.is_none();
        match earlier {
            Some(earlier) => *earlier = pair,
            None => self.add_pair(user, pair),
        }
        PairChange { item, is_new, effect }
    }

    /// For putting back what is stored beside the pairs.
    pub fn user_mut(&mut self, user: UserIndex) -> &mut UserHistory {
        grown(&mut self.by_user, user.at())
    }

    /// Notes that a user is being changed other than by an event, which voids their cached vector.
    pub fn touch(&mut self, user: UserIndex) -> &mut UserHistory {
        self.revision += 1;
        let history = grown(&mut self.by_user, user.at());
        (history.revision, history.forgotten) = (self.revision, false);
        history
    }

    #[inline]
    pub fn user(&self, user: UserIndex) -> &UserHistory {
        static NOBODY: UserHistory = UserHistory {
            pairs: Pairs::new(),
            version: 0,
            next_place: 0,
            forgotten: false,
            partition: None,
            revision: 0,
            event_ids: None,
        };
        self.by_user.get(user.at()).unwrap_or(&NOBODY)
    }

    /// The users who are not forgotten.
    pub fn present_users(&self) -> impl Iterator<Item = UserIndex> {
        self.users.all().filter(|&user| !self.user(user).forgotten)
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

    fn all_pairs(&self) -> impl Iterator<Item = &Pair> {
        self.by_user.iter().flat_map(|user| &user.pairs)
    }

    /// How many ratings are on the scale, and their mean.
    pub fn mean_rating(&self, scale: RatingScale) -> (usize, f32) {
        let ratings = self.all_pairs().filter_map(Pair::rating).filter(|&rating| scale.holds(rating));
        let (count, sum) =
            ratings.fold((0, 0.0), |(count, sum), rating| (count + 1, sum + f64::from(rating)));
        (count, (sum / count.max(1) as f64) as f32)
    }

    /// A pair's facts as the events that would make them: each type, its value, and a rating's own time.
    pub fn amounts(&self, pair: &Pair) -> Vec<(&str, f64, Option<Time>)> {
        let facts = pair.facts();
        let sums = facts.sums.iter().map(|&(kind, sum)| (self.weights.name(kind), sum, None));
        sums.chain(facts.rating.map(|(rating, time)| ("rating", rating.into(), time))).collect()
    }

    /// Whether two users have pairs, and two items: the least that a model can learn from.
    pub fn can_teach(&self) -> bool {
        self.by_user.iter().filter(|user| !user.pairs.is_empty()).nth(1).is_some()
            && self.item_pairs.iter().filter(|&&pairs| pairs > 0).nth(1).is_some()
    }
}

impl UserHistory {
    #[inline]
    pub fn pair(&self, item: ItemIndex) -> Option<&Pair> {
        self.pairs.get(item)
    }

    /// Takes on what a stored record says beside the pairs.
    pub fn restore(&mut self, record: &UserRecord) {
        (self.version, self.next_place, self.forgotten) =
            (record.version, record.next_place, record.forgotten);
        self.partition = record.partition;
        if record.event_ids > 0 {
            self.event_ids.get_or_insert_default().total = record.event_ids;
        }
    }

    /// The ring slot that the id went into; `None` if it was there already.
    fn remember_event_id(&mut self, id: &str) -> Option<u8> {
        let (ids, hash) = (self.event_ids.get_or_insert_default(), xxh3_64(id.as_bytes()));
        if ids.hashes.contains(&hash) {
            return None;
        }
        let slot = ids.total % REMEMBERED_EVENT_IDS;
        *grown(&mut ids.hashes, slot as usize) = hash;
        ids.total += 1;
        Some(slot as u8)
    }
}
