//! Asking for a list by its name, which may be an experiment's.

use super::list_query::ListQuery;
use super::lists::checked_list;
use crate::engine::{State, User};
use crate::error::Result;
use crate::experiment::Arm;
use crate::lists::ListSettings;
use crate::output::NamedList;

/// Answers a query for the list or the experiment of this name.
pub fn list(state: &State, name: &str, query: &ListQuery) -> Result<NamedList> {
    let user = query.user.as_deref().map(|user| state.look_up(user));
    ChosenList::new(state, name, user.as_ref())?.answer(user.as_ref(), query)
}

/// The list that a name means for a user, with their arm if the name is an experiment's. It is for callers who have
/// looked the user up already, since that is a read of the store for an evicted one.
pub struct ChosenList<'a> {
    state: &'a State,
    pub settings: &'a ListSettings,
    arm: Option<Arm<'a>>,
}

impl<'a> ChosenList<'a> {
    /// An experiment comes before a list of the same name.
    pub fn new(state: &'a State, name: &str, user: Option<&User<'_>>) -> Result<Self> {
        let arm = state.settings().experiments.arm(name, user.map(User::id));
        let settings = state.settings().lists.require(arm.map_or(name, |arm| arm.list))?;
        Ok(Self { state, settings, arm })
    }

    /// Answers the query for `user`, who takes the place of the query's own.
    pub fn answer(&self, user: Option<&User<'_>>, query: &ListQuery) -> Result<NamedList> {
        Ok(NamedList {
            experiment: self.arm.map(|arm| arm.experiment.to_owned()),
            arm: self.arm.map(|arm| arm.name.to_owned()),
            ..checked_list(self.state, self.settings, user, query)?
        })
    }
}
