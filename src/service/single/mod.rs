//! The loop of plain `run`: poll, record, commit, fold in, publish.

mod stop;
mod take_in;

use std::sync::Arc;
use std::time::Duration;

use foldin_core::engine::{Republish, Writer};
use foldin_core::error::Result;
use foldin_core::event::Decoder;
use foldin_core::outbox::Queue;

use super::catch_up::CatchUp;
use super::clock;
use super::control::Control;
use super::expiry::ExpiryClock;
use super::housekeeper::{HousekeeperEvent, Stored};
use super::intake::Intake;
use super::metrics::{Metrics, now};
use super::outputs::{Output, Recreated, UserTopics};
use super::pace::{CHECKPOINT_EVERY, Pace};
use super::positions::KafkaPositions;
use super::progress::{LOG_EVERY, log_progress};
use super::publisher::{Publisher, Ticket};
use super::refill::refill;
use super::refreshes::Refreshes;
use super::rehearsal::{MODEL_WAIT, Next, Rehearsal};
use super::retrainer::{Retrainer, TrainingRunner};
use super::seams::{MessageSink, RecordSource};
use super::timer::Timer;
use super::trending::TrendingLists;
use crate::kafka::{ClusterMetadata, KafkaSettings};

/// With more, a live event would wait long behind them. With fewer, their many small commits and requests to the
/// broker would be in the way of most live lists.
pub(super) const REFRESHES_AT_ONCE: usize = 16;
const COMMIT_OFFSETS_EVERY: Duration = Duration::from_secs(1);
/// Reading pauses while this many bytes of rejects wait for the broker.
const MAX_PENDING_REJECT_BYTES: usize = 32 << 20;

/// The loop's helper threads and its connections to Kafka. The simulation implements this in memory.
pub(super) trait Environment {
    type Source: RecordSource;
    type Sink: MessageSink<Ticket>;
    type Runner: TrainingRunner;

    /// A new producer, and trending lists of which none has been sent.
    fn open_outputs(&self) -> Result<(Self::Sink, TrendingLists)>;

    /// The next output topic that was found deleted and created again.
    fn recreated_output(&self) -> Result<Option<Recreated>>;

    /// The events topics' metadata as of now, if the cluster answers. This call may be slow.
    fn fetch_metadata(&self) -> Option<ClusterMetadata>;

    fn housekeeper_event(&self) -> Result<Option<HousekeeperEvent>>;

    /// Tells the housekeeper what the store holds.
    fn report(&self, stored: Stored);

    /// Gives the housekeeper its last report, at a clean stop.
    fn finish(self, last: Stored);
}

/// What a [`Service`] is made from.
pub(super) struct Parts<E: Environment> {
    /// It has been through [`resume`](super::refill::resume).
    pub engine: Writer,
    pub settings: KafkaSettings,
    pub user_topics: UserTopics,
    pub decoder: Decoder,
    /// It has been assigned the offsets that [`resume`](super::refill::resume) returned.
    pub source: E::Source,
    pub runner: E::Runner,
    pub environment: E,
    pub control: Arc<Control>,
    pub metrics: Arc<Metrics>,
}

pub(super) struct Service<E: Environment> {
    engine: Writer,
    settings: KafkaSettings,
    user_topics: UserTopics,
    source: E::Source,
    intake: Intake,
    publisher: Publisher<E::Sink>,
    refreshes: Refreshes,
    retrainer: Retrainer<E::Runner>,
    environment: E,
    pace: Pace,
    catch_up: CatchUp,
    expiry: ExpiryClock,
    rehearsal: Rehearsal,
    control: Arc<Control>,
    metrics: Arc<Metrics>,
    batch: usize,
    /// Whether records have been read since the last finished commit. No list may go out until the next.
    has_new_records: bool,
    /// Whether anything else has changed since the last commit, and since the last checkpoint.
    has_uncommitted: bool,
    needs_checkpoint: bool,
    checkpoint: Timer,
    /// How many items the checkpoint that is under way has yet to write.
    items_to_checkpoint: usize,
    commit_offsets: Timer,
    log: Timer,
    events_logged: u64,
    /// Whether the log has said that nothing is left to do for the records so far.
    is_settled: bool,
}

impl<E: Environment> Service<E> {
    /// `metadata` is that of the events topics at the start.
    pub fn new(parts: Parts<E>, metadata: &ClusterMetadata) -> Result<Self> {
        let Parts { engine, settings, user_topics, decoder, source, runner, environment, control, metrics } =
            parts;
        let (sink, trending) = environment.open_outputs()?;
        let batch = engine.read().settings().batch;
        let events_logged = engine.read().progress().events;
        let mut service = Self {
            source,
            intake: Intake::new(decoder, metrics.clone()),
            publisher: Publisher::new(sink, trending, &settings, &engine, metrics.clone()),
            refreshes: Refreshes::new(&engine, metrics.clone()),
            retrainer: Retrainer::new(runner, &engine, control.clone(), metrics.clone())?,
            environment,
            pace: Pace::new(),
            catch_up: CatchUp::default(),
            expiry: ExpiryClock::default(),
            rehearsal: Rehearsal::default(),
            control,
            batch,
            has_new_records: false,
            has_uncommitted: false,
            needs_checkpoint: false,
            checkpoint: Timer::after(CHECKPOINT_EVERY),
            items_to_checkpoint: 0,
            commit_offsets: Timer::after(COMMIT_OFFSETS_EVERY),
            log: Timer::after(LOG_EVERY),
            events_logged,
            is_settled: false,
            metrics,
            settings,
            user_topics,
            engine,
        };
        let lag = service.note_metadata(metadata);
        tracing::info!(
            "reading {} at {}, {lag} records behind",
            service.settings.events.join(", "),
            service.settings.brokers
        );
        Ok(service)
    }

    pub fn engine(&self) -> &Writer {
        &self.engine
    }

    pub fn engine_mut(&mut self) -> &mut Writer {
        &mut self.engine
    }

    /// Whether reading waits, because too many rejects are pending.
    pub fn is_paused(&self) -> bool {
        self.engine.ledger().reject_bytes() > MAX_PENDING_REJECT_BYTES
    }

    pub fn has_unsent_rejects(&self) -> bool {
        self.publisher.has_unsent_rejects()
    }

    pub fn ack_deliveries(&mut self) -> Result<()> {
        self.has_uncommitted |= self.publisher.ack_deliveries(&mut self.engine)?;
        Ok(())
    }

    /// The new publisher sends every list that is for no user and every pending reject by itself, but the users'
    /// lists that were in flight must be queued again.
    pub fn replace_publisher(&mut self) -> Result<()> {
        let (sink, trending) = self.environment.open_outputs()?;
        self.publisher = Publisher::new(sink, trending, &self.settings, &self.engine, self.metrics.clone());
        Ok(())
    }

    /// Runs until it is told to stop, or cannot go on.
    pub fn run(mut self) -> Result<()> {
        let mut outcome = Ok(());
        while outcome.is_ok() && !self.control.is_stopping() {
            outcome = self.run_once();
        }
        self.stop(outcome)
    }

    /// [`super::quiet`] takes the same steps in the same order.
    pub fn run_once(&mut self) -> Result<()> {
        let next = self.rehearsal.plan(&mut self.engine, &self.pace, true);
        match next {
            Next::Read => self.take_in()?,
            Next::AwaitModel => clock::sleep(MODEL_WAIT),
        }
        self.publish_live()?;
        self.ack_deliveries()?;
        self.retrainer.swap_if_done(&mut self.engine)?;
        if self.retrainer.start_if_due(
            &mut self.engine,
            self.pace.may_retrain() || next == Next::AwaitModel,
        )? {
            self.pace.note_retrain_start();
        }
        let slice = self.pace.slice(self.retrainer.is_running());
        self.publish_backlog(slice)?;
        self.expire(slice)?;
        self.publisher.send_rejects_and_trending(&self.engine, false)?;
        self.handle_housekeeper_event()?;
        self.follow_outputs()?;
        self.log_if_settled();
        self.keep_house()
    }

    /// A test that feeds the service one message at a time waits for this line.
    fn log_if_settled(&mut self) {
        let is_busy =
            self.retrainer.is_running() || self.engine.pending_lists() > 0 || self.engine.has_work();
        if !self.is_settled && !is_busy {
            self.is_settled = true;
            tracing::debug!("settled: nothing is left to do");
        }
    }

    fn commit(&mut self) -> Result<()> {
        self.has_new_records = false;
        self.has_uncommitted = false;
        self.needs_checkpoint = true;
        self.engine.commit()
    }

    fn publish_live(&mut self) -> Result<()> {
        let oldest_millis = self.intake.oldest_millis.take();
        self.engine.fold_in_items(self.pace.pairs_to_fold_in());
        let lists = self
            .engine
            .take_lists(Queue::Live, self.publisher.room().min(self.batch.max(256)));
        self.publisher.send_lists(lists, oldest_millis)
    }

    /// Publishes up to `slice` lists that have waited. If none has, and `slice` is not 0, it refreshes a few.
    fn publish_backlog(&mut self, slice: usize) -> Result<()> {
        let (slice, start) = (slice.min(self.publisher.room()), clock::now());
        // Pending lists go before a refresh, which then skips their users, so that no list is made twice.
        let lists = if slice == 0 {
            return Ok(());
        } else if self.refreshes.are_due(&self.engine) && !self.engine.is_waiting(Queue::Backlog) {
            let changed = self
                .refreshes
                .take(&mut self.engine, REFRESHES_AT_ONCE.min(self.publisher.room()));
            self.has_uncommitted = true;
            if !changed.is_empty() {
                self.commit()?;
            }
            changed
        } else {
            let lists = self.engine.take_lists(Queue::Backlog, slice);
            if !lists.is_empty() {
                self.engine.make_room()?;
            }
            lists
        };
        self.publisher
            .send_shared_lists(&self.engine, REFRESHES_AT_ONCE.min(self.publisher.room()))?;
        self.pace
            .note_slice(clock::since(start), self.engine.is_waiting(Queue::Backlog));
        self.publisher.send_lists(lists, None)
    }

    /// Takes expiry a step further, if the last step's tombstones are out. It is paced as a refresh is.
    fn expire(&mut self, slice: usize) -> Result<()> {
        let may_step = slice.min(self.publisher.room()) > 0 && !self.engine.is_waiting(Queue::Backlog);
        if may_step && self.engine.is_expiring() {
            let start = clock::now();
            self.engine.expire_some(Queue::Backlog);
            self.commit()?;
            self.pace.note_slice(clock::since(start), false);
        }
        Ok(())
    }

    fn handle_housekeeper_event(&mut self) -> Result<()> {
        match self.environment.housekeeper_event()? {
            Some(HousekeeperEvent::Metadata(metadata)) => {
                let before = self.engine.ledger().positions().offsets_of(&self.settings.events);
                self.engine
                    .ledger_mut()
                    .positions_mut()
                    .reconcile(&metadata, false, false)?;
                let mut added = self.engine.ledger().positions().offsets_of(&self.settings.events);
                added.retain(|offset| !before.contains(offset));
                if !added.is_empty() {
                    tracing::warn!(
                        "{} partitions were added. A user's events before and after that may be read out of order",
                        added.len()
                    );
                    self.source.assign(&added)?;
                }
                self.note_metadata(&metadata);
            }
            Some(HousekeeperEvent::Waiting(reason)) => self.metrics.note_connection(Some(reason)),
            Some(HousekeeperEvent::Erased(count)) => {
                self.engine.count(|progress| progress.erasures_pending -= count)
            }
            None => {}
        }
        Ok(())
    }

    /// Sends again what an output topic lost by being deleted.
    fn follow_outputs(&mut self) -> Result<()> {
        let Some(recreated) = self.environment.recreated_output()? else {
            return Ok(());
        };
        // The producer remembers the old topic's partitions.
        self.replace_publisher()?;
        if recreated.output == Output::UserLists {
            self.user_topics.note(recreated);
            return refill(&mut self.engine, &self.settings, &self.user_topics);
        }
        self.engine.republish(Republish::Pending).map(drop)
    }

    fn note_metadata(&mut self, metadata: &ClusterMetadata) -> u64 {
        let positions = self.engine.ledger().positions().offsets_of(&self.settings.events);
        let lags = metadata.lags(positions.clone());
        let lag = lags.iter().map(|(_, lag)| lag).sum();
        self.pace.note_lag(lag);
        let is_catching_up = self.catch_up.look(&positions, &lags, false);
        self.metrics.note_lags(lags, is_catching_up);
        self.expiry.follow(&mut self.engine, metadata, &positions);
        self.metrics.note_connection(None);
        lag
    }

    fn keep_house(&mut self) -> Result<()> {
        if self.commit_offsets.is_due() {
            let stored = self.stored()?;
            self.environment.report(stored);
            self.metrics.note_engine(&self.engine);
            self.metrics.note_pause(self.source.waiting_for());
            self.engine.set_wall_clock(now());
            self.engine.follow_filters();
        }
        if self.checkpoint.is_due() && std::mem::take(&mut self.needs_checkpoint) {
            self.items_to_checkpoint = self.engine.items_to_checkpoint().max(1);
        }
        if self.items_to_checkpoint > 0 && self.pace.is_behind() {
            self.items_to_checkpoint = 0;
            self.engine.checkpoint()?;
        } else if self.items_to_checkpoint > 0 {
            let items = self.pace.checkpoint_slice().min(self.items_to_checkpoint);
            self.items_to_checkpoint -= items;
            self.engine.checkpoint_some(items)?;
        }
        if self.log.is_due() {
            self.events_logged = log_progress(&self.engine, &self.metrics, self.events_logged);
        }
        Ok(())
    }

    /// Commits any uncommitted changes, and returns what the store then holds.
    fn stored(&mut self) -> Result<Stored> {
        for (partition, next) in self.source.positions() {
            self.has_uncommitted |=
                self.engine
                    .ledger_mut()
                    .positions_mut()
                    .advance(&partition.topic, partition.number, next);
        }
        if self.has_uncommitted {
            self.commit()?;
        }
        let erasures_pending = self.engine.read().progress().erasures_pending;
        Ok(Stored {
            offsets: self.engine.ledger().positions().offsets_of(&self.settings.events),
            erasures_pending,
        })
    }
}
