//! Membership of a consumer group, which says who owns each partition number of one topic.
//!
//! This client reads no records. A `Source` does, from offsets that the owner looks up
//! itself, and for the same partition numbers of any other topics.

use std::sync::Arc;
use std::time::{Duration, Instant};

use foldin_core::error::{Context, Error, Result};
use parking_lot::Mutex;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext, ConsumerGroupMetadata};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientContext, TopicPartitionList};

use super::client::{ClientErrors, create, denied};
use crate::settings::kafka::KafkaSettings;

/// Joining may have to wait for a dead member's session to end, so a wait this short is not logged.
const USUAL_WAIT: Duration = Duration::from_secs(15);
const REMINDER: Duration = Duration::from_secs(30);

pub(crate) struct Group {
    name: String,
    consumer: Arc<BaseConsumer<GroupContext>>,
}

/// A change in which partitions this member owns.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Rebalance {
    Assigned(i32),
    Revoked(i32),
}

struct GroupContext {
    errors: ClientErrors,
    rebalances: Mutex<Vec<Rebalance>>,
    /// `None` while this is a member, even one with no partitions.
    joining: Mutex<Option<Joining>>,
}

/// The state of a process that has yet to be admitted to the group. librdkafka tries again for ever, and
/// quietly.
struct Joining {
    /// The broker's last answer, if it has given one.
    refusal: Option<RDKafkaErrorCode>,
    warn_at: Instant,
}

impl Joining {
    fn from_now() -> Self {
        Self { refusal: None, warn_at: Instant::now() + USUAL_WAIT }
    }

    fn describe(&self, group: &str) -> String {
        match self.refusal {
            None => format!("a place in the group {group}, which its coordinator has not given yet"),
            Some(code @ RDKafkaErrorCode::InconsistentGroupProtocol) => format!(
                "a place in the group {group}, which another kind of consumer is using ({code}). \
                 Stop that, or set another kafka.group"
            ),
            Some(code) => format!("a place in the group {group}, which the broker refuses ({code})"),
        }
    }
}

impl Group {
    pub fn join(settings: &KafkaSettings, topic: &str) -> Result<Self> {
        let mut properties =
            settings.properties(&[("session.timeout.ms", "10000"), ("heartbeat.interval.ms", "500")]);
        properties
            .set("group.id", &settings.group)
            .set("group.protocol", "classic")
            .set("partition.assignment.strategy", "cooperative-sticky");
        let context = GroupContext {
            errors: ClientErrors::new(settings),
            rebalances: Mutex::default(),
            joining: Mutex::new(Some(Joining::from_now())),
        };
        let consumer: Arc<BaseConsumer<GroupContext>> = create(settings, properties, context)?;
        consumer
            .subscribe(&[topic])
            .or_system(format!("joining the group {}", settings.group))?;
        Ok(Self { name: settings.group.clone(), consumer })
    }

    /// The changes since the last call. The group goes ahead with a change only inside this call,
    /// so a caller that acts on them at once never writes for a partition that it has handed on.
    pub fn rebalances(&self) -> Result<Vec<Rebalance>> {
        while let Some(polled) = self.consumer.poll(Duration::ZERO) {
            let code = polled.err().and_then(|error| error.rdkafka_error_code());
            code.and_then(|code| denied(code, "joining the group"))
                .map_or(Ok(()), Err)?;
        }
        let context = self.consumer.context();
        context.errors.check()?;
        self.report_wait()?;
        Ok(std::mem::take(&mut *context.rebalances.lock()))
    }

    /// What keeps this process out of the group, as of the last call of [`Self::rebalances`].
    pub fn waiting_for(&self) -> Option<String> {
        self.consumer
            .context()
            .joining
            .lock()
            .as_ref()
            .map(|joining| joining.describe(&self.name))
    }

    /// Logs a wait that may end, and fails on one that cannot.
    fn report_wait(&self) -> Result<()> {
        let Some(joining) = &mut *self.consumer.context().joining.lock() else {
            return Ok(());
        };
        if joining.refusal == Some(RDKafkaErrorCode::InvalidSessionTimeout) {
            let problem = "the broker does not allow this session timeout. Set kafka.client.session.timeout.ms \
                           between its group.min.session.timeout.ms and group.max.session.timeout.ms";
            return Err(Error::system(problem).at(format!("joining the group {}", self.name)));
        }
        if Instant::now() >= joining.warn_at {
            tracing::warn!("waiting for {}", joining.describe(&self.name));
            joining.warn_at = Instant::now() + REMINDER;
        }
        Ok(())
    }

    /// What the broker checks a transaction against; `None` once the group has dropped this member.
    pub(super) fn credentials(&self) -> Option<ConsumerGroupMetadata> {
        // A dropped member's credentials are blank, and the broker accepts blank ones. So the membership is
        // checked after they have been fetched.
        self.consumer
            .group_metadata()
            .filter(|_| !self.consumer.assignment_lost())
    }
}

impl ClientContext for GroupContext {
    fn log(&self, level: rdkafka::config::RDKafkaLogLevel, facility: &str, message: &str) {
        self.errors.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        // Only its text tells a refusal to join from the client's other errors.
        if reason.starts_with("JoinGroup failed") || reason.starts_with("FindCoordinator response error") {
            let (refusal, mut joining) = (error.rdkafka_error_code(), self.joining.lock());
            if joining.as_ref().is_none_or(|joining| joining.refusal != refusal) {
                *joining = Some(Joining { refusal, warn_at: Instant::now() });
            }
        }
        self.errors.error(error, reason);
    }
}

impl ConsumerContext for GroupContext {
    fn rebalance(
        &self,
        consumer: &BaseConsumer<Self>,
        change: RDKafkaRespErr,
        partitions: &mut TopicPartitionList,
    ) {
        let is_gain = change == RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS;
        // Every join ends in an assignment, even if it is an empty one.
        if is_gain {
            *self.joining.lock() = None;
        } else if consumer.assignment_lost() {
            self.joining.lock().get_or_insert_with(Joining::from_now);
        }
        let rebalance = if is_gain {
            Rebalance::Assigned
        } else {
            Rebalance::Revoked
        };
        self.rebalances.lock().extend(
            partitions
                .elements()
                .iter()
                .map(|entry| rebalance(entry.partition())),
        );
        let outcome = if is_gain {
            let at_end = partitions.set_all_offsets(rdkafka::Offset::End);
            at_end
                .and_then(|()| consumer.incremental_assign(partitions))
                .and_then(|()| consumer.pause(partitions))
        } else {
            consumer.incremental_unassign(partitions)
        };
        if let Err(error) = outcome {
            tracing::debug!("a rebalance: {error}");
        }
    }
}
