//! Copying what a retrain needs from a state that keeps changing.

use std::sync::Arc;

use foldin_als::{Entry, Matrix, Sparse, prefetch_all};

use super::reader::Reader;
use super::sample::Sampling;
use super::save::save_chunks;
use crate::config::BlendMode;
use crate::error::{Error, Result};
use crate::history::Pairs;
use crate::model::{Gathered, Job, Model, ThinItems, Trained, TrainingSet, Weighing};
use crate::storage::Storage;

/// The writer waits for at most this many users or items to be copied.
const ROWS_PER_LOCK: usize = 128;

/// A retrain that has begun. It may run on any thread.
pub struct Retrain {
    pub(super) reader: Reader,
    pub(super) storage: Option<Arc<dyn Storage>>,
    pub(super) job: Job,
    /// How many users there were when it began.
    pub(super) users: usize,
    /// `None` if it fits every user, and all are resident.
    pub(super) sampling: Option<Sampling>,
    /// Whether there is a serving model that was trained under the same settings.
    pub(super) has_serving: bool,
}

/// A few users' fitted pairs, which were copied under the lock.
#[derive(Default)]
struct Rows {
    entries: Vec<Entry>,
    places: Vec<u32>,
    /// Where each user's entries end.
    ends: Vec<usize>,
}

struct PairCopy {
    by_user: Sparse,
    /// `None` if no neighbours are needed.
    places: Option<Vec<u32>>,
}

impl Rows {
    /// It leaves out the pairs of items past the first so many `items`.
    fn add(&mut self, pairs: &Pairs, weighing: Weighing<'_>, items: usize) {
        for pair in pairs.iter().filter(|pair| pair.item.at() < items) {
            if let Some(value) = weighing.value(pair, pairs.len()) {
                self.entries.push(Entry { index: pair.item.0, value });
                self.places.push(pair.place);
            }
        }
        self.ends.push(self.entries.len());
    }

    /// Passes on each user's entries, and is then empty.
    fn drain(&mut self, mut take: impl FnMut(&[Entry])) {
        let mut start = 0;
        for end in self.ends.drain(..) {
            take(&self.entries[std::mem::replace(&mut start, end)..end]);
        }
        self.entries.clear();
        self.places.clear();
    }
}

impl PairCopy {
    fn new(pairs: usize, with_places: bool) -> Self {
        Self {
            by_user: Sparse::with_capacity(pairs),
            places: with_places.then(|| Vec::with_capacity(pairs)),
        }
    }

    /// Outside the lock, because the first touch of a large table's pages can be slow.
    fn take(&mut self, rows: &mut Rows) {
        if let Some(places) = &mut self.places {
            places.extend_from_slice(&rows.places);
        }
        rows.drain(|row| self.by_user.push_row(row.iter().copied()));
    }
}

impl Retrain {
    /// Copies the pairs, lets `train` make a model of them, and stores all of that model but its header.
    ///
    /// Copying takes the state's lock, so the calling thread must not have a low priority. `train` takes none.
    pub fn run(mut self, train: impl FnOnce(Gathered) -> Result<Trained>) -> Result<Trained> {
        let (set, mut thin) = (self.gather()?, None);
        if let Some(sampling) = &self.sampling {
            thin = Some(sampling.prepare(&mut self.job, &set.by_user));
        }
        let mut trained = train(Gathered::new(self.job, set))?;
        if let Some((sampling, thin)) = self.sampling.zip(thin) {
            trained.model = fold_in_thin_items(&self.reader, &sampling, thin, trained.model)?;
        }
        save_chunks(&mut trained.model, self.storage.as_deref())?;
        Ok(trained)
    }

    /// Copies the pairs a few users at a time. It may catch some events from after the retrain began,
    /// which does no harm: at the swap, their users and items are solved again all the same.
    fn gather(&mut self) -> Result<TrainingSet> {
        let all_pairs = self.reader.read().history.pairs() as usize;
        let blends = self.reader.read().settings.blend != BlendMode::Off;
        let copy = match &self.sampling {
            Some(sampling) => {
                let (copy, share) = self.copy_sample(sampling, blends)?;
                self.job.header.sample_share = share;
                copy
            }
            None => self.copy_everyone(all_pairs, blends),
        };
        if copy.by_user.entries().is_empty() {
            return Err(Error::input(if all_pairs > 0 && copy.by_user.rows() == 0 {
                "no user fits the sample. Raise retrain.max_pairs"
            } else if !self.job.header.objective.is_implicit() && all_pairs > 0 {
                "there are no ratings to fit, only counted events. Set model.feedback = \"implicit\", or name the ratings with --rating-col"
            } else {
                "there is no history to train on"
            }));
        }
        let serving_items = self.has_serving.then(|| self.serving_items());
        Ok(TrainingSet { by_user: copy.by_user, places: copy.places.unwrap_or_default(), serving_items })
    }

    fn copy_everyone(&self, pairs: usize, blends: bool) -> PairCopy {
        // With room for some that arrive meanwhile.
        let (mut copy, mut rows) = (PairCopy::new(pairs * 65 / 64, blends), Rows::default());
        for first in (0..self.users).step_by(ROWS_PER_LOCK) {
            let state = self.reader.read();
            let weighing = state.weighing(&self.job.header);
            for user in first..self.users.min(first + ROWS_PER_LOCK) {
                let [pairs, ahead] =
                    [user, user + 4].map(|user| &state.history.user((user as u32).into()).pairs);
                let ahead = ahead.around(0.into());
                prefetch_all(&ahead[..ahead.len().min(32)]);
                rows.add(pairs, weighing, self.job.items());
            }
            drop(state);
            copy.take(&mut rows);
        }
        copy
    }

    /// Also returns the sample's share of all pairs.
    fn copy_sample(&self, sampling: &Sampling, blends: bool) -> Result<(PairCopy, f32)> {
        let (mut sample, mut taken, mut all) = (sampling.choose(&self.reader)?, 0, 0);
        let (mut copy, mut rows) = (PairCopy::new(sample.pairs(), blends), Rows::default());
        for slice in sampling.slices() {
            sampling.visit(&self.reader, slice, |state, id, user| {
                all += user.pairs.len();
                if sample.takes(id, user) {
                    taken += user.pairs.len();
                    rows.add(&user.pairs, state.weighing(&self.job.header), self.job.items());
                }
            })?;
            copy.take(&mut rows);
        }
        Ok((copy, taken as f32 / all.max(1) as f32))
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

/// Goes through the users once more, for those of the items that the sample had too few of.
fn fold_in_thin_items(
    reader: &Reader,
    sampling: &Sampling,
    mut thin: ThinItems,
    model: Model,
) -> Result<Model> {
    let mut rows = Rows::default();
    for slice in sampling.slices() {
        if thin.is_full() {
            break;
        }
        sampling.visit(reader, slice, |state, _, user| {
            if user.pairs.iter().any(|pair| thin.wants(pair.item)) {
                rows.add(&user.pairs, state.weighing(model.header()), model.items().rows());
            }
        })?;
        rows.drain(|pairs| thin.add_user(&model, pairs));
    }
    Ok(thin.add_to(model))
}
