//! Asking questions of an engine that another thread is writing to.

use std::ops::Deref;
use std::sync::Arc;

use parking_lot::{RwLock, RwLockReadGuard};

use super::state::State;

/// A read-only handle on an engine's state. It is cheap to clone.
#[derive(Clone)]
pub struct Reader(pub(super) Arc<RwLock<State>>);

/// The state at one moment. The writer waits while one is held, so hold it for one short question, and take no
/// second one meanwhile.
pub struct Snapshot<'a>(pub(super) RwLockReadGuard<'a, State>);

impl Reader {
    pub fn read(&self) -> Snapshot<'_> {
        Snapshot(self.0.read())
    }

    /// Whether anyone holds the state just now. Tests use it to see that a long question lets go in between.
    pub fn is_held(&self) -> bool {
        self.0.is_locked()
    }
}

impl Deref for Snapshot<'_> {
    type Target = State;

    fn deref(&self) -> &State {
        &self.0
    }
}
