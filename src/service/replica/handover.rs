//! How a replica goes from standing by to publishing, and back.

use std::sync::mpsc::TrySendError;
use std::time::{Duration, Instant};

use foldin_core::engine::{Republish, Writer};
use foldin_core::error::Result;
use foldin_core::outbox::{Queue, Receipt};

use super::outlet::Outlet;
use super::reconciliation::Reconciliation;
use super::rejects;
use super::signature::{Published, Signature, fingerprint_of_lists};
use super::transactor::{Batch, Command, Report, Transactor};
use crate::kafka::{Offset, Partition};
use crate::service::outputs::Outputs;
use crate::service::positions::KafkaPositions;
use crate::service::seams::MessageSink;
use crate::service::single::{Environment, Service};
use crate::service::timer::Timer;
use crate::service::wiring::Wiring;

/// With no message to send, new offsets are still committed this often, for lag monitors and the other replicas.
const COMMIT_OFFSETS_EVERY: Duration = Duration::from_secs(1);
/// How long a stop waits for the last transaction, and then for the group. The successor makes up for the rest.
const LONGEST_GOODBYE: Duration = Duration::from_secs(2);

enum Stage {
    /// Not in the group yet, so that it is not chosen while far behind.
    CatchingUp,
    StandingBy,
    /// Chosen, and reading up to what the last publisher had.
    Elected {
        term: u64,
        published: Published,
        is_sending_rejects: bool,
    },
    Publishing(Box<Term>),
}

struct Term {
    number: u64,
    reconciliation: Option<Reconciliation>,
    /// Whether the topics may hold named lists that were made under other settings.
    has_stale_lists: bool,
    /// What the last batch was committed with.
    committed: Option<(Vec<(Partition, Offset)>, Signature)>,
    commit_offsets: Timer,
}

pub(super) struct Handover {
    wiring: Wiring,
    outlet: Outlet,
    outputs: Outputs,
    transactor: Transactor,
    origin: Option<u64>,
    stage: Stage,
    /// Tombstones that are left to the publisher, and offsets that are past their events.
    tombstones: (Vec<Receipt>, Vec<(Partition, Offset)>),
    /// What the transactor had no room for.
    held: Option<Command>,
}

impl Handover {
    pub fn new(wiring: &Wiring, outlet: Outlet, outputs: Outputs, origin: Option<u64>) -> Result<Self> {
        Ok(Self {
            wiring: wiring.clone(),
            outlet,
            outputs,
            transactor: Transactor::start(&wiring.kafka)?,
            origin,
            stage: Stage::CatchingUp,
            tombstones: Default::default(),
            held: None,
        })
    }

    /// Follows each turn of the loop.
    pub fn step(&mut self, service: &mut Service<impl Environment>) -> Result<()> {
        self.hear_reports(service)?;
        if let Some(command) = self.held.take() {
            self.tell(command);
        }
        if self.held.is_some() {
            return Ok(());
        }
        if self.outputs.recreated()?.is_some() {
            self.tell(Command::Resign);
            return Ok(());
        }
        match &mut self.stage {
            // Reading pauses when too many rejects are pending, and only a publisher can send them.
            Stage::CatchingUp if service.is_paused() || !self.wiring.metrics.recent().is_catching_up => {
                tracing::info!("standing by in the group {}", self.wiring.kafka.group);
                self.stage = Stage::StandingBy;
                self.tell(Command::Join);
            }
            Stage::Elected { term, published, is_sending_rejects: false }
                if has_reached(service.engine(), &published.offsets) =>
            {
                let (term, published) = (*term, std::mem::take(published));
                self.begin(service, term, &published)?;
            }
            Stage::Publishing(term) => {
                if let Some(reconciliation) = &mut term.reconciliation
                    && reconciliation.step(service.engine_mut(), &self.outlet)?
                {
                    term.reconciliation = None;
                }
                self.publish(service, false);
            }
            Stage::Elected { term, published, is_sending_rejects }
                if service.is_paused() && !*is_sending_rejects =>
            {
                *is_sending_rejects = true;
                let batch = rejects::batch(service.engine(), &self.wiring.kafka, *term, published);
                self.tell(Command::Publish(batch));
            }
            Stage::CatchingUp | Stage::StandingBy | Stage::Elected { .. } => {}
        }
        Ok(())
    }

    fn hear_reports(&mut self, service: &mut Service<impl Environment>) -> Result<()> {
        while let Ok(report) = self.transactor.reports.try_recv() {
            match report? {
                Report::Seen(published) => {
                    rejects::drop_sent(service.engine_mut(), &published);
                    self.drop_sent_tombstones(service.engine_mut(), &published);
                }
                Report::Elected(term, published) => {
                    if !self.wiring.takes_over {
                        published.check_origin(self.origin, &self.wiring.kafka.group)?;
                    }
                    rejects::drop_sent(service.engine_mut(), &published);
                    self.stage = Stage::Elected { term, published, is_sending_rejects: false };
                }
                Report::Delivered(number, deliveries) => match &mut self.stage {
                    Stage::Publishing(term) if term.number == number => self.outlet.deliver(deliveries),
                    Stage::Elected { term, is_sending_rejects, .. } if *term == number => {
                        *is_sending_rejects = rejects::ack(service.engine_mut(), deliveries);
                    }
                    _ => {}
                },
                Report::Deposed => {
                    tracing::warn!("no longer publishing, and standing by");
                    self.stage = Stage::StandingBy;
                    self.outlet.close();
                    self.wiring.metrics.set_standing_by(true);
                    service.replace_publisher()?;
                    service.engine_mut().republish(Republish::Pending)?;
                }
            }
        }
        Ok(())
    }

    /// Erases the users whose `forget` the publisher has read too. If it dies before it has sent their tombstones,
    /// the reconciliation does.
    fn drop_sent_tombstones(&mut self, engine: &mut Writer, published: &Published) {
        let (receipts, offsets) = &mut self.tombstones;
        let is_reached = |(partition, next): &(Partition, Offset)| {
            published
                .offsets
                .iter()
                .any(|(theirs, committed)| theirs == partition && committed >= next)
        };
        if published.signature.is_some() && offsets.iter().all(is_reached) {
            for receipt in receipts.drain(..) {
                engine.ack(receipt);
            }
        }
        if receipts.is_empty() {
            *receipts = self.outlet.take_tombstones();
            *offsets = engine.ledger().positions().offsets_of(&self.wiring.kafka.events);
        }
    }

    fn begin(
        &mut self,
        service: &mut Service<impl Environment>,
        number: u64,
        published: &Published,
    ) -> Result<()> {
        let kafka = &self.wiring.kafka;
        tracing::info!("publishing for the group {}", kafka.group);
        rejects::drop_sent(service.engine_mut(), published);
        self.tombstones = Default::default();
        let recent = self.outlet.open();
        self.wiring.metrics.set_standing_by(false);
        service.replace_publisher()?;
        let engine = service.engine_mut();
        let since = engine.take_over(recent);
        let has_stale_lists = published.signature.map_or(Some(0), |signature| signature.lists)
            != Some(fingerprint_of_lists(kafka));
        if has_stale_lists {
            engine.republish(Republish::Everyone)?;
        }
        self.stage = Stage::Publishing(Box::new(Term {
            number,
            reconciliation: Some(Reconciliation::start(kafka, engine, since)?),
            has_stale_lists,
            committed: None,
            commit_offsets: Timer::now_and_every(COMMIT_OFFSETS_EVERY),
        }));
        Ok(())
    }

    /// Hands what the loop has sent to the transactor.
    fn publish(&mut self, service: &Service<impl Environment>, is_last: bool) {
        let Stage::Publishing(term) = &mut self.stage else {
            return;
        };
        let has_records = self.outlet.has_records();
        if !has_records && !is_last && !term.commit_offsets.is_due() {
            return;
        }
        let (engine, kafka) = (service.engine(), &self.wiring.kafka);
        term.has_stale_lists &= engine.is_waiting(Queue::Backlog) || engine.is_waiting(Queue::Live);
        let offsets = engine.ledger().positions().offsets_of(&kafka.events);
        let signature = Signature {
            origin: self.origin,
            lists: (!term.has_stale_lists).then(|| fingerprint_of_lists(kafka)),
            has_all_rejects: !service.has_unsent_rejects(),
        };
        let committed = Some((offsets.clone(), signature));
        if has_records || term.committed != committed {
            term.committed = committed;
            let (records, tickets) = self.outlet.take_records();
            let batch = Batch { term: term.number, records, tickets, offsets, signature };
            self.tell(Command::Publish(batch));
        }
    }

    fn tell(&mut self, command: Command) {
        if let Err(TrySendError::Full(command)) = self.transactor.commands.try_send(command) {
            self.held = Some(command);
        }
    }

    /// Gives what is on its way a moment to arrive, and leaves the group.
    pub fn leave(mut self, service: &mut Service<impl Environment>) -> Result<()> {
        if self.held.is_none() {
            self.publish(service, true);
        }
        let start = Instant::now();
        while self.outlet.in_flight() > 0 && start.elapsed() < LONGEST_GOODBYE {
            std::thread::sleep(Duration::from_millis(1));
            self.hear_reports(service)?;
        }
        self.transactor.leave(LONGEST_GOODBYE);
        service.ack_deliveries()
    }
}

fn has_reached(engine: &Writer, offsets: &[(Partition, Offset)]) -> bool {
    let topics = &engine.ledger().positions().topics;
    let next = |partition: &Partition| {
        topics
            .get(&partition.topic)?
            .offsets
            .get(&partition.number)
            .copied()
    };
    offsets
        .iter()
        .all(|(partition, offset)| next(partition) >= Some(offset.0))
}
