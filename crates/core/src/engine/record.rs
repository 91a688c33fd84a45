//! Taking events in: the history first, and then every part that follows it.

use foldin_als::Vector;

use super::state::State;
use super::writer::Writer;
use crate::event::{Event, Op, Reject};
use crate::history::{Applied, EVENTS_AHEAD, Effect, PairChange, Pairs};
use crate::index::{ItemIndex, UserIndex};
use crate::outbox::Queue;
use crate::ranking::Uptake;

/// Readers wait for at most this many events.
const EVENTS_PER_LOCK: usize = 256;
/// The first events that the history rejects are logged one by one.
const LOGGED_REJECTS: u32 = 5;

impl Writer {
    /// Applies events in memory, and queues their users for lists. [`Self::commit`] stores them.
    pub fn record(&mut self, events: &[Event], queue: Queue) {
        self.test_on(events, queue, |state, event| {
            let (user, item, action) = event.addition()?;
            state
                .history
                .types()
                .is_positive(action)
                .then_some((user.as_str(), item.as_str()))
        });
        let shared = self.state.clone();
        for part in events.chunks(EVENTS_PER_LOCK) {
            let state = &mut *shared.write();
            for few in part.chunks(EVENTS_AHEAD) {
                self.look_ahead(state, few);
                for event in few {
                    self.record_one(state, event, queue);
                }
            }
        }
        self.age_lists();
    }

    /// Makes sure that the history will take the event, for a caller that keeps what is rejected.
    #[inline]
    pub fn admit(&self, event: &Event) -> Result<(), Reject> {
        let is_new = |name: &&str| !name.is_empty() && self.state.read().history.types().find(name).is_none();
        let Some(name) = event.event_type().filter(is_new) else {
            return Ok(());
        };
        self.state.write().history.admit_type(name).map(drop)
    }

    /// Lets the scoreboard and the scorer test on a batch that is about to be recorded.
    pub(super) fn test_on<'e, E>(
        &mut self,
        batch: &'e [E],
        queue: Queue,
        uptake: impl Fn(&State, &'e E) -> Uptake<'e>,
    ) {
        // A backlog's events met no fresh list, and a file that is loaded may be in no order.
        let Some(sampler) = self.sampler.as_mut().filter(|_| queue == Queue::Live) else {
            return;
        };
        let state = self.state.read();
        let uptakes = batch.iter().map(|event| uptake(&state, event));
        let lessons = sampler.test(state.ranker(), state.progress.events, uptakes, &self.workers);
        drop(state);
        lessons.teach(&mut self.state.write().ranking, |user| {
            self.outbox.last_items(user)
        });
    }

    fn look_ahead(&self, state: &State, events: &[Event]) {
        let upcoming = state.history.look_ahead(events);
        upcoming.users.iter().for_each(|&user| self.outbox.prefetch(user));
        if let Some(solver) = &self.solver {
            solver.look_ahead(&upcoming);
        }
        state.signals.look_ahead(&upcoming);
    }

    #[inline]
    fn record_one(&mut self, state: &mut State, event: &Event, queue: Queue) {
        let mut actor = None;
        match state.history.apply(event) {
            Applied::Duplicate => {
                state.progress.duplicates += 1;
                return;
            }
            Applied::Rejected(reject) => {
                state.progress.rejected += 1;
                if self.logged_rejects < LOGGED_REJECTS {
                    self.logged_rejects += 1;
                    tracing::warn!("rejected {}: {reject}", event.to_json());
                }
                return;
            }
            Applied::Ignored => {}
            Applied::Acted { user, change } => {
                actor = Some(user);
                if let Some(change) = change {
                    self.follow_pair(state, user, &change);
                }
                self.outbox.push(user, queue);
            }
            Applied::Forgot { user, former } => {
                self.follow_forgetting(state, user, &former);
                self.outbox.push(user, queue);
            }
            Applied::Numbered(item) => self.update_catalog(state, item, &event.op),
        }
        if let Some(time) = event.happened() {
            state.signals.note_time(actor, time);
        }
        state.progress.events += 1;
    }

    fn update_catalog(&mut self, state: &mut State, item: ItemIndex, op: &Op) {
        match op {
            Op::Describe { item: id, description } => {
                state.catalog.describe(item, id, description);
            }
            &Op::Hide { hidden, .. } => {
                if state.catalog.set_hidden(item, hidden) {
                    self.follow_visibility(item, hidden);
                }
            }
            Op::Pair { .. } | Op::Forget { .. } => {}
        }
    }

    /// Tells the other parts of a change that the history has made to a pair.
    #[inline]
    pub(super) fn follow_pair(&mut self, state: &mut State, user: UserIndex, change: &PairChange) {
        // Whoever solves the items sees all of their pairs, and so counts their signals too.
        if let Some(solver) = &mut self.solver {
            solver.follow(user, change, &state.history);
            state.signals.count(user, change, &state.history);
        }
        state.signals.follow(user, change);
        if let Some(fold_in) = state
            .fold_in()
            .filter(|fold_in| fold_in.model.has_running_sums(user))
        {
            let pairs = &state.history.user(user).pairs;
            let value = pairs
                .get(change.item)
                .and_then(|pair| fold_in.weighing.value(pair, pairs.len()));
            if let Some(model) = &mut state.model {
                model.follow_pair(user, change.item, value, pairs.len());
            }
        }
    }

    pub(super) fn follow_forgetting(&mut self, state: &mut State, user: UserIndex, former: &Pairs) {
        if self.solver.is_some() {
            state
                .signals
                .retract_sequence(&state.history.liked_in_order(former));
        }
        state.signals.forget(user);
        for pair in former {
            self.follow_pair(
                state,
                user,
                &PairChange { item: pair.item, is_new: false, effect: Effect::Removed },
            );
        }
        if let Some(model) = &mut state.model {
            model.forget(user);
        }
    }

    pub fn has_items_due(&self) -> bool {
        self.solver.as_ref().is_some_and(|solver| solver.has_due())
    }

    /// Solves the items that are due, up to about `pairs` pairs' worth of them.
    pub fn fold_in_items(&mut self, pairs: usize) {
        let Some(solver) = self
            .solver
            .as_mut()
            .filter(|solver| solver.has_due() && pairs > 0)
        else {
            return;
        };
        if self.state.read().lacks_rating_scale() {
            self.state.write().find_rating_scale();
        }
        let state = self.state.read();
        let folds_in = state.settings.fold_in_items && !self.retraining.is_model_outdated;
        let Some(fold_in) = state.fold_in().filter(|_| folds_in) else {
            return solver.clear_due();
        };
        let rows = solver.solve_due(fold_in, pairs, &self.workers);
        drop(state);
        let Some(model) = &mut self.state.write().model else {
            return;
        };
        for (item, row) in rows {
            // An item that has lost all its pairs keeps a row of zeros until the next retrain.
            match row.or_else(|| {
                model
                    .knows(item)
                    .then(|| Vector::zeros(model.objective().width()))
            }) {
                Some(row) => model.set_item(item, &row),
                None => self.saving.live_items.insert(item),
            }
        }
        if model.is_gram_due() {
            self.workers.run(|| model.renew_gram());
        }
    }
}
