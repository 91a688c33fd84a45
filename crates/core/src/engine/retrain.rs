//! Retraining, as the writer sees it: when one is due, how it begins, and the swap.

use super::gather::Retrain;
use super::sample::Sampling;
use super::save::save_chunks;
use super::state::State;
use super::writer::Writer;
use crate::change::{Change, ChangeSet};
use crate::error::Result;
use crate::event::Time;
use crate::history::RatingScale;
use crate::model::{ItemCounts, Job, Model, ModelHeader, Trained};
use crate::progress::RetrainPoint;

/// By event time, `retrain.every` also waits for this much growth: a log can span years.
const LEAST_GROWTH_IN_REPLAY: f64 = 0.05;

/// The time that `retrain.every` is counted in.
#[derive(Clone, Copy)]
pub enum Clock {
    Wall(Option<Time>),
    Events,
}

impl Clock {
    fn now(self, state: &State) -> Option<Time> {
        match self {
            Self::Wall(now) => now,
            Self::Events => state.signals.stream_time(),
        }
    }
}

impl Writer {
    pub fn is_retrain_due(&mut self, clock: Clock) -> bool {
        let state = self.state.read();
        let (settings, last) = (&state.settings, state.progress.last_retrain);
        if !settings.retrain_enabled || state.progress.changes() == last.events || state.is_imported() {
            return false;
        }
        let growth = state.history.pairs() as f64 / last.pairs.max(1) as f64 - 1.0;
        if growth >= settings.retrain_growth || last.pairs == 0 {
            return state.model.is_some() || state.history.is_enough_to_train_on();
        }
        let least_growth = if matches!(clock, Clock::Events) {
            LEAST_GROWTH_IN_REPLAY
        } else {
            f64::MIN
        };
        let Some((every, now)) = settings.retrain_every.zip(clock.now(&state)) else {
            return false;
        };
        if let Some(then) = last.time.filter(|&then| then <= now) {
            return (now.nanos() - then.nanos()) as u128 >= every.as_nanos() && growth >= least_growth;
        }
        drop(state);
        self.count(|progress| progress.last_retrain.time = Some(now));
        false
    }

    /// Notes how things stand. Whatever comes of the retrain goes to [`Self::end_retrain`].
    pub fn begin_retrain(&mut self, clock: Clock) -> Retrain {
        let state = self.state.read();
        let history = &state.history;
        self.retraining.began_at = Some(RetrainPoint {
            events: state.progress.changes(),
            pairs: history.pairs(),
            time: clock.now(&state),
        });
        let mut header = next_header(&state);
        let serving = state
            .model()
            .map(Model::header)
            .filter(|header| !header.imported && !self.is_model_outdated());
        // Folded-in rows lie in the span of the old factors, which a much larger history outgrows.
        let warm = serving.filter(|serving| history.pairs() <= 2 * serving.cold_start_pairs);
        header.cold_start_pairs = warm.map_or(history.pairs(), |serving| serving.cold_start_pairs);
        let room = self.limits.room(self.catalogue_bytes(&state)).unwrap_or(0);
        let sampling = Sampling::if_needed(&state, room);
        let job = Job {
            settings: state.settings.model.als.clone(),
            kernel: state.settings.kernel,
            header,
            is_cold: warm.is_none(),
            revision: sampling.is_none().then(|| history.revision()),
            item_counts: self.item_counts(&state),
        };
        Retrain {
            reader: self.reader(),
            storage: self.saving.storage.clone(),
            job,
            users: history.users().len(),
            sampling,
            has_serving: serving.is_some(),
        }
    }

    /// Swaps in the new model, or passes on why there is none. Either way the triggers start again,
    /// and only now, so that a retrain cut short by a crash is still due afterwards.
    pub fn end_retrain(&mut self, outcome: Result<Trained>) -> Result<()> {
        if let Some(point) = self.retraining.began_at.take() {
            self.count(|progress| progress.last_retrain = point);
        }
        let Trained { model, item_counts, .. } = outcome?;
        self.swap(model, &item_counts)
    }

    /// Retrains on this thread. A model that is refused is an error, and the serving one stays.
    pub fn retrain_now(&mut self) -> Result<()> {
        let retrain = self.begin_retrain(Clock::Events);
        let outcome = self
            .workers
            .run(|| retrain.run(|gathered| gathered.train(&|| true, || None)));
        self.end_retrain(outcome)
    }

    /// Turns the automatic retrains on or off, whatever the settings said.
    pub fn enable_retrains(&mut self, is_enabled: bool) {
        self.state.write().settings.retrain_enabled = is_enabled;
    }

    fn item_counts(&self, state: &State) -> ItemCounts {
        self.solver
            .as_ref()
            .map(|solver| solver.counts(&state.history))
            .unwrap_or_default()
    }

    /// Stores and swaps in a model that was made elsewhere.
    pub(super) fn install(&mut self, mut model: Model) -> Result<()> {
        let item_counts = self.item_counts(&self.state.read());
        save_chunks(&mut model, self.saving.storage.as_deref())?;
        self.swap(model, &item_counts)
    }

    /// Makes `model` the serving one, and folds in against it whatever has arrived since the items stood as `then`.
    fn swap(&mut self, mut model: Model, then: &ItemCounts) -> Result<()> {
        let number = model.header().number;
        let measured = self
            .solver
            .as_ref()
            .map(|solver| solver.measure_against(&model, then));
        let mut state = self.state.write();
        if state.is_partial() && state.is_imported() {
            self.saving.staged.push(Change::DropImportedUsers);
        }
        if let Some(retired) = &mut state.model {
            model.succeed(retired);
        }
        let retired = state.model.replace(model);
        drop(state);
        self.workers.discard(retired);
        self.retraining.is_model_outdated = false;
        self.start_refresh();

        let [lacking, trained] = measured.unwrap_or_default();
        if let Some(solver) = &mut self.solver {
            solver.clear_due();
            solver.set_all_solved(lacking);
        }
        self.fold_in_items(usize::MAX);
        // These have rows of the new model already, so live traffic need not wait for them.
        if let Some(solver) = &mut self.solver {
            solver.set_all_solved(trained);
        }
        self.commit()?;
        self.storage().map_or(Ok(()), |storage| {
            storage.write(ChangeSet::of(Change::DropModelsBefore(number)))
        })
    }
}

/// The header of the next model, as far as the history and the settings decide it.
pub(super) fn next_header(state: &State) -> ModelHeader {
    let (history, config, rating_scale) = (&state.history, &state.settings.model, state.rating_scale());
    let (fitted, mean) = if config.is_explicit() {
        fitted_ratings(state, rating_scale)
    } else {
        (history.pairs() as usize, 0.0)
    };
    let per = |rows: usize| (fitted as f32 / rows.max(1) as f32).max(1.0);
    let ages_matter = config.half_life.or(config.max_age).is_some();
    ModelHeader {
        number: state.model_number() + 1,
        objective: config
            .als
            .objective(fitted, mean)
            .centred(per(history.user_count()), per(history.items().len())),
        settings: state.settings.given.remembered().to_toml(),
        imported: false,
        made_at: None,
        reference_time: if ages_matter { reference_time(state) } else { 0 },
        rating_scale,
        cold_start_pairs: history.pairs(),
        sample_share: 1.0,
        chunks: 0,
        user_gram: Vec::new(),
    }
}

/// How many ratings an explicit model fits, and their mean.
fn fitted_ratings(state: &State, scale: RatingScale) -> (usize, f32) {
    let (fitted, mean) = state.history.mean_rating(scale);
    let absurd = state.history.mean_rating(RatingScale::ANY).0 - fitted;
    if absurd > 0 {
        tracing::warn!(
            "{absurd} ratings are far outside the range of the others, and are not fitted. foldin export history shows them"
        );
    }
    // With users evicted, a retrain takes the mean from its sample.
    (
        if state.is_partial() {
            state.history.pairs() as usize
        } else {
            fitted
        },
        mean,
    )
}

fn reference_time(state: &State) -> u32 {
    let latest = state.history.latest_time();
    if let Some(time) = Time::from_seconds(latest.seconds).filter(|_| latest.pairs_far_ahead > 0) {
        tracing::warn!(
            "{} pairs are dated far ahead of the others, so ages are counted from {time}. Check the producers' clocks",
            latest.pairs_far_ahead
        );
    }
    // Just after a start, the resident users need not include the latest.
    let stream = state.signals.stream_time().filter(|_| state.is_partial());
    latest.seconds.max(stream.map_or(0, Time::seconds))
}
