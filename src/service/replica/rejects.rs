//! The rejects of a replica that is not publishing. It keeps them until they are known to be on their topic.

use foldin_core::engine::Writer;

use super::signature::{Published, Signature};
use super::transactor::Batch;
use crate::kafka::{Delivery, KafkaSettings, Offset, Partition};
use crate::service::publisher::{Ticket, reject_record};

const REJECTS_AT_ONCE: usize = 1000;

/// Acks those that another replica has sent.
pub(super) fn drop_sent(engine: &mut Writer, published: &Published) {
    if !published
        .signature
        .is_some_and(|signature| signature.has_all_rejects)
    {
        return;
    }
    let sent = engine.ledger().rejects().iter().filter(|(_, reject)| {
        let is_past = |(partition, next): &(Partition, Offset)| {
            partition.number == reject.partition && reject.offset < next.0 && partition.topic == reject.topic
        };
        published.offsets.iter().any(is_past)
    });
    for number in Vec::from_iter(sent.map(|(&number, _)| number)) {
        engine.ledger_mut().ack_reject(number);
    }
}

/// The oldest rejects alone, under the last publisher's offsets. A successor sends these if it has so many that it
/// cannot read on to those offsets.
pub(super) fn batch(engine: &Writer, kafka: &KafkaSettings, term: u64, published: &Published) -> Batch {
    let oldest = engine
        .ledger()
        .rejects()
        .iter()
        .take(REJECTS_AT_ONCE)
        .map(|(&number, reject)| (reject_record(kafka, reject.clone()), Some(Ticket::Reject(number))));
    let (records, tickets) = oldest.unzip();
    let unknown = Signature { origin: None, lists: None, has_all_rejects: false };
    Batch {
        term,
        records,
        tickets,
        offsets: published.offsets.clone(),
        signature: published.signature.unwrap_or(unknown),
    }
}

/// Returns whether more of the batch is to come, as it is after a refusal.
pub(super) fn ack(engine: &mut Writer, deliveries: Vec<(Option<Ticket>, Delivery)>) -> bool {
    let mut is_refusal = false;
    for (ticket, delivery) in deliveries {
        if let Delivery::Refused(cause) = delivery {
            tracing::error!("the broker cannot take a reject ({cause}). Raise the topic's max.message.bytes");
            engine.count(|progress| progress.undeliverable += 1);
            is_refusal = true;
        }
        if let Some(Ticket::Reject(number)) = ticket {
            engine.ledger_mut().ack_reject(number);
        }
    }
    is_refusal
}
