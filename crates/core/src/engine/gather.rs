//! Copying what a retrain needs from a state that keeps changing.

use std::ops::Range;
use std::sync::Arc;

use foldin_als::{Entry, Matrix, Sparse, prefetch_all};

use super::reader::Reader;
use super::save::save_chunks;
use crate::change::Storage;
use crate::config::BlendMode;
use crate::error::{Error, Result};
use crate::model::{Gathered, Job, Trained, TrainingSet};

/// The writer waits for at most this many users or items to be copied.
const ROWS_PER_LOCK: usize = 128;

/// A retrain that has begun. It may run on any thread.
pub struct Retrain {
    pub(super) reader: Reader,
    pub(super) storage: Option<Arc<dyn Storage>>,
    pub(super) job: Job,
    /// How many users there were when it began.
    pub(super) users: usize,
    /// Whether there is a serving model that was trained under the same settings.
    pub(super) has_serving: bool,
}

impl Retrain {
    /// Copies the pairs, lets `train` make a model of them, and stores all of that model but its header.
    ///
    /// Copying takes the state's lock, so the calling thread must not have a low priority. `train` takes none.
    pub fn run(self, train: impl FnOnce(Gathered) -> Result<Trained>) -> Result<Trained> {
        let set = self.gather()?;
        let mut trained = train(Gathered::new(self.job, set))?;
        save_chunks(&mut trained.model, self.storage.as_deref())?;
        Ok(trained)
    }

    /// Copies the pairs a few users at a time. It may catch some events from after the retrain began,
    /// which does no harm: at the swap, their users and items are solved again all the same.
    fn gather(&self) -> Result<TrainingSet> {
        // With room for some that arrive meanwhile.
        let all_pairs = self.reader.read().history.pairs() as usize * 65 / 64;
        let blends = self.reader.read().settings.blend != BlendMode::Off;
        let (mut by_user, mut places) = (
            Sparse::with_capacity(all_pairs),
            Vec::with_capacity(all_pairs * usize::from(blends)),
        );
        let (mut copied, mut ends) = (Vec::new(), Vec::new());
        for first in (0..self.users).step_by(ROWS_PER_LOCK) {
            self.copy_pairs(
                first..self.users.min(first + ROWS_PER_LOCK),
                &mut copied,
                &mut ends,
            );
            // Outside the lock, because the first touch of a large table's pages can be slow.
            let mut start = 0;
            for end in ends.drain(..) {
                by_user.push_row(
                    copied[std::mem::replace(&mut start, end)..end]
                        .iter()
                        .map(|&(entry, _)| entry),
                );
            }
            places.extend(copied.drain(..).filter(|_| blends).map(|(_, place)| place));
        }
        if by_user.entries().is_empty() {
            return Err(Error::input(
                if !self.job.header.objective.is_implicit() && all_pairs > 0 {
                    "there are no ratings to fit, only counted events. Set model.feedback = \"implicit\", or name the ratings with --rating-col"
                } else {
                    "there is no history to train on"
                },
            ));
        }
        Ok(TrainingSet { by_user, places, serving_items: self.has_serving.then(|| self.serving_items()) })
    }

    /// Adds each fitted pair with its place, and notes where each user's pairs end.
    fn copy_pairs(&self, users: Range<usize>, copied: &mut Vec<(Entry, u32)>, ends: &mut Vec<usize>) {
        let state = self.reader.read();
        let weighing = state.weighing(&self.job.header);
        for user in users {
            let [pairs, ahead] = [user, user + 4].map(|user| &state.history.user((user as u32).into()).pairs);
            let ahead = ahead.around(0.into());
            prefetch_all(&ahead[..ahead.len().min(32)]);
            let known = pairs.iter().filter(|pair| pair.item.at() < self.job.items());
            copied.extend(known.filter_map(|pair| {
                Some((
                    Entry { index: pair.item.0, value: weighing.value(pair, pairs.len())? },
                    pair.place,
                ))
            }));
            ends.push(copied.len());
        }
    }

    fn serving_items(&self) -> Matrix {
        let mut copy = Matrix::zeros(self.job.items(), self.job.header.objective.width());
        let step = copy.stride() * ROWS_PER_LOCK;
        for (part, blocks) in copy.blocks_mut().chunks_mut(step).enumerate() {
            let state = self.reader.read();
            let serving = state
                .model
                .iter()
                .flat_map(|model| model.items().blocks().iter().skip(part * step));
            blocks.iter_mut().zip(serving).for_each(|(to, from)| *to = *from);
        }
        copy
    }
}
