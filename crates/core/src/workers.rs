//! Work side by side, with results that do not depend on the number of threads.

use std::sync::Arc;

use rayon::prelude::*;

/// Fewer tasks than this finish sooner than other threads wake.
const FEWEST_SHARED_TASKS: usize = 6;

#[derive(Clone)]
pub struct Workers(Arc<rayon::ThreadPool>);

/// How many threads one task may use.
#[derive(Clone, Copy, Debug, Default)]
pub enum Threads {
    #[default]
    One,
    Two,
}

impl Threads {
    pub fn both<A: Send, B: Send>(
        self,
        a: impl FnOnce() -> A + Send,
        b: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        match self {
            Self::One => (a(), b()),
            Self::Two => rayon::join(a, b),
        }
    }
}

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

    /// For each of so many tasks in a [`Self::map`]. Too few to share can each be split, but only by a
    /// caller within [`Self::run`], whose fellow workers are still awake from the task before.
    pub fn threads_for_each(&self, tasks: usize) -> Threads {
        if tasks < FEWEST_SHARED_TASKS && self.includes_caller() {
            Threads::Two
        } else {
            Threads::One
        }
    }

    /// Frees something large without holding up the caller, unless it may be the only worker.
    pub fn discard(&self, garbage: impl Send + 'static) {
        if !self.includes_caller() {
            self.0.spawn(move || drop(garbage));
        }
    }

    fn includes_caller(&self) -> bool {
        self.0.current_thread_index().is_some()
    }

    /// Runs `work`, whose parallel parts then use these threads.
    pub fn run<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        self.0.install(work)
    }
}
