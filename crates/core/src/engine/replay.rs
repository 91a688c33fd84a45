//! The steps in a row, for a driver with no clock: batches are cut by count, and retrains run in line.

use super::publish::Refreshed;
use super::retrain::Clock;
use super::writer::Writer;
use crate::error::{Error, ErrorKind, Result};
use crate::event::Event;
use crate::outbox::{Queue, Receipt, Refresher};
use crate::output::Update;

/// With no clock to go by, a replay checkpoints after this many events.
const EVENTS_PER_CHECKPOINT: u64 = 100_000;
/// How many lists are made before they are passed on.
const LISTS_AT_ONCE: usize = 4096;

type Publish<'a> = &'a mut dyn FnMut(Update) -> Result<()>;

impl Writer {
    /// Takes in events, and returns what would be published. If one of them has a type past the limit of event
    /// types, that is an error, and none is taken in.
    pub fn apply(&mut self, events: &[Event]) -> Result<Vec<Update>> {
        if let Some((at, reject)) = self.state.read().history.types().first_rejected(events) {
            return Err(Error::input(reject).at(format!("event {}", at + 1)));
        }
        let size = self.state.read().settings.batch;
        collect(|publish| {
            events
                .chunks(size)
                .try_for_each(|batch| self.apply_batch(batch, publish))?;
            self.end_replay(publish)
        })
    }

    /// Retrains now, and returns the lists that changed.
    pub fn retrain(&mut self) -> Result<Vec<Update>> {
        self.retrain_now()?;
        collect(|publish| self.pass_on(true, publish))
    }

    /// Refreshes so many lists for each event from now on, whatever the settings said.
    pub fn set_refreshes(&mut self, per_event: usize) {
        self.state.write().settings.refresh.set_per_event(per_event);
    }

    /// One batch from start to end, with any retrain that falls due.
    pub fn apply_batch(&mut self, batch: &[Event], publish: Publish<'_>) -> Result<()> {
        let events_before = self.state.read().progress.changes();
        self.record(batch, Queue::Live);
        self.follow_stream_time();
        while self.is_searching() {
            self.search_last_lists(Queue::Live);
            // A hidden item may be on more lists than there is room for users.
            if self.live_queue_length() > batch.len() + LISTS_AT_ONCE && self.state.read().is_partial() {
                self.commit()?;
                self.pass_on_live(publish)?;
            }
        }
        let events = self.state.read().progress.changes();
        if events - self.replaying.events_at_checkpoint >= EVENTS_PER_CHECKPOINT {
            self.replaying.events_at_checkpoint = events;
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
        // A round makes a list for every user, so unhidden items get at most one for as many events.
        let is_paid_for =
            events - self.replaying.events_at_refresh >= self.state.read().history.user_count() as u64;
        self.pass_on(swapped || (self.has_unhidden() && is_paid_for), publish)?;
        let per_event = self.state.read().settings.refresh.per_replayed_event();
        self.pass_on_aged(per_event * (events - events_before) as usize, publish)?;
        self.pass_on_expired(publish)
    }

    /// Finishes a round of expiry, and passes on its tombstones and the lists that held a retired item.
    fn pass_on_expired(&mut self, publish: Publish<'_>) -> Result<()> {
        if !self.is_expiring() {
            return Ok(());
        }
        while self.is_expiring() || self.is_searching() {
            // A search starts again with each item that is retired, so it waits for the last of them.
            if !self.is_expiring() {
                self.search_last_lists(Queue::Live);
            }
            let users = self.expire_some(Queue::Live).users;
            self.commit()?;
            self.pass_on(false, publish)?;
            self.erase_unpublished(&users);
        }
        self.commit()
    }

    /// Passes on the lists that still lack an item that was unhidden.
    pub fn end_replay(&mut self, publish: Publish<'_>) -> Result<()> {
        if self.has_unhidden() {
            self.pass_on(true, publish)
        } else {
            Ok(())
        }
    }

    /// Whether an item is due to be solved, or a list to be made.
    pub fn has_work(&self) -> bool {
        self.has_items_due()
            || self.is_waiting(Queue::Live)
            || self.is_waiting(Queue::Backlog)
            || self.has_refreshes_due()
    }

    fn has_unhidden(&self) -> bool {
        self.refresher.as_ref().is_some_and(Refresher::has_unhidden)
    }

    /// Passes on the lists of the users who were touched, and if it `refreshes` all the others that changed. They are
    /// not acknowledged, so a service that later runs on this state still publishes them.
    fn pass_on(&mut self, refreshes: bool, publish: Publish<'_>) -> Result<()> {
        self.empty_backlog();
        while refreshes && self.is_refreshing() {
            self.replaying.events_at_refresh = self.state.read().progress.changes();
            if self.refresher.as_ref().and_then(Refresher::awaited_lap).is_some() {
                self.make_room()?;
                self.fetch_for_round(LISTS_AT_ONCE);
                self.empty_backlog();
            }
            let refreshed = self
                .refresh_chosen(|refresher, _, activity| refresher.take_outdated(LISTS_AT_ONCE, activity));
            self.hand_over(refreshed.changed, publish)?;
        }
        self.pass_on_live(publish)
    }

    fn pass_on_live(&mut self, publish: Publish<'_>) -> Result<()> {
        while self.is_waiting(Queue::Live) {
            let lists = self.take_lists(Queue::Live, LISTS_AT_ONCE);
            self.hand_over(lists, publish)?;
        }
        Ok(())
    }

    /// Users who wait from an earlier run stay pending. Out of the queue, they are refreshed as any others are.
    fn empty_backlog(&mut self) {
        while let Some(user) = self.outbox.pop(Queue::Backlog) {
            if let Some(refresher) = &mut self.refresher {
                refresher.add(user);
            }
        }
    }

    fn hand_over(&mut self, lists: Vec<(Receipt, Update)>, publish: Publish<'_>) -> Result<()> {
        lists.into_iter().try_for_each(|(receipt, update)| {
            self.outbox.abandon(receipt);
            publish(update)
        })
    }

    /// Refreshes the `count` lists that have aged most, and passes on those that changed.
    fn pass_on_aged(&mut self, mut count: usize, publish: Publish<'_>) -> Result<()> {
        while count > 0 {
            let limit = count.min(LISTS_AT_ONCE);
            let Refreshed { made, changed } =
                self.refresh_chosen(|refresher, _, activity| refresher.take_aged(limit, activity));
            self.hand_over(changed, publish)?;
            count = if made < limit { 0 } else { count - made };
        }
        Ok(())
    }
}

fn collect(work: impl FnOnce(Publish<'_>) -> Result<()>) -> Result<Vec<Update>> {
    let mut updates = Vec::new();
    work(&mut |update| {
        updates.push(update);
        Ok(())
    })?;
    Ok(updates)
}
