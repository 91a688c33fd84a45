//! Asking for an experiment as for any list.

use super::list_query::ListQuery;
use super::lists::list;
use crate::engine::{State, User};
use crate::error::Result;
use crate::experiment::Arm;
use crate::lists::ListSettings;
use crate::output::NamedList;

/// The list that a name means for a user, with their arm if the name is an experiment's. An experiment comes before
/// a list of the same name.
pub fn chosen_list<'a>(
    state: &'a State,
    name: &str,
    user: Option<&str>,
) -> Result<(&'a ListSettings, Option<Arm<'a>>)> {
    let settings = state.settings();
    let is_experiment = settings.experiments.iter().any(|(known, _)| known == name);
    let user = user.filter(|_| is_experiment).map(|user| state.look_up(user));
    let arm = settings.experiments.arm(name, user.as_ref().map(User::id));
    Ok((settings.lists.require(arm.map_or(name, |arm| arm.list))?, arm))
}

/// Answers a query for the list or the experiment of this name.
pub fn list_or_arm(state: &State, name: &str, query: &ListQuery) -> Result<NamedList> {
    let (chosen, arm) = chosen_list(state, name, query.user.as_deref())?;
    Ok(NamedList {
        experiment: arm.map(|arm| arm.experiment.to_owned()),
        arm: arm.map(|arm| arm.name.to_owned()),
        ..list(state, &chosen.name, query)?
    })
}
