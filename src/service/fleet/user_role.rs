//! The loop of a user instance: poll, record, make lists, and commit it all in one transaction.
//!
//! Memory runs ahead of the changelog by one transaction at most. Until that has committed, nothing
//! else changes, and a partition that is lost meanwhile is dropped from memory.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use foldin_core::engine::Writer;
use foldin_core::error::Result;
use foldin_core::fleet::Entry;
use foldin_core::outbox::Queue;
use foldin_core::settings::Settings;

use super::cache;
use super::forwarding::Forwarding;
use super::model_feed::{ModelFeed, Snapshot};
use super::outgoing::Outgoing;
use super::ownership::Ownership;
use super::topics::{check_unchanged, partition_count, watched_topics};
use crate::kafka::{Cluster, ClusterMetadata, Group, Rebalance};
use crate::service::catch_up::CatchUp;
use crate::service::housekeeper::{Housekeeper, HousekeeperEvent, Stored};
use crate::service::intake::Intake;
use crate::service::metrics::{now, now_millis};
use crate::service::outputs::{Output, Outputs, UserTopics};
use crate::service::progress::{LOG_EVERY, log_progress};
use crate::service::refreshes::Refreshes;
use crate::service::start::name_reader;
use crate::service::timer::Timer;
use crate::service::wiring::Wiring;

const IDLE_WAIT: Duration = Duration::from_millis(20);
const BACK_OFF: Duration = Duration::from_millis(100);
/// A transaction has a fixed cost, so one takes this many times `engine.batch` events if they are there.
const BATCHES_PER_TRANSACTION: usize = 4;
/// A transaction takes no more records once its rejects and forwards are this large.
const MAX_BYTES: usize = 16 << 20;
/// How many lists from the backlog or from a refresh go in one transaction.
const SLICE_WHILE_LIVE: usize = 32;
const SLICE_WHILE_QUIET: usize = 1024;
const EXPIRE_NOTES_EVERY: Duration = Duration::from_secs(600);

struct UserRole<'a> {
    engine: Writer,
    wiring: &'a Wiring,
    given: &'a Settings,
    at_start: ClusterMetadata,
    group: Group,
    ownership: Ownership,
    catch_up: CatchUp,
    feed: ModelFeed,
    intake: Intake,
    forwarding: Forwarding,
    refreshes: Refreshes,
    outgoing: Outgoing,
    /// Whether a lost partition was dropped from memory, and not yet from the folder.
    has_dropped: bool,
    housekeeper: Housekeeper,
    outputs: Outputs,
    user_topics: UserTopics,
    housekeeping: Timer,
    expire_notes: Timer,
    log: Timer,
    log_aborts: Timer,
    events_logged: u64,
}

pub(super) fn run(
    mut engine: Writer,
    wiring: &Wiring,
    given: &Settings,
    cluster: Cluster,
    at_start: ClusterMetadata,
) -> Result<()> {
    let kafka = &wiring.kafka;
    let Some(snapshot) = Snapshot::read(kafka, &|| !wiring.control.is_stopping())? else {
        return engine.close();
    };
    let feed = ModelFeed::follow(kafka, &snapshot, false)?;
    engine.adopt(snapshot.model.map(Ok).into_iter().chain(snapshot.live), given)?;
    let Some(user_topics) = UserTopics::fetch(&cluster, kafka, &|| !wiring.control.is_stopping())? else {
        return engine.close();
    };
    let reader = name_reader(&mut engine);
    engine.commit()?;
    let events_logged = engine.read().progress().events;
    let mut role = UserRole {
        wiring,
        given,
        outputs: Outputs::watch(&cluster, kafka, &at_start, &user_topics)?,
        user_topics,
        group: Group::join(kafka, &kafka.events[0])?,
        ownership: Ownership::new(kafka, &engine, partition_count(&at_start)?)?,
        catch_up: CatchUp::default(),
        forwarding: Forwarding::new(kafka, &at_start),
        at_start,
        feed,
        intake: Intake::new(wiring.decoder.clone(), wiring.metrics.clone()),
        refreshes: Refreshes::new(&engine, wiring.metrics.clone()),
        has_dropped: false,
        outgoing: Outgoing::new(wiring, &reader),
        housekeeper: Housekeeper::start(cluster, watched_topics(kafka), engine.storage(), None)?,
        housekeeping: Timer::after(Duration::from_secs(1)),
        expire_notes: Timer::after(EXPIRE_NOTES_EVERY),
        log: Timer::after(LOG_EVERY),
        log_aborts: Timer::now_and_every(Duration::from_secs(10)),
        events_logged,
        engine,
    };
    wiring.directory.is_loaded.store(true, Ordering::Relaxed);
    tracing::info!("joining the group {} at {}", kafka.group, kafka.brokers);
    while !wiring.control.is_stopping() {
        // After an error the cache is not written again: memory may be ahead of the changelog.
        role.run_once()?;
    }
    role.stop()
}

impl UserRole<'_> {
    fn run_once(&mut self) -> Result<()> {
        for rebalance in self.group.rebalances()? {
            match rebalance {
                Rebalance::Assigned(partition) => self.ownership.gain(partition),
                Rebalance::Revoked(partition) => {
                    let is_ahead = self.outgoing.abandon(partition);
                    self.ownership.lose(&mut self.engine, partition, is_ahead)?;
                    self.has_dropped |= is_ahead;
                }
            }
        }
        if self.outgoing.is_empty() {
            self.prepare()?;
        }
        if !self.outgoing.is_empty()
            && let Some(cause) = self
                .outgoing
                .commit(&mut self.engine, &self.group, &self.ownership)?
        {
            if self.log_aborts.is_due() {
                tracing::warn!(
                    "a transaction did not commit ({cause}). It is tried again, for the partitions that stay here"
                );
            }
            // No housekeeping is done until it commits, but the lists that it holds must show as waiting.
            self.wiring.metrics.note_engine(&self.engine);
            self.engine.set_wall_clock(now());
            std::thread::sleep(BACK_OFF);
        }
        self.handle_housekeeper_event()
    }

    /// Fills the next transaction. Every step that writes the cache comes before new events are read, while
    /// memory holds nothing that the changelog lacks.
    fn prepare(&mut self) -> Result<()> {
        if std::mem::take(&mut self.has_dropped) {
            // The dropped users' deletions are for the cache alone, and must not reach the changelog.
            self.engine.commit()?;
        }
        let updates = self.feed.updates()?;
        let is_busy = !updates.is_empty()
            || self.refreshes.are_due(&self.engine)
            || self.engine.is_waiting(Queue::Backlog)
            || self.engine.is_expiring();
        self.engine.adopt(updates.into_iter().map(Ok), self.given)?;
        let wait = if is_busy { Duration::ZERO } else { IDLE_WAIT };
        let is_serving = !self.ownership.cursors.is_empty();
        let ready = self.ownership.restore_some(
            &mut self.engine,
            if is_serving {
                Duration::from_millis(1)
            } else {
                wait
            },
        )?;
        for &partition in &ready {
            self.wiring.directory.confirm(partition, Instant::now());
        }
        if self.housekeeping.is_due() {
            self.keep_house()?;
        }
        self.refill()?;
        if self.expire_notes.is_due() {
            self.engine.expire_notes(now_millis());
        }
        for partition in ready
            .into_iter()
            .chain(self.ownership.write_notes(&mut self.engine))
        {
            self.outgoing.touch(partition);
        }

        // The tombstones wait in the live queue, so they go into this transaction with the deletions.
        for (partition, letter) in self.engine.expire_some(Queue::Live).letters {
            self.forwarding
                .take_own(partition, letter, &mut self.engine, &mut self.outgoing)?;
        }
        let records = self.take_in(if self.ownership.is_restoring() {
            Duration::ZERO
        } else {
            wait
        })?;
        let slice = if records > 0 {
            SLICE_WHILE_LIVE
        } else {
            SLICE_WHILE_QUIET
        };
        let lists = match self.engine.is_waiting(Queue::Backlog) {
            false if self.refreshes.are_due(&self.engine) => self.refreshes.take(&mut self.engine, slice),
            _ => self.engine.take_lists(Queue::Backlog, slice),
        };
        self.outgoing.add_lists(&self.engine, lists, None)?;
        // A user who could not be read was taken for new, which must not reach the changelog.
        self.engine.read().check_reads()?;
        self.engine
            .take_changelog()
            .into_iter()
            .try_for_each(|(partition, entry)| self.outgoing.add_history(partition, entry))
    }

    /// Sends again the lists that a topic lost by being deleted, or has never had.
    fn refill(&mut self) -> Result<()> {
        let mut is_new = false;
        if let Some(recreated) = self.outputs.recreated()?
            && recreated.output == Output::UserLists
        {
            self.user_topics.note(recreated);
            is_new = true;
        }
        for partition in self.ownership.refill(
            &mut self.engine,
            self.user_topics.identity(&self.wiring.kafka),
            is_new,
        )? {
            self.outgoing.touch(partition);
        }
        Ok(())
    }

    /// Records the events that are ready, and makes their users' lists. Returns how many records there were.
    fn take_in(&mut self, mut wait: Duration) -> Result<usize> {
        let limit = self.engine.read().settings().batch * BATCHES_PER_TRANSACTION;
        let mut records = 0;
        let Ownership { source, cursors, .. } = &mut self.ownership;
        while records < limit && self.outgoing.bytes() < MAX_BYTES {
            let Some(record) = source.poll(std::mem::take(&mut wait))? else {
                break;
            };
            let partition = record.partition();
            if !cursors
                .get_mut(&partition)
                .is_some_and(|cursor| cursor.advance(record.topic(), record.offset().next().0))
            {
                continue;
            }
            self.outgoing.touch(partition);
            if self.forwarding.is_forward(&record) {
                let produced = self
                    .forwarding
                    .take_forward(&record, &mut self.engine, &mut self.outgoing)?;
                self.intake.oldest_millis = self.intake.oldest_millis.or(produced);
                records += 1;
                continue;
            }
            for reject in self.intake.take(&record, &mut self.engine) {
                self.outgoing.add_reject(reject);
            }
            let events = &mut self.intake.events;
            records += events.len().max(1);
            for event in events.extract_if(.., |event| event.user().is_none() && !event.is_row()) {
                Entry::of_catalog_event(&event)
                    .try_for_each(|entry| self.outgoing.add_catalog(partition, entry))?;
            }
            self.forwarding
                .take_events(&record, events.drain(..), &mut self.engine, &mut self.outgoing)?;
        }
        let lists = self.engine.take_lists(Queue::Live, usize::MAX);
        self.outgoing
            .add_lists(&self.engine, lists, self.intake.oldest_millis.take())?;
        Ok(records)
    }

    fn keep_house(&mut self) -> Result<()> {
        self.ownership.evict_dormant(&mut self.engine);
        cache::note_current(&mut self.engine);
        self.engine.commit()?;
        self.wiring.metrics.note_engine(&self.engine);
        self.wiring
            .metrics
            .note_pause(self.ownership.source.waiting_for());
        self.engine.set_wall_clock(now());
        self.engine.follow_filters();
        let erasures_pending = self.engine.read().progress().erasures_pending;
        self.housekeeper
            .report(Stored { offsets: Vec::new(), erasures_pending });
        if self.log.is_due() {
            self.events_logged = log_progress(&self.engine, &self.wiring.metrics, self.events_logged);
        }
        // Transaction markers move a partition on too, and a lag monitor should see that.
        for (partition, next) in self.ownership.source.positions() {
            let cursor = self.ownership.cursors.get_mut(&partition.number);
            if cursor.is_some_and(|cursor| cursor.advance(&partition.topic, next.0)) {
                self.outgoing.touch(partition.number);
            }
        }
        Ok(())
    }

    fn handle_housekeeper_event(&mut self) -> Result<()> {
        let metrics = &self.wiring.metrics;
        match self.housekeeper.next_event()? {
            Some(HousekeeperEvent::Metadata(metadata)) => {
                check_unchanged(&self.at_start, &metadata)?;
                let positions = self.ownership.offsets();
                let lags = metadata.lags(positions.clone());
                let is_catching_up = self
                    .catch_up
                    .look(&positions, &lags, self.ownership.is_restoring());
                metrics.note_lags(self.forwarding.fold_lags(lags), is_catching_up);
                metrics.note_connection(self.group.waiting_for());
            }
            Some(HousekeeperEvent::Waiting(reason)) => metrics.note_connection(Some(reason)),
            Some(HousekeeperEvent::Erased(count)) => {
                self.engine.count(|progress| progress.erasures_pending -= count)
            }
            None => {}
        }
        Ok(())
    }

    fn stop(mut self) -> Result<()> {
        for partition in self.ownership.cursors.keys().copied().collect::<Vec<_>>() {
            if self.outgoing.abandon(partition) {
                self.ownership.lose(&mut self.engine, partition, true)?;
            }
        }
        drop(self.group);
        self.engine
            .close()
            .inspect(|()| tracing::info!("stopped, and left the group"))
    }
}
