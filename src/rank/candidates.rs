//! The items that any signal puts forward, each with what every signal says of it.

use super::blend::{SIGNALS, Signal, Values};
use super::{Factors, Filter, Followers, Top, Trending};
use crate::als::{Sparse, Vector};
use crate::index::ItemIndex;

/// How many items each signal puts forward, for a list of up to twenty.
const FROM_FACTORS: usize = 30;
const FROM_FOLLOWERS: usize = 25;
const FROM_NEIGHBOURS: usize = 35;
const FROM_EACH_HALF_LIFE: usize = 20;

/// How many of the user's latest items are asked, and what each counts beside the one after it.
const FOLLOWED: (usize, f32) = (12, 0.8);
const NEAR: (usize, f32) = (20, 0.8);
const FAR: (usize, f32) = (64, 0.966);
/// Damps the followers of an item that has had few.
const FOLLOWER_SHRINK: f32 = 10.0;
/// Added to heat before its logarithm, so that cold items differ little.
const HEAT_FLOOR: f32 = 0.3;

/// What is known of one user's taste.
pub(crate) struct Taste<'a> {
    pub factors: Factors<'a>,
    pub plain: &'a Vector,
    /// Solved with extra confidence in the latest items.
    pub recent: &'a Vector,
    /// Liked items, oldest first.
    pub latest: &'a [ItemIndex],
    pub followers: &'a Followers,
    pub neighbours: &'a Sparse,
}

#[derive(Clone)]
pub(crate) struct Candidates {
    /// In ascending order.
    pub items: Vec<ItemIndex>,
    pub values: Vec<Values>,
}

/// Sums for the few items that a user's followers and neighbours name. It is all zeros between uses.
#[derive(Default)]
pub(crate) struct Tallies {
    /// Followers, next, near and far, by item.
    sums: Vec<[f32; 4]>,
    touched: Vec<ItemIndex>,
    count: usize,
}

pub(crate) struct Gathering<'a> {
    /// `None` for a visitor, who gets only what is trending.
    pub taste: Option<Taste<'a>>,
    pub trending: &'a Trending,
    /// How many items there are.
    pub items: usize,
    pub filter: Filter<'a>,
    /// The length of the list that is wanted.
    pub count: usize,
    pub weights: &'a Values,
    /// An item to describe whether or not a signal puts it forward.
    pub also: Option<ItemIndex>,
}

impl Gathering<'_> {
    pub fn gather(&self, tallies: &mut Tallies) -> Candidates {
        let wanted = |usual: usize| usual.max(self.count.saturating_mul(usual) / 20);
        let mut items: Vec<ItemIndex> = match self.filter.among {
            None => self.trending.leaders(wanted(FROM_EACH_HALF_LIFE), self.filter).collect(),
            Some(_) => self
                .trending
                .top(wanted(FROM_EACH_HALF_LIFE), self.items, self.filter)
                .iter()
                .map(|top| top.index)
                .collect(),
        };
        if let Some(taste) = &self.taste {
            let by_factors = taste.factors.top(&taste.query(self.weights), wanted(FROM_FACTORS), self.filter);
            items.extend(by_factors.iter().map(|top| top.index));
            tallies.add_up(taste, self.items);
            items.extend(tallies.best(wanted(FROM_FOLLOWERS), wanted(FROM_NEIGHBOURS), self.filter));
        }
        items.extend(self.also);
        items.sort_unstable();
        items.dedup();
        let mut values: Vec<Values> = items.iter().map(|&item| self.describe(item, tallies)).collect();
        tallies.clear();
        normalise(&mut values);
        Candidates { items, values }
    }

    fn describe(&self, item: ItemIndex, tallies: &Tallies) -> Values {
        let mut values = [0.0; SIGNALS];
        for (value, log_heat) in
            values[Signal::Trending as usize..].iter_mut().zip(self.trending.log_heat(item))
        {
            *value = 0.5 * (log_heat.max(-20.0).exp2() + HEAT_FLOOR).ln();
        }
        if let Some(taste) = &self.taste {
            values[Signal::Factors as usize] = taste.factors.score(taste.plain, item);
            values[Signal::Recency as usize] = taste.factors.score(taste.recent, item);
            values[Signal::Followers as usize..][..4].copy_from_slice(&tallies.sums[item.at()]);
        }
        values
    }
}

/// Puts each personal signal on a scale from 0 to 1, so that its weight means the same for every user.
fn normalise(all: &mut [Values]) {
    for signal in 0..Signal::Trending as usize {
        let scale = 1.0 / all.iter().map(|values| values[signal]).fold(1e-9, f32::max);
        let is_a_count = signal == Signal::Followers as usize || signal == Signal::Next as usize;
        for values in all.iter_mut() {
            let share = (values[signal] * scale).max(0.0);
            values[signal] = if is_a_count { share.sqrt() } else { share };
        }
    }
}

impl Taste<'_> {
    /// The two vectors mixed as the blend mixes their scores, so that one search serves both.
    fn query(&self, weights: &Values) -> Vector {
        let share = |signal: Signal, vector: &Vector| {
            weights[signal as usize].max(0.05)
                / self.factors.kernel.dot(vector.blocks(), vector.blocks()).sqrt().max(1e-12)
        };
        let (plain, recent) = (share(Signal::Factors, self.plain), share(Signal::Recency, self.recent));
        let mut query = self.plain.clone();
        query
            .iter_mut()
            .zip(self.recent.iter())
            .for_each(|(value, other)| *value = *value * plain + other * recent);
        query
    }
}

impl Tallies {
    fn add_up(&mut self, taste: &Taste<'_>, items: usize) {
        self.sums.resize(items.max(self.sums.len()), [0.0; 4]);
        self.touched.resize(self.sums.len() + 1, ItemIndex(0));
        let (mut followed, mut near, mut far) = (1.0, 1.0, 1.0);
        for (age, &item) in taste.latest.iter().rev().take(FAR.0).enumerate() {
            if age < FOLLOWED.0 {
                let followers = taste.followers.of(item);
                let scale = 1.0 / (followers.total + FOLLOWER_SHRINK).sqrt();
                self.add(followers.iter(), [scale * followed, if age == 0 { scale } else { 0.0 }, 0.0, 0.0]);
            }
            let neighbours =
                taste.neighbours.row(item.at()).iter().map(|entry| (ItemIndex(entry.index), entry.value));
            self.add(neighbours, [0.0, 0.0, if age < NEAR.0 { near } else { 0.0 }, far]);
            (followed, near, far) = (followed * FOLLOWED.1, near * NEAR.1, far * FAR.1);
        }
    }

    #[inline]
    fn add(&mut self, weights: impl Iterator<Item = (ItemIndex, f32)>, scales: [f32; 4]) {
        let (sums, touched, mut count) = (&mut self.sums[..], &mut self.touched[..], self.count);
        let last = touched.len() - 1;
        for (item, weight) in weights {
            let sum = &mut sums[item.at()];
            // Noted without a branch, which would be mispredicted half the time.
            touched[count.min(last)] = item;
            count += usize::from(bytemuck::cast::<_, u128>(*sum) == 0);
            *sum = std::array::from_fn(|i| sum[i] + weight * scales[i]);
        }
        self.count = count.min(last);
    }

    fn best(
        &self,
        followers: usize,
        neighbours: usize,
        filter: Filter<'_>,
    ) -> impl Iterator<Item = ItemIndex> {
        let (mut followers, mut neighbours) = (Top::new(followers), Top::new(neighbours));
        for &item in &self.touched[..self.count] {
            let [followed, _, near, far] = self.sums[item.at()];
            followers.offer(item, followed, |item| followed > 0.0 && filter.allows(item));
            neighbours.offer(item, near + far, |item| far > 0.0 && filter.allows(item));
        }
        followers.into_members().chain(neighbours.into_members())
    }

    fn clear(&mut self) {
        for item in &self.touched[..std::mem::take(&mut self.count)] {
            self.sums[item.at()] = [0.0; 4];
        }
    }
}
