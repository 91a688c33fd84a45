//! The user's factors, as the candidate sources and the features need them.

use foldin_als::{Equations, Vector};

use super::request::Profile;
use crate::model::FoldIn;

/// The latest item's extra confidence, in units of `alpha`. It halves every `RECENCY_HALF_LIFE` items.
const RECENCY: f32 = 30.0;
const RECENCY_HALF_LIFE: f32 = 4.0;
const RECENT_ITEMS: usize = 16;

/// One user's factors, solved in two ways.
pub(super) struct UserVectors {
    /// The exact solve over the whole history.
    pub plain: Vector,
    /// The same, with extra confidence in the latest items.
    pub recent: Vector,
}

impl UserVectors {
    /// `equations` hold the system that gave `plain`. `None` if that solution is all zeros, and so says nothing.
    pub fn solve(
        fold_in: FoldIn<'_>,
        profile: Profile<'_>,
        plain: &Vector,
        equations: &mut Equations,
    ) -> Option<Self> {
        if plain.is_zero() {
            return None;
        }
        let (model, mut any) = (fold_in.model, false);
        let objective = model.objective();
        let latest = profile
            .recent
            .iter()
            .rev()
            .take(if objective.is_implicit() { RECENT_ITEMS } else { 0 });
        for (age, &item) in latest.enumerate().filter(|&(_, &item)| model.knows(item)) {
            let extra = RECENCY * objective.alpha * (-(age as f32) / RECENCY_HALF_LIFE).exp2();
            equations.add_confidence(model.row(item), extra);
            any = true;
        }
        let recent = if any { equations.solve() } else { plain.clone() };
        Some(Self { plain: plain.clone(), recent })
    }
}
