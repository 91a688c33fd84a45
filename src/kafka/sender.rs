//! Producing events to the events topic, for a caller that can wait.

use std::time::Duration;

use foldin_core::error::{Error, Result};
use foldin_core::event::Event;

use super::sink::{Delivery, Outgoing, Sink};
use crate::settings::kafka::KafkaSettings;

/// Well under what librdkafka will queue, so that its queue is never full.
const MAX_BYTES_IN_FLIGHT: usize = 16 << 20;

pub(crate) struct EventSender {
    /// Each ticket is its message's size.
    sink: Sink<usize>,
    topic: String,
    bytes_in_flight: usize,
    acknowledged: u64,
}

impl EventSender {
    /// `in_bulk` trades each event's delay for throughput.
    pub fn new(settings: &KafkaSettings, in_bulk: bool) -> Result<Self> {
        let properties = vec![
            ("message.timeout.ms", "60000".into()),
            ("linger.ms", u8::from(in_bulk).to_string()),
        ];
        Ok(Self {
            sink: Sink::with_properties(settings, properties)?,
            topic: settings.events[0].clone(),
            bytes_in_flight: 0,
            acknowledged: 0,
        })
    }

    pub fn send(&mut self, events: &[Event]) -> Result<()> {
        events.iter().try_for_each(|event| self.send_to(None, event))
    }

    /// With no partition, the event's key chooses it.
    pub fn send_to(&mut self, partition: Option<i32>, event: &Event) -> Result<()> {
        self.wait_until(|sender| sender.sink.room() > 0 && sender.bytes_in_flight < MAX_BYTES_IN_FLIGHT)?;
        let json = event.to_json();
        self.bytes_in_flight += json.len();
        let (key, payload) = (Some(event.key().as_bytes()), Some(json.as_bytes()));
        self.sink.send(
            &Outgoing { topic: &self.topic, partition, key, payload, ..Outgoing::default() },
            json.len(),
        );
        Ok(())
    }

    /// Returns once the broker has acknowledged every event.
    pub fn flush(&mut self) -> Result<()> {
        self.wait_until(|sender| sender.sink.in_flight() == 0)
    }

    fn wait_until(&mut self, is_ready: impl Fn(&Self) -> bool) -> Result<()> {
        loop {
            // Sending one again could put it after the user's later events.
            for (size, delivery) in self.sink.deliveries()? {
                if let Delivery::Failed(cause) | Delivery::Refused(cause) = delivery {
                    let problem = format!(
                        "an event was not delivered ({cause}), after {} had been",
                        self.acknowledged
                    );
                    return Err(Error::system(problem).at(&self.topic));
                }
                self.bytes_in_flight -= size;
                self.acknowledged += 1;
            }
            if is_ready(self) {
                return Ok(());
            }
            std::thread::sleep(Duration::from_micros(500));
        }
    }
}
