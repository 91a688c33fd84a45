//! Putting the model and the live signals before the blend.

use super::lists::Request;
use super::model::{Model, Workspace};
use super::state::State;
use super::users::Profile;
use crate::als::{Equations, Vector};
use crate::index::ItemIndex;
use crate::rank::{Candidates, Gathering, Situation, Taste, Values};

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
        match &self.model {
            Some(model) => model
                .with_workspace(|workspace| self.blend_in(Some((model, workspace)), profile, request, also)),
            None => self.blend_in(None, profile, request, also),
        }
    }

    fn blend_in(
        &self,
        model: Option<(&Model, &mut Workspace)>,
        profile: Profile<'_>,
        request: &Request,
        also: Option<ItemIndex>,
    ) -> Blended {
        let (mut vector, mut recent) = (None, None);
        let (mut tallies, mut seen) = (&mut Default::default(), &mut Default::default());
        let model = model.map(|(model, workspace)| {
            vector = self.solve_user(model, profile, &mut workspace.equations);
            recent = solve_with_recency(model, profile, &mut workspace.equations);
            (tallies, seen) = (&mut workspace.tallies, &mut workspace.seen);
            model
        });
        let taste =
            model.zip(vector.as_ref().filter(|vector| !vector.is_zero())).map(|(model, plain)| Taste {
                factors: model.factors(),
                plain,
                recent: recent.as_ref().unwrap_or(plain),
                latest: profile.latest,
                followers: &self.signals.followers,
                neighbours: &model.neighbours,
            });
        let personal = taste.is_some();
        let situation = if personal { self.situation(profile) } else { Situation::default() };
        let weights = self.signals.learned.blend.weights(situation);
        let (trending, items) = (&self.signals.trending, self.history.items.len());
        let candidates = self.with_filter(seen, profile, request, |filter| {
            Gathering { taste, trending, items, filter, count: request.count, weights: &weights, also }
                .gather(tallies)
        });
        Blended { candidates, situation, weights, vector, personal }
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
fn solve_with_recency(model: &Model, profile: Profile<'_>, equations: &mut Equations) -> Option<Vector> {
    let (objective, mut any) = (model.objective(), false);
    let latest = profile.latest.iter().rev().take(if objective.is_implicit() { RECENT_ITEMS } else { 0 });
    for (age, item) in latest.enumerate().filter(|&(_, &item)| model.knows(item)) {
        let extra = RECENCY * objective.alpha * (-(age as f32) / RECENCY_HALF_LIFE).exp2();
        equations.add_confidence(model.items.row_blocks(item.at()), extra);
        any = true;
    }
    any.then(|| equations.solve())
}
