//! The engine: applies events, says which lists changed, and decides on retrains.
//!
//! It is synchronous and deterministic, with no clock, no broker and no unseeded randomness. Every
//! command drives it through the same steps: [`Engine::record`], [`Engine::commit`],
//! [`Engine::fold_in_items`] and [`Engine::take_lists`]. [`Engine::apply`] is those steps in a row.

mod answers;
mod blended;
mod bulk;
mod catalogue;
mod explain;
mod fleet;
mod history;
mod import;
mod items;
mod lap;
mod learning;
mod lists;
mod load;
mod long_histories;
mod model;
mod open;
mod outbox;
mod output;
mod overview;
mod predictor;
mod queries;
mod record;
mod retrain;
mod save;
mod scoreboard;
mod seen;
mod sets;
mod settings;
mod settled;
mod signals;
#[cfg(test)]
mod simulation;
mod state;
#[cfg(test)]
mod tests;
mod training;
mod user_vectors;
mod users;
mod workers;

use std::sync::Arc;

use parking_lot::RwLock;

pub(crate) use answers::{ItemAudience, ItemView, SimilarItems, SimilarUsers, UserHistoryView};
pub(crate) use bulk::BulkLoad;
pub(crate) use explain::Explanation;
pub(crate) use fleet::Journal;
pub(crate) use history::{Applied, EVENTS_AHEAD, History, Spread, Summary};
pub(crate) use lists::Request;
pub(crate) use model::Model;
pub(crate) use outbox::{Queue, Receipt, Republish};
pub use output::{List, Recommendation, Source, Update};
pub(crate) use overview::Overview;
pub(crate) use predictor::Predictor;
pub(crate) use queries::UserQuery;
pub(crate) use retrain::{Clock, Trained};
pub(crate) use scoreboard::HitRates;
pub(crate) use settings::{BlendMode, EngineSettings, Recipe};
pub(crate) use state::State;
pub(crate) use workers::Workers;

use crate::error::{Error, ErrorKind, Result};
use crate::event::Event;
use crate::store::Store;
use crate::store::records::{Positions, Progress, RetrainPoint};

/// With no clock to go by, [`Engine::apply`] checkpoints after this many events.
const EVENTS_PER_CHECKPOINT: u64 = 100_000;
/// How many lists are made between two hand-overs.
const LISTS_AT_ONCE: usize = 4096;

/// Readers on other threads share the state. The engine locks it only to change memory, never
/// across a solve, a write to disk or a retrain.
pub(crate) type SharedState = Arc<RwLock<State>>;

/// The recommender, without a broker. The same events and settings always give the same lists.
pub struct Engine {
    state: SharedState,
    items: items::ItemHalf,
    outbox: outbox::Outbox,
    positions: Positions,
    fleet: fleet::Membership,
    workers: Workers,
    store: Option<Arc<Store>>,
    unsaved: save::Unsaved,
    /// Set by a failed write, after which nothing more may be stored.
    failure: Option<Error>,
    retraining_from: Option<RetrainPoint>,
    /// Whether the serving model was trained under other settings than the present ones.
    is_model_outdated: bool,
    events_at_checkpoint: u64,
    /// The total of events when a replay last swept.
    events_at_sweep: u64,
    logged_rejects: u32,
}

impl Engine {
    /// Takes in events, as `foldin replay` does, and returns what would be published: for each batch
    /// of `engine.batch` events, one update for each user whom it touched or whose list a retrain or the
    /// catalogue changed.
    ///
    /// If one of the events has a type past the limit of event types, that is an error, and none is taken in.
    pub fn apply(&mut self, events: &[Event]) -> Result<Vec<Update>> {
        if let Some((at, reject)) = self.state.read().history.weights.first_rejected(events) {
            return Err(Error::input(reject).at(format!("event {}", at + 1)));
        }
        let mut updates = Vec::new();
        let mut publish = |update| {
            updates.push(update);
            Ok(())
        };
        let size = self.state.read().settings.batch;
        for batch in events.chunks(size) {
            self.apply_batch(batch, &mut publish)?;
        }
        self.end_replay(&mut publish)?;
        Ok(updates)
    }

    /// Retrains now, and returns the lists that changed.
    pub fn retrain(&mut self) -> Result<Vec<Update>> {
        self.retrain_now()?;
        let mut updates = Vec::new();
        self.hand_over(true, &mut |update| {
            updates.push(update);
            Ok(())
        })?;
        Ok(updates)
    }

    /// The user's list as of now. An unknown user gets what is trending.
    pub fn recommend(&self, user: &str) -> List {
        let state = self.state.read();
        state.recommend(user, &Request::top(state.settings.count))
    }

    /// A hash of the whole history, as `foldin inspect` prints it.
    pub fn digest(&self) -> String {
        self.state.read().history.summary().digest
    }

    /// One batch from start to end, with any retrain that falls due run in line.
    pub(crate) fn apply_batch(
        &mut self,
        batch: &[Event],
        publish: &mut dyn FnMut(Update) -> Result<()>,
    ) -> Result<()> {
        self.record(batch, Queue::Live);
        self.queue_holders_of_hidden_items();
        let events = self.state.read().progress.events;
        if events - self.events_at_checkpoint >= EVENTS_PER_CHECKPOINT {
            self.events_at_checkpoint = events;
            self.checkpoint()?;
        } else {
            self.commit()?;
        }
        let model = self.state.read().model_number();
        if self.is_retrain_due(Clock::Events) {
            match self.retrain_now() {
                Err(refusal) if refusal.kind() == ErrorKind::Input => tracing::warn!("no retrain: {refusal}"),
                other => other?,
            }
        }
        self.fold_in_items(usize::MAX);
        let swapped = self.state.read().model_number() != model;
        // A sweep makes a list for every user, so unhidden items get at most one for as many events.
        let is_paid_for = events - self.events_at_sweep >= self.outbox.users.len() as u64;
        self.hand_over(swapped || (self.outbox.has_unhidden && is_paid_for), publish)
    }

    /// Passes on the lists that still lack an item that was unhidden.
    pub(crate) fn end_replay(&mut self, publish: &mut dyn FnMut(Update) -> Result<()>) -> Result<()> {
        if self.outbox.has_unhidden { self.hand_over(true, publish) } else { Ok(()) }
    }

    /// Passes on the lists of the users who were touched, and if it `sweeps` those that changed. They
    /// are not acknowledged: a service that later runs on this state still publishes them.
    fn hand_over(&mut self, sweeps: bool, publish: &mut dyn FnMut(Update) -> Result<()>) -> Result<()> {
        self.set_backlog_aside();
        while sweeps && self.is_sweeping() {
            self.events_at_sweep = self.state.read().progress.events;
            self.sweep(LISTS_AT_ONCE).into_iter().try_for_each(|(_, update)| publish(update))?;
        }
        while self.is_waiting(Queue::Live) {
            self.take_lists(Queue::Live, LISTS_AT_ONCE)
                .into_iter()
                .try_for_each(|(_, update)| publish(update))?;
        }
        Ok(())
    }

    pub(crate) fn state(&self) -> &SharedState {
        &self.state
    }

    pub(crate) fn workers(&self) -> &Workers {
        &self.workers
    }

    pub(crate) fn store(&self) -> Option<&Arc<Store>> {
        self.store.as_ref()
    }

    pub(crate) fn positions(&self) -> &Positions {
        &self.positions
    }

    /// The next commit stores the change, together with the events that it covers.
    pub(crate) fn positions_mut(&mut self) -> &mut Positions {
        self.unsaved.positions = true;
        &mut self.positions
    }

    pub(crate) fn count(&mut self, change: impl FnOnce(&mut Progress)) {
        change(&mut self.state.write().progress);
    }
}
