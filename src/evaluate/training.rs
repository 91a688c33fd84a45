//! Making the engine that is tested, from the rows before the test.

use foldin_core::engine::{Log, Writer};
use foldin_core::error::Result;
use foldin_core::event::Event;
use foldin_core::outbox::Queue;
use foldin_core::settings::Settings;

use super::ablation::Ablations;

const EVENTS_AT_ONCE: usize = 4096;

/// An engine as `foldin train` would leave it. The `ablations` learn from the same lessons as its scorer.
pub(super) fn trained_on(
    catalogue: &[Event],
    events: &[&Event],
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
        Writer::in_memory(settings)?,
        Log { events: events.len() as u64, read: &read },
    );
    engine.record(catalogue, Queue::Backlog);
    let loaded = engine.load_log(log)?;
    engine.rehearse(log, &loaded, &mut |state, event| ablations.learn(state, event))?;
    engine.retrain_now()?;
    Ok(engine)
}
