//! The items that any signal puts forward, each with what every signal says of it.

use wide::f32x4;

use super::blend::{SIGNALS, Signal, Values};
use super::{Factors, Filter, Tallies, Trail, Trending};
use crate::als::Vector;
use crate::index::ItemIndex;

/// How many items each signal puts forward, for a list of up to ten.
const FROM_FACTORS: usize = 24;
const FROM_FOLLOWERS: usize = 18;
const FROM_NEIGHBOURS: usize = 22;
const FROM_EACH_HALF_LIFE: usize = 12;

/// Added to heat before its logarithm, so that cold items differ little.
const HEAT_FLOOR: f32 = 0.3;

/// What the factors know of one user's taste.
pub(crate) struct Taste<'a> {
    pub factors: Factors<'a>,
    pub plain: Vector,
    /// Solved with extra confidence in the latest items.
    pub recent: Vector,
    /// The share of its pairs that an item has kept since its neighbours were found.
    pub share_left: &'a (dyn Fn(ItemIndex) -> f32 + Sync),
}

#[derive(Clone)]
pub(crate) struct Candidates {
    pub items: Vec<ItemIndex>,
    pub values: Vec<Values>,
}

/// The steps to a list's candidates. Those that put items forward do not depend on each other.
pub(crate) struct Gathering<'a> {
    pub trending: &'a Trending,
    /// How many items there are.
    pub items: usize,
    pub filter: Filter<'a>,
    /// The length of the list that is wanted.
    pub count: usize,
    /// An item to describe whether or not a signal puts it forward.
    pub also: Option<ItemIndex>,
}

impl Gathering<'_> {
    fn wanted(&self, usual: usize) -> usize {
        usual.max(self.count.saturating_mul(usual) / 10)
    }

    pub fn by_trending(&self) -> Vec<ItemIndex> {
        let wanted = self.wanted(FROM_EACH_HALF_LIFE);
        match self.filter.among {
            None => self.trending.leaders(wanted, self.filter).collect(),
            Some(_) => {
                self.trending.top(wanted, self.items, self.filter).iter().map(|top| top.index).collect()
            }
        }
    }

    pub fn by_factors(&self, taste: &Taste<'_>, weights: &Values) -> Vec<ItemIndex> {
        let best = taste.factors.top(&taste.query(weights), self.wanted(FROM_FACTORS), self.filter);
        best.iter().map(|top| top.index).collect()
    }

    /// Leaves the trail's sums in `tallies`.
    pub fn by_trail(&self, trail: &Trail<'_>, tallies: &mut Tallies) -> Vec<ItemIndex> {
        tallies.add_up(trail, self.items);
        tallies.best([FROM_FOLLOWERS, FROM_NEIGHBOURS].map(|usual| self.wanted(usual)), self.filter)
    }

    /// Describes each item once. A visitor has no `taste`, and then the `tallies` do not count.
    pub fn describe(
        &self,
        mut items: Vec<ItemIndex>,
        taste: Option<&Taste<'_>>,
        tallies: &mut Tallies,
    ) -> Candidates {
        items.extend(self.also);
        tallies.met.drop_repeats(&mut items, self.items);
        // Each loop is short, so that the processor can work on many items at once.
        for &item in &items {
            self.trending.prefetch(item);
            taste.iter().for_each(|taste| taste.factors.prefetch(item));
        }
        let mut heats: Vec<f32x4> = items.iter().map(|&item| self.trending.log_heat(item).into()).collect();
        heats.iter_mut().for_each(|heat| *heat = (heat.fast_max(f32x4::splat(-20.0)) * f32x4::LN_2).exp());
        heats.iter_mut().for_each(|heat| *heat = (*heat + HEAT_FLOOR).ln() * 0.5);

        let mut all = vec![[0.0; SIGNALS]; items.len()];
        for (values, heat) in all.iter_mut().zip(heats) {
            values[Signal::Trending as usize..].copy_from_slice(&heat.to_array());
        }
        if let Some(taste) = taste {
            for (values, &item) in all.iter_mut().zip(&items) {
                // What led to an item counts only as far as its pairs have not been taken back.
                let [followers, next, near, far] = tallies.of(item);
                let (is_alive, left) = (f32::from(self.trending.has_heat(item)), (taste.share_left)(item));
                values[Signal::Followers as usize..][..4].copy_from_slice(&[
                    followers * is_alive,
                    next * is_alive,
                    near * left,
                    far * left,
                ]);
            }
            for (values, &item) in all.iter_mut().zip(&items) {
                values[Signal::Factors as usize] = taste.factors.score(&taste.plain, item);
                values[Signal::Recency as usize] = taste.factors.score(&taste.recent, item);
            }
        }
        normalise(&mut all);
        Candidates { items, values: all }
    }
}

/// Puts each personal signal on a scale from 0 to 1, so that its weight means the same for every user.
fn normalise(all: &mut [Values]) {
    let mut highest = [1e-9; Signal::Trending as usize];
    for values in all.iter() {
        highest
            .iter_mut()
            .zip(values)
            .for_each(|(highest, &value)| *highest = if value > *highest { value } else { *highest });
    }
    let scales = highest.map(f32::recip);
    for values in all {
        values.iter_mut().zip(scales).for_each(|(value, scale)| *value = (*value * scale).max(0.0));
        for count in [Signal::Followers, Signal::Next] {
            values[count as usize] = values[count as usize].sqrt();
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
        let (plain, recent) = (share(Signal::Factors, &self.plain), share(Signal::Recency, &self.recent));
        let mut query = self.plain.clone();
        query
            .iter_mut()
            .zip(self.recent.iter())
            .for_each(|(value, other)| *value = *value * plain + other * recent);
        query
    }
}
