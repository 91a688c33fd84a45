//! A named list that each user gets on a topic of its own. `query` makes such lists, and the writer publishes them.

use super::state::State;
use crate::event::Time;
use crate::index::ItemIndex;
use crate::output::NamedList;

pub trait UserList: Send + Sync {
    fn for_user(&self, state: &State, user: &str) -> NamedList;

    fn eligibility(&self, state: &State) -> Eligibility;

    /// Whether each item passes the list's filter. It is empty if there is no filter.
    fn passing_items(&self, state: &State) -> Vec<bool>;
}

/// While this stays the same, no item starts or stops qualifying for a list.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Eligibility {
    /// Counts the changes to the catalogue.
    pub catalogue: u64,
    /// `None` unless the list's filter names the current time.
    pub time: Option<Time>,
}

/// A list, and which items passed its filter when that was last looked at.
pub(super) struct FollowedList {
    pub list: Box<dyn UserList>,
    as_of: Option<Eligibility>,
    passing: Vec<bool>,
}

/// What has changed among the items that pass a filter.
pub(super) struct Followed {
    pub has_gained: bool,
    /// Whether an item fails that may have passed.
    pub has_lost: bool,
}

impl FollowedList {
    pub fn new(list: Box<dyn UserList>) -> Self {
        Self { list, as_of: None, passing: Vec::new() }
    }

    /// Looks at the filter again. `None` if nothing can have changed.
    pub fn follow(&mut self, state: &State) -> Option<Followed> {
        let now = self.list.eligibility(state);
        let before = self.as_of.replace(now);
        if before == Some(now) {
            return None;
        }
        let passed = std::mem::replace(&mut self.passing, self.list.passing_items(state));
        let is_gained = |(at, &passes): (usize, &bool)| passes && passed.get(at) != Some(&true);
        let is_lost = |(at, &passes): (usize, &bool)| !passes && passed.get(at) != Some(&false);
        Some(Followed {
            has_gained: before.is_some() && self.passing.iter().enumerate().any(is_gained),
            has_lost: self.passing.iter().enumerate().any(is_lost),
        })
    }

    pub fn fails(&self, item: ItemIndex) -> bool {
        self.passing.get(item.at()) == Some(&false)
    }
}
