//! The vectors that users had when they were last solved, for work that needs many users at once.
//!
//! They are derived, so they are never stored. They belong to the model, so that the vectors of two
//! models never meet. A list never uses them.

use dashmap::DashMap;

use super::items::CHANGE_BEFORE_SOLVING;
use super::model::Model;
use super::state::State;
use crate::als::{Block, Matrix, Vector};
use crate::index::UserIndex;

pub(crate) struct UserVectors {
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

/// How many of a user's latest events their vector may lack.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Lag {
    None,
    /// Fewer than would have an item with as many pairs solved again.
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
}

impl State {
    /// Lends the user's vector, solving it if none is cached that is recent enough.
    pub(super) fn with_cached_vector<T>(
        &self,
        model: &Model,
        user: UserIndex,
        lag: Lag,
        use_it: impl FnOnce(&[Block]) -> T,
    ) -> T {
        let history = self.history.user(user);
        if let Some(row) = model.user_vectors.trained(user, history.revision) {
            return use_it(row);
        }
        let is_recent = |solved: &Solved| {
            let events_since = history.version.wrapping_sub(solved.version);
            let too_many = (history.pairs.len() as u64).div_ceil(CHANGE_BEFORE_SOLVING.into());
            solved.revision == history.revision
                || (lag == Lag::Slight && (1..too_many).contains(&events_since))
        };
        if let Some(solved) = model.user_vectors.solved.get(&user).filter(|solved| is_recent(solved)) {
            return use_it(solved.vector.blocks());
        }
        let vector = self.fold_in_user(model, self.profile(Some(user)));
        let vector = vector.unwrap_or_else(|| Vector::zeros(model.objective().width()));
        let result = use_it(vector.blocks());
        self.cache_vector(model, user, vector);
        result
    }

    pub(super) fn cache_vector(&self, model: &Model, user: UserIndex, vector: Vector) {
        let history = self.history.user(user);
        if model.user_vectors.trained(user, history.revision).is_none() {
            let solved = Solved { revision: history.revision, version: history.version, vector };
            model.user_vectors.solved.insert(user, solved);
        }
    }
}
