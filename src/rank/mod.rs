//! From a user's vector and the live signals to a list.

mod blend;
mod candidates;
mod followers;
pub(crate) mod neighbours;
mod search;
mod tallies;
#[cfg(test)]
mod tests;
mod top;
mod trending;

pub(crate) use blend::{Blend, SIGNAL_NAMES, Situation, Values};
pub(crate) use candidates::{Candidates, Gathering, Taste};
pub(crate) use followers::{Followers, REACH};
pub(crate) use search::{FactorIndex, Factors};
pub(crate) use tallies::Tallies;
pub(crate) use top::{Scored, Top};
pub(crate) use trending::Trending;

use crate::index::ItemIndex;

/// Which items a list may hold.
#[derive(Clone, Copy)]
pub(crate) struct Filter<'a> {
    /// If given, only these, in ascending order.
    pub among: Option<&'a [ItemIndex]>,
    pub excludes: &'a dyn Fn(ItemIndex) -> bool,
}

impl Filter<'_> {
    #[inline]
    pub fn allows(&self, item: ItemIndex) -> bool {
        self.among.is_none_or(|among| among.binary_search(&item).is_ok()) && !(self.excludes)(item)
    }
}
