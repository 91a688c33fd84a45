//! Which single process may publish for a consumer group.
//!
//! A single process joins no group, so Kafka does not choose for it. Instead it writes a [`Claim`] in the
//! metadata of each offset that it commits, which is called the offset's *signature*, and reads that back
//! every second.
//!
//! - A process that finds a later claim than its own stops.
//! - A process that starts and finds the claim of its own state makes a later one at once. That is a
//!   restart, or a start on a backup.
//! - Any other newcomer first *knocks*: it marks the signature, which a live holder then puts right.
//!   The newcomer refuses to start if that happens, and goes ahead if it does not.

use std::fmt::{self, Display};
use std::time::{Duration, Instant};

use foldin_core::error::{Error, Result};

use super::metrics::now_millis;
use crate::kafka::{Cluster, Committed, KafkaSettings, Offset, Partition};

/// How often the holder looks at the signature.
pub(super) const RENEW_EVERY: Duration = Duration::from_secs(1);
const POLL_EVERY: Duration = Duration::from_millis(250);
/// A holder that leaves a knock unanswered for this many polls, which take ten seconds, is taken to be gone.
const SILENT_POLLS: u32 = 40;
/// How long a start keeps asking for the group's offsets. After that it goes on, and [`Lease::renew`] checks
/// the group once it answers.
const PATIENCE: Duration = Duration::from_secs(10);

const KNOCKED: &str = "knock ";
const RELEASED: &str = "stopped ";

pub(super) struct Lease {
    cluster: Cluster,
    group: String,
    /// The first partition of each events topic, whose signatures are read.
    watched: Vec<Partition>,
    takes_over: bool,
    /// Its epoch is 0 until the group has been found free.
    claim: Claim,
    committed: Vec<(Partition, Offset)>,
}

#[derive(Clone, Debug, PartialEq)]
struct Claim {
    /// The state's name, such as `foldin 5f0c…`. A backup has its original's.
    state: String,
    /// One more than that of the claim before, so that clocks need not agree.
    epoch: u64,
    /// In milliseconds. It orders two processes that took the same epoch.
    started: i64,
}

/// The latest claim in the group, and the offset that carries it.
struct Holder {
    claim: Claim,
    status: Status,
    offset: (Partition, Offset),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Status {
    Held,
    Knocked,
    Released,
}

/// Who had the group before this process.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Predecessor {
    /// Nobody, a fleet, or this same state.
    NoOtherState,
    AnotherState,
    /// The group did not answer, or the process was told to stop.
    Unknown,
}

impl Lease {
    /// `state` is the state's name. With `takes_over`, a live holder is replaced.
    pub fn new(cluster: Cluster, kafka: &KafkaSettings, state: &str, takes_over: bool) -> Self {
        Self {
            cluster,
            group: kafka.group.clone(),
            watched: kafka
                .events
                .iter()
                .map(|topic| Partition { topic: topic.clone(), number: 0 })
                .collect(),
            takes_over,
            claim: Claim { state: state.to_owned(), epoch: 0, started: now_millis() },
            committed: Vec::new(),
        }
    }

    /// Fails if a live process with another state holds the group.
    pub fn wait_until_free(&mut self, carry_on: &dyn Fn() -> bool) -> Result<Predecessor> {
        let start = Instant::now();
        while carry_on() {
            let predecessor = self.check_free(carry_on)?;
            if predecessor != Predecessor::Unknown {
                return Ok(predecessor);
            }
            if start.elapsed() > PATIENCE {
                tracing::warn!(
                    "the consumer group {} does not answer, so it is not known whether another foldin runs in it",
                    self.group
                );
                break;
            }
            std::thread::sleep(POLL_EVERY);
        }
        Ok(Predecessor::Unknown)
    }

    fn check_free(&mut self, carry_on: &dyn Fn() -> bool) -> Result<Predecessor> {
        let Some(signed) = self.cluster.committed(&self.watched)? else {
            return Ok(Predecessor::Unknown);
        };
        let Some(holder) = Holder::among(&signed) else {
            self.claim.epoch = 1;
            return Ok(Predecessor::NoOtherState);
        };
        let is_another = holder.claim.state != self.claim.state;
        let may_be_alive = is_another && holder.status != Status::Released;
        if may_be_alive && !self.takes_over && !self.knock(&holder, carry_on)? {
            return Ok(Predecessor::Unknown);
        }
        self.claim.epoch = holder.claim.epoch.saturating_add(1);
        Ok(if is_another {
            Predecessor::AnotherState
        } else {
            Predecessor::NoOtherState
        })
    }

    /// Fails if the holder answers. Returns whether it is known to be gone.
    fn knock(&self, holder: &Holder, carry_on: &dyn Fn() -> bool) -> Result<bool> {
        let (group, knock) = (&self.group, format!("{KNOCKED}{}", holder.claim));
        match self
            .cluster
            .commit(std::slice::from_ref(&holder.offset), &knock)?
        {
            Committed::Yes => {}
            Committed::NoAnswer => return Ok(false),
            // A fleet has the group now, and no single process can commit beside it.
            Committed::GroupHasMembers => return Ok(true),
        }
        tracing::info!("another state has used the consumer group {group}. Checking that it has stopped");
        let mut silent_polls = 0;
        while silent_polls < SILENT_POLLS && carry_on() {
            std::thread::sleep(POLL_EVERY);
            let Some(signed) = self.cluster.committed(&self.watched)? else {
                return Ok(false);
            };
            match Holder::among(&signed).map(|holder| holder.status) {
                Some(Status::Knocked) => silent_polls += 1,
                Some(Status::Released) | None => return Ok(true),
                Some(Status::Held) => {
                    return Err(Error::system(format!(
                        "a foldin with another state is running in the consumer group {group}, and this one would \
                         replace its lists. Check --state, or give this one its own kafka.group and output topics. \
                         To replace the running one, start once with --take-over"
                    )));
                }
            }
        }
        Ok(silent_polls == SILENT_POLLS)
    }

    /// Commits the offsets under this process's claim, if the group has been found free.
    pub fn sign(&mut self, offsets: &[(Partition, Offset)]) -> Result<()> {
        if self.claim.epoch == 0 {
            return Ok(());
        }
        match self.cluster.commit(offsets, &self.claim.to_string())? {
            Committed::Yes => self.committed = offsets.to_vec(),
            Committed::NoAnswer => {}
            Committed::GroupHasMembers => {
                return Err(Error::system(format!(
                    "the consumer group {} has other members, such as a fleet or replicas that would publish the same lists. \
                     Stop them, join them with --role or --replica, or set another kafka.group",
                    self.group
                )));
            }
        }
        Ok(())
    }

    /// Commits new offsets and answers a knock. Fails if a later process has claimed the group.
    pub fn renew(&mut self, offsets: &[(Partition, Offset)]) -> Result<()> {
        if self.claim.epoch == 0 {
            self.check_free(&|| true)?;
            return self.sign(offsets);
        }
        let Some(signed) = self.cluster.committed(&self.watched)? else {
            return Ok(());
        };
        self.check_not_replaced(&signed)?;
        let own = self.claim.to_string();
        let is_intact = signed.len() == self.watched.len() && signed.iter().all(|(.., text)| *text == own);
        if is_intact && offsets == self.committed {
            Ok(())
        } else {
            self.sign(offsets)
        }
    }

    /// Commits the last offsets, and tells the next newcomer that it need not knock.
    pub fn release(self, offsets: &[(Partition, Offset)]) -> Result<()> {
        if self.claim.epoch > 0
            && let Some(signed) = self.cluster.committed(&self.watched)?
        {
            self.check_not_replaced(&signed)?;
            self.cluster
                .commit(offsets, &format!("{RELEASED}{}", self.claim))?;
        }
        Ok(())
    }

    fn check_not_replaced(&self, signed: &[(Partition, Offset, String)]) -> Result<()> {
        let Some(later) = Holder::among(signed).filter(|holder| holder.claim.rank() > self.claim.rank())
        else {
            return Ok(());
        };
        let state = if later.claim.state == self.claim.state {
            "a copy of this"
        } else {
            "another"
        };
        Err(Error::system(format!(
            "another foldin, with {state} state, has started in this consumer group, and both would publish every list. \
             Stop one, or give each its own kafka.group and output topics, or run them with --role"
        )))
    }
}

impl Holder {
    fn among(signed: &[(Partition, Offset, String)]) -> Option<Self> {
        let holders = signed.iter().filter_map(|(partition, offset, signature)| {
            let (claim, status) = Claim::parse(signature)?;
            Some(Self { claim, status, offset: (partition.clone(), *offset) })
        });
        holders.max_by_key(|holder| holder.claim.rank())
    }
}

impl Claim {
    fn rank(&self) -> (u64, i64) {
        (self.epoch, self.started)
    }

    /// `None` for the signature of anything but a single process.
    fn parse(signature: &str) -> Option<(Self, Status)> {
        let (status, claim) = [
            (Status::Knocked, KNOCKED),
            (Status::Released, RELEASED),
            (Status::Held, ""),
        ]
        .into_iter()
        .find_map(|(status, prefix)| Some((status, signature.strip_prefix(prefix)?)))?;
        let mut words = claim.strip_prefix("foldin ")?.split(' ');
        let state = format!("foldin {}", words.next()?);
        // The first release signs with the state's name alone.
        let epoch = words.next().map_or(Ok(0), str::parse).ok()?;
        let started = words.next().map_or(Ok(0), str::parse).ok()?;
        Some((Self { state, epoch, started }, status))
    }
}

impl Display for Claim {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} {} {}", self.state, self.epoch, self.started)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_release_s_signature_is_the_earliest_claim_and_a_fleet_s_is_none() {
        let earliest = Claim { state: "foldin 00ff".into(), epoch: 0, started: 0 };
        assert_eq!(Claim::parse("foldin 00ff"), Some((earliest, Status::Held)));
        for signature in ["", "http://127.0.0.1:8080", "knock ", "foldin 00ff soon"] {
            assert_eq!(Claim::parse(signature), None);
        }
    }
}
