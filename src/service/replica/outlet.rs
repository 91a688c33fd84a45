//! Where a replica's loop sends its messages: into the next transaction, or nowhere while it stands by.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::{Duration, Instant};

use foldin_core::error::Result;
use foldin_core::index::UserIndex;
use foldin_core::outbox::Receipt;

use crate::kafka::{Delivery, Outgoing, OwnedRecord};
use crate::service::publisher::Ticket;
use crate::service::seams::MessageSink;

const MAX_IN_FLIGHT: usize = 5000;
/// The group takes about half as long to notice that its publisher has died.
const RECENT: Duration = Duration::from_secs(20);
const MAX_RECENT: usize = 10_000;

/// The loop's publisher holds one handle, and the replica another.
#[derive(Clone, Default)]
pub(super) struct Outlet(Rc<RefCell<Queues>>);

#[derive(Default)]
struct Queues {
    is_open: bool,
    records: Vec<OwnedRecord>,
    tickets: Vec<Option<Ticket>>,
    in_flight: usize,
    deliveries: Vec<(Ticket, Delivery)>,
    /// The users whose live events' lists went nowhere, oldest first.
    recent: VecDeque<(Instant, UserIndex)>,
    /// The tombstones that went nowhere. Their users stay pending, which bounds these.
    tombstones: Vec<Receipt>,
}

impl Outlet {
    pub fn is_open(&self) -> bool {
        self.0.borrow().is_open
    }

    /// From now on messages are kept for transactions. Returns the users whom the last publisher may have missed.
    pub fn open(&self) -> Vec<UserIndex> {
        let recent = self
            .0
            .replace(Queues { is_open: true, ..Queues::default() })
            .recent;
        recent
            .into_iter()
            .filter(|(then, _)| then.elapsed() < RECENT)
            .map(|(_, user)| user)
            .collect()
    }

    /// Drops whatever is on its way.
    pub fn close(&self) {
        self.0.take();
    }

    pub fn push(&self, record: OwnedRecord, ticket: Option<Ticket>) {
        let mut queues = self.0.borrow_mut();
        queues.records.push(record);
        queues.tickets.push(ticket);
        queues.in_flight += 1;
    }

    pub fn take_tombstones(&self) -> Vec<Receipt> {
        std::mem::take(&mut self.0.borrow_mut().tombstones)
    }

    pub fn has_records(&self) -> bool {
        !self.0.borrow().records.is_empty()
    }

    pub fn take_records(&self) -> (Vec<OwnedRecord>, Vec<Option<Ticket>>) {
        let mut queues = self.0.borrow_mut();
        (
            std::mem::take(&mut queues.records),
            std::mem::take(&mut queues.tickets),
        )
    }

    pub fn deliver(&self, deliveries: Vec<(Option<Ticket>, Delivery)>) {
        let mut queues = self.0.borrow_mut();
        queues.in_flight -= deliveries.len();
        let awaited = deliveries
            .into_iter()
            .filter_map(|(ticket, delivery)| Some((ticket?, delivery)));
        queues.deliveries.extend(awaited);
    }
}

impl MessageSink<Ticket> for Outlet {
    fn room(&self) -> usize {
        MAX_IN_FLIGHT.saturating_sub(self.in_flight())
    }

    fn in_flight(&self) -> usize {
        self.0.borrow().in_flight
    }

    fn send(&mut self, message: &Outgoing<'_>, ticket: Ticket) {
        if self.is_open() {
            let record = OwnedRecord {
                topic: message.topic.to_owned(),
                partition: message.partition,
                key: message.key.map(<[u8]>::to_vec),
                payload: message.payload.map(<[u8]>::to_vec),
                headers: message.headers.to_vec(),
            };
            return self.push(record, Some(ticket));
        }
        let mut queues = self.0.borrow_mut();
        match ticket {
            // A reject cannot be made again, so it stays pending until the publisher is known to have sent it.
            Ticket::Reject(_) => return,
            // Nor can a tombstone, once its user has been erased.
            Ticket::List(receipt, _) if message.payload.is_none() => return queues.tombstones.push(receipt),
            Ticket::List(receipt, Some(_)) if receipt.list == 0 => {
                if queues.recent.len() == MAX_RECENT {
                    queues.recent.pop_front();
                }
                queues.recent.push_back((Instant::now(), receipt.user));
            }
            _ => {}
        }
        queues.deliveries.push((ticket, Delivery::Acknowledged));
    }

    fn deliveries(&mut self) -> Result<Vec<(Ticket, Delivery)>> {
        Ok(std::mem::take(&mut self.0.borrow_mut().deliveries))
    }
}
