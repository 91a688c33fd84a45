//! Whose list is wanted, and what it should hold.

use std::time::Duration;

use foldin_als::{Equations, Vector};

use crate::event::Time;
use crate::history::{History, NOBODY, Pair, UserHistory};
use crate::index::{ItemIndex, UserIndex};
use crate::lists::{Kind, USUAL_WINDOW};
use crate::model::FoldIn;
use crate::workers::Threads;

/// Whose list is being made: a user, or a visitor with a basket or with nothing.
#[derive(Clone, Copy)]
pub struct Profile<'a> {
    /// `None` unless this is a resident user as they are, so that what is cached for them applies.
    pub user: Option<UserIndex>,
    pub history: &'a UserHistory,
    /// The latest liked items, oldest first.
    pub recent: &'a [ItemIndex],
    /// The vector that came with an imported model.
    pub imported: Option<&'a Vector>,
}

impl Profile<'_> {
    pub(super) const VISITOR: Self = Self { user: None, history: &NOBODY, recent: &[], imported: None };

    /// Whether the user should have a published list. Impressions alone give nobody one, so a user who was forgotten
    /// just before them still gets their tombstone.
    pub(crate) fn has_list(self) -> bool {
        !self.history.forgotten && (!self.history.has_only_impressions() || self.imported.is_some())
    }

    /// The user's vector. It leaves the system in `equations`.
    pub(crate) fn solve(self, fold_in: FoldIn<'_>, equations: &mut Equations) -> Option<Vector> {
        fold_in.solve(self.user, self.history, self.imported, equations)
    }
}

/// What a list should hold.
#[derive(Clone, Debug)]
pub struct Request {
    pub kind: Kind,
    /// The basket's items, oldest first, and then the item that is being viewed.
    pub anchors: Vec<ItemIndex>,
    /// How far back a list of the kind `popular` counts.
    pub window: Duration,
    pub count: usize,
    pub include_seen: bool,
    /// Which of the user's events keep an item out. `None` follows `ranking.repeat`.
    pub seen: Option<Seen>,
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

/// Some types of event.
#[derive(Clone, Debug, Default)]
pub struct Seen {
    types: Vec<u16>,
    ratings: bool,
}

impl Seen {
    /// Ratings have no type, so they go by this name.
    pub const RATINGS: &str = "rating";

    pub fn named(names: &[String], history: &History) -> Self {
        Self {
            types: names
                .iter()
                .filter_map(|name| history.types().find(name))
                .collect(),
            ratings: names.iter().any(|name| name == Self::RATINGS),
        }
    }

    /// Whether the pair has had an event of one of these types.
    pub(super) fn covers(&self, pair: &Pair) -> bool {
        let has_type = || {
            pair.stats()
                .tallies
                .iter()
                .any(|tally| self.types.contains(&tally.event_type))
        };
        self.ratings && pair.rating().is_some() || !self.types.is_empty() && has_type()
    }
}

impl Default for Request {
    fn default() -> Self {
        Self {
            kind: Kind::default(),
            anchors: Vec::new(),
            window: USUAL_WINDOW,
            count: 0,
            include_seen: false,
            seen: None,
            without_blend: false,
            among: None,
            exclude: Vec::new(),
            now: None,
            threads: Threads::default(),
        }
    }
}

impl Request {
    pub fn top(count: usize) -> Self {
        Self { count, ..Self::default() }
    }
}
