//! Candidate sources. Each puts forward a few dozen items that the filter allows.

use foldin_als::Vector;

use super::evidence::UserVectors;
use super::tallies::Tallies;
use crate::index::ItemIndex;
use crate::model::Factors;
use crate::select::Filter;
use crate::signals::Trending;

/// How many items each source puts forward, for a list of up to ten.
const FROM_FACTORS: usize = 24;
const FROM_TRANSITIONS: usize = 18;
const FROM_NEIGHBOURS: usize = 22;
const FROM_EACH_HALF_LIFE: usize = 12;
/// Neither of the user's vectors has a smaller share in the search by factors, whatever its weight.
const LEAST_SHARE: f32 = 0.05;

/// The sources do not depend on each other, so they may run side by side.
#[derive(Clone, Copy)]
pub(super) struct Sources<'a> {
    pub filter: Filter<'a>,
    /// The length of the list that is wanted.
    pub count: usize,
    /// How many items there are.
    pub items: usize,
}

impl Sources<'_> {
    fn wanted(&self, usual: usize) -> usize {
        usual.max(self.count.saturating_mul(usual) / 10)
    }

    pub fn trending(&self, trending: &Trending) -> Vec<ItemIndex> {
        let wanted = self.wanted(FROM_EACH_HALF_LIFE);
        match self.filter.among {
            None => trending.leaders(wanted, self.filter).collect(),
            Some(_) => trending
                .top(wanted, self.items, self.filter)
                .iter()
                .map(|top| top.index)
                .collect(),
        }
    }

    /// One search serves both of the user's vectors: they are mixed by the `weights` that the scorer gives them.
    pub fn factors(&self, factors: Factors<'_>, vectors: &UserVectors, weights: [f32; 2]) -> Vec<ItemIndex> {
        let share = |weight: f32, vector: &Vector| {
            weight.max(LEAST_SHARE)
                / factors
                    .kernel
                    .dot(vector.blocks(), vector.blocks())
                    .sqrt()
                    .max(1e-12)
        };
        let (plain, recent) = (
            share(weights[0], &vectors.plain),
            share(weights[1], &vectors.recent),
        );
        let mut query = vectors.plain.clone();
        for (value, other) in query.iter_mut().zip(vectors.recent.iter()) {
            *value = *value * plain + other * recent;
        }
        factors
            .top(&query, self.wanted(FROM_FACTORS), self.filter)
            .iter()
            .map(|top| top.index)
            .collect()
    }

    pub fn transitions_and_neighbours(&self, tallies: &Tallies) -> Vec<ItemIndex> {
        tallies.best(
            [FROM_TRANSITIONS, FROM_NEIGHBOURS].map(|usual| self.wanted(usual)),
            self.filter,
        )
    }
}
