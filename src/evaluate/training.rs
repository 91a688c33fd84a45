//! Making the engine that is tested, from the rows before the test.

use foldhash::HashMap;
use foldin_core::engine::{Log, Order, Writer};
use foldin_core::error::Result;
use foldin_core::event::Event;
use foldin_core::outbox::Queue;
use foldin_core::settings::Settings;

use super::ablation::Ablations;
use super::split::Split;
use crate::state;

const EVENTS_AT_ONCE: usize = 4096;

/// An engine as `foldin train` would leave it, unless it is given an `order`. The `ablations` learn from the same lessons as its scorer.
pub(super) fn trained_on(
    catalogue: &[Event],
    events: &[&Event],
    order: Option<Order>,
    settings: &Settings,
    ablations: &mut Ablations,
) -> Result<Writer> {
    let read = |take: &mut dyn FnMut(&[Event])| {
        for chunk in events.chunks(EVENTS_AT_ONCE) {
            take(&chunk.iter().copied().cloned().collect::<Vec<_>>());
        }
        Ok(())
    };
    let (mut engine, log) = (
        state::temporary(settings)?,
        Log { events: events.len() as u64, order, read: &read },
    );
    engine.record(catalogue, Queue::Backlog);
    let loaded = engine.load_log(log)?;
    engine.rehearse(log, &loaded, &mut |state, event| ablations.learn(state, event))?;
    engine.retrain_now()?;
    Ok(engine)
}

/// The order under which the scorer is taught the question that a split asks. If the test rows do not all come after
/// the training rows, what is trending at the end says nothing about them. `None` is for a split in time.
pub(super) fn order_for(split: &Split<'_>) -> Option<Order> {
    if split.is_random {
        return Some(Order::Unknown);
    }
    let timed = |event| Some((Event::user(event)?, event.time?));
    let (mut last_times, mut times) = (HashMap::default(), Vec::new());
    for (user, time) in split.train.iter().copied().filter_map(timed) {
        let last = last_times.entry(user).or_insert(time);
        *last = time.max(*last);
        times.push(time);
    }
    // The very latest may be from a wrong clock.
    let near_the_end = times.len().checked_sub(1)? * 99 / 100;
    let end = *times.select_nth_unstable(near_the_end).1;
    let (mut rows, mut after_all, mut after_own) = (0, 0, 0);
    for (user, time) in split.test.iter().copied().filter_map(timed) {
        rows += 1;
        after_all += usize::from(time >= end);
        after_own += usize::from(last_times.get(user).is_none_or(|&last| time >= last));
    }
    if 2 * after_all >= rows {
        None
    } else if 10 * after_own >= 9 * rows {
        Some(Order::ByUser)
    } else {
        Some(Order::Unknown)
    }
}
