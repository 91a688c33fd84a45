//! The kinds of list that the scorer was not taught for.
//!
//! It learns which item a user takes next, and that is the wrong question for these. So each has a formula of its
//! own, over the same candidates and evidence, and under the same rules.

pub(super) mod again;
pub(super) mod popular;
pub(super) mod similar;
pub(super) mod together;
