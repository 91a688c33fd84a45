//! A retrain's own work. It has its own copy of the pairs, so it runs on any thread while events keep flowing.

use foldin_als::{Entry, Factors, Kernel, Matrix, ModelSettings, Ratings, Sparse, Trainer};

use super::header::ModelHeader;
use super::item_solver::ItemCounts;
use super::neighbours;
use super::serving::{Model, cells};
use crate::error::{Error, Result};
use crate::event::Time;

/// A new model may be this much worse than the serving one on the same history, and no more.
const WORST_LOSS_RATIO: f64 = 1.01;

/// What was decided when the retrain began.
pub(crate) struct Job {
    pub settings: ModelSettings,
    pub kernel: Kernel,
    pub header: ModelHeader,
    /// Whether it starts from random factors, and not from the serving model's.
    pub is_cold: bool,
    /// The history's revision at the time. `None` for a sample, whose rows are not the users' indexes.
    pub revision: Option<u64>,
    pub item_counts: ItemCounts,
}

/// What a retrain copies from the state.
pub(crate) struct TrainingSet {
    pub by_user: Sparse,
    /// Each entry's place in its user's sequence. Empty if the blend is off, and needs no neighbours.
    pub places: Vec<u32>,
    /// `None` unless the serving model was trained under the same settings.
    pub serving_items: Option<Matrix>,
}

/// A retrain that has its copy of the state.
pub struct Gathered {
    job: Job,
    set: TrainingSet,
}

/// A retrain that lacks only its factors.
pub struct Prepared {
    job: Job,
    by_user: Sparse,
    neighbours: Sparse,
    serving_items: Option<Matrix>,
}

/// Factors that have yet to be checked.
pub struct Fitted {
    job: Job,
    ratings: Ratings,
    neighbours: Sparse,
    factors: Factors,
    /// The serving model's loss on the same pairs.
    to_beat: Option<f64>,
}

/// A model that has passed its checks.
pub struct Trained {
    pub model: Model,
    pub loss: f64,
    /// How many pairs were fitted.
    pub pairs: usize,
    pub(crate) item_counts: ItemCounts,
}

impl Job {
    fn trainer<'a>(&'a self, ratings: &'a Ratings) -> Trainer<'a> {
        Trainer { settings: &self.settings, objective: &self.header.objective, ratings, kernel: self.kernel }
    }

    pub fn items(&self) -> usize {
        self.item_counts.pairs().len()
    }
}

impl Gathered {
    pub(crate) fn new(job: Job, set: TrainingSet) -> Self {
        Self { job, set }
    }

    /// The three steps that are left.
    pub fn train(self, carry_on: &dyn Fn() -> bool, now: impl FnOnce() -> Option<Time>) -> Result<Trained> {
        self.find_neighbours().fit(carry_on)?.check(now())
    }

    /// The neighbours come first so that their tables are freed before the factors need theirs.
    pub fn find_neighbours(self) -> Prepared {
        let Self { job, set: TrainingSet { by_user, places, serving_items } } = self;
        let neighbours = if places.is_empty() {
            Sparse::default()
        } else {
            neighbours::for_blend(liked_in_order(&by_user, places), job.items())
        };
        Prepared { job, by_user, neighbours, serving_items }
    }
}

impl Prepared {
    /// From pairs to factors. It asks `carry_on` before each iteration.
    pub fn fit(self, carry_on: &dyn Fn() -> bool) -> Result<Fitted> {
        let Self { job, by_user, neighbours, serving_items } = self;
        let ratings = Ratings::new(by_user, job.items());
        let trainer = job.trainer(&ratings);
        let serving = serving_items.map(|items| trainer.fold_in_users(items));
        let to_beat = serving.as_ref().map(|factors| trainer.loss(factors));
        let start = match serving.filter(|_| !job.is_cold) {
            Some(mut factors) => {
                trainer.add_warm_start_noise(&mut factors);
                factors
            }
            None => trainer.cold_start(),
        };
        let factors = trainer
            .train(start, carry_on)
            .ok_or_else(|| Error::input("the retrain was stopped"))?;
        Ok(Fitted { job, ratings, neighbours, factors, to_beat })
    }
}

impl Fitted {
    /// Refuses a model that is not finite, or fits worse than the serving one.
    pub fn check(self, made_at: Option<Time>) -> Result<Trained> {
        let Self { job, ratings, neighbours, factors, to_beat } = self;
        let loss = job.trainer(&ratings).loss(&factors);
        check_loss(loss, to_beat)?;
        let Job { header, item_counts, kernel, revision, .. } = job;
        let header = ModelHeader { made_at, user_gram: cells(&factors.user_gram), ..header };
        let if_fitted =
            |(item, &pairs): (usize, &u32)| (!ratings.by_item.row(item).is_empty()).then_some(pairs);
        let trained_pairs = item_counts.pairs().iter().enumerate().map(if_fitted).collect();
        let pairs = ratings.by_user.entries().len();
        drop(ratings);
        let mut model = Model::new(header, factors.items, trained_pairs, neighbours, kernel);
        if let Some(revision) = revision {
            model = model.with_trained_users(factors.users, revision);
        }
        Ok(Trained { model, loss, pairs, item_counts })
    }
}

/// Each user's liked items, oldest first.
fn liked_in_order(by_user: &Sparse, places: Vec<u32>) -> Sparse {
    let (mut sequences, mut places, mut row) = (
        Sparse::with_capacity(places.len()),
        places.into_iter(),
        Vec::new(),
    );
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
fn check_loss(loss: f64, to_beat: Option<f64>) -> Result<()> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_model_that_diverges_or_fits_worse_is_refused() {
        assert!(
            check_loss(f64::NAN, None)
                .unwrap_err()
                .to_string()
                .contains("not finite")
        );
        assert!(
            check_loss(101.1, Some(100.0))
                .unwrap_err()
                .to_string()
                .contains("over 1% above")
        );
        assert!(check_loss(100.9, Some(100.0)).is_ok());
    }
}
