//! From a user's vector and the live signals to a list.

mod blend;
mod candidates;
mod factors;
mod filter;
mod followers;
mod leaders;
pub(crate) mod neighbours;
mod search;
mod tallies;
#[cfg(test)]
mod tests;
mod top;
mod trending;

pub(crate) use blend::{Blend, SIGNAL_NAMES, Situation, Values};
pub(crate) use candidates::{Candidates, Gathering, Taste};
pub(crate) use factors::Factors;
pub(crate) use filter::{Filter, Marks};
pub(crate) use followers::{Followers, REACH};
pub(crate) use search::FactorIndex;
pub(crate) use tallies::{Tallies, Trail};
pub(crate) use top::{Scored, Top};
pub(crate) use trending::Trending;
