//! The loop of an item instance: follow the whole changelog, fold items in, retrain, and share.
//!
//! The item instances form a group on the model topic's one partition. Its owner is active. The
//! others keep the same history and take its models, so that they can step in at once.

use std::sync::atomic::Ordering;
use std::time::Duration;

use foldin_core::engine::Writer;
use foldin_core::error::Result;
use foldin_core::fleet::{Entry, ModelUpdate, Shared};
use foldin_core::outbox::Queue;
use foldin_core::settings::Settings;

use super::cache;
use super::item_history::{self, entries_of, follow_all, require_whole_history, stray_partition};
use super::model_feed::{ModelFeed, Snapshot};
use super::ownership::offsets_of;
use super::restore::check_finished;
use super::sharing::Sharing;
use super::topics::{check_unchanged, watched_topics};
use crate::kafka::{Cluster, ClusterMetadata, Group, Rebalance, Source};
use crate::service::catch_up::CatchUp;
use crate::service::expiry::ExpiryClock;
use crate::service::housekeeper::{Housekeeper, HousekeeperEvent, Stored};
use crate::service::metrics::now;
use crate::service::outputs::{Output, Outputs, UserTopics};
use crate::service::pace::{CHECKPOINT_EVERY, Pace};
use crate::service::positions::KafkaPositions;
use crate::service::progress::{LOG_EVERY, log_progress};
use crate::service::ready::Ready;
use crate::service::rehearsal::{MODEL_WAIT, Next, Rehearsal};
use crate::service::retrainer::{Retrainer, TrainingThread};
use crate::service::timer::Timer;
use crate::service::wiring::Wiring;

const IDLE_WAIT: Duration = Duration::from_millis(20);
const RECORDS_PER_STEP: usize = 4096;
/// Lists pay for the scorer's lessons. A fleet makes far more lists than one process, and its scorer needs no more
/// lessons for that.
const PAYING_LISTS_PER_SECOND: u32 = 1024;

struct ItemRole<'a> {
    engine: Writer,
    wiring: &'a Wiring,
    given: &'a Settings,
    at_start: ClusterMetadata,
    source: Source,
    group: Group,
    feed: ModelFeed,
    /// `None` while standing by.
    sharing: Option<Sharing>,
    /// Whether this instance's latest model has yet to be read back from the model topic.
    awaits_own_model: bool,
    retrainer: Retrainer<TrainingThread>,
    housekeeper: Housekeeper,
    outputs: Outputs,
    pace: Pace,
    catch_up: CatchUp,
    expiry: ExpiryClock,
    rehearsal: Rehearsal,
    housekeeping: Timer,
    checkpoint: Timer,
    log: Timer,
    log_strays: Timer,
    events_logged: u64,
}

pub(super) fn run(
    mut engine: Writer,
    wiring: &Wiring,
    given: &Settings,
    cluster: Cluster,
    at_start: ClusterMetadata,
) -> Result<()> {
    let (kafka, was_empty) = (&wiring.kafka, engine.read().history().pairs() == 0);
    let partitions = at_start.topics[&kafka.changelog].partitions.len() as i32;
    // The whole history is restored first, because items folded in against a part of it would get wrong
    // vectors.
    item_history::restore(&mut engine, wiring, partitions)?;
    if wiring.control.is_stopping() {
        return engine.close();
    }
    require_whole_history(&mut engine, kafka)?;
    let Some(snapshot) = Snapshot::read(kafka, &|| !wiring.control.is_stopping())? else {
        return engine.close();
    };
    let feed = ModelFeed::follow(kafka, &snapshot, true)?;
    if snapshot.model.is_none() {
        engine.update_fleet(|fleet| fleet.model = None);
    }
    // An instance that started empty adopts the shared signals too. It cannot rebuild them, because
    // compaction has removed much of the order of events from the changelog.
    let wanted = snapshot
        .live
        .filter(|shared| was_empty || matches!(shared, Ok(Shared::Update(ModelUpdate::Listing(_))) | Err(_)));
    engine.adopt(snapshot.model.map(Ok).into_iter().chain(wanted), given)?;

    let source = Source::new(kafka)?;
    source.assign(
        &engine
            .ledger()
            .positions()
            .offsets_of(std::slice::from_ref(&kafka.changelog)),
    )?;
    let events_logged = engine.read().progress().events;
    let mut role = ItemRole {
        wiring,
        given,
        outputs: Outputs::watch(&cluster, kafka, &at_start, &UserTopics::default())?,
        at_start,
        source,
        group: Group::join(&kafka.for_item_instances(), &kafka.model)?,
        feed,
        sharing: None,
        awaits_own_model: false,
        retrainer: Retrainer::new(
            TrainingThread::default(),
            &engine,
            wiring.control.clone(),
            wiring.metrics.clone(),
        )?,
        housekeeper: Housekeeper::start(cluster, watched_topics(kafka), engine.storage(), None)?,
        pace: Pace::new(),
        catch_up: CatchUp::default(),
        expiry: ExpiryClock::default(),
        rehearsal: Rehearsal::default(),
        housekeeping: Timer::after(Duration::from_secs(1)),
        checkpoint: Timer::after(CHECKPOINT_EVERY),
        log: Timer::after(LOG_EVERY),
        log_strays: Timer::now_and_every(LOG_EVERY),
        events_logged,
        engine,
    };
    wiring.directory.is_loaded.store(true, Ordering::Relaxed);
    let mut outcome = Ok(());
    while outcome.is_ok() && !wiring.control.is_stopping() {
        outcome = role.run_once();
    }
    role.retrainer.abandon();
    drop(role.group);
    outcome
        .and(role.engine.close())
        .inspect(|()| tracing::info!("stopped"))
}

impl ItemRole<'_> {
    fn run_once(&mut self) -> Result<()> {
        let next = self
            .rehearsal
            .plan(&mut self.engine, &self.pace, self.sharing.is_some());
        match next {
            Next::Read => self.take_in()?,
            Next::AwaitModel => std::thread::sleep(MODEL_WAIT),
        }
        if self.engine.is_expiring() {
            self.engine.expire_some(Queue::Backlog);
            self.engine.commit_in_background()?;
        }
        self.follow_models()?;
        for rebalance in self.group.rebalances()? {
            self.retrainer.abandon();
            self.sharing = matches!(rebalance, Rebalance::Assigned(_))
                .then(|| Sharing::start(&mut self.engine, self.wiring));
            self.wiring
                .directory
                .is_active
                .store(self.sharing.is_some(), Ordering::Relaxed);
            tracing::info!(
                "this item instance {}",
                if self.sharing.is_some() {
                    "is active"
                } else {
                    "stands by"
                }
            );
            if self.sharing.is_some() && self.engine.is_model_outdated() {
                self.wiring.control.request_retrain();
            }
        }
        if self
            .outputs
            .recreated()?
            .is_some_and(|topic| topic.output == Output::SharedLists)
        {
            self.sharing = self
                .sharing
                .take()
                .map(|sharing| sharing.restart(&mut self.engine, self.wiring));
        }
        if let Some(sharing) = self.sharing.take() {
            self.sharing = Some(self.act(sharing, self.pace.may_retrain() || next == Next::AwaitModel)?);
        }
        self.handle_housekeeper_event()?;
        self.keep_house()
    }

    fn take_in(&mut self) -> Result<()> {
        let queue = if self.pace.is_behind() {
            Queue::Backlog
        } else {
            Queue::Live
        };
        let (mut records, mut wait, mut has_more) = (0, IDLE_WAIT, true);
        while has_more && records < RECORDS_PER_STEP {
            let ready = Ready::poll(
                |wait| self.source.poll(wait),
                std::mem::take(&mut wait),
                RECORDS_PER_STEP - records,
            );
            let entries = entries_of(&ready.records, self.engine.workers())?;
            let kafka = &self.wiring.kafka;
            follow_all(
                &mut self.engine,
                &kafka.changelog,
                entries,
                queue,
                |engine, partition, entry| {
                    if let Some(other) =
                        stray_partition(engine, entry, partition).filter(|_| self.log_strays.is_due())
                    {
                        tracing::error!(
                            "a user has events in partitions {other} and {partition}, and so two histories. \
                         An earlier release took them from producers with different partitioners"
                        );
                    }
                    match entry {
                        Entry::Cursor(cursor) => check_finished(kafka, cursor),
                        _ => Ok(()),
                    }
                },
            )?;
            records += ready.records.len();
            has_more = ready.has_more?;
        }
        self.pace.note_batch(records, !has_more);
        if records > 0 {
            self.engine.commit_in_background()?;
        }
        // Users' vectors come after their pairs, so a fold-in that did not wait for the rest would solve them again.
        if !has_more {
            self.engine.fold_in_items(self.pace.pairs_to_fold_in());
        }
        Ok(())
    }

    /// The last model on the topic is the fleet's, whoever published it.
    fn follow_models(&mut self) -> Result<()> {
        for shared in self.feed.updates()? {
            self.awaits_own_model = false;
            if !matches!(shared, Shared::Model(_, checksum) if Some(checksum) == self.engine.shared_model_checksum())
            {
                self.retrainer.abandon();
                self.engine.adopt([Ok(shared)], self.given)?;
                tracing::info!(
                    "model {} came from the model topic",
                    self.engine.read().model_number()
                );
            }
        }
        Ok(())
    }

    fn act(&mut self, mut sharing: Sharing, may_retrain: bool) -> Result<Sharing> {
        let number = self.engine.read().model_number();
        self.retrainer.swap_if_done(&mut self.engine)?;
        if self.engine.read().model_number() != number {
            self.engine.update_fleet(|fleet| fleet.model = None);
            self.engine.commit()?;
            self.awaits_own_model = true;
        }
        if !self.awaits_own_model {
            self.retrainer.start_if_due(&mut self.engine, may_retrain)?;
        }
        let Some(cause) = sharing.share(&mut self.engine, self.wiring, &self.group, &self.feed)? else {
            return Ok(sharing);
        };
        tracing::warn!(
            "the model topic did not take a transaction ({cause}). Everything will be shared again"
        );
        Ok(sharing.restart(&mut self.engine, self.wiring))
    }

    fn handle_housekeeper_event(&mut self) -> Result<()> {
        let metrics = &self.wiring.metrics;
        match self.housekeeper.next_event()? {
            Some(HousekeeperEvent::Metadata(metadata)) => {
                check_unchanged(&self.at_start, &metadata)?;
                let changelog = std::slice::from_ref(&self.wiring.kafka.changelog);
                for (partition, next) in self.source.positions() {
                    cache::advance(&mut self.engine, &partition.topic, partition.number, next);
                }
                let positions = self.engine.ledger().positions().offsets_of(changelog);
                let lags = metadata.lags(positions.clone());
                self.pace.note_lag(lags.iter().map(|(_, lag)| lag).sum());
                let is_catching_up = self.catch_up.look(&positions, &lags, false);
                metrics.note_lags(lags, is_catching_up);
                metrics.note_connection(self.group.waiting_for());
                // The cursors on the changelog say how far the user instances have read the events.
                let fleet = self.engine.ledger().positions().fleet.iter();
                let cursors = fleet.flat_map(|fleet| &fleet.cursors);
                let read = cursors.flat_map(|(&number, cursor)| offsets_of(number, cursor));
                let read: Vec<_> = read.chain(positions).collect();
                self.expiry.follow(&mut self.engine, &metadata, &read);
                cache::note_current(&mut self.engine);
            }
            Some(HousekeeperEvent::Waiting(reason)) => metrics.note_connection(Some(reason)),
            Some(HousekeeperEvent::Erased(count)) => {
                self.engine.count(|progress| progress.erasures_pending -= count)
            }
            None => {}
        }
        Ok(())
    }

    fn keep_house(&mut self) -> Result<()> {
        if self.housekeeping.is_due() {
            self.engine.commit()?;
            self.wiring.metrics.note_engine(&self.engine);
            self.engine.set_wall_clock(now());
            self.engine.limit_lessons(PAYING_LISTS_PER_SECOND);
            let erasures_pending = self.engine.read().progress().erasures_pending;
            self.housekeeper
                .report(Stored { offsets: Vec::new(), erasures_pending });
        }
        if self.checkpoint.is_due() {
            self.engine.checkpoint()?;
        }
        if self.log.is_due() {
            self.events_logged = log_progress(&self.engine, &self.wiring.metrics, self.events_logged);
        }
        Ok(())
    }
}
