//! Knowing whether the topics hold a state's lists, and publishing them all if they may not.

use foldin_core::engine::{Republish, Writer};
use foldin_core::error::Result;
use foldin_core::ledger::Positions;

use super::lease::Predecessor;
use super::outputs::UserTopics;
use super::positions::KafkaPositions;
use crate::kafka::{KafkaSettings, Offset, Partition};

/// The name of a note in the store. The note identifies the topics that hold every user's lists which are not
/// pending. A backup leaves the note out, because the topics may hold later lists than the backup knows of.
const FILLED_TOPIC: &str = "filled-topic";

/// Commits the positions that a start has checked, and returns the offsets to read from. Every list becomes
/// pending, unless `user_topics` are known to hold this state's lists.
pub(super) fn resume(
    engine: &mut Writer,
    kafka: &KafkaSettings,
    positions: Positions,
    user_topics: &UserTopics,
    predecessor: Predecessor,
) -> Result<Vec<(Partition, Offset)>> {
    *engine.ledger_mut().positions_mut() = positions;
    let filled = engine
        .storage()
        .map(|store| store.note(FILLED_TOPIC))
        .transpose()?
        .flatten();
    if filled != Some(topic_identity(kafka, user_topics))
        || user_topics.is_any_empty
        || predecessor == Predecessor::AnotherState
    {
        refill(engine, kafka, user_topics)?;
    }
    engine.commit()?;
    Ok(engine.ledger().positions().offsets_of(&kafka.events))
}

/// For a state whose lists another process will publish. A later plain `run` on it then publishes them all.
pub(super) fn forget_filled_topics(engine: &Writer) -> Result<()> {
    engine
        .storage()
        .map_or(Ok(()), |store| store.set_note(FILLED_TOPIC, ""))
}

/// Makes every user's lists pending, for topics that may lack them. The topics are noted as
/// filled only after that is on disk, so a crash at any point loses no list.
pub(super) fn refill(engine: &mut Writer, kafka: &KafkaSettings, user_topics: &UserTopics) -> Result<()> {
    republish_everyone(engine, kafka)?;
    engine.commit()?;
    engine.storage().map_or(Ok(()), |store| {
        store.set_note(FILLED_TOPIC, &topic_identity(kafka, user_topics))
    })
}

/// Makes every user's lists pending, and logs why.
pub(super) fn republish_everyone(engine: &mut Writer, kafka: &KafkaSettings) -> Result<()> {
    let added = engine.republish(Republish::Everyone)?;
    if added > 0 {
        tracing::info!(
            "publishing {added} lists again, because {} may not hold them",
            Vec::from_iter(kafka.user_topics()).join(" or ")
        );
    }
    Ok(())
}

fn topic_identity(kafka: &KafkaSettings, user_topics: &UserTopics) -> String {
    format!(
        "{} {}",
        kafka.recommendations,
        user_topics.identity(kafka).as_deref().unwrap_or("-")
    )
}
