//! A replay of a *quiet* service: one that has done all that a message causes before the next message comes.
//!
//! [`QuietService::turn`] takes the steps of the single loop in their order, with no broker and no other thread.
//! `tests/service/quiet.rs` holds the two against each other, message by message.

use foldin_core::engine::{Clock, Republish, Writer};
use foldin_core::error::{Error, ErrorKind, Result};
use foldin_core::event::{Event, Time};
use foldin_core::outbox::{Queue, Receipt};
use foldin_core::output::Update;
use foldin_core::query::{self, TopicKey};

use super::pace::{SLICE_WHILE_QUIET, pairs_after};
use super::single::REFRESHES_AT_ONCE;

/// A file does not say when its events would be sent. They count as sent all at this moment, in 2099, which is
/// long after any state's last retrain.
const FILE_SENT_AT_SECONDS: u32 = 4_070_908_800;

type Publish<'a> = &'a mut dyn FnMut(Update) -> Result<()>;

pub(crate) struct QuietService {
    /// The outbox's number for the list whose messages are passed on.
    list: usize,
    /// What the service's clock would say.
    now: Option<Time>,
}

impl QuietService {
    /// Starts as a service does whose output topics are new: by publishing the lists of the users that it has.
    /// `list` names the list whose topic is wanted in place of the recommendations topic.
    ///
    /// The engine must keep nothing, because every list is acknowledged though no broker has it.
    pub fn start(engine: &mut Writer, list: Option<&str>, publish: Publish<'_>) -> Result<Self> {
        let mut topics = query::list_topics(&engine.read())?;
        topics.retain(|topic| topic.key == TopicKey::User);
        let number_of = |name: &str| {
            let place = topics.iter().position(|topic| topic.name == name);
            place.map(|place| place + 1).ok_or_else(|| {
                Error::usage(format!(
                    "no list called {name:?} is published for each user. --list takes a list of the kind personal \
                     or again, for which lists.{name}.topic is set"
                ))
            })
        };
        let service = Self { list: list.map_or(Ok(0), number_of)?, now: None };
        engine.publish_too(topics);
        engine.republish(Republish::Everyone)?;
        service.settle(engine, publish)?;
        Ok(service)
    }

    /// Takes the events of one message, and passes on all that the service would publish before the next.
    pub fn take(&mut self, engine: &mut Writer, events: &[Event], publish: Publish<'_>) -> Result<()> {
        let Some(first) = events.first() else {
            return Ok(());
        };
        if let Some(sent) = first.received {
            self.wait_until(engine, sent, publish)?;
        } else if self.now.is_none() {
            self.now = Time::from_seconds(FILE_SENT_AT_SECONDS);
            self.settle(engine, publish)?;
        }
        engine.record(events, Queue::Live);
        engine.follow_stream_time();
        self.settle(engine, publish)?;
        while engine.is_expiring() {
            engine.expire_some(Queue::Backlog);
            self.settle(engine, publish)?;
        }
        Ok(())
    }

    /// Lets the time pass. If `retrain.every` runs out on the way, the retrain begins at that moment.
    fn wait_until(&mut self, engine: &mut Writer, time: Time, publish: Publish<'_>) -> Result<()> {
        let is_on_the_way = |&due: &Time| self.now.is_some_and(|now| now < due) && due < time;
        for moment in next_timed_retrain(engine)
            .filter(is_on_the_way)
            .into_iter()
            .chain([time])
        {
            self.now = Some(moment);
            engine.set_wall_clock(self.now);
            self.settle(engine, publish)?;
        }
        Ok(())
    }

    fn settle(&self, engine: &mut Writer, publish: Publish<'_>) -> Result<()> {
        loop {
            self.turn(engine, publish)?;
            // The service looks at the filters only once a second, so that comes after its other work.
            if !engine.has_work() {
                engine.follow_filters();
            }
            if !engine.has_work() {
                return engine.commit();
            }
        }
    }

    fn turn(&self, engine: &mut Writer, publish: Publish<'_>) -> Result<()> {
        engine.fold_in_items(pairs_after(1));
        let mut lists = engine.take_lists(Queue::Live, usize::MAX);
        let clock = Clock::Wall(self.now);
        let retrain = engine.is_retrain_due(clock).then(|| engine.begin_retrain(clock));
        // While a retrain runs, the old model still serves.
        lists.extend(if engine.is_waiting(Queue::Backlog) {
            engine.take_lists(Queue::Backlog, SLICE_WHILE_QUIET)
        } else {
            engine.refresh(REFRESHES_AT_ONCE).changed
        });
        self.deliver(engine, lists, publish)?;
        let Some(retrain) = retrain else { return Ok(()) };
        let outcome = engine
            .workers()
            .run(|| retrain.run(|gathered| gathered.train(&|| true, || None)));
        match engine.end_retrain(outcome) {
            Err(refusal) if refusal.kind() == ErrorKind::Input => tracing::warn!("no retrain: {refusal}"),
            other => other?,
        }
        Ok(())
    }

    fn deliver(
        &self,
        engine: &mut Writer,
        lists: Vec<(Receipt, Update)>,
        publish: Publish<'_>,
    ) -> Result<()> {
        for (receipt, update) in lists {
            engine.ack(receipt);
            if receipt.list == self.list {
                publish(update)?;
            }
        }
        Ok(())
    }
}

fn next_timed_retrain(engine: &Writer) -> Option<Time> {
    let state = engine.read();
    let (last, every) = (
        state.progress().last_retrain.time?,
        state.settings().retrain_every?,
    );
    Time::from_nanos(i128::from(last.nanos()) + i128::try_from(every.as_nanos()).ok()?)
}
