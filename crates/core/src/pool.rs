//! Scratch space that is handed on from one use to the next, because it is costly to make.

use parking_lot::Mutex;

/// It holds at most one `T` for each thread that has used it at the same time.
pub(crate) struct Pool<T>(Mutex<Vec<T>>);

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Pool<T> {
    /// Lends `work` a spare one, or else a `new` one.
    pub fn with<R>(&self, new: impl FnOnce() -> T, work: impl FnOnce(&mut T) -> R) -> R {
        let spare = self.0.lock().pop();
        let mut scratch = spare.unwrap_or_else(new);
        let result = work(&mut scratch);
        self.0.lock().push(scratch);
        result
    }
}
