//! Putting the model and the live signals before the blend.

use super::lists::Request;
use super::model::{Model, Workspace};
use super::state::State;
use super::users::Profile;
use crate::als::{Equations, Vector};
use crate::index::ItemIndex;
use crate::rank::{Candidates, Filter, Gathering, Marks, Situation, Tallies, Taste, Trail, Values};

/// The latest item's extra confidence, in units of `alpha`. It halves every `RECENCY_HALF_LIFE` items.
const RECENCY: f32 = 30.0;
const RECENCY_HALF_LIFE: f32 = 4.0;
const RECENT_ITEMS: usize = 16;
/// After this many seconds with no event, a user's visit is over.
const VISIT_SECONDS: u32 = 1800;

pub(crate) struct Blended {
    pub candidates: Candidates,
    pub situation: Situation,
    pub weights: Values,
    /// The profile's plain vector.
    pub vector: Option<Vector>,
    pub personal: bool,
}

impl State {
    /// `also` is described even if no signal puts it forward.
    pub fn blended(&self, profile: Profile<'_>, request: &Request, also: Option<ItemIndex>) -> Blended {
        let Some(model) = &self.model else {
            return self.with_filter(&mut Marks::default(), profile, request, |filter| {
                let gathering = self.gathering(filter, request, also);
                self.as_visitor(gathering.describe(gathering.by_trending(), None, &mut Tallies::default()))
            });
        };
        let share_left = |item| model.share_left(item, self.item_pairs(item));
        model.with_workspace(|Workspace { equations, tallies, seen }| {
            self.with_filter(seen, profile, request, |filter| {
                let (gathering, situation) = (self.gathering(filter, request, also), self.situation(profile));
                let weights = self.signals.learned.blend.weights(situation);
                let from_factors = || {
                    let vector = self.solve_user(model, profile, equations);
                    let taste = vector
                        .as_ref()
                        .and_then(|plain| taste(model, profile, plain, equations, &share_left));
                    (vector, taste.map(|taste| (gathering.by_factors(&taste, &weights), taste)))
                };
                let (followers, neighbours) = (&self.signals.followers, &model.neighbours);
                let trail = Trail { latest: profile.latest, followers, neighbours };
                let from_counts = || (gathering.by_trending(), gathering.by_trail(&trail, tallies));
                let ((vector, by_taste), (by_trending, by_trail)) =
                    request.threads.both(from_factors, from_counts);

                let Some((by_factors, taste)) = by_taste else {
                    return Blended {
                        vector,
                        ..self.as_visitor(gathering.describe(by_trending, None, tallies))
                    };
                };
                let items = [by_trending, by_factors, by_trail].concat();
                let candidates = gathering.describe(items, Some(&taste), tallies);
                Blended { candidates, situation, weights, vector, personal: true }
            })
        })
    }

    fn gathering<'a>(
        &'a self,
        filter: Filter<'a>,
        request: &Request,
        also: Option<ItemIndex>,
    ) -> Gathering<'a> {
        let (trending, items) = (&self.signals.trending, self.history.items.len());
        Gathering { trending, items, filter, count: request.count, also }
    }

    fn as_visitor(&self, candidates: Candidates) -> Blended {
        let situation = Situation::default();
        let weights = self.signals.learned.blend.weights(situation);
        Blended { candidates, situation, weights, vector: None, personal: false }
    }

    fn situation(&self, profile: Profile<'_>) -> Situation {
        let last_time = profile
            .latest
            .last()
            .and_then(|&item| profile.history.pair(item))
            .map_or(0, |pair| pair.last_time());
        let is_over = |now: crate::event::Time| {
            last_time > 0 && now.seconds().saturating_sub(last_time) > VISIT_SECONDS
        };
        Situation {
            liked_items: profile.latest.len().max(1),
            has_been_away: self.signals.stream_time().is_some_and(is_over),
        }
    }
}

/// Solves the user's system, which `equations` holds, again with more confidence in their latest items.
/// `None` if the `plain` solution says nothing.
fn taste<'a>(
    model: &'a Model,
    profile: Profile<'_>,
    plain: &Vector,
    equations: &mut Equations,
    share_left: &'a (dyn Fn(ItemIndex) -> f32 + Sync),
) -> Option<Taste<'a>> {
    if plain.is_zero() {
        return None;
    }
    let (objective, mut any) = (model.objective(), false);
    let latest = profile.latest.iter().rev().take(if objective.is_implicit() { RECENT_ITEMS } else { 0 });
    for (age, item) in latest.enumerate().filter(|&(_, &item)| model.knows(item)) {
        let extra = RECENCY * objective.alpha * (-(age as f32) / RECENCY_HALF_LIFE).exp2();
        equations.add_confidence(model.items.row_blocks(item.at()), extra);
        any = true;
    }
    let recent = if any { equations.solve() } else { plain.clone() };
    Some(Taste { factors: model.factors(), plain: plain.clone(), recent, share_left })
}
