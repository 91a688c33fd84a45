//! Why an item has its place in a user's list.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::engine::{State, User};
use crate::error::{Error, Result};
use crate::history::Pair;
use crate::index::ItemIndex;
use crate::model::FoldIn;
use crate::ranking::{FEATURES, Profile, Request};
use crate::select::Scored;

/// An item is looked for this far down the user's list, or as far as the published lists go.
const EXPLAINED_PLACES: usize = 400;
/// Two ways of adding up one score may differ by this much.
const ROUNDING: f32 = 1e-4;

#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Explanation {
    pub user: String,
    pub item: String,
    /// What the item scores in the user's list: the sum of `signals`.
    pub score: f32,
    /// Each signal's share of `score`.
    pub signals: BTreeMap<String, f32>,
    /// The same shares, added up by the features' groups. A signal that is no feature is a group of its own.
    pub groups: BTreeMap<String, f32>,
    /// The plain prediction: `baseline` plus all of `contributions`, and what is `omitted`.
    pub factor_score: f32,
    /// The part that is owed to none of the user's items: the mean and the item's bias, or an imported vector.
    pub baseline: f32,
    /// Largest first.
    pub contributions: Vec<Contribution>,
    /// Present if the user has more items than `contributions` lists.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub omitted: Option<Omitted>,
}

/// The user's items that an explanation does not list.
#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Omitted {
    /// How many they are.
    pub items: usize,
    /// What they add to the factor score together.
    pub contribution: f32,
}

/// What one of the user's items adds to the factor score.
#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Contribution {
    pub item: String,
    pub contribution: f32,
}

/// It lists the `count` largest contributions, and adds up the rest.
pub fn explain(state: &State, user: &str, item: &str, count: usize) -> Result<Explanation> {
    let unknown = |what: &str, id: &str| Error::input(format!("the {what} {id:?} is not known"));
    let ranker = state.ranker();
    let known = Some(state.look_up(user))
        .filter(User::is_known)
        .ok_or_else(|| unknown("user", user))?;
    let profile = known.profile();
    let index = state
        .history()
        .items()
        .find(item)
        .ok_or_else(|| unknown("item", item))?;
    let fold_in = state.fold_in().filter(|fold_in| fold_in.model.knows(index));
    let (factor_score, baseline, parts) = fold_in
        .and_then(|fold_in| factor_parts(fold_in, profile, index))
        .unwrap_or_default();
    let (listed, rest) = parts.split_at(count.min(parts.len()));
    let named = |part: &Scored| Contribution {
        item: state.history().items().name(part.index).to_owned(),
        contribution: part.score,
    };
    let omitted = (!rest.is_empty()).then(|| Omitted {
        items: rest.len(),
        contribution: rest.iter().map(|part| f64::from(part.score)).sum::<f64>() as f32,
    });
    let shares = if ranker.parts.is_blended() {
        blended_shares(state, profile, index)
    } else if fold_in.is_some() && ranker.rank(profile, &Request::top(0)).personal {
        with_sinking(state, profile, index, vec![("factors", factor_score)])
    } else {
        with_sinking(
            state,
            profile,
            index,
            vec![("trending", state.signals().trending().score(index))],
        )
    };
    let mut groups = BTreeMap::new();
    for &(name, share) in &shares {
        let feature = FEATURES.iter().find(|feature| feature.name == name);
        let group = feature.map_or(name, |feature| feature.group.name());
        *groups.entry(group.to_owned()).or_default() += share;
    }
    let signals: BTreeMap<String, f32> = shares
        .into_iter()
        .map(|(name, share)| (name.to_owned(), share))
        .collect();
    Ok(Explanation {
        user: user.to_owned(),
        item: item.to_owned(),
        score: signals.values().sum(),
        signals,
        groups,
        factor_score,
        baseline,
        contributions: listed.iter().map(named).collect(),
        omitted,
    })
}

/// The shares, and one more if the user keeps ignoring the item.
fn with_sinking(
    state: &State,
    profile: Profile<'_>,
    item: ItemIndex,
    mut shares: Vec<(&'static str, f32)>,
) -> Vec<(&'static str, f32)> {
    let score = shares.iter().map(|(_, share)| share).sum();
    shares.extend(
        state
            .ranker()
            .sinking_share(profile, item, score)
            .map(|share| ("ignored", share)),
    );
    shares
}

/// The scorer's shares, and one more if the list holds the item at a lower score than they add up to.
fn blended_shares(state: &State, profile: Profile<'_>, item: ItemIndex) -> Vec<(&'static str, f32)> {
    let request = Request::top(state.settings().count.max(EXPLAINED_PLACES));
    let mut shares = with_sinking(
        state,
        profile,
        item,
        state.ranker().shares(profile, &request, item),
    );
    let list = state.ranker().rank(profile, &request).items;
    if let Some(listed) = list.iter().find(|listed| listed.index == item) {
        let held_back = listed.score - shares.iter().map(|(_, share)| share).sum::<f32>();
        if held_back.abs() > ROUNDING {
            shares.push(("found_late", held_back));
        }
    }
    shares
}

/// The user's vector is `A⁻¹ Σ target·y`, so the score `vᵀx` splits into `target·(A⁻¹v)ᵀy` for each pair.
fn factor_parts(
    fold_in: FoldIn<'_>,
    profile: Profile<'_>,
    item: ItemIndex,
) -> Option<(f32, f32, Vec<Scored>)> {
    let FoldIn { model, weighing } = fold_in;
    let (objective, row) = (model.objective(), model.items().row(item.at()));
    let (query, constant) = objective.query(row);
    let (vector, influence) = model.with_equations(|equations| {
        let vector = profile.solve(fold_in, equations)?;
        let influence = equations.influence(&query, &vector);
        Some((vector, influence))
    })?;
    let pairs = &profile.history.pairs;
    let contribution = |pair: &Pair| {
        let own = model.items().row(pair.item.at());
        let target = objective
            .term(weighing.value(pair, pairs.len())?, objective.bias(own))
            .target;
        let pull: f64 = objective
            .query(own)
            .0
            .iter()
            .zip(&influence)
            .map(|(&value, weight)| f64::from(value) * weight)
            .sum();
        Some(Scored { index: pair.item, score: (f64::from(target) * pull) as f32 + 0.0 })
    };
    let mut contributions: Vec<Scored> = pairs
        .iter()
        .filter(|pair| model.knows(pair.item))
        .filter_map(contribution)
        .collect();
    contributions.sort_by(|a, b| b.score.total_cmp(&a.score));
    let score = objective.predict(&vector, row);
    Some((
        score,
        if contributions.is_empty() { score } else { constant },
        contributions,
    ))
}
