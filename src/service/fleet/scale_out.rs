//! Handing a fleet what was made outside it: a single process's state, or a model.

use foldin_core::engine::Writer;
use foldin_core::error::{Error, Result};
use foldin_core::event::Decoder;
use foldin_core::fleet::{Entry, Shared};
use foldin_core::ledger::Cursor;
use foldin_core::rows::ROWS_PARTITION;
use foldin_store::model_topic::encode_model;

use super::leftovers::Leftovers;
use super::model_feed::Snapshot;
use super::outgoing::entry_record;
use super::sharing::{TRANSACTION_TIMEOUT, model_records, update_records};
use super::strays::STRAYS_NOTED;
use super::topics::{create_topics, partition_count, watched_topics};
use crate::kafka::{Cluster, KafkaSettings, OwnedRecord, Transactions, usual_partition};
use crate::service::publisher::reject_record;
use crate::service::{policy, start};

const RECORDS_PER_TRANSACTION: usize = 50_000;

/// Writes the state to the changelog and to the model topic. Returns how many users that was.
///
/// The first transaction marks every partition as unfinished, which keeps members away, and the last
/// one lifts the marks. The changelog must be empty, or still marked by a run that was cut short.
pub(crate) fn scale_out(engine: &mut Writer, kafka: &KafkaSettings) -> Result<usize> {
    let cluster = Cluster::new(kafka)?;
    let events = cluster.require_metadata(&kafka.events)?;
    let decoder = Decoder::new(&engine.read().settings().events);
    let positions = start::positions(engine, kafka, &decoder, &events)?;
    create_topics(&cluster, kafka, &events)?;
    policy::warn_of_events_and_outputs(&cluster, kafka);
    let partitions = partition_count(&cluster.require_metadata(&watched_topics(kafka))?)?;
    // Every run uses the same transactional id, so this empty transaction aborts any that a killed run left
    // open.
    let mut transactions =
        Transactions::new(kafka, format!("{}.scale-out", kafka.group), TRANSACTION_TIMEOUT);
    transactions.commit_or_fail(&[])?;
    let leftovers = Leftovers::find(kafka, partitions)?;
    let cursors = |unfinished: bool| -> Result<Vec<OwnedRecord>> {
        let cursor = |number: i32| {
            let stored = positions
                .topics
                .iter()
                .filter(|(topic, _)| kafka.events.contains(topic));
            let topics = stored
                .map(|(topic, stored)| (topic.clone(), (stored.id.clone(), stored.offsets[&number])))
                // Every user is written to their usual partition.
                .chain([(STRAYS_NOTED.to_owned(), (None, 0))])
                .collect();
            entry_record(kafka, Some(number), Entry::Cursor(Cursor { unfinished, topics }))
        };
        (0..partitions as i32).map(cursor).collect()
    };

    transactions.commit_or_fail(&cursors(true)?)?;
    let partition_of = |user: &str| usual_partition(user, partitions);
    let history = |visit: &mut dyn FnMut(OwnedRecord) -> Result<()>| {
        history_records(engine, kafka, partition_of, visit)
    };
    let mut records: Vec<OwnedRecord> = engine
        .ledger()
        .rejects()
        .values()
        .map(|reject| reject_record(kafka, reject.clone()))
        .collect();
    let mut send = |record: OwnedRecord| {
        records.push(record);
        if records.len() < RECORDS_PER_TRANSACTION {
            Ok(())
        } else {
            transactions.commit_or_fail(&std::mem::take(&mut records))
        }
    };
    if let Some(mut leftovers) = leftovers {
        tracing::info!("finishing a scale-out that was cut short");
        history(&mut |record| {
            leftovers.note_rewritten(&record);
            Ok(())
        })?;
        leftovers.tombstones(kafka, &mut send)?;
    }
    let users = history(&mut send)?;
    transactions.commit_or_fail(&records)?;

    let (checksum, author) = (write_model(engine, kafka, &mut transactions)?, fastrand::u64(..));
    engine.start_sharing();
    let mut updates = vec![engine.share_signals(author)];
    while !updates.is_empty() {
        transactions.commit_or_fail(&update_records(kafka, updates)?)?;
        updates = engine.take_unshared(author, checksum, RECORDS_PER_TRANSACTION / 2);
    }
    transactions.commit_or_fail(&cursors(false)?).map(|()| users)
}

/// Makes the engine's model the fleet's. Returns its checksum.
pub(crate) fn publish_model(engine: &Writer, kafka: &KafkaSettings) -> Result<Option<u64>> {
    let id = format!("{}.{:016x}", kafka.group, fastrand::u64(..));
    write_model(
        engine,
        kafka,
        &mut Transactions::new(kafka, id, TRANSACTION_TIMEOUT),
    )
}

fn write_model(
    engine: &Writer,
    kafka: &KafkaSettings,
    transactions: &mut Transactions,
) -> Result<Option<u64>> {
    let state = engine.read();
    let Some(model) = state.model() else {
        return Ok(None);
    };
    if Cluster::new(kafka)?.require_broker(&kafka.model)?.is_none() {
        return Err(
            Error::input("this topic does not exist. Start the fleet first, with run --role")
                .at(&kafka.model),
        );
    }
    let Some(mut snapshot) = Snapshot::read(kafka, &|| true)? else {
        return Ok(None);
    };
    // A record that does not decode means somebody else's topic, which must not be written to.
    snapshot.live.try_for_each(|shared| shared.map(drop))?;
    let number = match snapshot.model {
        Some(Shared::Model(serving, _)) => serving.header.number + 1,
        _ => model.header().number,
    };
    let (checksum, records) = model_records(
        kafka,
        encode_model(model, number, state.history().items())?,
        snapshot.chunks,
    );
    transactions.commit_or_fail(&records).map(|()| Some(checksum))
}

/// Passes every user's history, and the catalogue, to `add`. Returns how many users there are.
fn history_records(
    engine: &Writer,
    kafka: &KafkaSettings,
    partition_of: impl Fn(&str) -> i32,
    add: &mut dyn FnMut(OwnedRecord) -> Result<()>,
) -> Result<usize> {
    let state = engine.read();
    let mut present = 0;
    for users in state.all_users() {
        for user in users? {
            if user.history().forgotten {
                add(OwnedRecord::new(&kafka.recommendations, user.id(), None))?;
                continue;
            }
            present += 1;
            for entry in engine.whole_changelog(&state, &user) {
                add(entry_record(kafka, Some(partition_of(user.id())), entry)?)?;
            }
        }
    }
    state.for_each_identity(|identity| {
        let partition = partition_of(&identity.id);
        let entry = Entry::Links { user: identity.id, value: Some(identity.links) };
        add(entry_record(kafka, Some(partition), entry)?)
    })?;
    for (key, row) in engine.rows().all() {
        add(entry_record(
            kafka,
            Some(ROWS_PARTITION),
            Entry::Row { key, value: Some(row.clone()) },
        )?)?;
    }
    for entry in engine.listed_items().into_iter().flat_map(Entry::of_item) {
        add(entry_record(kafka, None, entry)?)?;
    }
    Ok(present)
}
