//! Candidate sources. Each puts forward a few dozen items that the filter allows.

use foldin_als::Vector;

use super::own::worth_of;
use super::request::Profile;
use super::tallies::Tallies;
use super::user_vectors::UserVectors;
use crate::catalog::Catalog;
use crate::history::History;
use crate::index::ItemIndex;
use crate::model::Factors;
use crate::select::{Filter, places_of_best};
use crate::signals::Trending;

/// How many items each source puts forward in the first round. Many are put forward by more than one.
const FROM_FACTORS: usize = 30;
const FROM_TRANSITIONS: usize = 32;
const FROM_NEIGHBOURS: usize = 30;
const FROM_EACH_HALF_LIFE: usize = 12;
const FROM_LATEST_OWN: usize = 15;
const FROM_FREQUENT_OWN: usize = 45;
/// For each of the user's last items, newest first.
const FROM_TEXT: [usize; 3] = [12, 5, 3];
/// Neither of the user's vectors has a smaller share in the search by factors, whatever its weight.
const LEAST_SHARE: f32 = 0.25;

/// The sources do not depend on each other, so they may run side by side.
#[derive(Clone, Copy)]
pub(super) struct Sources<'a> {
    pub filter: Filter<'a>,
    /// How many times its usual number each source puts forward.
    pub reach: usize,
    /// How many items there are.
    pub items: usize,
}

impl Sources<'_> {
    fn wanted(&self, usual: usize) -> usize {
        usual.saturating_mul(self.reach)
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

    /// The user's latest items, and those that they take most often.
    pub fn own(&self, profile: Profile<'_>, history: &History) -> Vec<ItemIndex> {
        let allowed = profile
            .history
            .pairs
            .iter()
            .filter(|pair| self.filter.allows(pair.item));
        let (items, worths): (Vec<ItemIndex>, Vec<f32>) = allowed
            .map(|pair| (pair.item, worth_of(pair, profile, history)))
            .unzip();
        let latest = profile
            .recent
            .iter()
            .rev()
            .copied()
            .filter(|&item| self.filter.allows(item));
        latest
            .take(self.wanted(FROM_LATEST_OWN))
            .chain(places_of_best(&worths, &items, self.wanted(FROM_FREQUENT_OWN)).map(|at| items[at]))
            .collect()
    }

    /// The items whose text is most like that of the user's last few. They need have no events.
    pub fn text(&self, profile: Profile<'_>, catalog: &Catalog) -> Vec<ItemIndex> {
        let mut found = Vec::new();
        let latest = profile
            .recent
            .iter()
            .rev()
            .filter(|&&item| catalog.has_text_of(item));
        for (&item, usual) in latest.zip(FROM_TEXT) {
            let nearest = catalog.nearest_by_text(item);
            let allowed = nearest
                .iter()
                .map(|near| near.index)
                .filter(|&near| self.filter.allows(near));
            found.extend(allowed.take(self.wanted(usual)));
        }
        found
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
