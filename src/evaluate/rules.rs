//! The simple rules that anyone would try first, as baselines.
//!
//! They keep their own counts, so no change to the engine's signals moves them. From the engine they take only
//! the items' numbers, whose a merged id is, which events are positive, and which items a user's list may hold.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};
use foldin_core::engine::State;
use foldin_core::event::{Event, Id, Op};
use foldin_core::index::{ItemIndex, grown};
use foldin_core::select::Top;

/// Trending's half-lives, in events. The last one fills up the other rules' short lists.
const HALF_LIVES: [u32; 3] = [25, 250, 2500];
/// An item follows this many of its user's items before it, the nearer ones with more weight.
const TRANSITION_REACH: usize = 5;
/// The session kNN starts from this many of the user's last items, and takes this many of each one's latest
/// users. The nearest of them vote for this many of their own last items.
const KNN_OWN_ITEMS: usize = 10;
const KNN_USERS_PER_ITEM: usize = 50;
const KNN_NEIGHBOURS: usize = 100;
const KNN_VOTED_ITEMS: usize = 20;
/// The search for a user's latest items reads at most this many events for each place in the list.
const LATEST_EVENTS_PER_PLACE: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rule {
    /// With the half-life at this position in `HALF_LIVES`.
    Trending(usize),
    Transitions,
    /// V-SKNN (Ludewig and Jannach, 2018), with a user's last events as the session.
    SessionKnn,
    OwnLatest,
    OwnFrequent,
}

pub(super) struct Rules {
    users: HashMap<Id, u32>,
    /// Each user's items, oldest first.
    sequences: Vec<Vec<ItemIndex>>,
    /// How often each user took each item. It is `None` unless lists may repeat items.
    own_counts: Option<Vec<HashMap<ItemIndex, f32>>>,
    /// Each item's users, oldest first.
    takers: Vec<Vec<u32>>,
    /// For each item, the weight of each item that followed it.
    transitions: Vec<HashMap<ItemIndex, f32>>,
    trending: [Trending; HALF_LIVES.len()],
}

/// Items by a count that halves every so many events.
struct Trending {
    half_life: f64,
    events: u64,
    /// Each item's `log2 Σ 2^(event / half_life)`, over the numbers of its events. New events weigh more, so
    /// that old counts need no decay. It is positive, so its bits are in the order of its values.
    counts: Vec<Option<f64>>,
    /// `None` while the past is counted, which is quicker with nothing to keep in order.
    order: Option<BTreeSet<(Reverse<u64>, ItemIndex)>>,
}

impl Rule {
    /// The name in a report. The trending rules share theirs, and the best of them is reported.
    pub fn name(self) -> &'static str {
        match self {
            Self::Trending(_) => "best_trending",
            Self::Transitions => "transitions",
            Self::SessionKnn => "session_knn",
            Self::OwnLatest => "own_latest",
            Self::OwnFrequent => "own_frequent",
        }
    }

    pub fn half_life(self) -> Option<u32> {
        match self {
            Self::Trending(at) => Some(HALF_LIVES[at]),
            _ => None,
        }
    }
}

impl Rules {
    /// The rules after `events`, which are in time order, and which `state` has taken in.
    pub fn of_log(state: &State, events: &[&Event]) -> Self {
        let mut rules = Self::new(state);
        events.iter().for_each(|event| rules.learn(state, event));
        rules.trending.iter_mut().for_each(Trending::keep_in_order);
        rules
    }

    /// The rules for a state whose log is not at hand. Each liked pair stands for one event, at its last time.
    pub fn of_history(state: &State) -> Self {
        let history = state.history();
        let mut pairs = Vec::new();
        for user in history.present_users() {
            let own = history.user(user);
            for pair in own.pairs.iter().filter(|pair| history.strength(pair) > 0.0) {
                // Where times do not tell, each user's latest pairs come last.
                let age = own.next_place.saturating_sub(pair.place);
                pairs.push((pair.last_time(), Reverse(age), user, pair));
            }
        }
        pairs.sort_by_key(|&(time, age, ..)| (time, age));
        let mut rules = Self::new(state);
        for (.., user, pair) in pairs {
            let events: f32 = pair.stats().tallies.iter().map(|tally| tally.count as f32).sum();
            rules.add(history.users().name(user), pair.item, events.max(1.0));
        }
        rules.trending.iter_mut().for_each(Trending::keep_in_order);
        rules
    }

    fn new(state: &State) -> Self {
        Self {
            users: HashMap::default(),
            sequences: Vec::new(),
            own_counts: state.settings().repeat.then(Vec::new),
            takers: Vec::new(),
            transitions: Vec::new(),
            trending: HALF_LIVES.map(Trending::new),
        }
    }

    /// The rules that make sense under the state's settings.
    pub fn all(&self) -> Vec<Rule> {
        let mut rules: Vec<Rule> = (0..HALF_LIVES.len()).map(Rule::Trending).collect();
        rules.extend([Rule::Transitions, Rule::SessionKnn]);
        if self.own_counts.is_some() {
            rules.extend([Rule::OwnLatest, Rule::OwnFrequent]);
        }
        rules
    }

    /// Learns from an event that `state` has taken in.
    pub fn learn(&mut self, state: &State, event: &Event) {
        let history = state.history();
        if let Some((user, item, action)) = event.addition()
            && history.types().is_positive(action)
            && let Some(item) = history.items().find(item)
        {
            self.add(history.resolve(user), item, 1.0);
        } else if let Op::Merge { user, .. } = &event.op {
            self.merge(user, history.resolve(user));
        } else if let Op::Forget { user } = &event.op
            && let Some(user) = self.users.remove(user)
        {
            self.sequences[user as usize].clear();
        }
    }

    /// A visitor's items become their account's latest.
    fn merge(&mut self, visitor: &str, account: &str) {
        let Some(visitor) = self.users.remove(visitor) else {
            return;
        };
        let account = *self.users.entry(account.into()).or_insert(visitor);
        let (visitor, account) = (visitor as usize, account as usize);
        let sequence = std::mem::take(&mut self.sequences[visitor]);
        self.sequences[account].extend(sequence);
        if let Some(own_counts) = &mut self.own_counts {
            for (item, events) in std::mem::take(&mut own_counts[visitor]) {
                *own_counts[account].entry(item).or_default() += events;
            }
        }
    }

    fn add(&mut self, user: &str, item: ItemIndex, events: f32) {
        let user = *self
            .users
            .entry(user.into())
            .or_insert(self.sequences.len() as u32);
        let sequence = grown(&mut self.sequences, user as usize);
        for (earlier, weight) in latest_first(sequence, TRANSITION_REACH) {
            *grown(&mut self.transitions, earlier.at())
                .entry(item)
                .or_default() += weight;
        }
        sequence.push(item);
        grown(&mut self.takers, item.at()).push(user);
        if let Some(own_counts) = &mut self.own_counts {
            *grown(own_counts, user as usize).entry(item).or_default() += events;
        }
        self.trending.iter_mut().for_each(|trending| trending.add(item));
    }

    /// A rule's list for a user, filled up with what is trending.
    pub fn list(&self, rule: Rule, state: &State, user: &str) -> Vec<ItemIndex> {
        let (ranker, count) = (state.ranker(), state.settings().count);
        let known_user = state.history().find_user(user);
        let may_list = |item| ranker.may_list(known_user, item);
        let best = |scores: Option<&HashMap<ItemIndex, f32>>| {
            let mut top = Top::new(count);
            for (&item, &score) in scores.into_iter().flatten() {
                top.offer(item, score, may_list);
            }
            top.into_sorted().into_iter().map(|scored| scored.index).collect()
        };
        let user = self.users.get(state.history().resolve(user)).copied();
        let sequence = user.map_or(&[][..], |user| &self.sequences[user as usize]);
        let chosen: Vec<ItemIndex> = match rule {
            Rule::Trending(_) => Vec::new(),
            Rule::Transitions => best(sequence.last().and_then(|last| self.transitions.get(last.at()))),
            Rule::SessionKnn => best(user.map(|user| self.neighbours_votes(user)).as_ref()),
            Rule::OwnLatest => {
                let latest = last_of(sequence, count.saturating_mul(LATEST_EVENTS_PER_PLACE));
                latest.iter().rev().copied().collect()
            }
            Rule::OwnFrequent => best(user.and_then(|user| self.own_counts.as_ref()?.get(user as usize))),
        };
        let trending = match rule {
            Rule::Trending(at) => &self.trending[at],
            _ => &self.trending[HALF_LIVES.len() - 1],
        };
        let mut listed = HashSet::default();
        let items = chosen.into_iter().chain(trending.best_first());
        items
            .filter(|&item| may_list(item) && listed.insert(item))
            .take(count)
            .collect()
    }

    fn neighbours_votes(&self, user: u32) -> HashMap<ItemIndex, f32> {
        let mut closeness: HashMap<u32, f32> = HashMap::default();
        closeness.reserve(KNN_OWN_ITEMS * KNN_USERS_PER_ITEM);
        for (item, weight) in latest_first(&self.sequences[user as usize], KNN_OWN_ITEMS) {
            for other in distinct(last_of(&self.takers[item.at()], KNN_USERS_PER_ITEM)) {
                *closeness.entry(other).or_default() += weight;
            }
        }
        let mut nearest = Top::new(KNN_NEIGHBOURS);
        for (other, closeness) in closeness {
            nearest.offer(other, closeness, |other| other != user);
        }
        let mut votes = HashMap::default();
        votes.reserve(KNN_NEIGHBOURS * KNN_VOTED_ITEMS / 2);
        for neighbour in nearest.into_sorted::<u32>() {
            let items = distinct(last_of(
                &self.sequences[neighbour.index as usize],
                KNN_VOTED_ITEMS,
            ));
            let vote = neighbour.score / (items.len() as f32).sqrt();
            for item in items {
                *votes.entry(item).or_default() += vote;
            }
        }
        votes
    }
}

impl Trending {
    fn new(half_life: u32) -> Self {
        Self { half_life: half_life.into(), events: 0, counts: Vec::new(), order: None }
    }

    fn add(&mut self, item: ItemIndex) {
        self.events += 1;
        let weight = self.events as f64 / self.half_life;
        let count = grown(&mut self.counts, item.at());
        let after = weight + count.map_or(0.0, |before| (1.0 + (before - weight).exp2()).log2());
        let before = count.replace(after);
        if let Some(order) = &mut self.order {
            if let Some(before) = before {
                order.remove(&(Reverse(before.to_bits()), item));
            }
            order.insert((Reverse(after.to_bits()), item));
        }
    }

    fn keep_in_order(&mut self) {
        let counts = (0..).map(ItemIndex).zip(&self.counts);
        self.order = Some(
            counts
                .filter_map(|(item, &count)| Some((Reverse(count?.to_bits()), item)))
                .collect(),
        );
    }

    fn best_first(&self) -> impl Iterator<Item = ItemIndex> {
        self.order.iter().flatten().map(|&(_, item)| item)
    }
}

fn last_of<T>(all: &[T], count: usize) -> &[T] {
    &all[all.len().saturating_sub(count)..]
}

/// The last `count` items, with the weights 1, 1/2, 1/3 and so on.
fn latest_first(sequence: &[ItemIndex], count: usize) -> impl Iterator<Item = (ItemIndex, f32)> {
    let latest = last_of(sequence, count).iter().rev().copied();
    latest.zip((1..).map(|place| 1.0 / place as f32))
}

fn distinct<T: Copy + Ord>(few: &[T]) -> Vec<T> {
    let mut few = few.to_vec();
    few.sort_unstable();
    few.dedup();
    few
}
