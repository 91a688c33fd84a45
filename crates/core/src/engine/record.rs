//! Taking events in: the history first, and then every part that follows it.

use super::state::State;
use super::writer::Writer;
use crate::event::{Event, Id, Op, Reject, Time};
use crate::history::{Applied, EVENTS_AHEAD, Effect, Impression, Moved, PairChange, Pairs};
use crate::index::{ItemIndex, UserIndex};
use crate::outbox::Queue;

/// Readers wait for at most this many events.
const EVENTS_PER_LOCK: usize = 256;
/// The first events that the history rejects are logged one by one.
const LOGGED_REJECTS: u32 = 5;

impl Writer {
    /// Applies events in memory, and queues their users for lists. [`Self::commit`] stores them.
    pub fn record(&mut self, events: &[Event], queue: Queue) {
        if events.iter().any(Event::is_row) {
            return self.record_with_rows(events, queue);
        }
        self.fetch(events.iter().filter_map(Event::user).map(Id::as_str));
        // Impressions take no turn at the scoreboard or among the lessons.
        let places: Vec<usize> = (0..events.len())
            .filter(|&at| !events[at].is_impression())
            .collect();
        let uptake = |state: &State, turn: usize| {
            let (user, item, action) = events[places[turn]].addition()?;
            let counts = state.history.types().is_positive(action) && !state.history.is_blocked(user);
            counts.then_some((user.as_str(), item.as_str()))
        };
        self.observe(places.len(), queue, uptake);
        // A lesson must see every event before its own, and none after.
        let mut recorded = 0;
        for turn in self.choose_lessons(places.len(), queue) {
            self.record_all(&events[recorded..places[turn]], queue);
            recorded = places[turn];
            let uptake = uptake(&self.state.read(), turn);
            if let Some(uptake) = uptake {
                self.learn_from(uptake, events[recorded].happened());
            }
        }
        self.record_all(&events[recorded..], queue);
    }

    fn record_all(&mut self, events: &[Event], queue: Queue) {
        let shared = self.state.clone();
        for part in events.chunks(EVENTS_PER_LOCK) {
            let state = &mut *shared.write();
            for few in part.chunks(EVENTS_AHEAD) {
                let additions = few.iter().filter_map(Event::addition);
                self.look_ahead(state, additions.map(|(user, item, _)| (user, item)));
                for event in few {
                    if state.history.is_linked(event) {
                        self.record_linked(state, event, queue);
                    } else {
                        self.record_one(state, event, queue);
                    }
                }
            }
        }
        self.age_lists();
    }

    /// Makes sure that the history will take the event, for a caller that keeps what is rejected.
    #[inline]
    pub fn admit(&self, event: &Event) -> Result<(), Reject> {
        if let Op::Row(change) = &event.op {
            self.admit_row(change)?;
        }
        let is_new = |name: &&str| !name.is_empty() && self.state.read().history.types().find(name).is_none();
        let Some(name) = event.event_type().filter(is_new) else {
            return Ok(());
        };
        self.state.write().history.admit_type(name).map(drop)
    }

    pub(super) fn look_ahead<'a>(
        &self,
        state: &State,
        pairs: impl Iterator<Item = (&'a Id, &'a Id)> + Clone,
    ) {
        let upcoming = state.history.look_ahead(pairs);
        upcoming.users.iter().for_each(|&user| self.outbox.prefetch(user));
        if let Some(solver) = &self.solver {
            solver.look_ahead(&upcoming);
        }
        state.signals.look_ahead(&upcoming);
    }

    #[inline]
    pub(super) fn record_one(&mut self, state: &mut State, event: &Event, queue: Queue) {
        let mut actor = None;
        match state.history.apply(event) {
            Applied::Duplicate => {
                state.progress.duplicates += 1;
                return;
            }
            Applied::Rejected(reject) => return self.note_reject(state, event, &reject),
            Applied::Ignored => {}
            Applied::Acted { user, change } => {
                actor = Some(user);
                if let Some(change) = change {
                    if event.addition().is_some() {
                        self.note_item_activity(state, change.item, event.happened());
                    }
                    self.follow_pair(state, user, &change);
                }
                self.outbox.push(user, queue);
            }
            Applied::Forgot { user, former } => {
                self.forget_rows(state, state.history.users().name(user));
                self.follow_forgetting(state, user, &former);
                self.outbox.push(user, queue);
            }
            Applied::Blocked { user, is_change } => {
                actor = Some(user);
                if is_change {
                    self.follow_blocking(state, user);
                }
                self.outbox.push(user, queue);
            }
            Applied::Shown(user) => return self.record_impression(state, user, event, queue),
            Applied::Numbered(item) => {
                self.note_item_activity(state, item, event.happened());
                self.update_catalog(state, item, &event.op);
            }
        }
        if let Some(user) = actor {
            Self::note_user_activity(state, user, event.happened());
        }
        // A retraction's time is that of the earlier event, and a bot's clock counts as little as its clicks.
        let tells_time = !matches!(event.op, Op::Retract { .. })
            && actor.is_none_or(|user| !state.history.user(user).is_blocked());
        if let Some(time) = event.happened().filter(|_| tells_time) {
            state.signals.note_time(actor, time);
        }
        state.progress.events += 1;
    }

    pub(super) fn note_reject(&mut self, state: &mut State, event: &Event, reject: &Reject) {
        state.progress.rejected += 1;
        if self.logged_rejects < LOGGED_REJECTS {
            self.logged_rejects += 1;
            tracing::warn!("rejected {}: {reject}", event.to_json());
        }
    }

    /// The user's list becomes pending only if it holds an item that this impression has sunk.
    fn record_impression(&mut self, state: &mut State, user: UserIndex, event: &Event, queue: Queue) {
        let Op::Impression { user: id, items, list } = &event.op else {
            return;
        };
        let State { history, settings, signals, progress, .. } = state;
        let time = event
            .happened()
            .or_else(|| signals.stream_time())
            .map_or(0, Time::seconds);
        let placements = settings.experiments.placements(list, id);
        let impression = Impression { event_id: event.id.as_deref(), items, placements, time };
        if !history.show(user, impression, &settings.impressions) {
            progress.duplicates += 1;
            return;
        }
        progress.events += 1;
        progress.impressions += 1;
        let is_published = |id: &str| {
            history
                .items()
                .find(id)
                .is_some_and(|item| self.outbox.has_listed(user, item))
        };
        let has_sunk_one = history
            .user(user)
            .impressions
            .as_ref()
            .is_some_and(|impressions| {
                let mut sunk = impressions.sunk(&settings.impressions, time);
                sunk.any(|(item, _)| items.contains(item) && is_published(item))
            });
        if has_sunk_one {
            self.outbox.push(user, queue);
        }
        Self::note_user_activity(state, user, event.happened());
    }

    /// Tells the other parts that a user's pairs have stopped counting, or count again.
    pub(super) fn follow_blocking(&mut self, state: &mut State, user: UserIndex) {
        if state.history.user(user).is_blocked() {
            let former = state.history.user(user).kept_pairs().clone();
            self.follow_forgetting(state, user, &former);
        } else {
            for change in state.history.arrivals(user) {
                self.follow_pair(state, user, &change);
            }
        }
    }

    fn update_catalog(&mut self, state: &mut State, item: ItemIndex, op: &Op) {
        match op {
            Op::Describe { item: id, description } => {
                state.catalog.describe(item, id, description);
            }
            &Op::Hide { hidden, .. } => {
                if state.catalog.set_hidden(item, hidden) {
                    self.follow_visibility(state, item, hidden);
                }
            }
            Op::Pair { .. } | Op::Forget { .. } | Op::Merge { .. } | Op::Row(_) => {}
            Op::Block { .. } | Op::Retract { .. } | Op::Impression { .. } => {}
        }
    }

    /// Tells the other parts of a change that the history has made to a pair.
    #[inline]
    pub(super) fn follow_pair(&mut self, state: &mut State, user: UserIndex, change: &PairChange) {
        // Whoever solves the items sees all of their pairs, and so counts their signals too.
        if let Some(solver) = &mut self.solver {
            solver.follow(user, change, &state.history);
            state.signals.count_users(user, change, &state.history);
            // A merged visitor's interactions live on in their account.
            let is_removal = matches!(change.effect, Effect::Removed | Effect::Retracted);
            if !(is_removal && state.history.is_merged(user)) {
                state.signals.count(user, change, &state.history);
            }
            if is_removal
                && state.catalog.is_retired(change.item)
                && state.history.item_pairs(change.item) == 0
            {
                solver.clear_users(change.item);
                state.signals.clear_item(change.item);
            }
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

    /// The same for a pair that a merge has moved, with no `change` if the account is blocked. The shared signals have
    /// counted its events already. That is one user too many if both had the item, or if the pair no longer counts.
    pub(super) fn follow_moved_pair(
        &mut self,
        state: &mut State,
        user: UserIndex,
        item: ItemIndex,
        change: Option<PairChange>,
        moved: Moved,
    ) {
        let is_one_too_many = moved == Moved::SetAside || (moved == Moved::Joined && change.is_some());
        if is_one_too_many && self.solver.is_some() {
            let earlier = change.as_ref().and_then(|change| change.earlier.clone());
            let removal = PairChange { item, earlier, effect: Effect::Removed, likes: (0, 0) };
            state.signals.count(user, &removal, &state.history);
        }
        if let Some(change) = change {
            let no_new_likes = (change.likes.1, change.likes.1);
            self.follow_pair(state, user, &PairChange { likes: no_new_likes, ..change });
        }
    }

    pub(super) fn follow_forgetting(&mut self, state: &mut State, user: UserIndex, former: &Pairs) {
        if self.solver.is_some() && !state.history.is_merged(user) {
            state.signals.retract_user(former, &state.history);
        }
        state.signals.set_recent_items(user, Vec::new());
        let is_blocked = state.history.user(user).is_blocked();
        for pair in former {
            let removal = PairChange::removal(pair.clone());
            self.follow_pair(
                state,
                user,
                &if is_blocked {
                    removal.into_retraction()
                } else {
                    removal
                },
            );
        }
        if let Some(model) = &mut state.model {
            model.forget(user);
        }
    }
}
