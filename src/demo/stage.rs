//! What a scene can do: send events, read a list back from the topic, and ask for a retrain.

use std::time::{Duration, Instant};

use foldin_core::engine::Reader;
use foldin_core::error::{Error, Result};
use foldin_core::event::Event;
use foldin_core::progress::Progress;

use crate::kafka::{Cluster, EventSender, Outgoing, Sink, Source};
use crate::service::Wiring;

/// The most events that are sent before waiting for the service. The embedded broker holds only a limited
/// number.
pub(super) const EVENTS_AT_ONCE: usize = 4000;
/// How many items of a list the commentary names.
pub(super) const SHOWN: usize = 5;
const TIMEOUT: Duration = Duration::from_secs(20);

/// Prints one line of the demo's commentary.
pub(super) type Narrator<'a> = &'a dyn Fn(&str) -> Result<()>;

pub(super) struct Stage<'a> {
    pub state: Reader,
    wiring: &'a Wiring,
    narrator: Narrator<'a>,
    sender: EventSender,
    sent: u64,
}

impl<'a> Stage<'a> {
    pub fn new(wiring: &'a Wiring, state: Reader, narrator: Narrator<'a>) -> Result<Self> {
        Ok(Self { state, wiring, narrator, sender: EventSender::new(&wiring.kafka, false)?, sent: 0 })
    }

    pub fn say(&self, line: &str) -> Result<()> {
        (self.narrator)(line)
    }

    /// The first few items' titles, on one line.
    pub fn titles(&self, items: &[String]) -> String {
        let state = self.state.read();
        let title = |item: &String| {
            let title = state
                .history()
                .items()
                .find(item)
                .and_then(|item| state.catalog().title(item));
            title.unwrap_or(item).replace(char::is_control, " ")
        };
        Vec::from_iter(items.iter().take(SHOWN).map(title)).join(" · ")
    }

    pub fn is_explicit(&self) -> bool {
        self.state.read().settings().model.is_explicit()
    }

    pub fn pause(&self, time: Duration) -> Result<()> {
        std::thread::sleep(time);
        if self.wiring.control.is_stopping() {
            Err(Error::system("the demo was stopped"))
        } else {
            Ok(())
        }
    }

    /// Returns once the service has taken the events in.
    pub fn send(&mut self, events: &[Event]) -> Result<()> {
        for events in events.chunks(EVENTS_AT_ONCE) {
            self.sender.send(events)?;
            self.sender.flush()?;
            self.sent += events.len() as u64;
            let taken = |progress: &Progress| progress.events + progress.duplicates + progress.rejected;
            while taken(self.state.read().progress()) < self.sent {
                self.pause(Duration::from_micros(200))?;
            }
        }
        Ok(())
    }

    /// Sends bytes that need not be an event.
    pub fn send_raw(&mut self, payload: &[u8]) -> Result<()> {
        let mut sink = Sink::new(&self.wiring.kafka)?;
        sink.send(
            &Outgoing { topic: &self.wiring.kafka.events[0], payload: Some(payload), ..Outgoing::default() },
            (),
        );
        while sink.deliveries()?.is_empty() {
            self.pause(Duration::from_millis(1))?;
        }
        self.sent += 1;
        Ok(())
    }

    pub fn request_retrain(&self) {
        self.wiring.control.request_retrain();
    }

    /// Waits for a retrain, and for the lists that it changes. Returns how many seconds it trained.
    pub fn retrain(&self) -> Result<f64> {
        let last = || self.wiring.metrics.recent().last_retrain;
        let before = last().map(|report| report.ended);
        self.request_retrain();
        let report = loop {
            match last().filter(|report| Some(report.ended) != before) {
                Some(report) => break report,
                None => self.pause(Duration::from_millis(2))?,
            }
        };
        let start = Instant::now();
        while self.wiring.metrics.recent().is_refreshing && start.elapsed() < TIMEOUT / 4 {
            self.pause(Duration::from_millis(2))?;
        }
        report
            .problem
            .map_or(Ok(report.seconds), |problem| Err(Error::input(problem)))
    }

    /// Starts reading the recommendations topic from its present end.
    pub fn listen(&self) -> Result<Source> {
        let (kafka, topic) = (&self.wiring.kafka, &self.wiring.kafka.recommendations);
        let metadata = Cluster::new(kafka)?.wait_for(std::slice::from_ref(topic), &|| {
            !self.wiring.control.is_stopping()
        })?;
        let ranges = metadata.unwrap_or_default().ranges();
        let ends = Vec::from_iter(ranges.into_iter().map(|(partition, held)| (partition, held.end)));
        let source = Source::new(kafka)?;
        source.assign(&ends)?;
        Ok(source)
    }

    /// Sends one user's events, and returns the items of the list that answers them on the topic.
    pub fn answer_to(&mut self, lists: &Source, user: &str, events: &[Event]) -> Result<Vec<String>> {
        self.send(events)?;
        let state = self.state.read();
        let version = state
            .ranker()
            .profile(state.history().users().find(user))
            .history
            .version;
        drop(state);
        let start = Instant::now();
        while start.elapsed() < TIMEOUT {
            let record = lists
                .poll(Duration::from_millis(50))?
                .filter(|record| record.key() == Some(user.as_bytes()));
            let list = record.and_then(|record| {
                serde_json::from_slice::<serde_json::Value>(record.message()?.payload).ok()
            });
            if let Some(list) = list.filter(|list| list["version"] == version) {
                let items = list["items"].as_array().into_iter().flatten();
                return Ok(items
                    .filter_map(|entry| Some(entry["item"].as_str()?.to_owned()))
                    .collect());
            }
        }
        Err(Error::system("no list arrived"))
    }
}
