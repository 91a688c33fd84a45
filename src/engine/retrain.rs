//! Retraining: when one is due, the snapshot that it runs on, and the swap.

use std::sync::Arc;

use super::Engine;
use super::history::Pair;
use super::model::{Model, Weighing, cells};
use super::settings::BlendMode;
use super::state::State;
use crate::als::{Entry, Factors, Kernel, Matrix, ModelSettings, Ratings, Sparse, Trainer};
use crate::error::{Error, Result};
use crate::event::Time;
use crate::rank::neighbours;
use crate::store::records::{Half, ModelHeader, RetrainPoint};
use crate::store::{Key, Store};

/// A new model may be this much worse than the serving one on the same history, and no more.
const WORST_LOSS_RATIO: f64 = 1.01;
/// By event time, `retrain.every` also waits for this much growth: a log can span years.
const LEAST_GROWTH_IN_REPLAY: f64 = 0.05;

/// The time that `retrain.every` is counted in.
#[derive(Clone, Copy)]
pub(crate) enum Clock {
    Wall(Option<Time>),
    Events,
}

/// A retrain with its own snapshot, to be run on any thread.
pub(crate) struct Retrain {
    settings: ModelSettings,
    kernel: Kernel,
    header: ModelHeader,
    by_user: Sparse,
    /// Each entry's place in its user's sequence. Empty if the blend is off, and needs no neighbours.
    places: Vec<u32>,
    /// The serving model's items, if it was trained under the same settings.
    serving: Option<Matrix>,
    is_cold: bool,
    snapshot: Snapshot,
    store: Option<Arc<Store>>,
}

/// What the swap needs to tell what has arrived since.
pub(super) struct Snapshot {
    revision: u64,
    item_pairs: Vec<u32>,
    item_changes: Vec<u32>,
}

/// Factors that have yet to be checked.
pub(crate) struct Fitted {
    retrain: Retrain,
    ratings: Ratings,
    factors: Factors,
    /// The serving model's loss on the same snapshot.
    to_beat: Option<f64>,
}

/// A model that is ready to swap in.
pub(crate) struct Trained {
    pub model: Model,
    pub loss: f64,
    pub pairs: usize,
    pub(super) snapshot: Snapshot,
}

impl Engine {
    pub(crate) fn is_retrain_due(&mut self, clock: Clock) -> bool {
        let state = self.state.read();
        let (settings, last) = (&state.settings, state.progress.last_retrain);
        if !settings.retrain_enabled || state.progress.events == last.events || state.is_imported() {
            return false;
        }
        let growth = state.history.pairs() as f64 / last.pairs.max(1) as f64 - 1.0;
        if growth >= settings.retrain_growth || last.pairs == 0 {
            return state.model.is_some() || state.history.can_teach();
        }
        let least_growth = if matches!(clock, Clock::Events) { LEAST_GROWTH_IN_REPLAY } else { f64::MIN };
        let Some((every, now)) = settings.retrain_every.zip(state.now(clock)) else { return false };
        if let Some(then) = last.time.filter(|&then| then <= now) {
            return (now.nanos() - then.nanos()) as u128 >= every.as_nanos() && growth >= least_growth;
        }
        drop(state);
        self.count(|progress| progress.last_retrain.time = Some(now));
        false
    }

    /// Takes the snapshot. Whatever comes of it goes to [`Self::end_retrain`].
    pub(crate) fn begin_retrain(&mut self, clock: Clock) -> Result<Retrain> {
        let state = self.state.read();
        self.retraining_from = Some(RetrainPoint {
            events: state.progress.events,
            pairs: state.history.pairs(),
            time: state.now(clock),
        });
        self.snapshot(&state)
    }

    /// Swaps in the new model, or passes on why there is none. Either way the triggers start again,
    /// and only now, so that a retrain cut short by a crash is still due afterwards.
    pub(crate) fn end_retrain(&mut self, outcome: Result<Trained>) -> Result<()> {
        if let Some(point) = self.retraining_from.take() {
            self.count(|progress| progress.last_retrain = point);
        }
        self.swap(outcome?)
    }

    fn snapshot(&self, state: &State) -> Result<Retrain> {
        let (history, recipe) = (&state.history, &state.settings.recipe);
        let snapshot = self.item_snapshot(state);
        let mut header = state.next_header();
        let weighing = Weighing {
            history,
            fleet_item_pairs: &[],
            recipe,
            objective: &header.objective,
            reference_time: header.reference_time,
        };
        let mut by_user = Sparse::with_capacity(history.pairs() as usize);
        let blends = state.settings.blend != BlendMode::Off;
        let mut places = Vec::with_capacity(if blends { history.pairs() as usize } else { 0 });
        for user in 0..history.users.len() as u32 {
            let pairs = &history.user(user.into()).pairs;
            by_user.push_row(pairs.iter().filter_map(|pair| {
                let value = weighing.value(pair, pairs.len())?;
                places.extend(blends.then_some(pair.place));
                Some(Entry { index: pair.item.0, value })
            }));
        }
        if by_user.entries().is_empty() {
            return Err(Error::input(if recipe.is_explicit() && history.pairs() > 0 {
                "there are no ratings to fit, only counted events. Set model.feedback = \"implicit\", or name the ratings with --rating-col"
            } else {
                "there is no history to train on"
            }));
        }
        let serving = state.model.as_ref().filter(|model| !model.header.imported && !self.is_model_outdated);
        // Folded-in rows lie in the old factors' span, which a much larger history outgrows.
        let warm = serving.filter(|model| history.pairs() <= 2 * model.header.cold_start_pairs);
        header.cold_start_pairs = warm.map_or(history.pairs(), |model| model.header.cold_start_pairs);
        Ok(Retrain {
            settings: recipe.model.clone(),
            kernel: state.settings.kernel,
            header,
            by_user,
            places,
            serving: serving.map(|model| model.items.clone()),
            is_cold: warm.is_none(),
            snapshot,
            store: self.store.clone(),
        })
    }

    pub(super) fn item_snapshot(&self, state: &State) -> Snapshot {
        let items = || 0..state.history.items.len();
        Snapshot {
            revision: state.history.revision(),
            item_pairs: items().map(|item| state.history.item_pairs((item as u32).into())).collect(),
            item_changes: items()
                .map(|item| self.items.audiences.get(item).map_or(0, |audience| audience.changes))
                .collect(),
        }
    }

    /// Makes `trained` the serving model, and folds in against it whatever arrived meanwhile.
    pub(super) fn swap(&mut self, Trained { model, snapshot, .. }: Trained) -> Result<()> {
        let number = model.header.number;
        model.imported_users.keys().for_each(|&user| self.unsaved.imported_users.insert(user));
        for item in 0..self.items.audiences.len() {
            let then = |counts: &[u32]| counts.get(item).copied().unwrap_or(0);
            let changes = self.items.audiences[item].changes.wrapping_sub(then(&snapshot.item_changes));
            let is_trained = model.was_trained_on((item as u32).into());
            let unfitted = u32::from(!is_trained && then(&snapshot.item_pairs) > 0);
            self.items.set_solved(
                (item as u32).into(),
                if is_trained { then(&snapshot.item_pairs) } else { 0 },
                changes + unfitted,
            );
        }
        let mut state = self.state.write();
        let retired = state.model.replace(model);
        state.progress.sweep_owed = state.half != Some(Half::Items);
        drop(state);
        retired
            .iter()
            .flat_map(|model| model.imported_users.keys())
            .for_each(|&user| self.unsaved.imported_users.insert(user));
        self.workers.discard(retired);
        (self.unsaved.model, self.is_model_outdated) = (true, false);
        self.outbox.restart_sweep();
        self.fold_in_items(usize::MAX);
        self.commit()?;
        self.store
            .as_ref()
            .map_or(Ok(()), |store| store.delete_range(Key::ModelChunk(0, 0), Key::ModelChunk(number, 0)))
    }

    /// Retrains on this thread. A model that is refused is an error, and the serving one stays.
    pub(crate) fn retrain_now(&mut self) -> Result<()> {
        let retrain = self.begin_retrain(Clock::Events);
        let outcome = self.workers.run(|| retrain?.fit(&|| true)?.finish(None));
        self.end_retrain(outcome)
    }
}

impl Retrain {
    /// All the work from pairs to factors. It asks `carry_on` before each iteration.
    pub fn fit(mut self, carry_on: &dyn Fn() -> bool) -> Result<Fitted> {
        let ratings = Ratings::new(std::mem::take(&mut self.by_user), self.snapshot.item_pairs.len());
        let serving = self.serving.take();
        let trainer = self.trainer(&ratings);
        let serving = serving.map(|items| trainer.fold_in_users(items));
        let to_beat = serving.as_ref().map(|factors| trainer.loss(factors));
        let start = match serving.filter(|_| !self.is_cold) {
            Some(mut factors) => {
                trainer.loosen(&mut factors);
                factors
            }
            None => trainer.cold_start(),
        };
        let factors =
            trainer.train(start, carry_on).ok_or_else(|| Error::input("the retrain was stopped"))?;
        Ok(Fitted { retrain: self, ratings, factors, to_beat })
    }

    fn trainer<'a>(&'a self, ratings: &'a Ratings) -> Trainer<'a> {
        Trainer { settings: &self.settings, objective: &self.header.objective, ratings, kernel: self.kernel }
    }
}

impl Fitted {
    /// Checks the factors, and makes and stores the model.
    pub fn finish(self, made_at: Option<Time>) -> Result<Trained> {
        let Self { retrain, ratings, factors, to_beat } = self;
        let loss = retrain.trainer(&ratings).loss(&factors);
        check_loss(loss, to_beat)?;
        let Retrain { header, snapshot, kernel, store, places, .. } = retrain;
        let header = ModelHeader { made_at, user_gram: cells(&factors.user_gram), ..header };
        let is_fitted = |item: usize| !ratings.by_item.row(item).is_empty();
        let trained_pairs = snapshot
            .item_pairs
            .iter()
            .enumerate()
            .map(|(item, &pairs)| is_fitted(item).then_some(pairs))
            .collect();
        let mut model = Model::new(header, factors.items, trained_pairs, kernel);
        (model.user_vectors.trained, model.user_vectors.trained_at) = (factors.users, snapshot.revision);
        let pairs = ratings.by_user.entries().len();
        if !places.is_empty() {
            let sequences = liked_in_order(ratings, places);
            model.neighbours = neighbours::for_blend(&sequences, model.items.rows());
        }
        if let Some(store) = store {
            model.save_chunks(&store)?;
        }
        Ok(Trained { model, loss, pairs, snapshot })
    }
}

/// Each user's liked items, oldest first. It takes its arguments to free them: this is a retrain's peak of memory.
fn liked_in_order(ratings: Ratings, places: Vec<u32>) -> Sparse {
    let Ratings { by_user, by_item } = ratings;
    drop(by_item);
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

impl State {
    pub fn is_imported(&self) -> bool {
        self.model.as_ref().is_some_and(|model| model.header.imported)
    }

    fn now(&self, clock: Clock) -> Option<Time> {
        match clock {
            Clock::Wall(now) => now,
            Clock::Events => self.signals.stream_time(),
        }
    }

    /// The header of the next model, as far as history and settings decide it.
    pub(super) fn next_header(&self) -> ModelHeader {
        let (history, recipe) = (&self.history, &self.settings.recipe);
        let all_pairs = || history.users.all().flat_map(|user| &history.user(user).pairs);
        let (fitted, mean) =
            if recipe.is_explicit() { history.mean_rating() } else { (history.pairs() as usize, 0.0) };
        let per = |rows: usize| (fitted as f32 / rows.max(1) as f32).max(1.0);
        let ages_matter = recipe.half_life.or(recipe.max_age).is_some();
        ModelHeader {
            number: self.model_number() + 1,
            objective: recipe
                .model
                .objective(fitted, mean)
                .centred(per(history.users.len()), per(history.items.len())),
            settings: self.settings.given.remembered().to_toml(),
            imported: false,
            made_at: None,
            reference_time: if ages_matter {
                nearly_latest(all_pairs().map(Pair::last_time).collect())
            } else {
                0
            },
            cold_start_pairs: history.pairs(),
            chunks: 0,
            user_gram: Vec::new(),
        }
    }
}

/// The latest time but for a few, so that a handful of events from a wrong clock cannot age all the rest.
fn nearly_latest(mut times: Vec<u32>) -> u32 {
    times.retain(|&time| time > 0);
    let Some(position) = times.len().checked_sub(1 + (1 + times.len() / 1000).min(times.len() / 2)) else {
        return 0;
    };
    *times.select_nth_unstable(position).1
}
