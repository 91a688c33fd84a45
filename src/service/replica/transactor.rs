//! The thread that is the replica's member of the group, and commits its transactions while the group chooses it.
//!
//! The members share out the trending topic, and the one that is given its first partition publishes. A *term* lasts
//! from fencing the last publisher until that partition is taken away, or a transaction's fate is unknown.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use foldin_core::error::Result;

use super::signature::{Published, Signature};
use crate::background;
use crate::kafka::{
    Cluster, Delivery, Group, GroupOffsets, KafkaSettings, Offset, OwnedRecord, Partition, Rebalance,
    Transactions,
};
use crate::service::publisher::Ticket;
use crate::service::timer::Timer;

/// If every replica dies, readers wait this long at most for the last transaction.
const TRANSACTION_TIMEOUT: Duration = Duration::from_secs(30);
const POLL_GROUP_EVERY: Duration = Duration::from_millis(50);
const LOOK_AT_OFFSETS_EVERY: Duration = Duration::from_secs(2);
/// After a transaction in doubt, this gives the group time to say that it has chosen another.
const PAUSE_BETWEEN_TERMS: Duration = Duration::from_secs(2);
const LOG_FAILURES: Duration = Duration::from_secs(30);
const QUEUED: usize = 64;

/// Messages that go into one transaction, with the offsets that had been read when the last was made.
pub(super) struct Batch {
    pub term: u64,
    pub records: Vec<OwnedRecord>,
    /// One for each record. A tombstone for a user whom the engine does not know has none.
    pub tickets: Vec<Option<Ticket>>,
    pub offsets: Vec<(Partition, Offset)>,
    pub signature: Signature,
}

pub(super) enum Command {
    Join,
    Publish(Batch),
    /// End the term. If the group still chooses this replica, another follows, with a new producer.
    Resign,
}

pub(super) enum Report {
    /// The last publisher has been fenced, and this is what it had committed.
    Elected(u64, Published),
    Deposed,
    Delivered(u64, Vec<(Option<Ticket>, Delivery)>),
    /// What another replica has published.
    Seen(Published),
}

pub(super) struct Transactor {
    pub commands: SyncSender<Command>,
    pub reports: Receiver<Result<Report>>,
}

struct Worker<'a> {
    kafka: KafkaSettings,
    cluster: Cluster,
    reports: &'a SyncSender<Result<Report>>,
    group: Option<Group>,
    is_chosen: bool,
    terms: u64,
    /// The producer of the term that is running.
    transactions: Option<Transactions>,
    unsent: Option<Batch>,
    no_term_before: Instant,
    log_failures: Timer,
}

impl Transactor {
    pub fn start(kafka: &KafkaSettings) -> Result<Self> {
        Transactions::check_settings(kafka, TRANSACTION_TIMEOUT)?;
        let (kafka, cluster) = (kafka.clone(), Cluster::new(kafka)?);
        let (commands, commands_in) = mpsc::sync_channel(QUEUED);
        let reports = background::spawn_sender("foldin-replica", QUEUED, move |reports| {
            let worker = Worker {
                kafka,
                cluster,
                reports,
                group: None,
                is_chosen: false,
                terms: 0,
                transactions: None,
                unsent: None,
                no_term_before: Instant::now(),
                log_failures: Timer::now_and_every(LOG_FAILURES),
            };
            worker.run(&commands_in)
        })?;
        Ok(Self { commands, reports })
    }

    /// Leaves the group, so that it chooses another at once. It waits for that for at most `patience`.
    pub fn leave(self, patience: Duration) {
        let deadline = Instant::now() + patience;
        drop(self.commands);
        while self
            .reports
            .recv_timeout(deadline.saturating_duration_since(Instant::now()))
            .is_ok()
        {}
    }
}

impl Worker<'_> {
    fn run(mut self, commands: &Receiver<Command>) -> Result<()> {
        let mut look = Timer::after(LOOK_AT_OFFSETS_EVERY);
        loop {
            match commands.recv_timeout(POLL_GROUP_EVERY) {
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
                first => {
                    for command in first.into_iter().chain(commands.try_iter().take(QUEUED)) {
                        self.obey(command)?;
                    }
                }
            }
            self.follow_group()?;
            if self.transactions.is_some() {
                self.commit()?;
            } else if self.is_chosen && Instant::now() >= self.no_term_before {
                self.begin_term()?;
            } else if look.is_due()
                && let Some(published) = published(&self.cluster, &self.kafka)?
            {
                self.report(Report::Seen(published));
            }
        }
    }

    fn obey(&mut self, command: Command) -> Result<()> {
        match command {
            Command::Join => self.group = Some(Group::join(&self.kafka, &self.kafka.trending)?),
            Command::Resign => self.end_term(),
            Command::Publish(batch) if batch.term != self.terms || self.transactions.is_none() => {}
            Command::Publish(mut batch) => match &mut self.unsent {
                Some(unsent) => {
                    unsent.records.append(&mut batch.records);
                    unsent.tickets.append(&mut batch.tickets);
                    unsent.offsets = batch.offsets;
                    unsent.signature = batch.signature;
                }
                None => self.unsent = Some(batch),
            },
        }
        Ok(())
    }

    fn follow_group(&mut self) -> Result<()> {
        for rebalance in self
            .group
            .as_ref()
            .map(Group::rebalances)
            .transpose()?
            .unwrap_or_default()
        {
            match rebalance {
                Rebalance::Assigned(0) => self.is_chosen = true,
                Rebalance::Revoked(0) => {
                    self.is_chosen = false;
                    self.end_term();
                }
                Rebalance::Assigned(_) | Rebalance::Revoked(_) => {}
            }
        }
        Ok(())
    }

    fn begin_term(&mut self) -> Result<()> {
        let id = format!("{}.publisher", self.kafka.group);
        let mut transactions = Transactions::new(&self.kafka, id, TRANSACTION_TIMEOUT);
        if let Err(abort) = transactions.fence()? {
            self.warn(&abort.cause);
        } else if let Some(published) = published(&self.cluster, &self.kafka)? {
            self.terms += 1;
            self.transactions = Some(transactions);
            self.report(Report::Elected(self.terms, published));
        }
        Ok(())
    }

    fn end_term(&mut self) {
        self.unsent = None;
        if self.transactions.take().is_some() {
            self.report(Report::Deposed);
        }
    }

    fn commit(&mut self) -> Result<()> {
        let (Some(group), Some(transactions), Some(mut batch)) =
            (&self.group, &mut self.transactions, self.unsent.take())
        else {
            return Ok(());
        };
        let offsets =
            GroupOffsets { group, offsets: &batch.offsets, signature: &batch.signature.to_string() };
        let Err(mut abort) = transactions.commit(&batch.records, Some(&offsets))? else {
            let acknowledged = batch
                .tickets
                .into_iter()
                .map(|ticket| (ticket, Delivery::Acknowledged));
            self.report(Report::Delivered(batch.term, acknowledged.collect()));
            return Ok(());
        };
        if abort.is_in_doubt {
            // It may have committed, and sending it again would then put older lists after newer ones.
            self.warn(&abort.cause);
            self.no_term_before = Instant::now() + PAUSE_BETWEEN_TERMS;
            self.end_term();
            return Ok(());
        }
        abort.refused.sort_unstable();
        let refuse = |&at: &usize| {
            batch.records.remove(at);
            (batch.tickets.remove(at), Delivery::Refused(abort.cause.clone()))
        };
        let refused: Vec<_> = abort.refused.iter().rev().map(refuse).collect();
        if refused.is_empty() {
            self.warn(&abort.cause);
        } else {
            self.report(Report::Delivered(batch.term, refused));
        }
        self.unsent = Some(batch);
        Ok(())
    }

    fn warn(&mut self, cause: &str) {
        if self.log_failures.is_due() {
            tracing::warn!("the broker did not take a transaction ({cause}). No list is lost");
        }
    }

    fn report(&self, report: Report) {
        drop(self.reports.send(Ok(report)));
    }
}

/// `None` if the cluster does not answer.
pub(super) fn published(cluster: &Cluster, kafka: &KafkaSettings) -> Result<Option<Published>> {
    let Ok(metadata) = cluster.metadata(&kafka.events)? else {
        return Ok(None);
    };
    let partitions: Vec<Partition> = metadata
        .ranges()
        .into_iter()
        .map(|(partition, _)| partition)
        .collect();
    Ok(cluster.committed(&partitions)?.map(Published::from_commits))
}
