//! Whose list is wanted, and what it should hold.

use crate::event::Time;
use crate::history::UserHistory;
use crate::index::{ItemIndex, UserIndex};
use crate::workers::Threads;

/// Whose list is being made: a user, or a visitor with a basket or with nothing.
#[derive(Clone, Copy)]
pub struct Profile<'a> {
    pub user: Option<UserIndex>,
    pub history: &'a UserHistory,
    /// The latest liked items, oldest first.
    pub recent: &'a [ItemIndex],
}

/// What a list should hold.
#[derive(Clone, Debug, Default)]
pub struct Request {
    pub count: usize,
    pub include_seen: bool,
    /// Rank by the plain factors, whatever the settings say.
    pub without_blend: bool,
    /// If given, only these, in ascending order.
    pub among: Option<Vec<ItemIndex>>,
    /// In ascending order.
    pub exclude: Vec<ItemIndex>,
    /// When the list is shown, if the caller knows better than the engine.
    pub now: Option<Time>,
    pub threads: Threads,
}

impl Request {
    pub fn top(count: usize) -> Self {
        Self { count, ..Self::default() }
    }
}
