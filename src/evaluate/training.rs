//! Making the engine that is tested, from the rows before the test.

use foldin_core::config::{BlendMode, EngineSettings};
use foldin_core::engine::{BulkLoad, Writer};
use foldin_core::error::Result;
use foldin_core::event::Event;
use foldin_core::settings::Settings;

use super::ablation::Ablations;

/// In a running service, the blend (the learned ranking) has been learning all along. To match that, the last
/// events before the test are also applied one by one: this many, or a fifth of the history.
const WARM_UP: usize = 20_000;

/// An engine as `foldin train` would leave it.
pub(super) fn trained_on<'a>(events: impl Iterator<Item = &'a Event>, settings: &Settings) -> Result<Writer> {
    let (mut engine, mut load) = (Writer::in_memory(settings)?, BulkLoad::default());
    events.for_each(|event| load.add(&mut engine, std::slice::from_ref(event)));
    load.finish(&mut engine);
    engine.retrain_now()?;
    Ok(engine)
}

/// An engine as a service would be that had followed `history`. Its retrains are off.
pub(super) fn warmed_up(
    catalogue: &[Event],
    history: &[&Event],
    settings: &Settings,
    ablations: &mut Ablations,
) -> Result<Writer> {
    let settings = settings.clone().with("retrain.enabled", false)?;
    let learns = EngineSettings::read(&settings)?.blend == BlendMode::Auto;
    let (bulk, warm_up) =
        history.split_at(history.len() - if learns { WARM_UP.min(history.len() / 5) } else { 0 });
    let mut engine = trained_on(catalogue.iter().chain(bulk.iter().copied()), &settings)?;
    for (row, &event) in warm_up.iter().enumerate() {
        ablations.predict_and_learn(&engine.read(), event, row);
        engine.apply_batch(std::slice::from_ref(event), &mut |_| Ok(()))?;
    }
    if !warm_up.is_empty() {
        engine.retrain_now()?;
    }
    Ok(engine)
}
