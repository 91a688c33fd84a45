//! Work side by side, with results that do not depend on the number of threads.

use std::sync::Arc;

use rayon::prelude::*;

/// Fewer tasks than this finish sooner than other threads wake.
const FEWEST_SHARED_TASKS: usize = 6;

#[derive(Clone)]
pub(crate) struct Workers(Arc<rayon::ThreadPool>);

impl Workers {
    pub fn new(pool: rayon::ThreadPool) -> Self {
        Self(Arc::new(pool))
    }

    /// The results, in the order of the tasks.
    pub fn map<T: Sync, R: Send>(&self, tasks: &[T], work: impl Fn(&T) -> R + Sync + Send) -> Vec<R> {
        if tasks.len() < FEWEST_SHARED_TASKS || self.0.current_num_threads() == 1 {
            tasks.iter().map(work).collect()
        } else {
            self.run(|| tasks.par_iter().with_max_len(8).map(work).collect())
        }
    }

    /// Frees something large without holding up the caller.
    pub fn discard(&self, garbage: impl Send + 'static) {
        self.0.spawn(move || drop(garbage));
    }

    /// Runs `work`, whose parallel parts then use these threads.
    pub fn run<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        self.0.install(work)
    }
}
