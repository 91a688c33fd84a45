//! Why an item has its place in a user's list.

use std::collections::BTreeMap;

use serde::Serialize;

use super::lists::Request;
use super::model::Model;
use super::settings::BlendMode;
use super::state::State;
use super::users::Profile;
use crate::error::{Error, Result};
use crate::index::ItemIndex;
use crate::rank::SIGNAL_NAMES;

#[derive(Serialize)]
#[cfg_attr(feature = "cli", derive(utoipa::ToSchema))]
pub(crate) struct Explanation {
    pub user: String,
    pub item: String,
    /// What the item scores in the user's list: the sum of `signals`.
    pub score: f32,
    /// Each signal's share of `score`.
    pub signals: BTreeMap<String, f32>,
    /// The plain prediction: `baseline` plus all of `contributions`.
    pub factor_score: f32,
    /// The part that is owed to none of the user's items: the mean and the item's bias, or an imported vector.
    pub baseline: f32,
    /// Largest first.
    pub contributions: Vec<Contribution>,
}

/// What one of the user's items adds to the factor score.
#[derive(Serialize)]
#[cfg_attr(feature = "cli", derive(utoipa::ToSchema))]
pub(crate) struct Contribution {
    pub item: String,
    pub contribution: f32,
}

impl State {
    pub fn explain(&self, user: &str, item: &str) -> Result<Explanation> {
        let unknown = |what: &str, id: &str| Error::input(format!("the {what} {id:?} is not known"));
        let profile = self.profile(Some(self.history.users.find(user).ok_or_else(|| unknown("user", user))?));
        let index = self.history.items.find(item).ok_or_else(|| unknown("item", item))?;
        let model = self.model.as_ref().filter(|model| model.knows(index));
        let (factor_score, baseline, contributions) =
            model.and_then(|model| self.factor_parts(model, profile, index)).unwrap_or_default();
        let signals: BTreeMap<String, f32> = if self.settings.blend != BlendMode::Off && self.model.is_some()
        {
            let blended = self.blended(profile, &Request::top(self.settings.count), Some(index));
            SIGNAL_NAMES
                .map(str::to_owned)
                .into_iter()
                .zip(blended.candidates.shares(&blended.weights, index))
                .collect()
        } else if model.is_some() && self.rank(profile, &Request::top(0)).personal {
            [("factors".to_owned(), factor_score)].into()
        } else {
            [("trending".to_owned(), self.signals.trending.score(index))].into()
        };
        Ok(Explanation {
            user: user.to_owned(),
            item: item.to_owned(),
            score: signals.values().sum(),
            signals,
            factor_score,
            baseline,
            contributions,
        })
    }

    /// The user's vector is `A⁻¹ Σ target·y`, so the score `vᵀx` splits into `target·(A⁻¹v)ᵀy` for each pair.
    fn factor_parts(
        &self,
        model: &Model,
        profile: Profile<'_>,
        item: ItemIndex,
    ) -> Option<(f32, f32, Vec<Contribution>)> {
        let (objective, row) = (model.objective(), model.items.row(item.at()));
        let (query, constant) = objective.query(row);
        let (vector, influence) = model.with_equations(|equations| {
            let vector = self.solve_user(model, profile, equations)?;
            let influence = equations.influence(&query, &vector);
            Some((vector, influence))
        })?;
        let (weighing, pairs) = (self.weighing(model), &profile.history.pairs);
        let contribution = |pair: &super::history::Pair| {
            let own = model.items.row(pair.item.at());
            let target = objective.term(weighing.value(pair, pairs.len())?, objective.bias(own)).target;
            let pull: f64 = objective
                .query(own)
                .0
                .iter()
                .zip(&influence)
                .map(|(&value, weight)| f64::from(value) * weight)
                .sum();
            Some(Contribution {
                item: self.history.items.name(pair.item).to_owned(),
                contribution: (f64::from(target) * pull) as f32 + 0.0,
            })
        };
        let mut contributions: Vec<Contribution> =
            pairs.iter().filter(|pair| model.knows(pair.item)).filter_map(contribution).collect();
        contributions.sort_by(|a, b| b.contribution.total_cmp(&a.contribution));
        let score = objective.predict(&vector, row);
        Some((score, if contributions.is_empty() { score } else { constant }, contributions))
    }
}
