//! Loading a whole file. If its rows are not in the order that things happened, the live signals are made again.

use super::order::{Order, OrderWatch};
use super::writer::Writer;
use crate::error::Result;
use crate::event::Event;
use crate::outbox::Queue;

/// Events that can be read more than once.
#[derive(Clone, Copy)]
pub struct Log<'a> {
    pub events: u64,
    /// `None` has it worked out from the events.
    pub order: Option<Order>,
    /// Passes all the events to its argument, a few at a time.
    pub read: &'a ReadLog<'a>,
}

type ReadLog<'a> = dyn Fn(&mut dyn FnMut(&[Event])) -> Result<()> + 'a;

/// What loading a log found, for [`Writer::rehearse`].
pub struct Loaded {
    pub(super) order: Order,
    /// Whether the log was shorter than what the serving model had seen, and so has taught as it went by.
    pub(super) is_sequel: bool,
    /// How many items the state held before.
    pub(super) earlier_items: usize,
}

impl Writer {
    /// Adds a log to the history. If the serving model has seen more events than the log has, the log's
    /// last events teach the scorer as they go by. For any other log, [`Self::rehearse`] does that.
    pub fn load_log(&mut self, log: Log<'_>) -> Result<Loaded> {
        let state = self.state.read();
        let (earlier_events, earlier_items) = (state.progress.events, state.history.items().len());
        let (has_model, lessons) = (state.model.is_some(), state.ranking.scorer().lessons());
        drop(state);
        let is_sequel = has_model && !self.is_model_outdated() && log.events < earlier_events;
        let tail = if is_sequel {
            self.events_to_rehearse(log.events, lessons)
        } else {
            0
        };
        let (mut watch, mut head) = (OrderWatch::default(), log.events - tail);
        let mut outcome = Ok(());
        (log.read)(&mut |events| {
            if outcome.is_err() {
                return;
            }
            watch.see(events);
            let (before, after) = events.split_at(events.len().min(head as usize));
            head -= before.len() as u64;
            self.record(before, Queue::Backlog);
            self.set_rehearsing(tail > 0 && head == 0 && watch.is_in_order_so_far());
            self.record(after, Queue::Backlog);
            outcome = self.spill();
        })?;
        outcome?;
        self.set_rehearsing(false);
        let order = log
            .order
            .unwrap_or_else(|| watch.order(&self.state.read().history, !has_model));
        self.resequence(order)?;
        if order == Order::Unknown {
            self.state.write().ranking.distrust_order();
        }
        Ok(Loaded { order, is_sequel, earlier_items })
    }

    /// Commits if the budget needs it. The commits count only once the engine is closed, so a file is all or nothing.
    pub(super) fn spill(&mut self) -> Result<()> {
        if let Some(storage) = self.saving.storage.clone()
            && self.needs_room()?
        {
            storage.set_savepoint()?;
            self.commit_in_background()?;
        }
        Ok(())
    }
}
