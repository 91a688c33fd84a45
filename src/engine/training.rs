//! A retrain's own work, which may run on any thread while events keep flowing.

use std::ops::Range;
use std::sync::Arc;

use super::SharedState;
use super::history::RatingScale;
use super::model::{Model, Weighing, cells};
use super::retrain::{Snapshot, Trained};
use super::settings::BlendMode;
use super::user_vectors::UserVectors;
use crate::als::{Entry, Factors, Kernel, Matrix, ModelSettings, Ratings, Sparse, Trainer, prefetch_all};
use crate::error::{Error, Result};
use crate::event::Time;
use crate::rank::neighbours;
use crate::store::Store;
use crate::store::records::ModelHeader;

/// A new model may be this much worse than the serving one on the same history, and no more.
const WORST_LOSS_RATIO: f64 = 1.01;
/// The engine waits for at most this many users or items to be copied.
const ROWS_PER_LOCK: usize = 128;

pub(crate) struct Retrain {
    pub(super) state: SharedState,
    pub(super) settings: ModelSettings,
    pub(super) kernel: Kernel,
    pub(super) header: ModelHeader,
    pub(super) rating_scale: RatingScale,
    /// How many there were when it began.
    pub(super) users: usize,
    /// Whether there is a serving model that was trained under the same settings.
    pub(super) has_serving: bool,
    pub(super) is_cold: bool,
    pub(super) snapshot: Snapshot,
    pub(super) store: Option<Arc<Store>>,
}

/// A retrain with its own copy of what it needs.
pub(crate) struct Gathered {
    retrain: Retrain,
    by_user: Sparse,
    /// Each entry's place in its user's sequence. Empty if the blend is off, and needs no neighbours.
    places: Vec<u32>,
    serving_items: Option<Matrix>,
}

/// A retrain that lacks only its factors.
pub(crate) struct Prepared {
    retrain: Retrain,
    by_user: Sparse,
    neighbours: Sparse,
    serving_items: Option<Matrix>,
}

/// Factors that have yet to be checked.
pub(crate) struct Fitted {
    retrain: Retrain,
    ratings: Ratings,
    neighbours: Sparse,
    factors: Factors,
    /// The serving model's loss on the same pairs.
    to_beat: Option<f64>,
}

impl Retrain {
    /// Copies the pairs a few users at a time. It may catch some events from after the retrain began,
    /// which does no harm: at the swap, their users and items are solved again all the same.
    pub fn gather(self) -> Result<Gathered> {
        // With room for some that arrive meanwhile.
        let all_pairs = self.state.read().history.pairs() as usize * 65 / 64;
        let blends = self.state.read().settings.blend != BlendMode::Off;
        let (mut by_user, mut places) =
            (Sparse::with_capacity(all_pairs), Vec::with_capacity(all_pairs * usize::from(blends)));
        let (mut copied, mut ends) = (Vec::new(), Vec::new());
        for first in (0..self.users).step_by(ROWS_PER_LOCK) {
            self.copy_pairs(first..self.users.min(first + ROWS_PER_LOCK), &mut copied, &mut ends);
            // Outside the lock, because the first touch of a large table's pages can be slow.
            let mut start = 0;
            for end in ends.drain(..) {
                by_user.push_row(
                    copied[std::mem::replace(&mut start, end)..end].iter().map(|&(entry, _)| entry),
                );
            }
            places.extend(copied.drain(..).filter(|_| blends).map(|(_, place)| place));
        }
        if by_user.entries().is_empty() {
            return Err(Error::input(if !self.header.objective.is_implicit() && all_pairs > 0 {
                "there are no ratings to fit, only counted events. Set model.feedback = \"implicit\", or name the ratings with --rating-col"
            } else {
                "there is no history to train on"
            }));
        }
        Ok(Gathered {
            serving_items: self.has_serving.then(|| self.serving_items()),
            retrain: self,
            by_user,
            places,
        })
    }

    /// Adds each fitted pair with its place, and notes where each user's pairs end.
    fn copy_pairs(&self, users: Range<usize>, copied: &mut Vec<(Entry, u32)>, ends: &mut Vec<usize>) {
        let state = self.state.read();
        let weighing = Weighing {
            history: &state.history,
            fleet_item_pairs: &[],
            recipe: &state.settings.recipe,
            objective: &self.header.objective,
            reference_time: self.header.reference_time,
            rating_scale: self.rating_scale,
        };
        for user in users {
            let [pairs, ahead] = [user, user + 4].map(|user| &state.history.user((user as u32).into()).pairs);
            let ahead = ahead.around(0.into());
            prefetch_all(&ahead[..ahead.len().min(32)]);
            let known = pairs.iter().filter(|pair| pair.item.at() < self.snapshot.item_pairs.len());
            copied.extend(known.filter_map(|pair| {
                Some((Entry { index: pair.item.0, value: weighing.value(pair, pairs.len())? }, pair.place))
            }));
            ends.push(copied.len());
        }
    }

    fn serving_items(&self) -> Matrix {
        let mut copy = Matrix::zeros(self.snapshot.item_pairs.len(), self.header.objective.width());
        let step = copy.stride() * ROWS_PER_LOCK;
        for (part, blocks) in copy.blocks_mut().chunks_mut(step).enumerate() {
            let state = self.state.read();
            let serving = state.model.iter().flat_map(|model| model.items.blocks().iter().skip(part * step));
            blocks.iter_mut().zip(serving).for_each(|(to, from)| *to = *from);
        }
        copy
    }

    fn trainer<'a>(&'a self, ratings: &'a Ratings) -> Trainer<'a> {
        Trainer { settings: &self.settings, objective: &self.header.objective, ratings, kernel: self.kernel }
    }
}

impl Gathered {
    /// The three steps that are left.
    pub fn train(self, carry_on: &dyn Fn() -> bool, now: impl FnOnce() -> Option<Time>) -> Result<Trained> {
        self.find_neighbours().fit(carry_on)?.finish(now())
    }

    /// They come first so that their tables are gone before the factors need theirs.
    pub fn find_neighbours(self) -> Prepared {
        let Self { retrain, by_user, places, serving_items } = self;
        let neighbours = match places.is_empty() {
            true => Sparse::default(),
            false => {
                neighbours::for_blend(liked_in_order(&by_user, places), retrain.snapshot.item_pairs.len())
            }
        };
        Prepared { retrain, by_user, neighbours, serving_items }
    }
}

impl Prepared {
    /// From pairs to factors. It asks `carry_on` before each iteration.
    pub fn fit(self, carry_on: &dyn Fn() -> bool) -> Result<Fitted> {
        let Self { retrain, by_user, neighbours, serving_items } = self;
        let ratings = Ratings::new(by_user, retrain.snapshot.item_pairs.len());
        let trainer = retrain.trainer(&ratings);
        let serving = serving_items.map(|items| trainer.fold_in_users(items));
        let to_beat = serving.as_ref().map(|factors| trainer.loss(factors));
        let start = match serving.filter(|_| !retrain.is_cold) {
            Some(mut factors) => {
                trainer.loosen(&mut factors);
                factors
            }
            None => trainer.cold_start(),
        };
        let factors =
            trainer.train(start, carry_on).ok_or_else(|| Error::input("the retrain was stopped"))?;
        Ok(Fitted { retrain, ratings, neighbours, factors, to_beat })
    }
}

impl Fitted {
    /// Checks the model, and stores all of it but its header.
    pub fn finish(self, made_at: Option<Time>) -> Result<Trained> {
        let Self { retrain, ratings, neighbours, factors, to_beat } = self;
        let loss = retrain.trainer(&ratings).loss(&factors);
        check_loss(loss, to_beat)?;
        let Retrain { header, snapshot, kernel, store, .. } = retrain;
        let header = ModelHeader { made_at, user_gram: cells(&factors.user_gram), ..header };
        let is_fitted = |item: usize| !ratings.by_item.row(item).is_empty();
        let trained_pairs = snapshot
            .item_pairs
            .iter()
            .enumerate()
            .map(|(item, &pairs)| is_fitted(item).then_some(pairs))
            .collect();
        let pairs = ratings.by_user.entries().len();
        drop(ratings);
        let mut model = Model::new(header, factors.items, trained_pairs, kernel);
        model.user_vectors = UserVectors::new(factors.users, snapshot.revision);
        model.neighbours = neighbours;
        store.iter().try_for_each(|store| model.save_chunks(store))?;
        Ok(Trained { model, loss, pairs, snapshot })
    }
}

/// Each user's liked items, oldest first.
fn liked_in_order(by_user: &Sparse, places: Vec<u32>) -> Sparse {
    let (mut sequences, mut places, mut row) =
        (Sparse::with_capacity(places.len()), places.into_iter(), Vec::new());
    for user in 0..by_user.rows() {
        row.extend(
            by_user
                .row(user)
                .iter()
                .zip(&mut places)
                .filter(|(entry, _)| entry.value > 0.0)
                .map(|(entry, place)| (place, entry.index)),
        );
        row.sort_unstable();
        sequences.push_row(row.drain(..).map(|(_, index)| Entry { index, value: 1.0 }));
    }
    sequences
}

/// Any factor that is not finite makes the loss so, through its penalty.
pub(super) fn check_loss(loss: f64, to_beat: Option<f64>) -> Result<()> {
    let problem = match to_beat {
        _ if !loss.is_finite() => "its factors are not finite".to_owned(),
        // The small constant keeps rounding from refusing a model that fits exactly.
        Some(serving) if loss > serving * WORST_LOSS_RATIO + 1e-3 => {
            format!("its loss is {loss:.6e}, over 1% above the serving model's {serving:.6e}")
        }
        _ => return Ok(()),
    };
    Err(Error::input(format!("the new model was refused: {problem}")))
}
