//! Producing events to the events topic, for many callers that each await their own.

use std::sync::Arc;

use foldin_core::error::{Error, Result};
use foldin_core::event::Event;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{FutureProducer, FutureRecord};

use super::client::{ClientErrors, create};
use crate::settings::kafka::KafkaSettings;

/// Under the time that an HTTP request may take.
const TIMEOUT_MILLIS: &str = "8000";

pub(crate) struct EventPoster {
    producer: Arc<FutureProducer<ClientErrors>>,
    topic: String,
}

impl EventPoster {
    pub fn new(settings: &KafkaSettings) -> Result<Self> {
        let properties = settings.properties(&[("message.timeout.ms", TIMEOUT_MILLIS)]);
        Ok(Self {
            producer: create(settings, properties, ClientErrors::new(settings))?,
            topic: settings.events[0].clone(),
        })
    }

    /// Returns once the broker has acknowledged every event. With no partition, an event's key chooses it.
    pub async fn post(&self, events: &[(Option<i32>, Event)]) -> Result<()> {
        let mut deliveries = Vec::new();
        for (partition, event) in events {
            let json = event.to_json();
            let mut record = FutureRecord::to(&self.topic)
                .key(event.key().as_bytes())
                .payload(&json);
            record.partition = *partition;
            deliveries.push(
                self.producer
                    .send_result(record)
                    .map_err(|(error, _)| self.explain(&error))?,
            );
        }
        for delivery in deliveries {
            let outcome = delivery.await.map_err(|_| self.explain(&KafkaError::Canceled))?;
            outcome.map_err(|(error, _)| self.explain(&error))?;
        }
        Ok(())
    }

    fn explain(&self, error: &KafkaError) -> Error {
        let problem = format!("the broker did not take every event ({error}); some may have arrived");
        match error.rdkafka_error_code() {
            Some(RDKafkaErrorCode::MessageSizeTooLarge) => Error::input(problem),
            _ => Error::system(problem),
        }
        .at(&self.topic)
    }
}
