//! The vectors that users had when they were last solved, for work that needs many users at once.
//!
//! They are derived, so they are never stored. They belong to the model, so that the vectors of two
//! models never meet. A list never uses them.

use dashmap::DashMap;
use foldin_als::{Block, Matrix, Vector};

use crate::history::UserHistory;
use crate::index::UserIndex;

/// A row is solved again once one part in this many of its pairs has changed. Solving an item reads all of
/// its pairs, so on average an event pays for this many of them, however popular the item is.
pub(super) const CHANGE_BEFORE_SOLVING: u32 = 16;

pub(super) struct UserVectors {
    trained: Matrix,
    /// The history's revision that `trained` was solved from.
    trained_at: u64,
    /// Solved since. Workers fill it side by side. It holds at most one entry a user.
    solved: DashMap<UserIndex, Solved, foldhash::fast::RandomState>,
}

struct Solved {
    /// Those of the user's history at the time.
    revision: u64,
    version: u64,
    vector: Vector,
}

/// How many of a user's latest events their cached vector may lack.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Lag {
    None,
    /// Fewer than a sixteenth as many as the user has pairs.
    Slight,
}

impl UserVectors {
    pub fn new(trained: Matrix, trained_at: u64) -> Self {
        Self { trained, trained_at, solved: DashMap::default() }
    }

    pub fn forget(&self, user: UserIndex) {
        self.solved.remove(&user);
    }

    fn trained(&self, user: UserIndex, revision: u64) -> Option<&[Block]> {
        (revision <= self.trained_at && user.at() < self.trained.rows())
            .then(|| self.trained.row_blocks(user.at()))
    }

    /// Lends the user's vector. If none is cached that is recent enough, `solve` makes it.
    pub fn with<T>(
        &self,
        user: UserIndex,
        history: &UserHistory,
        lag: Lag,
        solve: impl FnOnce() -> Vector,
        use_it: impl FnOnce(&[Block]) -> T,
    ) -> T {
        if let Some(row) = self.trained(user, history.revision) {
            return use_it(row);
        }
        let is_recent = |solved: &Solved| {
            let events_since = history.version.wrapping_sub(solved.version);
            let too_many = (history.pairs.len() as u64).div_ceil(CHANGE_BEFORE_SOLVING.into());
            solved.revision == history.revision
                || (lag == Lag::Slight && (1..too_many).contains(&events_since))
        };
        if let Some(solved) = self.solved.get(&user).filter(|solved| is_recent(solved)) {
            return use_it(solved.vector.blocks());
        }
        let vector = solve();
        let result = use_it(vector.blocks());
        self.insert(user, history, vector);
        result
    }

    pub fn insert(&self, user: UserIndex, history: &UserHistory, vector: Vector) {
        if self.trained(user, history.revision).is_none() {
            self.solved.insert(
                user,
                Solved { revision: history.revision, version: history.version, vector },
            );
        }
    }
}
