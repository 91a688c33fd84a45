//! The rules that come after the scores: boosts, caps, pins and shares.
//!
//! A list is filled one place at a time, from batches whose sizes do not depend on how long a list is wanted. So a
//! longer list starts with the shorter one, and pages never overlap.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};

use super::pipeline::Ranker;
use super::request::{Profile, Request};
use super::rules::ItemTest;
use super::search::Ranked;
use crate::expression::{Group, Scope};
use crate::index::ItemIndex;
use crate::select::{FIRST_ROUND, Scored};

/// A boost can only reorder a batch, so a list that has one starts with a larger batch.
const FIRST_BOOSTED_BATCH: usize = 100;
const LARGEST_BATCH: usize = 400;

/// One list's rules, for one request.
pub(crate) struct Arrangement<'a> {
    pub scope: Scope<'a>,
    /// Which items the list may hold, beside what the request says.
    pub qualifies: Option<ItemTest<'a>>,
    pub boosts: Vec<(ItemTest<'a>, f32)>,
    /// Attributes, each with the most items that may share one value of it.
    pub caps: &'a [(String, usize)],
    /// Places from 0, in ascending order, each with its item.
    pub pins: Vec<(usize, ItemIndex)>,
    /// Sorts of item, each with the least share of the places that it gets. An earlier one goes first.
    pub shares: Vec<(ItemTest<'a>, f64)>,
}

impl Arrangement<'_> {
    pub fn rank(&self, ranker: Ranker<'_>, profile: Profile<'_>, request: &Request) -> Ranked {
        if self.boosts.is_empty() && self.caps.is_empty() && self.pins.is_empty() && self.shares.is_empty() {
            return Ranker { only: self.qualifies, ..ranker }.rank(profile, request);
        }
        let mut draft = Draft {
            rules: self,
            ranker,
            profile,
            request,
            placed: HashSet::default(),
            group_sizes: HashMap::default(),
            has_full_group: false,
            personal: None,
        };
        let items = draft.fill();
        Ranked { items, personal: draft.personal.unwrap_or_default(), ..Ranked::default() }
    }
}

/// A list that is being filled.
struct Draft<'a> {
    rules: &'a Arrangement<'a>,
    ranker: Ranker<'a>,
    profile: Profile<'a>,
    request: &'a Request,
    /// The items that have a place, including those pinned further down.
    placed: HashSet<ItemIndex>,
    /// How many of them have each value of each capped attribute, by the cap's position.
    group_sizes: HashMap<(usize, Group<'a>), usize>,
    has_full_group: bool,
    /// What the first batch was.
    personal: Option<bool>,
}

/// Items of one sort that are waiting for a place, best first.
struct Supply<'a> {
    sort: ItemTest<'a>,
    waiting: VecDeque<Scored>,
    /// `None` once a batch has come up short.
    next_batch: Option<usize>,
}

/// A sort of item that is owed a share of the places.
struct Quota<'a> {
    supply: Supply<'a>,
    share: f64,
    listed: usize,
}

impl<'a> Draft<'a> {
    fn fill(&mut self) -> Vec<Scored> {
        let rules = self.rules;
        for &(_, item) in &rules.pins {
            self.place(item);
        }
        let mut pins = rules.pins.iter().peekable();
        let mut anything = self.supply(&|_| true);
        let quota =
            |&(sort, share): &(ItemTest<'a>, f64)| Quota { supply: self.supply(sort), share, listed: 0 };
        let mut quotas: Vec<Quota<'a>> = rules.shares.iter().map(quota).collect();
        let mut list: Vec<Scored> = Vec::new();
        while list.len() < self.request.count {
            let best = self.best_of(&mut anything);
            // In a list that ends early, the pins that are left move up.
            let pinned = pins.next_if(|&&(place, _)| place == list.len() || best.is_none());
            let chosen = pinned.map(|&(_, item)| item).or_else(|| {
                let mut owed = quotas
                    .iter_mut()
                    .filter(|quota| quota.is_owed_one_of(list.len() + 1));
                owed.find_map(|quota| self.best_of(&mut quota.supply))
                    .or(best)
                    .map(|best| best.index)
            });
            let Some(item) = chosen else { break };
            self.place(item);
            for quota in &mut quotas {
                quota.listed += usize::from((quota.supply.sort)(item));
            }
            // An item that a rule moved up takes the score of the one that it displaced, so scores never rise.
            let scores = [best, list.last().copied()]
                .into_iter()
                .flatten()
                .map(|scored| scored.score);
            list.push(Scored { index: item, score: scores.reduce(f32::min).unwrap_or(0.0) });
        }
        list
    }

    fn supply(&self, sort: ItemTest<'a>) -> Supply<'a> {
        let first_batch = if self.rules.boosts.is_empty() {
            FIRST_ROUND
        } else {
            FIRST_BOOSTED_BATCH
        };
        Supply { sort, waiting: VecDeque::new(), next_batch: Some(first_batch) }
    }

    fn place(&mut self, item: ItemIndex) {
        if !self.placed.insert(item) {
            return;
        }
        let rules = self.rules;
        for (cap, (name, most)) in rules.caps.iter().enumerate() {
            for group in rules.scope.groups_of(item, name) {
                let size = self.group_sizes.entry((cap, group)).or_default();
                *size += 1;
                self.has_full_group |= *size >= *most;
            }
        }
    }

    /// Whether the item has no place yet, and no cap stands in its way.
    fn has_room_for(&self, item: ItemIndex) -> bool {
        let is_capped = |(cap, (name, most)): (usize, &(String, usize))| {
            let mut groups = self.rules.scope.groups_of(item, name).into_iter();
            groups.any(|group| {
                self.group_sizes
                    .get(&(cap, group))
                    .is_some_and(|size| size >= most)
            })
        };
        !(self.placed.contains(&item)
            || self.has_full_group && self.rules.caps.iter().enumerate().any(is_capped))
    }

    /// The best of the supply that there is room for. It stays in the supply until it has a place.
    fn best_of(&mut self, supply: &mut Supply<'_>) -> Option<Scored> {
        loop {
            match supply.waiting.front() {
                Some(&best) if self.has_room_for(best.index) => return Some(best),
                Some(_) => drop(supply.waiting.pop_front()),
                None => {
                    let size = supply.next_batch?;
                    let batch = self.boosted_batch(supply.sort, size);
                    self.personal.get_or_insert(batch.personal);
                    supply.next_batch = (batch.items.len() >= size).then_some((4 * size).min(LARGEST_BATCH));
                    supply.waiting = batch.items.into();
                }
            }
        }
    }

    /// The best `size` items of a sort that there is room for.
    fn batch(&self, sort: ItemTest<'_>, size: usize) -> Ranked {
        let qualifies = |item| self.rules.qualifies.is_none_or(|qualifies| qualifies(item));
        let only = |item| qualifies(item) && sort(item) && self.has_room_for(item);
        Ranker { only: Some(&only), ..self.ranker }
            .rank(self.profile, &Request { count: size, ..self.request.clone() })
    }

    /// The same with the best of those that each boost favours, however far down they were, in their new order.
    fn boosted_batch(&self, sort: ItemTest<'_>, size: usize) -> Ranked {
        let (mut batch, boosts) = (self.batch(sort, size), &self.rules.boosts);
        if batch.items.len() == size {
            let floor = batch.items[size - 1].score;
            let mut held: HashSet<ItemIndex> = batch.items.iter().map(|scored| scored.index).collect();
            for &(applies, by) in boosts {
                let is_favoured = |item| sort(item) && applies(item) == (by > 1.0) && !held.contains(&item);
                let favoured = self.batch(&is_favoured, FIRST_ROUND);
                for more in favoured.items {
                    held.insert(more.index);
                    // Scores from two searches need not compare, but this item was not above the batch's last.
                    batch.items.push(Scored { score: more.score.min(floor), ..more });
                }
            }
        }
        let boosted = |scored: &Scored| {
            let factors = boosts.iter().filter(|(applies, _)| applies(scored.index));
            let by: f64 = factors.map(|&(_, by)| f64::from(by)).product();
            (
                Scored { score: boost(scored.score, by, batch.are_logits), ..*scored },
                by,
            )
        };
        let mut items: Vec<(Scored, f64)> = batch.items.iter().map(boosted).collect();
        items.sort_by(|(a, a_by), (b, b_by)| b.score.total_cmp(&a.score).then(b_by.total_cmp(a_by)));
        Ranked { items: items.into_iter().map(|(scored, _)| scored).collect(), ..batch }
    }
}

impl Quota<'_> {
    /// Whether the sort would fall short of its share of so many places without one more item.
    fn is_owed_one_of(&self, places: usize) -> bool {
        // The margin is for shares such as 0.29, whose hundredfold is a little under 29.
        (self.listed + 1) as f64 <= self.share * places as f64 + 1e-9
    }
}

/// Makes an item `by` times as likely. A factor above 1 raises a score of either sign.
fn boost(score: f32, by: f64, is_logit: bool) -> f32 {
    let score = f64::from(score);
    let boosted = match is_logit {
        true => score + by.ln(),
        false if score < 0.0 => score / by,
        false => score * by,
    };
    (boosted as f32).clamp(f32::MIN, f32::MAX)
}

#[cfg(test)]
mod tests {
    use super::boost;

    #[test]
    fn a_factor_above_one_raises_a_score_of_either_sign_on_either_scale() {
        for (score, is_logit) in [
            (-3.0, true),
            (0.0, true),
            (3.0, true),
            (-3.0, false),
            (3.0, false),
        ] {
            assert!(boost(score, 0.5, is_logit) < score && score < boost(score, 1.5, is_logit));
        }
    }
}
