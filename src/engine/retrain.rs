//! Retraining, as the engine sees it: when one is due, how it begins, and the swap.

use super::Engine;
use super::history::RatingScale;
use super::items::ItemHalf;
use super::model::Model;
use super::state::State;
use super::training::Retrain;
use crate::error::Result;
use crate::event::Time;
use crate::index::ItemIndex;
use crate::store::Key;
use crate::store::records::{ModelHeader, RetrainPoint};

/// By event time, `retrain.every` also waits for this much growth: a log can span years.
const LEAST_GROWTH_IN_REPLAY: f64 = 0.05;

/// The time that `retrain.every` is counted in.
#[derive(Clone, Copy)]
pub(crate) enum Clock {
    Wall(Option<Time>),
    Events,
}

/// What the swap needs to tell what has arrived since.
pub(super) struct Snapshot {
    pub revision: u64,
    pub item_pairs: Vec<u32>,
    item_changes: Vec<u32>,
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
    pub(crate) fn begin_retrain(&mut self, clock: Clock) -> Retrain {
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

    fn snapshot(&self, state: &State) -> Retrain {
        let (history, recipe) = (&state.history, &state.settings.recipe);
        let snapshot = self.item_snapshot(state);
        let mut header = state.next_header();
        let serving = state.model.as_ref().filter(|model| !model.header.imported && !self.is_model_outdated);
        // Folded-in rows lie in the old factors' span, which a much larger history outgrows.
        let warm = serving.filter(|model| history.pairs() <= 2 * model.header.cold_start_pairs);
        header.cold_start_pairs = warm.map_or(history.pairs(), |model| model.header.cold_start_pairs);
        Retrain {
            state: self.state.clone(),
            settings: recipe.model.clone(),
            kernel: state.settings.kernel,
            header,
            rating_scale: state.rating_scale(),
            users: history.users.len(),
            has_serving: serving.is_some(),
            is_cold: warm.is_none(),
            snapshot,
            store: self.store.clone(),
        }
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
    pub(super) fn swap(&mut self, Trained { mut model, snapshot, .. }: Trained) -> Result<()> {
        model.rating_scale = self.state.read().rating_scale();
        let number = model.header.number;
        model.imported_users.keys().for_each(|&user| self.unsaved.imported_users.insert(user));
        let (trained, newcomers): (Vec<ItemIndex>, Vec<ItemIndex>) = (0..self.items.audiences.len() as u32)
            .map(ItemIndex)
            .partition(|&item| model.was_trained_on(item));

        let shared = self.state.clone();
        let mut state = shared.write();
        let retired = state.model.replace(model);
        self.request_sweep(&mut state);
        drop(state);
        retired
            .iter()
            .flat_map(|model| model.imported_users.keys())
            .for_each(|&user| self.unsaved.imported_users.insert(user));
        self.workers.discard(retired);
        (self.unsaved.model, self.is_model_outdated) = (true, false);

        let then = |counts: &[u32], item: ItemIndex| counts.get(item.at()).copied().unwrap_or(0);
        let changes = |half: &ItemHalf, item: ItemIndex| {
            half.audiences[item.at()].changes.wrapping_sub(then(&snapshot.item_changes, item))
        };
        self.items.clear_due();
        for item in newcomers {
            let unfitted = u32::from(then(&snapshot.item_pairs, item) > 0);
            self.items.set_solved(item, 0, changes(&self.items, item) + unfitted);
        }
        self.fold_in_items(usize::MAX);
        // These have rows of the new model already, so live traffic need not wait for them.
        for item in trained {
            self.items.set_solved(item, then(&snapshot.item_pairs, item), changes(&self.items, item));
        }
        self.commit()?;
        self.store
            .as_ref()
            .map_or(Ok(()), |store| store.delete_range(Key::ModelChunk(0, 0), Key::ModelChunk(number, 0)))
    }

    /// Retrains on this thread. A model that is refused is an error, and the serving one stays.
    pub(crate) fn retrain_now(&mut self) -> Result<()> {
        let retrain = self.begin_retrain(Clock::Events);
        let outcome = self.workers.run(|| retrain.gather()?.train(&|| true, || None));
        self.end_retrain(outcome)
    }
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
        let (fitted, mean) =
            if recipe.is_explicit() { self.fitted_ratings() } else { (history.pairs() as usize, 0.0) };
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
            reference_time: if ages_matter { self.reference_time() } else { 0 },
            cold_start_pairs: history.pairs(),
            chunks: 0,
            user_gram: Vec::new(),
        }
    }

    /// How many ratings an explicit model fits, and their mean.
    fn fitted_ratings(&self) -> (usize, f32) {
        let (fitted, mean) = self.history.mean_rating(self.rating_scale());
        let absurd = self.history.mean_rating(RatingScale::ANY).0 - fitted;
        if absurd > 0 {
            tracing::warn!(
                "{absurd} ratings are far outside the range of the others, and are not fitted. foldin export history shows them"
            );
        }
        (fitted, mean)
    }

    fn reference_time(&self) -> u32 {
        let latest = self.history.latest_time();
        if let Some(time) = Time::from_seconds(latest.seconds).filter(|_| latest.pairs_far_ahead > 0) {
            tracing::warn!(
                "{} pairs are dated far ahead of the others, so ages are counted from {time}. Check the producers' clocks",
                latest.pairs_far_ahead
            );
        }
        latest.seconds
    }
}
