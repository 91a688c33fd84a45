//! Every user's pairs, and what each kind of event does to them.
//!
//! The result depends only on the order of each user's own events, so it is the same from a file
//! or a topic keyed by user, in batches of any size.

mod ids;
mod look_ahead;
mod pair;
mod summary;
mod weights;

use xxhash_rust::xxh3::xxh3_64;

pub(crate) use ids::Ids;
pub(crate) use look_ahead::{EVENTS_AHEAD, Upcoming};
pub(crate) use pair::Pair;
pub(crate) use summary::{Spread, Summary};
pub(crate) use weights::{UNTYPED, Weights};

use super::Recipe;
use crate::event::{Action, Change, Event, Time};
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
    /// In order of item.
    pub pairs: Vec<Pair>,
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
    /// Whether the pair is now there with a positive strength.
    pub is_liked: bool,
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
            Change::Pair { user, item, action } => {
                let user = self.users.find_or_add(user);
                let history = grown(&mut self.by_user, user.at());
                let event_id_slot = match event.id.as_deref().map(|id| history.remember_event_id(id)) {
                    Some(None) => return Applied::Duplicate,
                    slot => slot.flatten(),
                };
                self.revision += 1;
                (history.version, history.revision, history.forgotten) =
                    (history.version + 1, self.revision, false);
                let change = match *action {
                    Action::Delete => self.items.find(item).and_then(|item| self.delete(user, item)),
                    Action::Rate(rating) => {
                        Some(self.update(user, item, event, |facts| facts.rate(rating, event.time)))
                    }
                    Action::Count { ref kind, value } => {
                        let kind = self.weights.kind(kind);
                        Some(self.update(user, item, event, |facts| facts.add(kind, value)))
                    }
                };
                Applied::Acted { user, change, event_id_slot }
            }
        }
    }

    #[inline]
    fn update(
        &mut self,
        user: UserIndex,
        item: &str,
        event: &Event,
        change: impl FnOnce(&mut Facts),
    ) -> PairChange {
        let item = self.items.find_or_add(item);
        let history = &mut self.by_user[user.at()];
        let position = history.position(item);
        let mut facts = position.map_or_else(|_| Facts::default(), |at| history.pairs[at].facts());
        change(&mut facts);
        facts.last_time = facts.last_time.max(event.happened().map_or(0, Time::seconds));
        let pair = Pair::new(item, history.next_place, facts);
        history.next_place = history.next_place.saturating_add(1);
        let is_liked = self.weights.strength(&pair) > 0.0;
        self.put(user, position, pair);
        PairChange { item, is_new: position.is_err(), is_liked }
    }

    #[inline]
    fn put(&mut self, user: UserIndex, position: Result<usize, usize>, pair: Pair) {
        let pairs = &mut self.by_user[user.at()].pairs;
        match position {
            Ok(at) => pairs[at] = pair,
            Err(at) => {
                *grown(&mut self.item_pairs, pair.item.at()) += 1;
                self.pairs += 1;
                // Pairs are most of the memory, so they grow by less than the usual doubling.
                if pairs.len() == pairs.capacity() {
                    pairs.reserve_exact(2 + pairs.len() / 6);
                }
                pairs.insert(at, pair);
            }
        }
    }

    pub fn delete(&mut self, user: UserIndex, item: ItemIndex) -> Option<PairChange> {
        let history = self.by_user.get_mut(user.at())?;
        history.pairs.remove(history.position(item).ok()?);
        self.item_pairs[item.at()] -= 1;
        self.pairs -= 1;
        Some(PairChange { item, is_new: false, is_liked: false })
    }

    /// Makes a pair the last in its user's sequence. Returns whether it is liked.
    pub fn move_to_end(&mut self, user: UserIndex, item: ItemIndex) -> bool {
        let history = &mut self.by_user[user.at()];
        let Ok(at) = history.position(item) else { return false };
        history.pairs[at].place = history.next_place;
        history.next_place = history.next_place.saturating_add(1);
        self.weights.strength(&history.pairs[at]) > 0.0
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
        self.user_mut(user).pairs = pairs;
    }

    /// Puts back one pair. Returns whether it is new.
    pub fn restore_pair(&mut self, user: UserIndex, pair: Pair) -> bool {
        let position = self.user_mut(user).position(pair.item);
        self.put(user, position, pair);
        position.is_err()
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
            pairs: Vec::new(),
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

    /// How many ratings there are, and their mean.
    pub fn mean_rating(&self) -> (usize, f32) {
        let ratings = self.by_user.iter().flat_map(|user| &user.pairs).filter_map(Pair::rating);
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
    fn position(&self, item: ItemIndex) -> Result<usize, usize> {
        self.pairs.binary_search_by_key(&item, |pair| pair.item)
    }

    #[inline]
    pub fn pair(&self, item: ItemIndex) -> Option<&Pair> {
        self.position(item).ok().map(|at| &self.pairs[at])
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
